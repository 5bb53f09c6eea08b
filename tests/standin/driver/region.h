// Poisoned memory between inaccessible pages.
#pragma once

#include <stddef.h>

namespace standin {

// The last byte touches the upper guard, so any overrun faults. Below the first byte, the rest of
// its page is a margin of poison, which shows whether it was written to.
class Region {
public:
    explicit Region(size_t size);
    Region(const Region&) = delete;
    Region& operator=(const Region&) = delete;
    ~Region();

    char* data() const { return data_; }
    size_t size() const { return size_; }
    void poison();

    // Whether the margin was written to since the last call.
    bool take_underrun();

    // Whether an address is in the region, its margin or its guards.
    bool surrounds(const void* address) const;

private:
    size_t size_, margin_;
    char* data_;
};

}  // namespace standin
