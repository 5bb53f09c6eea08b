// The delta-gamma loss in tridiagonal form.
#pragma once

#include "student.h"

namespace hpvar {

// loss = constant + slope z[0] + scale * sum over j of z[j] (diagonal[j] z[j] + coupling[j] z[j-1])
// The scale brings the coefficients into the range of a float, whatever the unit of money.
template <typename Real>
struct Quadratic {
    double constant, slope, scale;
    const Real* diagonal;
    const Real* coupling;   // coupling[0] is zero
    const double* student;  // null for normal factors; otherwise one more normal scales all z
    int32_t dimension;

    // `linear` is slope z[0], and `both` is that plus the quadratic terms.
    HPVAR_METHOD double with_student(double linear, double both, Real normal) const {
        const double s = student_scale(student, normal);
        return constant + s * (linear + s * (both - linear));
    }
};

// Terms are summed in Real over this many coordinates, and those sums in double, so the rounding
// error does not grow with the dimension.
constexpr int TERMS_PER_SUM = 64;

// Value is Real, or on the CPU a vector of them.
template <typename Real, typename Value>
HPVAR_INLINE Value add_term(Value sum, Real diagonal, Real coupling, Value z, Value previous) {
    return sum + z * (diagonal * z + coupling * previous);
}

}  // namespace hpvar
