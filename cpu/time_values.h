// A European on many spots, at one volatility and rate, from a table that fits in registers.
//
// With a and c the present values of the asset and the strike, the time value is (a + c) h(y) for
// y = |a - c| / (a + c), whether it is a call or a put. h is tabulated as 16 polynomials, so that
// one AVX-512 permutation looks up a coefficient. That takes a quarter of the formula's operations.
#pragma once

#include "hpvar/option.h"
#include "kernels.h"
#include "simd.h"

#ifdef __AVX512F__
namespace hpvar {
namespace {

class TimeValues {
public:
    // The error is then under 1e-14 of the strike.
    static bool suits(double s) { return 1e-6 < s && s < 0.5; }

    explicit TimeValues(double s) {
        const double end = exponential(REACH * s);
        per_y_ = INTERVALS * (end + 1) / (end - 1);
        double node[TERMS];
        for (int k = 0; k < TERMS; ++k) {
            node[k] = __builtin_cos(3.141592653589793 * (k + 0.5) / TERMS) / 2;
#pragma omp simd
            for (int j = 0; j < INTERVALS; ++j) {
                const double y = (j + 0.5 + node[k]) / per_y_;
                terms_[k][j] = european(1., (1 - y) / 2, (1 + y) / 2, s);
            }
        }
        // Newton's divided differences, and from them the coefficient of each power.
        for (int order = 1; order < TERMS; ++order)
            for (int k = TERMS - 1; k >= order; --k)
                for (int j = 0; j < INTERVALS; ++j)
                    terms_[k][j] = (terms_[k][j] - terms_[k - 1][j]) / (node[k] - node[k - order]);
        for (int order = TERMS - 2; order >= 0; --order)
            for (int k = order; k < TERMS - 1; ++k)
                for (int j = 0; j < INTERVALS; ++j) terms_[k][j] -= node[order] * terms_[k + 1][j];
    }

    // Values TILE spots. It lists in `missed` those beyond the table's reach, and counts them.
    int fill(double sign, double carry, double cash, const double* spot, double* out,
             int* missed) const {
        const __m512d zero = {}, per_y = zero + per_y_;
        int count = 0;
#pragma GCC unroll 2
        for (int i = 0; i < TILE; i += 8) {
            const __m512d asset = _mm512_loadu_pd(spot + i) * carry, sum = asset + cash;
            const __m512d gain = sign * (asset - cash), place = _mm512_abs_pd(gain) / sum * per_y;
            const __m512i interval = _mm512_cvttpd_epi64(place);
            const __m512d x = place - _mm512_cvtepi64_pd(interval) - 0.5;
            __m512d h = term(TERMS - 1, interval);
            HPVAR_UNROLL
            for (int k = TERMS - 2; k >= 0; --k) h = h * x + term(k, interval);
            _mm512_storeu_pd(out + i, sum * h + _mm512_maskz_max_pd(0xFF, gain, zero));
            unsigned beyond = _mm512_cmp_pd_mask(place, zero + double(INTERVALS), _CMP_NLT_UQ);
            for (; __builtin_expect(beyond, 0); beyond &= beyond - 1)
                missed[count++] = i + __builtin_ctz(beyond);
        }
        return count;
    }

private:
    static constexpr int INTERVALS = 16, TERMS = 11;
    static constexpr double REACH = 5;  // deviations; further out, small values would lose digits

    HPVAR_METHOD __m512d term(int power, __m512i interval) const {
        const __m512d* const row = (const __m512d*)terms_[power];
        return _mm512_permutex2var_pd(row[0], interval, row[1]);
    }

    alignas(64) double terms_[TERMS][INTERVALS];
    double per_y_;
};

}  // namespace
}  // namespace hpvar
#endif
