// One component of a mixture of normals: the quadratic at its draws, their weights and strata.
#pragma once

#include "student.h"
#include "trials.h"

namespace hpvar {

// The rows of the output are the quadratic, the weight and the stratum. The scratch has
// 4 + components rows.
template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const TwistPlan<Real>& plan,
                             Columns columns) {
    const int components = plan.components;
    FewRows<Real, 4, Tile::STRIDE> few(scratch);
    Real *const z = few[0], *const linear = few[1], *const square = few[2], *const scale = few[3];
    const auto distance_from = [=](int k) { return scratch + (4 + k) * Tile::STRIDE; };
    tile.each([=](int i) { linear[i] = square[i] = 0; });
    for (int k = 0; k < components; ++k) tile.each([=](int i) { distance_from(k)[i] = 0; });

    for (int j = 0; j < plan.dimension; ++j) {
        tile.normals(z);
        if (j == plan.rank) tile.each([=](int i) { scale[i] = z[i]; });
        const TwistTerm<Real> term = plan.terms[j];
        tile.each([=](int i) {
            linear[i] += term.slope * z[i];
            square[i] += z[i] * (term.cross + term.curve * z[i]);
        });
        // The squared distance from each component, less z^2, which keeps the sums small.
        for (int k = 0; k < components; ++k) {
            const TwistDistance<Real> to = plan.distances[j * components + k];
            Real* const distance = distance_from(k);
            tile.each([=](int i) {
                distance[i] += (to.offset + to.less * z[i]) * (to.offset + to.more * z[i]);
            });
        }
    }

    const Real* const student = plan.student;
    if (student)
        tile.each([=](int i) { scale[i] = student_scale(student, scale[i]); });
    else
        tile.each([=](int i) { scale[i] = 1; });
    double *const out = columns.out, *const weights = out + columns.stride;
    tile.wanted([=](int i, int64_t column) {
        const double s = scale[i], first = plan.linear_start + plan.unit * linear[i];
        out[column] = plan.constant + s * (first + s * (plan.square_start + plan.unit * square[i]));
        weights[column] = 0;
    });
    // Component 0 is the true distribution.
    for (int k = 0; k < components; ++k) {
        const double log_height = plan.log_heights[k];
        const Real *const distance = distance_from(k), *const truth = distance_from(0);
        tile.wanted([=](int i, int64_t column) {
            weights[column] +=
                exponential(smaller(log_height + (double(truth[i]) - distance[i]) / 2, 600.));
        });
    }
    tile.wanted([=](int, int64_t column) { weights[column] = 1 / weights[column]; });

    // A stratum is the number of edges below the quadratic, found by bisection.
    double* const strata = weights + columns.stride;
    const double* const edges = plan.edges;
    tile.wanted([=](int, int64_t column) { strata[column] = 0; });
    for (int step = plan.first_step; step; step /= 2)
        tile.wanted([=](int, int64_t column) {
            strata[column] += edges[int(strata[column]) + step - 1] < out[column] ? step : 0;
        });
}

}  // namespace hpvar
