// Runs the path code of include/hpvar on tiles of paths, a tile to a block.
//
// The number of assets is not known at compile time, so the rows of scratch lie in global memory.
// Each resident block reuses its own few rows, with coalesced access, and a thread touches only
// its own columns, so they stay in cache and need no barriers.
#include "block_sum.cuh"
#include "hpvar/payoffs.h"
#include "normal_tile.cuh"

using namespace hpvar;

template <typename Real>
class PathTile {
public:
    static constexpr int STRIDE = THREADS * TRIALS;

    HPVAR_METHOD PathTile(const Stream& stream, SobolParts& parts, int64_t origin, int64_t paths,
                          int64_t length)
        : stream_(stream),
          parts_(parts),
          origin_(origin),
          count_(smaller(length, paths - origin)) {}

    template <typename F>
    HPVAR_METHOD void each(F f) const {
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r)
            if (place(r) < count_) f(place(r));
    }

    template <typename F>
    HPVAR_METHOD void store_sum(double* out, F f) const {
        double sum = 0;
        each([&](int i) { sum += f(i); });
        sum = block_sum(sum);
        if (threadIdx.x == 0) *out = sum;
    }

    HPVAR_METHOD void normals(Real* row) {
        const int j = coordinate_++, k = j % STAGE;
        const bool sobol = j < stream_.sobol_dimension;
        if (sobol && k == 0) {
            __syncthreads();
            stage_sobol(stream_, origin_, j, parts_);
            __syncthreads();
        }
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r) {
            if (!sobol && (j % 4 == 0 || j == stream_.sobol_dimension))
                drawn_[r] = random_words(stream_, origin_, r, j / 4);
            const Words<uint32_t>& w = drawn_[r];
            const uint32_t random = j & 2 ? (j & 1 ? w.d : w.c) : (j & 1 ? w.b : w.a);
            row[place(r)] = inverse_normal<Real>(sobol ? sobol_word(parts_, k, r) : random);
        }
    }

private:
    const Stream& stream_;
    SobolParts& parts_;
    const int64_t origin_;
    const int count_;
    int coordinate_ = 0;
    Words<uint32_t> drawn_[TRIALS] = {};
};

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
        PathTile<Real> tile(stream, parts, (first + i) % tiles * length, paths, length);
        const Scenario scenario(scenarios + (first + i) / tiles * plan.scenario_width(),
                                plan.assets);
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
