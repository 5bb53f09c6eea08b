// Nothing but multiply-adds, to measure a machine's arithmetic. The Tile is that of twist.h.
#pragma once

#include "common.h"

namespace hpvar {

// `plan` is the array that PeakPlan.packed builds, in hpvar/_compute/inputs/peak.py. The chains feed each
// other, or a compiler would run them one after another to save registers.
template <typename Real, typename Tile>
HPVAR_INLINE void peak(Tile& tile, Real* value, const double* plan, double* out, int64_t) {
    constexpr int CHAINS = 12, LENGTH = 32;  // enough side by side to hide the latency of each
    const int passes = plan[0];
    const Real factor = plan[1];
    tile.normals(value);
    for (int pass = 0; pass < passes; ++pass)
        tile.each([=](int i) {
            Real x[CHAINS], sum = 0;
            HPVAR_UNROLL
            for (int c = 0; c < CHAINS; ++c) x[c] = value[i] + Real(c);
            HPVAR_UNROLL
            for (int k = 0; k < LENGTH; ++k) {
                HPVAR_UNROLL
                for (int c = 0; c < CHAINS; ++c) x[c] = x[c] * factor + x[(c + 1) % CHAINS];
            }
            HPVAR_UNROLL
            for (int c = 0; c < CHAINS; ++c) sum += x[c];
            value[i] = sum * Real(1. / CHAINS);
        });
    tile.wanted([=](int i, int64_t column) { out[column] = value[i]; });
}

}  // namespace hpvar
