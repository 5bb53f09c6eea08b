// Sobol normals for one tile, a coordinate at a time.
//
// The first TILE_BITS direction numbers have only their top TILE_BITS bits set. So in any one
// coordinate, the points of a tile share their low bits and visit every stratum exactly once:
// they are the table of strata.h, shuffled. The generator matrix is triangular, so the points of
// one vector differ in their leading digits alone, and that is one row of the table, permuted.
#pragma once

#include "strata.h"

namespace hpvar {
namespace {

template <typename Real>
class SobolTile {
public:
    SobolTile(const Stream& stream, int64_t origin) : stream_(stream), origin_(origin) {}

    // Coordinates must be asked for in order, from zero.
    void fill(int coordinate, Real* z) {
        const int k = coordinate % BLOCK;
        if (k == 0) start_block(coordinate);
        strata_.evaluate(first_[k] & OFFSET_MASK, edges_[k], table_);
        shuffle(k, z);
    }

private:
    using Table = Strata<Real>;
    static constexpr int BLOCK = 16;
    static constexpr uint32_t OFFSET_MASK = (1u << OFFSET_BITS) - 1;

    // The set-up for BLOCK coordinates, vectorised across them. The skip-ahead is direct.
    void start_block(int coordinate) {
        const uint64_t seed = stream_.seed, replicate = origin_ >> stream_.replicate_bits;
#pragma omp simd
        for (int k = 0; k < BLOCK; ++k) first_[k] = sobol_shift(seed, replicate, coordinate + k);

        for (int bit = TILE_BITS; bit < stream_.replicate_bits; ++bit) {
            if (!(origin_ >> bit & 1)) continue;
            const uint32_t* direction = directions(bit, coordinate);
#pragma omp simd
            for (int k = 0; k < BLOCK; ++k) first_[k] ^= direction[k];
        }
        for (int bit = 0; bit < TILE_BITS; ++bit) {
            const uint32_t* direction = directions(bit, coordinate);
#pragma omp simd
            for (int k = 0; k < BLOCK; ++k) moves_[bit][k] = word_index(direction[k]);
        }
        for (int k = 0; k < BLOCK; ++k) {
            const uint32_t offset = first_[k] & OFFSET_MASK;
#pragma omp simd
            for (int e = 0; e < 2 * EDGE; ++e)
                edges_[k][e] = inverse_normal<Real>(Table::edge_bits(e, offset));
        }
    }

    const uint32_t* directions(int bit, int coordinate) const {
        return stream_.directions + int64_t(bit) * stream_.sobol_width + coordinate;
    }

    // Positions are counted in 32-bit words, so that one permutation serves both precisions.
    static constexpr uint32_t WORDS = sizeof(Real) / 4;
    static uint32_t word_index(uint32_t bits) { return Table::position(bits >> OFFSET_BITS) * WORDS; }

    // Point i is at the XOR of the first point's position and the moves for the set bits of i.
    // The lowest bits of i count lanes, the next INNER_BITS an unrolled loop, and the rest a loop.
    static constexpr int LANE_BITS = __builtin_ctz(Table::LANES), INNER_BITS = 3;
    static constexpr int INNER = 1 << INNER_BITS, OUTER = Table::ROWS / INNER;

    template <int BITS>
    void combine(int first_bit, int k, uint32_t* moves) const {
        moves[0] = 0;
        HPVAR_UNROLL
        for (int bit = 0; bit < BITS; ++bit) {
            HPVAR_UNROLL
            for (int i = 0; i < 1 << bit; ++i) moves[i + (1 << bit)] = moves[i] ^ moves_[first_bit + bit][k];
        }
    }

    void shuffle(int k, Real* z) const {
        uint32_t inner[INNER];
        combine<INNER_BITS>(LANE_BITS, k, inner);
        uint32_t at = word_index(first_[k]);
#ifdef __AVX2__
        constexpr uint32_t ROW_WORDS = VECTOR_BYTES / 4;
        Lanes word, inner_index[INNER];
        for (uint32_t i = 0; i < ROW_WORDS; ++i) word[i] = i;
        Lanes index = at ^ (word & (WORDS - 1));
        HPVAR_UNROLL
        for (int bit = 0; bit < LANE_BITS; ++bit)
            index ^= Lanes((word & (WORDS << bit)) != 0) & moves_[bit][k];
        HPVAR_UNROLL
        for (int i = 0; i < INNER; ++i) {
            inner_index[i] = Lanes{} + inner[i];
            inner[i] &= -ROW_WORDS;
        }
#endif
        // The outer loop runs in Gray-code order: one move a step.
        for (uint32_t step = 1;; ++step) {
            Real* out = z + ((step - 1) ^ (step - 1) >> 1) * INNER * Table::LANES;
            HPVAR_UNROLL
            for (int i = 0; i < INNER; ++i) {
#ifdef __AVX2__
                const uint32_t* row = (const uint32_t*)table_ + ((at & -ROW_WORDS) ^ inner[i]);
                ((Lanes*)out)[i] = permute(*(const Lanes*)row, index ^ inner_index[i]);
#else
                out[i] = table_[(at ^ inner[i]) / WORDS];
#endif
            }
            if (step == OUTER) break;
            const uint32_t move = moves_[LANE_BITS + INNER_BITS + __builtin_ctz(step)][k];
            at ^= move;
#ifdef __AVX2__
            index ^= move;
#endif
        }
    }

    const Stream& stream_;
    const int64_t origin_;
    const Table& strata_ = Table::shared();
    alignas(64) uint32_t first_[BLOCK];  // the uniforms of the tile's first point
    alignas(64) uint32_t moves_[TILE_BITS][BLOCK];
    alignas(64) Real edges_[BLOCK][2 * EDGE];
    alignas(64) Real table_[TILE];
};

}  // namespace
}  // namespace hpvar
