// One component of a mixture of normals: the quadratic at each of its draws, and their weights.
// The Tile is that of book.h, of which only `wanted` is added to what basket.h lists.
#pragma once

#include "student.h"

namespace hpvar {

// `plan` is the array that TwistPlan.packed builds, in hpvar/_compute/inputs/twist.py. The quadratic goes to
// the first row of `out` and the weight to the second. The scratch has 3 + components rows.
template <typename Real, typename Tile>
HPVAR_INLINE void twisted(Tile& tile, Real* scratch, const double* plan, double* out,
                          int64_t stride) {
    const int dimension = plan[0], components = plan[1];
    const bool student = plan[2];
    const double constant = plan[3], linear_start = plan[4], square_start = plan[5], unit = plan[6];
    const double *const series = plan + 7, *const log_heights = series + STUDENT_TERMS;
    const auto row = [=](int k) { return scratch + k * Tile::STRIDE; };
    Real *const z = row(0), *const linear = row(1), *const square = row(2);
    for (int k = 1; k < 3 + components; ++k) tile.each([=](int i) { row(k)[i] = 0; });

    const double* p = log_heights + components;
    for (int j = 0; j < dimension; ++j) {
        tile.normals(z);
        const Real slope = p[0], cross = p[1], curve = p[2];
        tile.each([=](int i) {
            linear[i] += slope * z[i];
            square[i] += z[i] * (cross + curve * z[i]);
        });
        p += 3;
        // The squared distance from each component, less z^2, which keeps the sums small.
        for (int k = 0; k < components; ++k, p += 2) {
            const Real offset = p[0], less = p[1] - 1, more = p[1] + 1;
            Real* const distance = row(3 + k);
            tile.each(
                [=](int i) { distance[i] += (offset + less * z[i]) * (offset + more * z[i]); });
        }
    }

    if (student) tile.each([=](int i) { z[i] = student_scale(series, z[i]); });
    double* const weights = out + stride;
    tile.wanted([=](int i, int64_t column) {
        const double s = student ? z[i] : 1;
        out[column] = constant +
                      s * (linear_start + unit * linear[i] + s * (square_start + unit * square[i]));
        weights[column] = 0;
    });
    // Component 0 is the true distribution.
    for (int k = 0; k < components; ++k) {
        const double log_height = log_heights[k];
        const Real *const distance = row(3 + k), *const truth = row(3);
        tile.wanted([=](int i, int64_t column) {
            weights[column] +=
                exponential(smaller(log_height + (double(truth[i]) - distance[i]) / 2, 600.));
        });
    }
    tile.wanted([=](int, int64_t column) { weights[column] = 1 / weights[column]; });
}

}  // namespace hpvar
