// Runs the path code of include/hpvar on tiles of paths, a tile to a block.
#include "hpvar/payoffs.h"
#include "path_tile.cuh"

using namespace hpvar;

// Where the scratch is, and how many rows each owner has of it.
template <typename Real>
struct Scratch {
    Real *kept, *spare;
    int64_t kept_rows, spare_rows;

    HPVAR_METHOD Rows<Real, PathTile<Real>::STRIDE> rows(int64_t owner) const {
        constexpr int STRIDE = PathTile<Real>::STRIDE;
        return {kept + owner * kept_rows * STRIDE, spare + blockIdx.x * spare_rows * STRIDE};
    }
};

// Sums the cash of `count` tiles of `length` paths, counted across the scenarios from `first`.
template <typename Real>
HPVAR_INLINE void path_sums(const Stream& stream, Scratch<Real> scratch, const double* packed,
                            const double* scenarios, int64_t paths, int64_t length, int64_t first,
                            int64_t count, double* out) {
    __shared__ SobolParts parts;
    const PathPlan plan(packed);
    const int64_t tiles = (paths + length - 1) / length;
    for (int64_t i = blockIdx.x; i < count; i += gridDim.x) {
        const Scenario scenario(scenarios + (first + i) / tiles * plan.scenario_width(),
                                plan.assets);
        PathTile<Real> tile(stream, parts, scenario.origin + (first + i) % tiles * length,
                            scenario.origin + paths, length);
        value_paths(tile, scratch.rows(blockIdx.x), plan, scenario, out + i);
    }
}

// Takes every tile one step back. Each has kept rows of its own, and a row of `out`.
template <typename Real>
HPVAR_INLINE void path_moments(const Stream& stream, Scratch<Real> scratch,
                               const BackwardStep& step, const double* packed,
                               const double* scenario, int64_t paths, double* out) {
    __shared__ SobolParts parts;
    constexpr int LENGTH = PathTile<Real>::STRIDE;
    const PathPlan plan(packed);
    for (int64_t i = blockIdx.x; i * LENGTH < paths; i += gridDim.x) {
        PathTile<Real> tile(stream, parts, i * LENGTH, paths, LENGTH);
        step_back(tile, scratch.rows(i), plan, {scenario, plan.assets}, step,
                  out + i * moment_count(plan));
    }
}

#define HPVAR_PATH_KERNELS(Real, name)                                                     \
    extern "C" __global__ void __launch_bounds__(THREADS, 1) path_sums_##name(             \
        Stream stream, Scratch<Real> scratch, const double* plan, const double* scenarios, \
        int64_t paths, int64_t length, int64_t first, int64_t count, double* out) {        \
        path_sums(stream, scratch, plan, scenarios, paths, length, first, count, out);     \
    }                                                                                      \
    extern "C" __global__ void __launch_bounds__(THREADS, 1) path_moments_##name(          \
        Stream stream, Scratch<Real> scratch, BackwardStep step, const double* plan,       \
        const double* scenario, int64_t paths, double* out) {                              \
        path_moments(stream, scratch, step, plan, scenario, paths, out);                   \
    }

HPVAR_PATH_KERNELS(float, float32)
HPVAR_PATH_KERNELS(double, float64)
