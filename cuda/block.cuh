// The shape of a block, which every kernel has, and a sum over one.
#pragma once

#include "hpvar/common.h"

namespace hpvar {

// hpvar/_compute/backends/cuda/device.py launches blocks of this size.
constexpr int LANE_BITS = 5, WARP_BITS = 3;
constexpr int WARP = 1 << LANE_BITS, WARPS = 1 << WARP_BITS, THREADS = WARP * WARPS;

// A tree of fixed shape. Every thread calls this, and thread 0 gets the sum.
template <typename T>
HPVAR_INLINE T block_sum(T value) {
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
