// Where an access of `size` bytes at [base + offset] falls on the host, for each space.
#pragma once

#include "interface.h"

namespace standin {

STANDIN_INLINE void check_alignment(uint64_t address, unsigned size) {
    if (address & (size - 1)) misaligned(size);
}

STANDIN_INLINE char* in_global(uint64_t base, int64_t offset, unsigned size) {
    check_alignment(base + offset % size, size);
    return global_on_host(base) + offset;
}

STANDIN_INLINE char* in_const(uint64_t base, int64_t offset, unsigned size) {
    return in_global(base, offset, size);
}

STANDIN_INLINE char* in_shared(uint32_t base, int64_t offset, unsigned size) {
    check_alignment(base + offset % size, size);
    return shared_on_host(base) + offset;
}

STANDIN_INLINE char* in_local(uint64_t base, int64_t offset, unsigned size) {
    check_alignment(base + offset % size, size);
    return (char*)base + offset;
}

STANDIN_INLINE char* in_param(uint64_t base, int64_t offset, unsigned) {
    return (char*)base + offset;
}

enum { LOAD = 1, STORE = 2 };

static inline char* in_any(uint64_t base, int64_t offset, unsigned size, int use) {
    const uint64_t address = base + offset;
    check_alignment(address, size);
    if (address & GLOBAL_TAG) {
        if (use & LOAD) generic_counts.bytes_loaded += size;
        if (use & STORE) generic_counts.bytes_stored += size;
    } else if (address & LOCAL_TAG) {
        ++generic_counts.local_accesses;
    }
    return generic_on_host(address);
}

}  // namespace standin
