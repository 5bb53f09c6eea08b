// The inverse normal over an array.
#pragma once

#include "hpvar/normal.h"

namespace hpvar {

// One evaluation is a long chain of dependent operations, so several run side by side.
template <int COUNT, typename Real>
HPVAR_INLINE void inverse_normals(const uint32_t* __restrict bits, Real* __restrict z) {
    constexpr int CHAINS = 4, LENGTH = COUNT / CHAINS;
#pragma omp simd
    for (int i = 0; i < LENGTH; ++i) {
        HPVAR_UNROLL
        for (int chain = 0; chain < CHAINS; ++chain)
            z[chain * LENGTH + i] = inverse_normal<Real>(bits[chain * LENGTH + i]);
    }
}

}  // namespace hpvar
