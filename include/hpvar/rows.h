// Where a kernel keeps its rows, each of which has a number for every trial of a tile.
//
// On the CPU they all lie in scratch, STRIDE apart, and loops run along them. On a GPU a thread
// sees only its own trial, as trial 0. So rows whose places are known to the compiler can be
// registers.
#pragma once

#include "common.h"

namespace hpvar {

#ifdef __CUDACC__

template <int STRIDE>
inline constexpr int FEW_STRIDE = 1;

template <typename Real, int COUNT, int STRIDE>
struct FewRows {
    Real at[COUNT] = {};

    HPVAR_METHOD explicit FewRows(Real*) {}
    HPVAR_METHOD Real* operator[](int k) { return at + k; }
};

template <int COUNT, int STRIDE, typename Real>
HPVAR_INLINE Real* near_rows(Real*) {
    __shared__ Real rows[COUNT * STRIDE];
    return rows + threadIdx.x;
}

#else

// The distance between FewRows.
template <int STRIDE>
inline constexpr int FEW_STRIDE = STRIDE;

// The first COUNT rows of some scratch. Each must be named by a constant, and never by a choice.
template <typename Real, int COUNT, int STRIDE>
struct FewRows {
    Real* const at;

    HPVAR_METHOD explicit FewRows(Real* scratch) : at(scratch) {}
    HPVAR_METHOD Real* operator[](int k) { return at + k * STRIDE; }
};

// The same, STRIDE apart, for rows that are chosen at run time. A GPU has them in shared memory.
template <int COUNT, int STRIDE, typename Real>
HPVAR_INLINE Real* near_rows(Real* scratch) {
    return scratch;
}

#endif

}  // namespace hpvar
