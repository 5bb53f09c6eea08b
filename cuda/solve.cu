// Runs include/hpvar/solve.h on a batch. Each row of `out` gets a solution and then its Outcome.
#include "one_warp.cuh"

using namespace hpvar;

// Copies a run of numbers between global and shared memory, with coalesced access.
template <typename F>
HPVAR_INLINE void by_block(int count, F f) {
    __syncthreads();
    for (int k = threadIdx.x; k < count; k += THREADS) f(k);
    __syncthreads();
}

// A system to a thread, in its registers. One with fewer unknowns is padded with the identity.
HPVAR_KERNEL solve_small(int64_t unknowns, int64_t solver, const double* matrices,
                         const double* targets, int64_t count, double* out) {
    constexpr int N = SMALL_SYSTEM, PITCH = N * N + 1;
    using System = Systems<double, 1, Unrolled<N>>;
    __shared__ double staged[THREADS * PITCH];
    const int n = unknowns;
    double* const own = staged + threadIdx.x * PITCH;
    for (int64_t first = int64_t(blockIdx.x) * THREADS; first < count;
         first += int64_t(gridDim.x) * THREADS) {
        const int here = smaller<int64_t>(count - first, THREADS);
        const bool counts = int(threadIdx.x) < here;
        const auto stage = [&](const double* from, int width) {
            by_block(here * width, [&](int k) {
                staged[k / width * PITCH + k % width] = from[first * width + k];
            });
        };
        double memory[System::rows(N)];
        const System system(memory, 1, N);
        stage(matrices, n * n);
        system.share(0, N, [&](int r) {
            system.share(0, N, [&](int c) {
                *system.a(r, c) = counts && r < n && c < n ? own[r * n + c] : r == c;
            });
        });
        stage(targets, n);
        system.share(0, N, [&](int r) { *system.b(r) = counts && r < n ? own[r] : 0; });

        system.solve_checked(solver);
        system.share(0, N, [&](int r) { own[r] = *system.x(r); });
        own[n] = *system.outcome();
        by_block(here * (n + 1), [&](int k) {
            out[first * (n + 1) + k] = staged[k / (n + 1) * PITCH + k % (n + 1)];
        });
    }
}

// A system to a warp, in shared memory, or in `scratch` if it is too large for that.
HPVAR_KERNEL solve_large(int64_t unknowns, int64_t solver, const double* matrices,
                         const double* targets, int64_t count, double* out, double* scratch) {
    using System = Systems<double, 1, OneWarp>;
    extern __shared__ double near[];
    const int n = unknowns, warps = blockDim.x / WARP, warp = threadIdx.x / WARP;
    const int64_t own = int64_t(blockIdx.x) * warps + warp;
    const System system(scratch ? scratch + own * System::rows(n) : near + warp * System::rows(n),
                        1, n);
    for (int64_t i = own; i < count; i += int64_t(gridDim.x) * warps) {
        system.share(0, n * n, [&](int k) { *system.a(k / n, k % n) = matrices[i * n * n + k]; });
        system.share(0, n, [&](int r) { *system.b(r) = targets[i * n + r]; });
        system.solve_checked(solver);
        system.share(0, n + 1, [&](int r) {
            out[i * (n + 1) + r] = r < n ? *system.x(r) : *system.outcome();
        });
    }
}
