// Runs include/hpvar/nodes.h on tiles of nodes, a tile to a block.
#include "hpvar/nodes.h"
#include "path_tile.cuh"

using namespace hpvar;

// Values nodes `start` to `start + count`, which are whole tiles.
template <typename Real>
HPVAR_INLINE void node_sums(const Stream& stream, const NodePlan<Real>& job,
                            const NodeStates<Real>& nodes, Real* scratch, int64_t rows,
                            int64_t start, int64_t count, double* out) {
    __shared__ SobolParts parts;
    constexpr int LENGTH = PathTile<Real>::STRIDE;
    for (int64_t i = int64_t(blockIdx.x) * LENGTH; i < count; i += int64_t(gridDim.x) * LENGTH) {
        const int wanted = wanted_from(nodes, start + i);
        for (int r = 0; r < TRIALS; ++r) out[i + place(r)] = 0;
        if (wanted <= 0) continue;
        const auto draws = [&](int k) {
            const int64_t origin = replicate_origin(job, start + i, k);
            return PathTile<Real>(stream, parts, origin, origin + wanted, LENGTH);
        };
        value_nodes(draws, scratch + blockIdx.x * rows * LENGTH, job, nodes, start + i, out + i);
    }
}

#define HPVAR_NODE_KERNEL(Real, name)                                                              \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                       \
        node_sums_##name(Stream stream, NodePlan<Real> plan, NodeStates<Real> nodes,               \
                         Real* scratch, int64_t rows, int64_t start, int64_t count, double* out) { \
        node_sums(stream, plan, nodes, scratch, rows, start, count, out);                          \
    }

HPVAR_NODE_KERNEL(float, float32)
HPVAR_NODE_KERNEL(double, float64)
