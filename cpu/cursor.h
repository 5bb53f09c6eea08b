// Reads a table of TILE normals in the order of the trials, a vector at a time.
//
// Trial i is at the XOR of the first trial's position and one move for each set bit of i. The
// bits that count lanes move within a row, so a vector of trials is one row, permuted.
#pragma once

#include "kernels.h"
#include "simd.h"

namespace hpvar {
namespace {

// Moves are worked out for this many coordinates at once, and stored side by side.
constexpr int BLOCK = 16;

// The alignment lets a position be XORed straight into the address.
template <typename Real>
struct alignas(TILE * sizeof(Real)) Table {
    Real at[TILE];
};

template <typename Real>
class Cursor {
public:
    static constexpr int LANE_BITS = __builtin_ctz(LANES<Real>);
    static constexpr int ROWS = TILE / LANES<Real>;
    static constexpr int RUN_BITS = 3, RUN = 1 << RUN_BITS;  // the rows of one unrolled loop

    // Positions and moves count 32-bit words, so that one permutation serves both precisions.
    static constexpr uint32_t WORDS = sizeof(Real) / 4;

    // moves[bit * BLOCK] is the move for a bit that counts lanes. For a bit that counts rows, it
    // is the step to take on a carry into that bit: the XOR of the moves up to and including it.
    HPVAR_METHOD Cursor(const Table<Real>& table, uint32_t first, const uint32_t* moves)
        : address_(uintptr_t(table.at) ^ bytes(first)), moves_(moves) {
#ifdef __AVX2__
        Vector<uint32_t> word;
        for (int i = 0; i < LANES<uint32_t>; ++i) word[i] = i;
        index_ = first ^ (word & (WORDS - 1));
        HPVAR_UNROLL
        for (int bit = 0; bit < LANE_BITS; ++bit)
            index_ ^= Vector<uint32_t>((word & (WORDS << bit)) != 0) & moves[bit * BLOCK];
#else
        for (int lane = 0; lane < LANES<Real>; ++lane)
            lanes_[lane] = bytes((lane & 1 ? moves[0] : 0) ^ (lane & 2 ? moves[BLOCK] : 0));
#endif
        HPVAR_UNROLL
        for (int bit = 0; bit < RUN_BITS; ++bit) steps_[bit] = step(bit);
    }

    // Returns row `run * RUN + row` of the trials. Rows must be read in order.
    HPVAR_METHOD Vector<Real> read(int run, int row) {
        if (row || run) {
            const Step next =
                row ? steps_[__builtin_ctz(row)] : step(RUN_BITS + __builtin_ctz(run));
            address_ ^= next.bytes;
#ifdef __AVX2__
            index_ ^= next.index;
            // Stops the compiler from regrouping the XORs, which takes more registers than exist.
            asm("" : "+r"(address_), "+v"(index_));
#endif
        }
#ifdef __AVX2__
        return Vector<Real>(permute(*(const Vector<uint32_t>*)address_, index_));
#else
        Vector<Real> z;
        for (int lane = 0; lane < LANES<Real>; ++lane)
            z[lane] = *(const Real*)(address_ ^ lanes_[lane]);
        return z;
#endif
    }

private:
#ifdef __AVX2__
    struct Step {
        uintptr_t bytes;
        Vector<uint32_t> index;
    };
    static HPVAR_METHOD uintptr_t bytes(uint32_t words) { return words * 4 & -VECTOR_BYTES; }
    HPVAR_METHOD Step step(int bit) const {
        return {bytes(move(bit)), Vector<uint32_t>{} + move(bit)};
    }
    Vector<uint32_t> index_;
#else
    struct Step {
        uintptr_t bytes;
    };
    static HPVAR_METHOD uintptr_t bytes(uint32_t words) { return words * 4; }
    HPVAR_METHOD Step step(int bit) const { return {bytes(move(bit))}; }
    uintptr_t lanes_[LANES<Real>];
#endif
    HPVAR_METHOD uint32_t move(int row_bit) const { return moves_[(LANE_BITS + row_bit) * BLOCK]; }

    uintptr_t address_;
    Step steps_[RUN_BITS];
    const uint32_t* const moves_;
};

// The cursor for a table that is already in the order of the trials.
template <typename Real>
HPVAR_INLINE Cursor<Real> in_order(const Table<Real>& table) {
    static constexpr struct Moves {
        uint32_t at[TILE_BITS * BLOCK] = {};
        constexpr Moves() {
            for (int bit = 0; bit < TILE_BITS; ++bit) {
                const uint32_t carry = bit > Cursor<Real>::LANE_BITS ? at[(bit - 1) * BLOCK] : 0;
                at[bit * BLOCK] = Cursor<Real>::WORDS << bit ^ carry;
            }
        }
    } moves;
    return {table, 0, moves.at};
}

// Calls visit(row, vector of each cursor...) for every row of a tile.
template <typename Real, typename Visit, typename... Others>
HPVAR_INLINE void for_each_row(Visit visit, Cursor<Real> cursor, Others... others) {
    constexpr int RUN = Cursor<Real>::RUN;
#pragma GCC unroll 1
    for (int run = 0; run < Cursor<Real>::ROWS / RUN; ++run) {
        HPVAR_UNROLL
        for (int row = 0; row < RUN; ++row)
            visit(run * RUN + row, cursor.read(run, row), others.read(run, row)...);
    }
}

}  // namespace
}  // namespace hpvar
