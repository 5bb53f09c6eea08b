// Looks a point up in a table on an even grid of up to three dimensions: by cubics inside it, and
// along straight lines beyond it.
#pragma once

#include "functions.h"

namespace hpvar {

// Sets the weights of four consecutive nodes, and returns the first of them.
HPVAR_INLINE int weigh_nodes(const LookupTable& table, int axis, double x, double* w) {
    const double place = (x - table.lows[axis]) * table.densities[axis];
    const double inside = smaller(larger(place, 0.), table.size - 1.);
    const int first = int(smaller(larger(inside - 1, 0.), table.size - 4.));
    const double t = inside - first, below = smaller(place, 0.), above = place - inside - below;
    w[0] = (t - 1) * (t - 2) * (t - 3) * (-1. / 6) - below;
    w[1] = t * (t - 2) * (t - 3) * .5 + below;
    w[2] = t * (t - 1) * (t - 3) * -.5 - above;
    w[3] = t * (t - 1) * (t - 2) * (1. / 6) + above;
    return first;
}

// Point i has its coordinates at x[axis * stride + i].
template <int AXES>
HPVAR_INLINE double table_at(const LookupTable& table, const double* x, int64_t stride, int64_t i) {
    const int size = table.size;
    double w[AXES][4], sum = 0;
    int corner = 0;
    HPVAR_UNROLL
    for (int axis = 0; axis < AXES; ++axis)
        corner = corner * size + weigh_nodes(table, axis, x[axis * stride + i], w[axis]);
    HPVAR_UNROLL
    for (int line = 0; line < 1 << 2 * (AXES - 1); ++line) {
        const double* v = table.values + corner + (line / 4 * size + line % 4) * size;
        const double* last = w[AXES - 1];
        const double along = v[0] * last[0] + v[1] * last[1] + v[2] * last[2] + v[3] * last[3];
        sum += along * (AXES > 1 ? w[larger(AXES - 2, 0)][line % 4] : 1) *
               (AXES > 2 ? w[0][line / 4] : 1);
    }
    return sum;
}

}  // namespace hpvar
