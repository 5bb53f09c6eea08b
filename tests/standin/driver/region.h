// Memory between inaccessible pages.
#pragma once

#include "../kernel/interface.h"

namespace standin {

// The last byte touches the upper guard, so any overrun faults. Below the first byte, the rest of
// its page is a margin of poison, which shows whether it was written to.
class Region {
public:
    explicit Region(size_t size);  // of global memory
    explicit Region(const SharedVariable& variable);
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
    bool open();

    size_t size_, margin_, guard_;
    bool is_shared_;
    char* data_;
};

}  // namespace standin
