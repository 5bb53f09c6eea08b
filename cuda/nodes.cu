// Runs include/hpvar/nodes.h on tiles of nodes, a tile to a block.
#include "hpvar/nodes.h"
#include "path_tile.cuh"

using namespace hpvar;

// Values nodes `start` to `start + count`, whole tiles of the `total` in each row of `nodes`.
template <typename Real>
HPVAR_INLINE void node_sums(const Stream& stream, const double* plan, const double* nodes,
                            int64_t total, Real* scratch, int64_t rows, int64_t start,
                            int64_t count, double* out) {
    __shared__ SobolParts parts;
    constexpr int LENGTH = PathTile<Real>::STRIDE;
    const NodePlan job(plan);
    for (int64_t i = int64_t(blockIdx.x) * LENGTH; i < count; i += int64_t(gridDim.x) * LENGTH) {
        const int wanted = job.wanted(nodes, total, start + i);
        for (int r = 0; r < TRIALS; ++r) out[i + place(r)] = 0;
        if (wanted <= 0) continue;
        const auto draws = [&](int k) {
            const int64_t origin = job.origin(start + i, k);
            return PathTile<Real>(stream, parts, origin, origin + wanted, LENGTH);
        };
        value_nodes(draws, scratch + blockIdx.x * rows * LENGTH, job, nodes + start + i, total,
                    out + i);
    }
}

#define HPVAR_NODE_KERNEL(Real, name)                                                              \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                       \
        node_sums_##name(Stream stream, const double* plan, const double* nodes, int64_t total,    \
                         Real* scratch, int64_t rows, int64_t start, int64_t count, double* out) { \
        node_sums(stream, plan, nodes, total, scratch, rows, start, count, out);                   \
    }

HPVAR_NODE_KERNEL(float, float32)
HPVAR_NODE_KERNEL(double, float64)
