#include "region.h"

#include <string.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <new>

#include "../kernel/interface.h"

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

}  // namespace

Region::Region(size_t size) : size_(size), margin_(-size % PAGE) {
    const size_t usable = margin_ + size_;
    void* start = mmap(nullptr, usable + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc();
    data_ = static_cast<char*>(start) + GUARD + margin_;
    if (mprotect(data_ - margin_, usable, PROT_READ | PROT_WRITE)) {
        munmap(start, usable + 2 * GUARD);
        throw std::bad_alloc();
    }
    memcpy(data_ - margin_, margin_pattern(margin_), margin_);
    poison();
}

Region::~Region() { quarantine(data_ - margin_ - GUARD, margin_ + size_ + 2 * GUARD); }

void Region::poison() {
    for (size_t done = 0; done < size_; done += PAGE) {
        memcpy(data_ + done, POISONED_PAGE.data(), std::min(PAGE, size_ - done));
    }
}

bool Region::take_underrun() {
    if (!memcmp(data_ - margin_, margin_pattern(margin_), margin_)) return false;
    memcpy(data_ - margin_, margin_pattern(margin_), margin_);
    return true;
}

bool Region::surrounds(const void* address) const {
    return address >= data_ - margin_ - GUARD && address < data_ + size_ + GUARD;
}

}  // namespace standin
