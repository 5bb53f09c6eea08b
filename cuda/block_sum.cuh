// A sum over a block of 256 threads, by a tree of fixed shape.
#pragma once

#include "hpvar/common.h"

namespace hpvar {

// Every thread calls this, and thread 0 gets the sum.
template <typename T>
HPVAR_INLINE T block_sum(T value) {
    constexpr int WARP = 32, WARPS = 8;
    __shared__ T warps[WARPS];
    HPVAR_UNROLL
    for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_down_sync(~0u, value, step);
    __syncthreads();  // the last call's sums have been read
    if (threadIdx.x % WARP == 0) warps[threadIdx.x / WARP] = value;
    __syncthreads();
    if (threadIdx.x == 0)
        for (int warp = 1; warp < WARPS; ++warp) value += warps[warp];
    return value;
}

}  // namespace hpvar
