// The normals of a tile of picked trials, a coordinate at a time.
#pragma once

#include "random_tile.h"

namespace hpvar {
namespace {

template <typename Real>
__attribute__((noinline, flatten)) void fill_picked(const Stream& stream, int64_t origin, int count,
                                                    int coordinate, Table<Real>& table) {
    const int64_t* const trials = stream.picked + origin;
    count = (count + 63) & -64;
    if (stream.points) {
        const double* const row = stream.points + coordinate * stream.point_count;
        for (int i = 0; i < count; ++i) table.at[i] = row[trials[i]];
        return;
    }
    alignas(64) uint32_t bits[TILE];
    const uint64_t seed = stream.seed;
    const int replicate_bits = stream.replicate_bits;
    if (coordinate >= stream.sobol_dimension) {
#pragma omp simd
        for (int i = 0; i < count; ++i)
            bits[i] = picked_bits(seed, false, 0, trials[i], coordinate);
        return invert(bits, count, table.at);
    }
    // Neighbours are as a rule in one replicate, and so share a shift.
    alignas(64) uint32_t points[TILE];
    for (int i = 0; i < count;) {
        const int64_t replicate = trials[i] >> replicate_bits;
        const uint32_t shift = sobol_shift(seed, replicate, coordinate);
        for (; i < count && trials[i] >> replicate_bits == replicate; ++i)
            bits[i] = shift, points[i] = uint32_t(trials[i]);
    }
    for (int bit = 0; bit < replicate_bits; ++bit) {
        const uint32_t direction =
            stream.directions[int64_t(bit) * stream.sobol_width + coordinate];
#pragma omp simd
        for (int i = 0; i < count; ++i) bits[i] ^= -(points[i] >> bit & 1) & direction;
    }
    invert(bits, count, table.at);
}

}  // namespace
}  // namespace hpvar
