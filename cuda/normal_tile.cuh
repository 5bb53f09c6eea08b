// The source of standard normals for every CUDA kernel.
//
// A block works on a tile of consecutive trials, each thread on one or on TRIALS of them.
// The Sobol word of a trial is the XOR of three parts: one for its lane, one for its warp (with the
// tile's skip-ahead and the digital shift folded in), and one for its place in the thread. The
// block works those parts out in shared memory for STAGE coordinates at a time.
#pragma once

#include "block.cuh"
#include "hpvar/normal.h"
#include "hpvar/stream.h"

namespace hpvar {

inline constexpr int TRIAL_BITS = 1, TRIALS = 1 << TRIAL_BITS;
inline constexpr int TILE_BITS = THREAD_BITS + TRIAL_BITS;
inline constexpr int STAGE = 64;

// Rows are padded to an odd length, so that neither writing a column nor reading a row has a bank
// conflict.
struct SobolParts {
    uint32_t lane[STAGE][WARP + 1];
    uint32_t warp[STAGE][WARPS + 1];
    uint32_t trial[STAGE][TRIALS + 1];
};

// The XOR of the directions for the set bits of `index`, which counts from bit `first`.
template <int BITS>
HPVAR_INLINE uint32_t combine(const uint32_t* directions, int first, int index) {
    uint32_t word = 0;
    HPVAR_UNROLL
    for (int bit = 0; bit < BITS; ++bit) word ^= index >> bit & 1 ? directions[first + bit] : 0;
    return word;
}

// Every thread of the block calls this, between two barriers. Neighbours take neighbouring
// coordinates, so the reads are coalesced.
HPVAR_INLINE void stage_sobol(const Stream& stream, int64_t origin, int first, SobolParts& parts) {
    constexpr int SHARERS = THREADS / STAGE;
    const int k = threadIdx.x % STAGE, share = threadIdx.x / STAGE;
    if (first + k >= stream.sobol_dimension) return;
    const uint32_t* column = stream.directions + first + k;

    uint32_t low[TILE_BITS];
    HPVAR_UNROLL
    for (int bit = 0; bit < TILE_BITS; ++bit) low[bit] = __ldg(column + bit * stream.sobol_width);
    uint32_t base = sobol_shift(stream.seed, origin >> stream.replicate_bits, first + k);
    for (int bit = THREAD_BITS; bit < stream.replicate_bits; ++bit)
        if (origin >> bit & 1) base ^= __ldg(column + bit * stream.sobol_width);

    for (int i = share; i < WARP; i += SHARERS) parts.lane[k][i] = combine<LANE_BITS>(low, 0, i);
    for (int i = share; i < WARPS; i += SHARERS)
        parts.warp[k][i] = combine<WARP_BITS>(low, LANE_BITS, i) ^ base;
    for (int i = share; i < TRIALS; i += SHARERS)
        parts.trial[k][i] = combine<TRIAL_BITS>(low, THREAD_BITS, i);
}

// Where this thread's trial r lies in its tile.
HPVAR_INLINE int place(int r) { return r * THREADS + threadIdx.x; }

HPVAR_INLINE uint32_t sobol_word(const SobolParts& parts, int k, int r) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x >> LANE_BITS;
    return parts.lane[k][lane] ^ parts.warp[k][warp] ^ (r ? parts.trial[k][r] : 0);
}

HPVAR_INLINE Words<uint32_t> random_words(const Stream& stream, int64_t origin, int r, int quad) {
    const uint64_t trial = origin + place(r);
    return random_bits<uint32_t>(stream.seed, uint32_t(trial), trial >> 32, quad);
}

// One normal of a picked trial. It is a call, so that other streams do not pay for its registers.
template <typename Real>
HPVAR_APART Real picked_normal(uint64_t seed, int replicate_bits, const uint32_t* directions,
                               int sobol_width, int64_t trial, int coordinate) {
    uint32_t word = picked_bits(seed, directions, replicate_bits, trial, coordinate);
    for (int bit = 0; directions && bit < replicate_bits; ++bit)
        if (trial >> bit & 1) word ^= __ldg(directions + bit * sobol_width + coordinate);
    return inverse_normal<Real>(word);
}

template <typename Real>
HPVAR_INLINE Real picked_normal(const Stream& stream, int64_t origin, int r, int coordinate) {
    const int64_t trial = stream.picked[origin + place(r)];
    if (stream.points) return stream.points[coordinate * stream.point_count + trial];
    const uint32_t* const directions =
        coordinate < stream.sobol_dimension ? stream.directions : nullptr;
    return picked_normal<Real>(stream.seed, stream.replicate_bits, directions, stream.sobol_width,
                               trial, coordinate);
}

// Calls visit(k, r, z) with coordinate first + k of this thread's trial r, in the order of k, for
// the staged coordinates below `dimension`. Every branch is the same for the whole block.
template <typename Real, typename Visit>
HPVAR_INLINE void for_each_normal(const Stream& stream, int64_t origin, int first, int dimension,
                                  const SobolParts& parts, Visit visit) {
    const int count = min(STAGE, dimension - first), sobol = stream.sobol_dimension - first;
    int k = 0;
    for (; stream.picked && k < count; ++k) {
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r)
            visit(k, r, picked_normal<Real>(stream, origin, r, first + k));
    }
#pragma unroll 4
    for (; k < min(count, sobol); ++k) {
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r) visit(k, r, inverse_normal<Real>(sobol_word(parts, k, r)));
    }
    for (int quad = k & -4; k < count; k = quad += 4) {
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r) {
            const Words<uint32_t> drawn = random_words(stream, origin, r, (first + quad) / 4);
            const uint32_t words[] = {drawn.a, drawn.b, drawn.c, drawn.d};
            HPVAR_UNROLL
            for (int i = 0; i < 4; ++i)
                if (quad + i >= k && quad + i < count)
                    visit(quad + i, r, inverse_normal<Real>(words[i]));
        }
    }
}

// The tiles that cover trials start to start + count, shared among the blocks of the grid.
struct Tiles {
    int64_t start, count, length;

    __device__ Tiles(const Stream& stream, int64_t start, int64_t count, int bits = TILE_BITS)
        : start(start), count(count), length(tile_length(stream, bits)) {}

    __device__ int64_t origin(int64_t tile) const { return (start & -length) + tile * length; }
    __device__ int64_t first() const { return origin(blockIdx.x); }
    __device__ int64_t stride() const { return gridDim.x * length; }
    __device__ int64_t stop() const { return start + count; }

    // Where this thread's trial r goes in the output, or a negative number if it is not wanted.
    __device__ int64_t row(int64_t origin, int r) const {
        const int64_t row = origin + place(r) - start;
        return place(r) < length && row < count ? row : -1;
    }
};

}  // namespace hpvar
