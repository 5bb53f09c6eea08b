// Passes over a vector of losses, for its quantiles and its tail mean.
#include "block.cuh"
#include "hpvar/order.h"

using namespace hpvar;

constexpr int MOST_BINS = 1 << 13;

// Calls visit(value) for this thread's share of the values. Several loads are in flight at once.
template <typename Visit>
HPVAR_INLINE void for_each_value(const double* __restrict__ values, int64_t size, Visit visit) {
    constexpr int LOADS = 4;
    const int64_t stride = int64_t(gridDim.x) * THREADS;
    for (int64_t i = int64_t(blockIdx.x) * THREADS + threadIdx.x; i < size; i += LOADS * stride) {
        double loaded[LOADS];
        HPVAR_UNROLL
        for (int k = 0; k < LOADS; ++k)
            loaded[k] = i + k * stride < size ? values[i + k * stride] : 0;
        HPVAR_UNROLL
        for (int k = 0; k < LOADS; ++k)
            if (i + k * stride < size) visit(loaded[k]);
    }
}

// Adds to `counts` the keys in each of `bins` bins of 2^shift, from the key `low` on. The counts
// are integers, so the order of the atomic additions cannot change them.
extern "C" __global__ void __launch_bounds__(THREADS)
    histogram(const double* __restrict__ values, int64_t size, uint64_t low, int shift, int bins,
              unsigned long long* counts) {
    __shared__ unsigned local[MOST_BINS];
    for (int bin = threadIdx.x; bin < bins; bin += THREADS) local[bin] = 0;
    __syncthreads();
    for_each_value(values, size, [&](double value) {
        const uint64_t key = order_key(value), bin = (key - low) >> shift;
        if (key >= low && bin < uint64_t(bins)) atomicAdd(local + bin, 1u);
    });
    __syncthreads();
    for (int bin = threadIdx.x; bin < bins; bin += THREADS)
        if (local[bin]) atomicAdd(counts + bin, (unsigned long long)local[bin]);
}

// Copies the values with keys from `low` to `high`, in any order, until `out` is full.
extern "C" __global__ void __launch_bounds__(THREADS)
    gather(const double* __restrict__ values, int64_t size, uint64_t low, uint64_t high,
           int64_t capacity, unsigned long long* taken, double* out) {
    for_each_value(values, size, [&](double value) {
        if (order_key(value) - low > high - low) return;
        const int64_t slot = atomicAdd(taken, 1ull);
        if (slot < capacity) out[slot] = value;
    });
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

// Writes the least and the greatest of each row of a table, as [2][row]. A block takes a row.
HPVAR_KERNEL extremes(const double* table, int64_t rows, int64_t count, double* out) {
    __shared__ double lows[THREADS], highs[THREADS];
    const int own = threadIdx.x;
    for (int64_t row = blockIdx.x; row < rows; row += gridDim.x) {
        const double* const values = table + row * count;
        double low = values[0], high = low;
        for (int64_t i = own; i < count; i += THREADS)
            low = fmin(low, values[i]), high = fmax(high, values[i]);
        for (int half = THREADS / 2; half; half /= 2) {
            lows[own] = low, highs[own] = high;
            __syncthreads();
            if (own < half) low = fmin(low, lows[own + half]), high = fmax(high, highs[own + half]);
            __syncthreads();
        }
        if (own == 0) out[row] = low, out[rows + row] = high;
    }
}
