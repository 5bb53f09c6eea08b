// Integer keys that sort as the doubles they stand for, for selection by radix.
#pragma once

#include "common.h"

namespace hpvar {

HPVAR_INLINE uint64_t order_key(double value) {
    const int64_t bits = bit_cast<int64_t>(value);
    return uint64_t(bits) ^ (uint64_t(bits >> 63) | (uint64_t(1) << 63));
}

}  // namespace hpvar
