// Philox4x32-10, from Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".
#pragma once

#include "common.h"

namespace hpvar {

// Word is uint32_t, or on the CPU a vector of lanes with its own overload of multiply_wide.
template <typename Word>
struct Words {
    Word a, b, c, d;
};

HPVAR_INLINE void multiply_wide(uint32_t x, uint32_t factor, uint32_t& high, uint32_t& low) {
    const uint64_t product = uint64_t(x) * factor;
    high = uint32_t(product >> 32);
    low = uint32_t(product);
}

template <typename Word>
HPVAR_INLINE Words<Word> philox(Words<Word> x, uint64_t key) {
    uint32_t key0 = uint32_t(key), key1 = uint32_t(key >> 32);
    HPVAR_UNROLL
    for (int round = 0; round < 10; ++round) {
        Word high0, low0, high1, low1;
        multiply_wide(x.a, 0xD2511F53u, high0, low0);
        multiply_wide(x.c, 0xCD9E8D57u, high1, low1);
        x = {high1 ^ x.b ^ key0, low1, high0 ^ x.d ^ key1, low0};
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return x;
}

}  // namespace hpvar
