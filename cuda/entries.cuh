// Work on float64 matrices entry by entry: scalings, and sums in a fixed order.
#pragma once

#include "tiles.cuh"

using namespace hpvar;

// Sets `out` to by * diag(by_row) * x * diag(by_column) + plus. A null pointer leaves its part out,
// and `x` or `plus` may be `out`. With `lower`, what is above the diagonal becomes zero.
HPVAR_KERNEL_OF(4)
scale_entries(int64_t first, int64_t last, int64_t rows, const double* x, int64_t down,
              int64_t across, double by, const double* by_row, const double* by_column,
              const double* plus, int64_t plus_pitch, int64_t lower, double* out, int64_t pitch) {
    HPVAR_EACH_TILE(tile) {
        const Strip strip(tile, rows);
        const double size = by_column ? by * by_column[strip.column] : by;
        for (int64_t row = strip.start + threadIdx.x; row < strip.stop; row += THREADS) {
            double entry = 0;
            if (!lower || row >= strip.column) {
                entry = x[row * down + strip.column * across] * size;
                if (by_row) entry *= by_row[row];
                if (plus) entry += plus[strip.column * plus_pitch + row];
            }
            out[strip.column * pitch + row] = entry;
        }
    }
}

// Sets `out` to the entries of a sparse matrix times those at the same places in a dense one, and
// times `by` of their row and of their column. A null pointer leaves its part out.
HPVAR_KERNEL_OF(4)
scale_sparse(int64_t first, int64_t last, int64_t rows, const int64_t* starts, const int* places,
             const double* values, const double* dense, int64_t pitch, const double* by,
             double* out) {
    constexpr int TEAM = 8;  // threads to a row
    HPVAR_EACH_TILE(tile) {
        const int64_t row = (tile * THREADS + threadIdx.x) / TEAM;
        if (row >= rows) continue;
        for (int64_t k = starts[row] + threadIdx.x % TEAM; k < starts[row + 1]; k += TEAM) {
            double entry = values[k];
            if (dense) entry *= dense[places[k] * pitch + row];
            if (by) entry = entry * by[row] * by[places[k]];
            out[k] = entry;
        }
    }
}

// For each strip, the sum of the products of the entries of two matrices, each times `by`.
HPVAR_KERNEL_OF(4)
sum_products(int64_t first, int64_t last, int64_t rows, const double* x, int64_t x_down,
             int64_t x_across, const double* y, int64_t y_down, int64_t y_across, double by,
             double* out) {
    HPVAR_EACH_TILE(tile) {
        const Strip strip(tile, rows);
        const double *one = x + strip.column * x_across, *other = y + strip.column * y_across;
        double sum = 0;
        for (int64_t row = strip.start + threadIdx.x; row < strip.stop; row += THREADS)
            sum += (by * one[row * x_down]) * (by * other[row * y_down]);
        sum = block_sum(sum);
        if (threadIdx.x == 0) out[tile] = sum;
    }
}

// For each strip, the largest magnitude, or NaN if it has one: their bits are in that order.
HPVAR_KERNEL_OF(4)
largest_entries(int64_t first, int64_t last, int64_t rows, const int64_t* x, int64_t down,
                int64_t across, int64_t* out) {
    __shared__ int64_t found[THREADS];
    HPVAR_EACH_TILE(tile) {
        const Strip strip(tile, rows);
        int64_t most = 0;
        for (int64_t row = strip.start + threadIdx.x; row < strip.stop; row += THREADS) {
            const int64_t bits = x[row * down + strip.column * across] & INT64_MAX;
            most = bits > most ? bits : most;
        }
        for (int bit = THREAD_BITS - 1; bit >= 0; --bit) {
            const int half = 1 << bit;
            if (threadIdx.x >> bit == 1) found[threadIdx.x] = most;
            __syncthreads();
            if (int(threadIdx.x) < half && found[threadIdx.x + half] > most)
                most = found[threadIdx.x + half];
        }
        if (threadIdx.x == 0) out[tile] = most;
    }
}
