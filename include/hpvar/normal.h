// The inverse of the normal distribution function, without branches or library calls.
#pragma once

#include "functions.h"

namespace hpvar {

// The quantile over 1 - 2p, as a function of w = -log(4p(1 - p)) in [0, 21.5]. The relative error
// is 1.2e-7 and 3.7e-17; tools/fit_special_functions.py prints the coefficients.
HPVAR_INLINE float quantile_ratio(float w) {
    return quotient(horner(w, 2.92562363e-5f, 0.000996243673f, 0.0118543576f, 0.089727136f,
                           0.452103904f, 1.25331427f),
                    horner(w, 1.00776637e-6f, 0.000169465991f, 0.00227126301f, 0.032649803f,
                           0.0989299355f, 1.0f));
}

HPVAR_INLINE double quantile_ratio(double w) {
    return horner(w, 7.64004769767085671e-15, 1.06382653486042029e-12, 7.14232573580799615e-12,
                  2.25720343006448033e-10, 4.3742972974445267e-9, 8.647405498213923e-8,
                  1.68344238903149198e-6, 0.0000266711881002432765, 0.000322192830024911166,
                  0.00298915000797908195, 0.0215809598120703773, 0.115970878836611936,
                  0.443826319398144393, 1.2533141373155003) /
           horner(w, 1.38016161075031756e-16, 8.85623702379247213e-14, 3.37855663936180726e-12,
                  3.92581994662837455e-12, 1.15951557985921609e-9, 9.18128901439059897e-9,
                  3.11536894280078296e-7, 5.48552451975025733e-6, 0.0000576957997580307321,
                  0.00096111513946580993, 0.00416566669767358452, 0.0553292894596815679,
                  0.0923227801265956423, 1.0);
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
