// Products of float64 matrices, dense and sparse. The order of every sum follows from the shapes.
#pragma once

#include "tiles.cuh"

using namespace hpvar;

namespace {

// As `Triangle` in hpvar/_compute/backends/cuda/matrices.py. The zeros of a triangle must be
// stored.
enum Triangle { NONE, LOWER_LEFT, UPPER_LEFT, LOWER_OUT };

constexpr int TILE_ROWS = 128, OWN_ROWS = 4, COLUMN_GROUPS = 8, SPARSE_COLUMNS = 8;

// Moves an operand through shared memory, SIZE by DEPTH at a time. Neighbouring threads read
// neighbouring entries, whichever way it is stored. Beyond its edges it is zero.
template <int SIZE, int DEPTH>
struct Slabs {
    static constexpr int PITCH = SIZE + 2;  // keeps pairs aligned, and spreads the banks
    static constexpr int EACH = SIZE * DEPTH / THREADS;
    static constexpr int ACROSS = THREADS / DEPTH, ALONG = THREADS / SIZE;

    const double* next;
    int64_t gap, advance;
    int k, inside;  // this thread's first depth, and how many of its entries the size allows
    bool is_deep;   // whether neighbours in memory differ in depth
    double held[EACH];

    HPVAR_METHOD Slabs(const double* at, int64_t step, int64_t depth_step, int64_t size)
        : advance(DEPTH * depth_step), is_deep(step != 1) {
        const int i = is_deep ? threadIdx.x / DEPTH : threadIdx.x % SIZE;
        const int left = int(size < SIZE ? size : SIZE) - i;
        k = is_deep ? threadIdx.x % DEPTH : threadIdx.x / SIZE;
        next = at + i * step + k * depth_step;
        gap = is_deep ? ACROSS * step : ALONG * depth_step;
        inside = left <= 0 ? 0 : is_deep ? (left + ACROSS - 1) / ACROSS : EACH;
    }

    HPVAR_METHOD void fetch(int depth) {
        int count = inside;
        if (depth < DEPTH)
            count = k >= depth ? 0 : is_deep ? count : min(count, (depth - k + ALONG - 1) / ALONG);
        const double* entry = next;
        HPVAR_UNROLL
        for (int e = 0; e < EACH; ++e, entry += gap) held[e] = e < count ? *entry : 0.0;
        next += advance;
    }

    HPVAR_METHOD void store(double* slab) const {
        if (is_deep) {
            HPVAR_UNROLL
            for (int e = 0; e < EACH; ++e)
                slab[threadIdx.x % DEPTH * PITCH + threadIdx.x / DEPTH + e * ACROSS] = held[e];
        } else {
            HPVAR_UNROLL
            for (int e = 0; e < EACH; ++e)
                slab[(threadIdx.x / SIZE + e * ALONG) * PITCH + threadIdx.x % SIZE] = held[e];
        }
    }
};

struct alignas(16) Pair {
    double first, second;
};

template <int COUNT>
HPVAR_INLINE void read_shared(const double* from, double* to) {
    HPVAR_UNROLL
    for (int j = 0; j < COUNT; j += COUNT % 2 ? 1 : 2) {
        if constexpr (COUNT % 2) {
            to[j] = from[j];
        } else {
            const Pair pair = *reinterpret_cast<const Pair*>(from + j);
            to[j] = pair.first, to[j + 1] = pair.second;
        }
    }
}

}  // namespace

#define HPVAR_PRODUCT_PARAMETERS                                                                  \
    int64_t first, int64_t last, int64_t rows, int64_t columns, int64_t depth, int64_t slices,    \
        int64_t triangle, const double *left, int64_t left_down, int64_t left_across,             \
        const double *right, int64_t right_down, int64_t right_across, double by, int64_t adding, \
        double *out, int64_t pitch
#define HPVAR_PRODUCT_ARGUMENTS                                                               \
    first, last, rows, columns, depth, slices, triangle, left, left_down, left_across, right, \
        right_down, right_across, by, adding, out, pitch

