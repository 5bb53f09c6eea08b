// Passes over a vector of losses, for its quantiles and its tail mean.
#include "hpvar/order.h"

using namespace hpvar;

constexpr int THREADS = 256, WARP = 32;
constexpr int MOST_BINS = 1 << 13;

// Adds to `counts` the keys in each of `bins` bins of 2^shift, from the key `low` on. The counts
// are integers, so the order of the atomic additions cannot change them.
extern "C" __global__ void __launch_bounds__(THREADS)
    histogram(const double* __restrict__ values, int64_t size, uint64_t low, int shift, int bins,
              unsigned long long* counts) {
    __shared__ unsigned local[MOST_BINS];
    for (int bin = threadIdx.x; bin < bins; bin += THREADS) local[bin] = 0;
    __syncthreads();
    const int64_t stride = int64_t(gridDim.x) * THREADS;
#pragma unroll 4
    for (int64_t i = int64_t(blockIdx.x) * THREADS + threadIdx.x; i < size; i += stride) {
        const uint64_t key = order_key(values[i]), bin = (key - low) >> shift;
        if (key >= low && bin < uint64_t(bins)) atomicAdd(local + bin, 1u);
    }
    __syncthreads();
    for (int bin = threadIdx.x; bin < bins; bin += THREADS)
        if (local[bin]) atomicAdd(counts + bin, (unsigned long long)local[bin]);
}

// The sum over the block, in thread 0, by a tree of fixed shape.
template <typename T>
HPVAR_INLINE T block_sum(T value) {
    __shared__ T warps[THREADS / WARP];
    HPVAR_UNROLL
    for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_down_sync(~0u, value, step);
    __syncthreads();  // the last call's sums have been read
    if (threadIdx.x % WARP == 0) warps[threadIdx.x / WARP] = value;
    __syncthreads();
    if (threadIdx.x == 0)
        for (int warp = 1; warp < THREADS / WARP; ++warp) value += warps[warp];
    return value;
}

// Counts the values above `threshold`, and sums their excess, in each piece of each run of `group`.
// A run has `pieces` pieces of length `piece`. One block sums a whole piece, so the order of the
// sum does not depend on the grid.
extern "C" __global__ void __launch_bounds__(THREADS)
    excesses(const double* __restrict__ values, int64_t size, double threshold, int64_t group,
             int64_t piece, int64_t pieces, int64_t total, int64_t* counts, double* sums) {
    for (int64_t index = blockIdx.x; index < total; index += gridDim.x) {
        const int64_t run = index / pieces * group, start = run + index % pieces * piece;
        int64_t stop = start + piece < run + group ? start + piece : run + group;
        stop = stop < size ? stop : size;
        int count = 0;
        double sum = 0;
        for (int64_t i = start + threadIdx.x; i < stop; i += THREADS) {
            const double value = values[i];
            count += value > threshold;
            sum += value > threshold ? value - threshold : 0.0;
        }
        count = block_sum(count);
        sum = block_sum(sum);
        if (threadIdx.x == 0) {
            counts[index] = count;
            sums[index] = sum;
        }
    }
}
