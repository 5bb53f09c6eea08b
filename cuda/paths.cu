// Runs the path code of include/hpvar on tiles of paths, a tile to a block.
#include "hpvar/payoffs.h"
#include "path_tile.cuh"

using namespace hpvar;

// The scratch of a tile: the kept rows of its `owner`, and the spare rows of this block.
template <typename Real>
HPVAR_INLINE Rows<Real, PathTile<Real>::STRIDE> rows_of(PathScratch<Real> all, int64_t owner) {
    constexpr int64_t STRIDE = PathTile<Real>::STRIDE;
    return {all.kept + owner * all.kept_rows * STRIDE,
            all.spare + blockIdx.x * STRIDE * all.spare_rows};
}

// Sums the cash of `count` tiles of `length` paths, counted across the scenarios from `first`.
template <typename Real>
HPVAR_INLINE void path_sums(const Stream& stream, PathScratch<Real> scratch,
                            const PathPlan<Real>& plan, const PathScenarios<Real>& scenarios,
                            int64_t paths, int64_t length, int64_t first, int64_t count,
                            double* out) {
    __shared__ SobolParts parts;
    const int64_t tiles = (paths + length - 1) / length;
    for (int64_t i = blockIdx.x; i < count; i += gridDim.x) {
        const int64_t row = (first + i) / tiles, origin = scenarios.origin[row];
        PathTile<Real> tile(stream, parts, origin + (first + i) % tiles * length, origin + paths,
                            length);
        value_paths(tile, rows_of(scratch, blockIdx.x), plan,
                    scenario_at(scenarios, row, plan.assets), out + i);
    }
}

// Takes every tile one step back. Each has kept rows of its own, and a row of `out`.
template <typename Real>
HPVAR_INLINE void path_moments(const Stream& stream, PathScratch<Real> scratch,
                               const BackwardStep<Real>& step, const PathPlan<Real>& plan,
                               const PathScenarios<Real>& today, int64_t paths, double* out) {
    __shared__ SobolParts parts;
    constexpr int LENGTH = PathTile<Real>::STRIDE;
    for (int64_t i = blockIdx.x; i * LENGTH < paths; i += gridDim.x) {
        PathTile<Real> tile(stream, parts, i * LENGTH, paths, LENGTH);
        step_back(tile, rows_of(scratch, i), plan, scenario_at(today, 0, plan.assets), step,
                  out + i * moment_count(plan));
    }
}

#define HPVAR_PATH_KERNELS(Real, name)                                                          \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                    \
        path_sums_##name(Stream stream, PathScratch<Real> scratch, PathPlan<Real> plan,         \
                         PathScenarios<Real> scenarios, int64_t paths, int64_t length,          \
                         int64_t first, int64_t count, double* out) {                           \
        path_sums(stream, scratch, plan, scenarios, paths, length, first, count, out);          \
    }                                                                                           \
    extern "C" __global__ void __launch_bounds__(THREADS, 1) path_moments_##name(               \
        Stream stream, PathScratch<Real> scratch, BackwardStep<Real> step, PathPlan<Real> plan, \
        PathScenarios<Real> scenario, int64_t paths, double* out) {                             \
        path_moments(stream, scratch, step, plan, scenario, paths, out);                        \
    }

HPVAR_PATH_KERNELS(float, float32)
HPVAR_PATH_KERNELS(double, float64)
