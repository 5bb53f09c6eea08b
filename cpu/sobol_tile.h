// Sobol normals for one tile, a coordinate at a time.
//
// The first TILE_BITS direction numbers have only their top TILE_BITS bits set. So in any one
// coordinate, the points of a tile share their low bits and visit every stratum exactly once:
// they are the table of strata.h, shuffled. The generator matrix is triangular, so the points of
// one vector differ in their leading digits alone, and lie in one row, as cursor.h requires.
#pragma once

#include "strata.h"

namespace hpvar {
namespace {

template <typename Real>
class SobolTile {
public:
    SobolTile(const Stream& stream, int64_t origin) : stream_(stream), origin_(origin) {}

    // Coordinates must be asked for in order, from zero.
    HPVAR_METHOD Cursor<Real> fill(int coordinate, Table<Real>& table) {
        const int k = unsigned(coordinate) % BLOCK;
        if (k == 0) start_block(coordinate);
        strata_.evaluate(offsets_[k], edges_ + k, table);
        return {table, firsts_[k], moves(coordinate) + k};
    }

private:
    // The set-up for BLOCK coordinates, vectorised across them. The skip-ahead is direct.
    __attribute__((noinline, flatten)) void start_block(int coordinate) {
        const uint64_t seed = stream_.seed, replicate = origin_ >> stream_.replicate_bits;
        alignas(64) uint32_t point[BLOCK], edge_bits[BLOCK * 2 * EDGE];
#pragma omp simd
        for (int k = 0; k < BLOCK; ++k) point[k] = sobol_shift(seed, replicate, coordinate + k);

        for (int bit = TILE_BITS; bit < stream_.replicate_bits; ++bit) {
            if (!(origin_ >> bit & 1)) continue;
            const uint32_t* direction = directions(bit, coordinate);
#pragma omp simd
            for (int k = 0; k < BLOCK; ++k) point[k] ^= direction[k];
        }
#pragma omp simd
        for (int k = 0; k < BLOCK; ++k) {
            firsts_[k] = position(point[k]);
            offsets_[k] = point[k] & ((1u << OFFSET_BITS) - 1);
        }
        HPVAR_UNROLL
        for (int bit = 0; bit < TILE_BITS; ++bit) {
            const uint32_t* direction = directions(bit, coordinate);
            uint32_t* move = moves(coordinate) + bit * BLOCK;
            const bool carries = bit > Cursor<Real>::LANE_BITS;
#pragma omp simd
            for (int k = 0; k < BLOCK; ++k)
                move[k] = position(direction[k]) ^ (carries ? move[k - BLOCK] : 0);
        }
        for (int e = 0; e < 2 * EDGE; ++e) {
#pragma omp simd
            for (int k = 0; k < BLOCK; ++k)
                edge_bits[e * BLOCK + k] = Strata<Real>::edge_bits(e, offsets_[k]);
        }
        interleaved(edges_, BLOCK * 2 * EDGE,
                    [&](int i) { return inverse_normal<Real>(edge_bits[i]); });
    }

    // Blocks take turns, as a cursor into the last one may still be in use.
    uint32_t* moves(int coordinate) { return moves_[unsigned(coordinate) / BLOCK % 2]; }

    const uint32_t* directions(int bit, int coordinate) const {
        return stream_.directions + int64_t(bit) * stream_.sobol_width + coordinate;
    }

    static HPVAR_METHOD uint32_t position(uint32_t bits) {
        return Strata<Real>::position(bits >> OFFSET_BITS) * Cursor<Real>::WORDS;
    }

    const Stream& stream_;
    const int64_t origin_;
    const Strata<Real>& strata_ = Strata<Real>::shared();
    alignas(64) uint32_t firsts_[BLOCK], offsets_[BLOCK], moves_[2][TILE_BITS * BLOCK];
    alignas(64) Real edges_[BLOCK * 2 * EDGE];
};

}  // namespace
}  // namespace hpvar
