// The normals at TILE evenly spaced uniforms, (t + f) / TILE for t = 0, 1, ..., given the offset f.
//
// Within stratum t the inverse normal is a short Taylor polynomial in g = f - 1/2, and the mirror
// image of the stratum shares its coefficients: the even part changes sign and the odd part does
// not. The EDGE strata at each end curve too much for that and are evaluated in full.
#pragma once

#include "hpvar/normal.h"
#include "kernels.h"
#include "simd.h"

namespace hpvar {
namespace {

constexpr int HALF = TILE / 2;
constexpr int EDGE = 8;
constexpr int OFFSET_BITS = 32 - TILE_BITS;

template <typename Real>
class Strata {
public:
    static constexpr int LANES = VECTOR_BYTES ? VECTOR_BYTES / sizeof(Real) : 1;
    static constexpr int ROWS = TILE / LANES;

    // Where `evaluate` puts stratum t. The leading digits of t pick the lane and the others the
    // row, with each mirror image HALF entries after its original. The map is linear over GF(2).
    static constexpr uint32_t position(uint32_t t) {
        const uint32_t mirrored = t & (ROWS / 2) ? t ^ (TILE - 1) ^ (ROWS / 2) : t;
        return mirrored % ROWS * LANES + mirrored / ROWS;
    }

    static const Strata& shared() {
        static const Strata strata;
        return strata;
    }

    // The uniform of the k-th of the 2 * EDGE outer strata.
    static constexpr uint32_t edge_bits(uint32_t k, uint32_t offset) {
        return (k < EDGE ? k : TILE - 1 + EDGE - k) << OFFSET_BITS | offset;
    }

    // `offset` is the low OFFSET_BITS bits of the uniforms; `edges` holds the outer normals.
    void evaluate(uint32_t offset, const Real* edges, Real* __restrict table) const {
        const Real g = (Real(int32_t(offset)) + Real(0.5)) / (1 << OFFSET_BITS) - Real(0.5);
        const Real g2 = g * g;
#pragma omp simd
        for (int i = 0; i < HALF; ++i) {
            Real even = taylor_[TERMS - 2][i], odd = taylor_[TERMS - 1][i];
            HPVAR_UNROLL
            for (int k = TERMS - 4; k >= 0; k -= 2) {
                even = even * g2 + taylor_[k][i];
                odd = odd * g2 + taylor_[k + 1][i];
            }
            table[i] = odd * g + even;
            table[HALF + i] = odd * g - even;
        }
        HPVAR_UNROLL
        for (int k = 0; k < 2 * EDGE; ++k) table[position(edge_bits(k, 0) >> OFFSET_BITS)] = edges[k];
    }

private:
    // In the first stratum inside the edge, term k is about 17^-k / 2.4k. So the first term left
    // out is 1.2e-6 for a float and below rounding for a double, and it falls fast further in.
    static constexpr int TERMS = sizeof(Real) == 4 ? 4 : 12;

    Strata() {
        for (uint32_t t = 0; t < TILE; ++t) {
            if (position(t) >= HALF) continue;
            // z(g) solves z' = w and w' = z w^2, with w = 1 / (TILE * density at z).
            double z[TERMS], w[TERMS], w2[TERMS];
            const double u = (t + 0.5) / TILE;
            z[0] = t < HALF ? -upper_quantile(u) : upper_quantile(1 - u);
            w[0] = 2.5066282746310002 * __builtin_exp(z[0] * z[0] / 2) / TILE;
            for (int k = 0; k + 1 < TERMS; ++k) {
                w2[k] = product_term(w, w, k);
                z[k + 1] = w[k] / (k + 1);
                w[k + 1] = product_term(z, w2, k) / (k + 1);
            }
            for (int k = 0; k < TERMS; ++k) taylor_[k][position(t)] = Real(z[k]);
        }
    }

    static double product_term(const double* a, const double* b, int power) {
        double sum = 0;
        for (int k = 0; k <= power; ++k) sum += a[k] * b[power - k];
        return sum;
    }

    alignas(64) Real taylor_[TERMS][HALF];
};

}  // namespace
}  // namespace hpvar
