#include "region.h"

#include <string.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <new>

namespace standin {
namespace {

constexpr size_t PAGE = 4096;
constexpr size_t GUARD = 1 << 20;

constexpr auto POISONED_PAGE = [] {
    std::array<uint32_t, PAGE / sizeof POISON> page{};
    for (uint32_t& word : page) word = POISON;
    return page;
}();

// The pattern for the bytes just below an array, in step with its elements.
const char* margin_pattern(size_t size) {
    return reinterpret_cast<const char*>(POISONED_PAGE.data()) + PAGE - size;
}

// Freed addresses stay inaccessible for a while, so that a stale pointer finds no new allocation.
void quarantine(char* start, size_t size) {
    static struct {
        char* start;
        size_t size;
    } held[256];
    static size_t count;
    mmap(start, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    auto& oldest = held[count++ % std::size(held)];
    if (oldest.start) munmap(oldest.start, oldest.size);
    oldest = {start, size};
}

void reserve_shared_window() {
    static void* const window = mmap(reinterpret_cast<void*>(SHARED_WINDOW), SHARED_WINDOW_SIZE,
                                     PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (window != reinterpret_cast<void*>(SHARED_WINDOW)) throw std::bad_alloc();
}

}  // namespace

void poison(char* start, size_t size) {
    for (size_t done = 0; done < size; done += PAGE) {
        memcpy(start + done, POISONED_PAGE.data(), std::min(PAGE, size - done));
    }
}

Region::Region(size_t size) : size_(size), margin_(-size % PAGE), guard_(GUARD), is_shared_(false) {
    const size_t total = margin_ + size_ + 2 * guard_;
    void* start = mmap(nullptr, total, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc();
    data_ = static_cast<char*>(start) + guard_ + margin_;
    if (!open()) {
        munmap(start, total);
        throw std::bad_alloc();
    }
}

Region::Region(const SharedVariable& variable)
    : size_(variable.size),
      margin_(-size_ % PAGE),
      guard_(SharedVariable::SLOT_BYTES / 4),
      is_shared_(true),
      data_(shared_on_host(variable.address())) {
    reserve_shared_window();
    if (!open()) throw std::bad_alloc();
}

Region::~Region() {
    if (is_shared_) {
        mprotect(data_ - margin_, margin_ + size_, PROT_NONE);
    } else {
        quarantine(data_ - margin_ - guard_, margin_ + size_ + 2 * guard_);
    }
}

bool Region::open() {
    if (mprotect(data_ - margin_, margin_ + size_, PROT_READ | PROT_WRITE)) return false;
    memcpy(data_ - margin_, margin_pattern(margin_), margin_);
    return true;
}

void Region::poison() { standin::poison(data_, size_); }

bool Region::take_underrun() {
    if (!memcmp(data_ - margin_, margin_pattern(margin_), margin_)) return false;
    memcpy(data_ - margin_, margin_pattern(margin_), margin_);
    return true;
}

bool Region::surrounds(const void* address) const {
    return address >= data_ - margin_ - guard_ && address < data_ + size_ + guard_;
}

}  // namespace standin
