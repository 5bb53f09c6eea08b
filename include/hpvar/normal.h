// The inverse of the normal distribution function, without branches or library calls.
#pragma once

#include "common.h"

namespace hpvar {

// atanh(s) / s as a series in s^2, for |s| < 0.172.
HPVAR_INLINE float atanh_ratio(float s2) { return horner(s2, 1.f / 7, 1.f / 5, 1.f / 3, 1.f); }

HPVAR_INLINE double atanh_ratio(double s2) {
    return horner(s2, 1. / 19, 1. / 17, 1. / 15, 1. / 13, 1. / 11, 1. / 9, 1. / 7, 1. / 5, 1. / 3,
                  1.);
}

// log(x), for x in the range of normal floats.
template <typename Real>
HPVAR_INLINE Real logarithm(Real x) {
    // x = m 2^k, with m between sqrt(1/2) and sqrt(2).
    const int32_t k = (bit_cast<int32_t>(float(x)) - 0x3F3504F3) >> 23;
    const Real m = x * Real(bit_cast<float>((127 - k) << 23));
    const Real s = (m - 1) / (m + 1);
    return Real(k) * Real(0.6931471805599453) + (s + s) * atanh_ratio(s * s);
}

// The quantile over 1 - 2p, as a function of w = -log(4p(1 - p)) in [0, 21.5]. The relative error
// is 1.2e-7 and 3.7e-17; tools/fit_inverse_normal.py prints the coefficients.
HPVAR_INLINE float quantile_ratio(float w) {
    return horner(w, 2.92562363e-5f, 0.000996243673f, 0.0118543576f, 0.089727136f, 0.452103904f,
                  1.25331427f) /
           horner(w, 1.00776637e-6f, 0.000169465991f, 0.00227126301f, 0.032649803f, 0.0989299355f,
                  1.0f);
}

HPVAR_INLINE double quantile_ratio(double w) {
    return horner(w, 7.63970387473848947e-15, 1.06379127490573592e-12, 7.14282080163343833e-12,
                  2.25755974201453718e-10, 4.37530215630346562e-9, 8.64943272525357733e-8,
                  1.68374595411256831e-6, 0.0000266746384351665444, 0.000322223203272976865,
                  0.00298935857353902169, 0.0215820414385930821, 0.115974874647755407,
                  0.443836988517755069, 1.2533141373155003) /
           horner(w, 1.38009390270366185e-16, 8.8558818089535459e-14, 3.37849216751026114e-12,
                  3.92982945092926186e-12, 1.15966485240641907e-9, 9.18443832924489088e-9,
                  3.11604153785391695e-7, 5.48617800920039117e-6, 0.000057705428890145791,
                  0.000961160350674440509, 0.00416616755788223626, 0.0553302490292940207,
                  0.0923312928524103609, 1.0);
}

// The z with P(Z > z) = p, for p from 2^-33 to 1/2.
template <typename Real>
HPVAR_INLINE Real upper_quantile(Real p) {
    return (1 - 2 * p) * quantile_ratio(-logarithm(4 * p * (1 - p)));
}

// The normal for the uniform (bits + 1/2) / 2^32, which is never 0 or 1. The upper half is folded
// onto the lower before rounding, so that a float resolves both tails out to 6.3 deviations.
template <typename Real>
HPVAR_INLINE Real inverse_normal(uint32_t bits) {
    const int32_t upper = int32_t(bits) >> 31;
    const Real z = upper_quantile((Real(int32_t(bits) ^ upper) + Real(0.5)) * Real(0x1p-32));
    return upper ? z : -z;
}

}  // namespace hpvar
