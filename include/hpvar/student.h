// The common multiplier that turns normal factors into Student t ones.
#pragma once

#include "functions.h"

namespace hpvar {

// The multiplier is a function of one more normal, z. `series` holds the Chebyshev coefficients of
// its logarithm in z / 6.5, from hpvar/_compute/sampling/student.py.
template <typename Real>
HPVAR_INLINE Real student_scale(const Real* series, Real z) {
    constexpr int TERMS = sizeof(Real) == 4 ? STUDENT_TERMS / 2 : STUDENT_TERMS;
    const Real twice = z * Real(2 / 6.5);
    Real next = 0, after = 0;
    HPVAR_UNROLL
    for (int k = TERMS / 2 - 1; k >= 0; --k) {
        after = series[2 * k + 1] - after + twice * next;
        next = series[2 * k] - next + (k ? twice : twice / 2) * after;
    }
    return exponential(next);
}

}  // namespace hpvar
