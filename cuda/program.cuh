// Makes a kernel of a function that runs a plan on a tile of trials, a tile to a block.
#pragma once

#include "path_tile.cuh"

// Each block has `rows` rows of scratch. hpvar/_compute/inputs/trials.py says what a program is.
#define HPVAR_PROGRAM(function, Tile, Real, precision)                                          \
    extern "C" __global__ void __launch_bounds__(hpvar::THREADS, 1)                             \
        function##_##precision(hpvar::Stream stream, const double* plan, Real* scratch,         \
                               int64_t rows, int64_t start, int64_t count, double* out) {       \
        __shared__ hpvar::SobolParts parts;                                                     \
        const hpvar::Tiles tiles{stream, start, count};                                         \
        scratch += blockIdx.x * rows * hpvar::Tile<Real>::STRIDE;                               \
        for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) { \
            hpvar::Tile<Real> tile(stream, parts, tiles, origin);                               \
            hpvar::function(tile, scratch, plan, out, count);                                   \
        }                                                                                       \
    }
