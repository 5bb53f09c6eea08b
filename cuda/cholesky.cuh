// The two steps of a blocked Cholesky factorisation that are not products.
#pragma once

#include "tiles.cuh"

using namespace hpvar;

constexpr int SIDE = WARP;  // the most columns of a step

// Overwrites the lower triangle of a small square by its factor, and copies the diagonal to
// `pivots`. That is not positive, or is NaN, from where the matrix stops being positive definite.
// It is one tile, in which a lane has a row and the warps share the columns.
HPVAR_KERNEL factorise_square(int64_t first, int64_t last, int64_t size, double* square,
                              int64_t pitch, double* pivots) {
    __shared__ double rest[SIDE][SIDE];
    const int row = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    HPVAR_EACH_TILE(tile) {
        for (int column = warp; column <= row && row < size; column += WARPS)
            rest[column][row] = square[column * pitch + row];
        for (int k = 0; k < size; ++k) {
            __syncthreads();  // column k is final
            if (row < k || row >= size) continue;
            const double pivot = rest[k][k], share = rest[k][row] / pivot;
            for (int column = k + 1 + warp; column <= row; column += WARPS)
                rest[column][row] -= share * rest[k][column];
        }
        for (int column = warp; column <= row && row < size; column += WARPS) {
            const double entry = rest[column][row] / sqrt(rest[column][column]);
            square[column * pitch + row] = entry;
            if (column == row) pivots[row] = entry;
        }
    }
}

// Sets `out`, which may be the block X, to X inverse(L'), for a small lower triangle L. A thread
// has a row in registers.
HPVAR_KERNEL solve_rows(int64_t first, int64_t last, int64_t rows, int64_t size,
                        const double* triangle, int64_t triangle_pitch, const double* block,
                        int64_t pitch, double* out) {
    __shared__ double factor[SIDE][SIDE];  // by columns, with the diagonal inverted
    for (int column = threadIdx.x / WARP, row = threadIdx.x % WARP; column < SIDE;
         column += WARPS) {
        const bool is_given = column <= row && row < size;
        const double entry = is_given ? triangle[column * triangle_pitch + row] : 0.0;
        factor[column][row] = is_given && column == row ? 1 / entry : entry;
    }
    HPVAR_EACH_TILE(tile) {
        __syncthreads();  // in the loop, it also keeps the whole factor from being held in
                          // registers
        const int64_t row = tile * THREADS + threadIdx.x;
        if (row >= rows) continue;
        double x[SIDE];
        const double* entry = block + row;
        HPVAR_UNROLL
        for (int k = 0; k < SIDE; ++k, entry += pitch) x[k] = k < int(size) ? *entry : 0.0;
        double* target = out + row;
        HPVAR_UNROLL
        for (int k = 0; k < SIDE; ++k, target += pitch) {
            if (k >= int(size)) break;
            *target = x[k] *= factor[k][k];
            HPVAR_UNROLL
            for (int j = k + 1; j < SIDE; ++j) x[j] -= x[k] * factor[k][j];
        }
    }
}
