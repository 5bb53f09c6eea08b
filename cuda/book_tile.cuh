// The Tile that include/hpvar/book.h runs on.
#pragma once

#include "hpvar/book.h"
#include "path_tile.cuh"

namespace hpvar {

template <typename Real>
class BookTile : public RangeTile<Real> {
public:
    using RangeTile<Real>::RangeTile;
    static constexpr int STRIDE = RangeTile<Real>::STRIDE;

    template <typename F>
    HPVAR_METHOD void update(Real* row, F f) const {
        this->each([&](int i) { row[i] = f(i); });
    }

    template <typename F>
    HPVAR_METHOD void strips(const Real* rows, int, Real*, F f) const {
        f(threadIdx.x, rows + threadIdx.x);
    }

    // A warp reads each weight at one address, and its normals side by side.
    static HPVAR_METHOD void correlate(const Real* weights, const Real* z, int first, int count,
                                       Real* out) {
        Real sums[PANEL][TRIALS] = {};
        z += int64_t(first) * STRIDE;
#pragma unroll 2
        for (int k = 0; k < count; ++k, weights += PANEL, z += STRIDE) {
            HPVAR_UNROLL
            for (int row = 0; row < PANEL; ++row) {
                const Real weight = __ldg(weights + row);
                HPVAR_UNROLL
                for (int r = 0; r < TRIALS; ++r) sums[row][r] += weight * z[r * THREADS];
            }
        }
        HPVAR_UNROLL
        for (int row = 0; row < PANEL; ++row) {
            HPVAR_UNROLL
            for (int r = 0; r < TRIALS; ++r) out[row * STRIDE + r * THREADS] = sums[row][r];
        }
    }
};

}  // namespace hpvar
