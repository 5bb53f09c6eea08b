// The shape of a block, and a sum over one.
#pragma once

#include "hpvar/common.h"

// Room for two resident blocks allows 128 registers. Asking for more would have ptxas spill some.
#define HPVAR_KERNEL HPVAR_KERNEL_OF(2)
#define HPVAR_KERNEL_OF(resident) extern "C" __global__ void __launch_bounds__(THREADS, resident)

// A loop that the threads of the whole grid share.
#define HPVAR_EACH(i, count)                                                 \
    for (int64_t i = int64_t(blockIdx.x) * THREADS + threadIdx.x; i < count; \
         i += int64_t(gridDim.x) * THREADS)

namespace hpvar {

// hpvar/_compute/backends/cuda/device.py launches blocks of this size.
inline constexpr int LANE_BITS = 5, WARP_BITS = 3, THREAD_BITS = LANE_BITS + WARP_BITS;
inline constexpr int WARP = 1 << LANE_BITS, WARPS = 1 << WARP_BITS, THREADS = 1 << THREAD_BITS;

// A tree of fixed shape, in T within a warp and in Total beyond. Every thread calls this, and
// thread 0 gets the sum.
template <typename T, typename Total = T>
HPVAR_INLINE Total block_sum(T value) {
    __shared__ T warps[WARPS];
    HPVAR_UNROLL
    for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_down_sync(~0u, value, step);
    __syncthreads();  // the last call's sums have been read
    if (threadIdx.x % WARP == 0) warps[threadIdx.x / WARP] = value;
    __syncthreads();
    Total total = 0;
    if (threadIdx.x == 0)
        for (int warp = 0; warp < WARPS; ++warp) total += warps[warp];
    return total;
}

}  // namespace hpvar
