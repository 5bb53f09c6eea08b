// Sums the cash of paths, a tile of them to a block.
#include "hpvar/payoffs.h"
#include "path_tile.cuh"

using namespace hpvar;

// Takes `count` tiles of `length` paths, counted across the scenarios from `first`.
template <typename Real>
HPVAR_INLINE void path_sums(const Stream& stream, TrialScratch<Real> scratch,
                            const PathPlan<Real>& plan, const PathScenarios<Real>& scenarios,
                            int64_t paths, int64_t length, int64_t first, int64_t count,
                            double* out) {
    __shared__ SobolParts parts;
    Real* const own = own_column(scratch.at, blockIdx.x, scratch.rows);
    const int64_t tiles = (paths + length - 1) / length;
    for (int64_t i = blockIdx.x; i < count; i += gridDim.x) {
        const int64_t row = (first + i) / tiles, done = (first + i - row * tiles) * length;
        PathTile<Real> tile(stream, parts, scenarios.origin[row] + done,
                            smaller(length, paths - done));
        PathMemory<Real, THREADS> memory(own, nullptr);
        value_paths(tile, memory.rows(), plan, scenario_at(scenarios, row, plan.assets), out + i);
    }
}

#define HPVAR_PATH_KERNEL(name, Real)                                                              \
    HPVAR_KERNEL name(Stream stream, TrialScratch<Real> scratch, PathPlan<Real> plan,              \
                      PathScenarios<Real> scenarios, int64_t paths, int64_t length, int64_t first, \
                      int64_t count, double* out) {                                                \
        path_sums(stream, scratch, plan, scenarios, paths, length, first, count, out);             \
    }

HPVAR_PATH_KERNEL(path_sums_float32, float)
HPVAR_PATH_KERNEL(path_sums_float64, double)
