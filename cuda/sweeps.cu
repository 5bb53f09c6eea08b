// Runs the sweeps of include/hpvar/sweeps.h. One block takes a whole piece of the items, so neither
// the order of a sum nor that of a selection depends on the grid.
#include "block.cuh"
#include "hpvar/sweeps.h"

using namespace hpvar;

// Both are as in hpvar/_compute/backends/cuda/sweeps.py.
constexpr int PIECE = 4096;
constexpr int TALLY_BINS = 256;

// Each kernel takes the pieces from `start` to `stop`, of `count` items in all.
template <typename Plan>
HPVAR_INLINE void map_items(const Plan& plan, int64_t count, int64_t start, int64_t stop) {
    const int64_t first = start * PIECE, last = stop * PIECE < count ? stop * PIECE : count;
    HPVAR_EACH(i, last - first) visit(plan, first + i);
}

struct alignas(16) Amounts {
    double first, second;
};

// One warp's sums by bin.
struct WarpTally {
    Amounts sums[TALLY_BINS], offered[WARP];

    HPVAR_METHOD void clear(int lane) {
        for (int bin = lane; bin < TALLY_BINS; bin += WARP) sums[bin] = {0, 0};
        __syncwarp();
    }

    // Every lane calls this. Of those that share a bin, the first adds for all, in their order.
    HPVAR_METHOD void add(int lane, int bin, Amounts amounts) {
        if (!__any_sync(~0u, bin >= 0)) return;
        offered[lane] = amounts;
        unsigned sharers = __match_any_sync(~0u, bin);
        __syncwarp();
        if (bin >= 0 && __ffs(sharers) == lane + 1) {
            Amounts sum = sums[bin];
            HPVAR_ROLLED
            for (; sharers; sharers &= sharers - 1) {
                const Amounts more = offered[__ffs(sharers) - 1];
                sum.first += more.first, sum.second += more.second;
            }
            sums[bin] = sum;
        }
        __syncwarp();
    }
};

// Writes each piece's sums for `bins` bins from `first_bin` on, as [piece][bin]. A thread keeps a
// sum in registers for as long as its items share a bin.
template <typename Plan>
HPVAR_INLINE void tally_items(const Plan& plan, int64_t count, int64_t start, int64_t stop,
                              int first_bin, int bins, Amounts* out) {
    __shared__ WarpTally tallies[WARPS];
    WarpTally& own = tallies[threadIdx.x / WARP];
    const int lane = threadIdx.x % WARP;
    for (int64_t piece = start + blockIdx.x; piece < stop; piece += gridDim.x) {
        own.clear(lane);
        int held = -1;
        Amounts sum = {0, 0};
        HPVAR_ROLLED
        for (int k = threadIdx.x; k < PIECE; k += THREADS) {
            const int64_t i = piece * PIECE + k;
            const Entry entry = i < count ? visit(plan, i) : Entry{-1, 0, 0};
            const int bin = entry.bin - first_bin;
            const bool wanted = bin >= 0 && bin < bins, changes = wanted && bin != held;
            own.add(lane, changes ? held : -1, sum);
            if (changes) held = bin, sum = {0, 0};
            if (wanted) sum.first += entry.first, sum.second += entry.second;
        }
        own.add(lane, held, sum);
        __syncthreads();
        for (int bin = threadIdx.x; bin < bins; bin += THREADS) {
            sum = {0, 0};
            for (const WarpTally& each : tallies)
                sum.first += each.sums[bin].first, sum.second += each.sums[bin].second;
            out[piece * bins + bin] = sum;
        }
        __syncthreads();
    }
}

// Every thread calls this, and gets the sum over the threads before it. `total` is that over all.
template <typename T>
HPVAR_INLINE T sum_before(T value, T& total) {
    __shared__ T warps[WARPS];
    const int lane = threadIdx.x % WARP, own = threadIdx.x / WARP;
    HPVAR_UNROLL
    for (int step = 1; step < WARP; step *= 2) {
        const T later = __shfl_down_sync(~0u, value, step);
        if (lane + step < WARP) value += later;
    }
    __syncthreads();  // the last call's sums have been read
    if (lane == 0) warps[own] = value;
    __syncthreads();
    T through = total = 0;
    for (int warp = 0; warp < WARPS; ++warp) {
        total += warps[warp];
        if (warp == own) through = total;
    }
    return through - value;
}

// With no `out`, sets `places` to the count of the items that have a bin, in each piece. With one,
// lists each piece's from its place on.
template <typename Plan>
HPVAR_INLINE void select_items(const Plan& plan, int64_t count, int64_t start, int64_t stop,
                               int64_t* places, int64_t* out) {
    for (int64_t piece = start + blockIdx.x; piece < stop; piece += gridDim.x) {
        int found = 0;
        HPVAR_ROLLED
        for (int k = threadIdx.x; k < PIECE; k += THREADS) {
            const int64_t i = piece * PIECE + k;
            const int wanted = i < count && visit(plan, i).bin >= 0;
            int more = wanted;
            if (out) {
                const int before = sum_before(wanted, more);
                if (wanted) out[places[piece] + found + before] = i;
            }
            found += more;
        }
        if (out) continue;
        found = block_sum(found);
        if (threadIdx.x == 0) places[piece] = found;
    }
}

// One block turns counts into the sums of those before each, and writes the total after them.
HPVAR_KERNEL running_places(int64_t* counts, int64_t size) {
    int64_t found = 0, more;
    for (int64_t first = 0; first < size; first += THREADS, found += more) {
        const int64_t i = first + threadIdx.x;
        const int64_t before = sum_before(i < size ? counts[i] : 0, more);
        if (i < size) counts[i] = found + before;
    }
    if (threadIdx.x == 0) counts[size] = found;
}

#define HPVAR_MAP(Plan)                                                                \
    HPVAR_KERNEL sweep_##Plan(Plan plan, int64_t count, int64_t start, int64_t stop) { \
        map_items(plan, count, start, stop);                                           \
    }
#define HPVAR_TALLY(Plan)                                                            \
    HPVAR_KERNEL sweep_##Plan(Plan plan, int64_t count, int64_t start, int64_t stop, \
                              int64_t first_bin, int64_t bins, Amounts* out) {       \
        tally_items(plan, count, start, stop, first_bin, bins, out);                 \
    }
#define HPVAR_SELECT(Plan)                                                            \
    HPVAR_KERNEL select_##Plan(Plan plan, int64_t count, int64_t start, int64_t stop, \
                               int64_t* places, int64_t* out) {                       \
        select_items(plan, count, start, stop, places, out);                          \
    }

HPVAR_MAPS(HPVAR_MAP)
HPVAR_TALLIES(HPVAR_TALLY)
HPVAR_SELECTIONS(HPVAR_SELECT)