// Sets `out` to `by` times left times right, or adds that to it. Each tile's depth is cut into
// `slices`, whose results follow each other in `out`. A thread keeps 4 by OWN sums in registers,
// and fetches the next slabs while it multiplies the last.
template <int OWN, int DEPTH>
HPVAR_INLINE void multiply(HPVAR_PRODUCT_PARAMETERS) {
    constexpr int TILE_COLUMNS = OWN * COLUMN_GROUPS, HALF = TILE_ROWS / 2;
    using Left = Slabs<TILE_ROWS, DEPTH>;
    using Right = Slabs<(TILE_COLUMNS + WARP - 1) / WARP * WARP, DEPTH>;
    alignas(16) __shared__ double lefts[DEPTH * Left::PITCH];
    alignas(16) __shared__ double rights[DEPTH * Right::PITCH];

    // A warp is 8 threads high and 4 wide, so each of its reads of a slab takes few banks' turns.
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const int own_row = 2 * (lane % 8 + warp % 4 * 8), own_column = OWN * (lane / 8 + warp / 4 * 4);
    const unsigned high = (rows + TILE_ROWS - 1) / TILE_ROWS;

    for (unsigned tile = first + blockIdx.x; tile < last; tile += gridDim.x) {
        const unsigned slice = tile / high % unsigned(slices);
        const int top = tile % high * TILE_ROWS;
        const int side = tile / high / unsigned(slices) * TILE_COLUMNS;
        if (triangle == LOWER_OUT && top + TILE_ROWS <= side) continue;

        const int from = triangle == UPPER_LEFT ? top : 0;
        const int to = triangle == LOWER_LEFT ? min(int(depth), top + TILE_ROWS) : int(depth);
        const int64_t slabs = (to - from + DEPTH - 1) / DEPTH;
        const int start = from + int(slabs * slice / slices) * DEPTH;
        int remaining = min(to, from + int(slabs * (slice + 1) / slices) * DEPTH) - start;

        Left a(left + top * left_down + start * left_across, left_down, left_across, rows - top);
        Right b(right + side * right_across + start * right_down, right_across, right_down,
                columns - side);
        double sums[OWN][OWN_ROWS] = {};
        a.fetch(remaining), b.fetch(remaining);
        while (remaining > 0) {
            __syncthreads();  // the last slabs have been used
            a.store(lefts), b.store(rights);
            __syncthreads();
            remaining -= DEPTH;
            a.fetch(remaining), b.fetch(remaining);
            HPVAR_UNROLL
            for (int k = 0; k < DEPTH; ++k) {
                double x[OWN_ROWS], y[OWN];
                read_shared<2>(lefts + k * Left::PITCH + own_row, x);
                read_shared<2>(lefts + k * Left::PITCH + own_row + HALF, x + 2);
                read_shared<OWN>(rights + k * Right::PITCH + own_column, y);
                HPVAR_UNROLL
                for (int j = 0; j < OWN; ++j) {
                    HPVAR_UNROLL
                    for (int i = 0; i < OWN_ROWS; ++i) sums[j][i] += x[i] * y[j];
                }
            }
        }

        const int row = top + own_row, column = side + own_column;
        double* target = out + (slice * columns + column) * pitch + row;
        HPVAR_UNROLL
        for (int j = 0; j < OWN; ++j, target += pitch) {
            HPVAR_UNROLL
            for (int i = 0; i < OWN_ROWS; ++i) {
                const int down = i % 2 + i / 2 * HALF;
                if (row + down < int(rows) && column + j < int(columns))
                    target[down] = by * sums[j][i] + (adding ? target[down] : 0.0);
            }
        }
    }
}

HPVAR_KERNEL multiply_24(HPVAR_PRODUCT_PARAMETERS) { multiply<3, 16>(HPVAR_PRODUCT_ARGUMENTS); }
HPVAR_KERNEL multiply_32(HPVAR_PRODUCT_PARAMETERS) { multiply<4, 16>(HPVAR_PRODUCT_ARGUMENTS); }
HPVAR_KERNEL multiply_64(HPVAR_PRODUCT_PARAMETERS) { multiply<8, 8>(HPVAR_PRODUCT_ARGUMENTS); }

// Finishes a product that was cut into slices. A thread takes one entry.
HPVAR_KERNEL add_slices(int64_t first, int64_t last, int64_t rows, int64_t columns, int64_t slices,
                        int64_t triangle, const double* parts, double by, int64_t adding,
                        double* out, int64_t pitch) {
    HPVAR_EACH_TILE(tile) {
        const int64_t entry = tile * THREADS + threadIdx.x, row = entry % rows,
                      column = entry / rows;
        if (column >= columns || (triangle == LOWER_OUT && row < column)) continue;
        double sum = 0;
        for (int slice = 0; slice < slices; ++slice) sum += parts[slice * rows * columns + entry];
        double& target = out[column * pitch + row];
        target = by * sum + (adding ? target : 0.0);
    }
}

// Sets `out` to a sparse matrix, stored by rows, times a dense one. A thread takes one row and
// several columns, so it reads each entry of the sparse matrix once for them all.
HPVAR_KERNEL multiply_sparse(int64_t first, int64_t last, int64_t rows, int64_t columns,
                             const int64_t* starts, const int* places, const double* values,
                             const double* right, int64_t down, int64_t across, double* out,
                             int64_t pitch) {
    const int64_t high = (rows + THREADS - 1) / THREADS;
    HPVAR_EACH_TILE(tile) {
        const int64_t row = tile % high * THREADS + threadIdx.x,
                      side = tile / high * SPARSE_COLUMNS;
        if (row >= rows) continue;
        const int width = min(int(columns - side), SPARSE_COLUMNS);
        double sums[SPARSE_COLUMNS] = {};
        HPVAR_ROLLED
        for (int64_t k = starts[row], stop = starts[row + 1]; k < stop; ++k) {
            const double value = values[k], *entry = right + places[k] * down + side * across;
            HPVAR_UNROLL
            for (int j = 0; j < SPARSE_COLUMNS; ++j, entry += across)
                if (j < width) sums[j] += value * *entry;
        }
        HPVAR_UNROLL
        for (int j = 0; j < SPARSE_COLUMNS; ++j)
            if (j < width) out[(side + j) * pitch + row] = sums[j];
    }
}
