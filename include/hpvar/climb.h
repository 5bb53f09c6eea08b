// One step of the particles of multilevel splitting.
#pragma once

#include "trials.h"

namespace hpvar {

// Row 2j of the output is coordinate j of each particle, and row 2j + 1 that of its proposal. The
// last row is the proposal's squared length. The scratch has two rows.
template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const ClimbPlan<Real>& plan,
                             Columns columns) {
    FewRows<Real, 2, Tile::STRIDE> rows(scratch);
    Real *const z = rows[0], *const length = rows[1];
    const int64_t *const parents = plan.parents, first = tile.origin() - plan.first_trial;
    const Real kept = plan.kept, step = plan.step;
    tile.each([=](int i) { length[i] = 0; });
    for (int j = 0; j < plan.dimension; ++j) {
        tile.normals(z);
        const double* const pool = plan.pool + j * plan.pool_size;
        double *const now = columns.out + 2 * j * columns.stride, *const next =
                                                                      now + columns.stride;
        tile.wanted([=](int i, int64_t column) {
            const Real x = pool[parents[first + i]], proposal = kept * x + step * z[i];
            now[column] = x, next[column] = proposal;
            length[i] += proposal * proposal;
        });
    }
    double* const out = columns.out + 2 * plan.dimension * columns.stride;
    tile.wanted([=](int i, int64_t column) { out[column] = length[i]; });
}

}  // namespace hpvar
