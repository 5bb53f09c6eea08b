// The Tile of include/hpvar/trials.h: part of a range of trials, which may begin and end inside it.
#pragma once

#include "hpvar/trials.h"
#include "path_tile.cuh"

namespace hpvar {

template <typename Real>
class TrialTile : public PathTile<Real> {
public:
    static constexpr int STRIDE = PathTile<Real>::STRIDE;

    HPVAR_METHOD TrialTile(const Stream& stream, SobolParts& parts, Tiles tiles, int64_t origin)
        : PathTile<Real>(stream, parts, origin, tiles.stop(), tiles.length),
          shift_(origin - tiles.start) {}

    template <typename F>
    HPVAR_METHOD void wanted(F f) const {
        this->each([&](int i) {
            if (shift_ + i >= 0) f(i, shift_ + i);
        });
    }

    template <typename F>
    HPVAR_METHOD void update(Real* row, F f) const {
        this->each([&](int i) { row[i] = f(i); });
    }

    template <typename F>
    HPVAR_METHOD void strips(const Real* rows, int, Real*, F f) const {
        f(threadIdx.x, rows + threadIdx.x);
    }

    // A warp reads each weight at one address, and its normals side by side.
    static HPVAR_METHOD void correlate(const Real* weights, const Real* z, int first, int count,
                                       Real* out) {
        Real sums[PANEL][TRIALS] = {};
        z += int64_t(first) * STRIDE;
#pragma unroll 2
        for (int k = 0; k < count; ++k, weights += PANEL, z += STRIDE) {
            HPVAR_UNROLL
            for (int row = 0; row < PANEL; ++row) {
                const Real weight = __ldg(weights + row);
                HPVAR_UNROLL
                for (int r = 0; r < TRIALS; ++r) sums[row][r] += weight * z[r * THREADS];
            }
        }
        HPVAR_UNROLL
        for (int row = 0; row < PANEL; ++row) {
            HPVAR_UNROLL
            for (int r = 0; r < TRIALS; ++r) out[row * STRIDE + r * THREADS] = sums[row][r];
        }
    }

private:
    const int64_t shift_;
};

// Defines a kernel that runs a plan, a tile to a block. Each block has `rows` rows of scratch.
#define HPVAR_TRIAL_KERNEL(name, Plan, Real)                                                    \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                    \
        name(Stream stream, Plan plan, const double* given, Real* scratch, int64_t rows,        \
             int64_t start, int64_t count, double* out) {                                       \
        __shared__ SobolParts parts;                                                            \
        const Tiles tiles{stream, start, count};                                                \
        scratch += blockIdx.x * rows * TrialTile<Real>::STRIDE;                                 \
        for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) { \
            TrialTile<Real> tile(stream, parts, tiles, origin);                                 \
            run_trials(tile, scratch, plan, {given, out, count});                               \
        }                                                                                       \
    }

}  // namespace hpvar
