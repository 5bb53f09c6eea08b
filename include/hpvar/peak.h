// Nothing but multiply-adds, to measure a machine's arithmetic.
#pragma once

#include "trials.h"

namespace hpvar {

// The chains feed each other, or a compiler would run them one after another to save registers.
template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const PeakPlan<Real>& plan,
                             Columns columns) {
    constexpr int CHAINS = PEAK_CHAINS;
    const Real factor = plan.factor;
    FewRows<Real, 1, Tile::STRIDE> rows(scratch);
    Real* const value = rows[0];
    tile.normals(value);
    for (int pass = 0; pass < plan.passes; ++pass)
        tile.each([=](int i) {
            Real x[CHAINS], sum = 0;
            HPVAR_UNROLL
            for (int c = 0; c < CHAINS; ++c) x[c] = value[i] + Real(c);
            HPVAR_UNROLL
            for (int k = 0; k < PEAK_LENGTH; ++k) {
                HPVAR_UNROLL
                for (int c = 0; c < CHAINS; ++c) x[c] = x[c] * factor + x[(c + 1) % CHAINS];
            }
            HPVAR_UNROLL
            for (int c = 0; c < CHAINS; ++c) sum += x[c];
            value[i] = sum * Real(1. / CHAINS);
        });
    tile.wanted([=](int i, int64_t column) { columns.out[column] = value[i]; });
}

}  // namespace hpvar
