// The Team of include/hpvar/solve.h that gives a system a whole warp.
#pragma once

#include "block.cuh"
#include "hpvar/solve.h"

namespace hpvar {

struct OneWarp {
    static constexpr int SIZE = 0;

    // An odd distance between the rows of a matrix spreads a column over the banks.
    static constexpr HPVAR_METHOD int pitch(int n) { return n | 1; }

    template <typename F>
    static HPVAR_METHOD void share(int first, int stop, F f) {
        __syncwarp();
        for (int r = first + threadIdx.x % WARP; r < stop; r += WARP) f(r);
        __syncwarp();
    }
};

}  // namespace hpvar
