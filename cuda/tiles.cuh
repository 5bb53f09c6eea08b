// What the kernels on float64 matrices share. A matrix that is written is column-major.
#pragma once

#include "block.cuh"

// The blocks of the grid share the tiles from `first` to `last`, which is all that a launch does.
#define HPVAR_EACH_TILE(tile) \
    for (int64_t tile = first + blockIdx.x; tile < last; tile += gridDim.x)

namespace hpvar {

// A tile of a kernel that has no use for shared memory: some rows of one column.
struct Strip {
    static constexpr int ROWS = 8 * THREADS;
    int64_t column, start, stop;

    HPVAR_METHOD Strip(int64_t tile, int64_t rows) {
        const int64_t strips = (rows + ROWS - 1) / ROWS;
        column = tile / strips;
        start = tile % strips * ROWS;
        stop = start + ROWS < rows ? start + ROWS : rows;
    }
};

}  // namespace hpvar
