// The delta-gamma loss in tridiagonal form.
#pragma once

#include "student.h"

namespace hpvar {

// The loss of Student t factors. `linear` is slope z[0], and `both` is that plus the quadratic
// terms.
template <typename Real>
HPVAR_INLINE double student_loss(const TridiagonalForm<Real>& form, double linear, double both,
                                 Real normal) {
    const double s = student_scale(form.student, normal);
    return form.constant + s * (linear + s * (both - linear));
}

// What stands in for the terms that a Krylov reduction leaves out, given the last normal.
template <typename Real>
HPVAR_INLINE double remainder(const TridiagonalForm<Real>& form, Real last) {
    return form.remainder_mean + form.remainder_slope * last;
}

// Terms are summed in Real over this many coordinates, and those sums in double, so the rounding
// error does not grow with the dimension.
constexpr int TERMS_PER_SUM = 64;

// Value is Real, or on the CPU a vector of them.
template <typename Real, typename Value>
HPVAR_INLINE Value add_term(Value sum, Real diagonal, Real coupling, Value z, Value previous) {
    return sum + z * (diagonal * z + coupling * previous);
}

}  // namespace hpvar
