// The normals at TILE evenly spaced uniforms, (t + f) / TILE for t = 0, 1, ..., given the offset f.
//
// Within stratum t the inverse normal is a short polynomial in g = f - 1/2, and the mirror
// image of the stratum shares its coefficients: the even part changes sign and the odd part does
// not. The EDGE strata at each end curve too much for that and are evaluated in full.
#pragma once

#include "cursor.h"
#include "hpvar/normal.h"

namespace hpvar {
namespace {

constexpr int HALF = TILE / 2;
constexpr int EDGE = 4;
constexpr int OFFSET_BITS = 32 - TILE_BITS;

template <typename Real>
class Strata {
public:
    static constexpr int ROWS = Cursor<Real>::ROWS;

    // Where `evaluate` puts stratum t. The leading digits of t pick the lane and the others the
    // row, with each mirror image HALF entries after its original. The map is linear over GF(2).
    static constexpr uint32_t position(uint32_t t) {
        const uint32_t mirrored = t & (ROWS / 2) ? t ^ (TILE - 1) ^ (ROWS / 2) : t;
        return mirrored % ROWS * LANES<Real> + mirrored / ROWS;
    }

    static const Strata& shared() {
        static const Strata strata;
        return strata;
    }

    // The uniform of the k-th of the 2 * EDGE outer strata.
    static constexpr uint32_t edge_bits(uint32_t k, uint32_t offset) {
        return (k < EDGE ? k : TILE - 1 + EDGE - k) << OFFSET_BITS | offset;
    }

    // `offset` is the low OFFSET_BITS bits of the uniforms; edges[k * BLOCK] is outer normal k.
    HPVAR_METHOD void evaluate(uint32_t offset, const Real* edges, Table<Real>& table) const {
        const Real g = (Real(int32_t(offset)) + Real(0.5)) / (1 << OFFSET_BITS) - Real(0.5);
        const Real g2 = g * g;
        Vector<Real>* const rows = (Vector<Real>*)table.at;
#pragma GCC unroll 32
        for (int i = 0; i < ROWS / 2; ++i) {
            Vector<Real> even = term(TERMS - 2, i), odd = term(TERMS - 1, i);
            HPVAR_UNROLL
            for (int k = TERMS - 4; k >= 0; k -= 2) {
                even = even * g2 + term(k, i);
                odd = odd * g2 + term(k + 1, i);
            }
            rows[i] = odd * g + even;
            rows[ROWS / 2 + i] = odd * g - even;
        }
        HPVAR_UNROLL
        for (int k = 0; k < 2 * EDGE; ++k)
            table.at[position(edge_bits(k, 0) >> OFFSET_BITS)] = edges[k * BLOCK];
    }

private:
    // The error is largest in the first stratum inside the edge: 2e-6 for a float, and below
    // rounding for a double. In stratum t it is smaller by about (EDGE / t)^TERMS.
    static constexpr int TERMS = sizeof(Real) == 4 ? 4 : 12;
    static constexpr int SERIES = TERMS + 6;

    Strata() {
        for (uint32_t t = 0; t < TILE; ++t) {
            if (position(t) >= HALF) continue;
            double series[SERIES];
            expand((t + 0.5) / TILE, series);
            economise(series);
            for (int k = 0; k < TERMS; ++k) terms_[k][position(t)] = Real(series[k]);
        }
    }

    // The Taylor series of z(g) about the uniform u, from z' = w and w' = z w^2.
    static void expand(double u, double* z) {
        double w[SERIES], w2[SERIES];
        z[0] = u < 0.5 ? -upper_quantile(u) : upper_quantile(1 - u);
        w[0] = 2.5066282746310002 * __builtin_exp(z[0] * z[0] / 2) / TILE;
        for (int k = 0; k + 1 < SERIES; ++k) {
            w2[k] = product_term(w, w, k);
            z[k + 1] = w[k] / (k + 1);
            w[k + 1] = product_term(z, w2, k) / (k + 1);
        }
    }

    // Removes each power from TERMS up by subtracting a Chebyshev polynomial on [-1/2, 1/2].
    static void economise(double* series) {
        for (int k = SERIES - 1; k >= TERMS; --k) {
            double term = series[k];
            for (int m = 0; k - 2 * m >= 2; ++m) {
                term *= -(k - 2.0 * m) * (k - 2 * m - 1) / (16 * (m + 1) * (k - m - 1));
                series[k - 2 * m - 2] -= term;
            }
        }
    }

    HPVAR_METHOD Vector<Real> term(int power, int row) const {
        return ((const Vector<Real>*)terms_[power])[row];
    }

    static double product_term(const double* a, const double* b, int power) {
        double sum = 0;
        for (int k = 0; k <= power; ++k) sum += a[k] * b[power - k];
        return sum;
    }

    alignas(64) Real terms_[TERMS][HALF];
};

}  // namespace
}  // namespace hpvar
