// Runs include/hpvar/solve.h, a system to a thread. The scratch is interleaved across the grid's
// threads, so that access to it is coalesced.
#include "block.cuh"
#include "hpvar/solve.h"

using namespace hpvar;

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    solve(int64_t n, int64_t solver, const double* matrices, const double* targets, int64_t count,
          double* scratch, double* out) {
    const int64_t thread = int64_t(blockIdx.x) * blockDim.x + threadIdx.x;
    const int64_t threads = int64_t(gridDim.x) * blockDim.x;
    for (int64_t i = thread; i < count; i += threads)
        solve_stored<1>({scratch + thread, threads, int(n)}, n, solver, 1, matrices + i * n * n,
                        targets + i * n, out + i * (n + 1));
}
