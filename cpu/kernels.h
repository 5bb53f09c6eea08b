// The entry points of the vectorised loops, one table per instruction set.
#pragma once

#include "hpvar/stream.h"
#include "hpvar/trials.h"

namespace hpvar {

// Kernels work on a tile: consecutive trials, few enough that their scratch stays in cache.
// A trial's value depends on its tile alone, so not on how the tiles are shared among threads.
constexpr int TILE_BITS = 10;
constexpr int TILE = 1 << TILE_BITS;

// Rows of scratch for paths are padded, so that they do not all share the same cache sets.
constexpr int PATH_STRIDE = TILE + 16;

// Small systems are solved this many at a time.
constexpr int GROUP = 16;

// The trials wanted from the tile that starts at trial `origin`: `count` of them, after `skip`.
struct Span {
    int64_t origin;
    int skip, count;
};

// A struct of inputs.h that Python has filled in. Cython hands it on without knowing which.
struct Input {
    const void* address;

    template <typename Struct>
    HPVAR_METHOD operator const Struct&() const {
        return *static_cast<const Struct*>(address);
    }
};

template <typename Real>
struct TrialKernel {
    void (*run)(const Stream&, Span, int64_t column, Input plan, Real* scratch, Columns);
};

template <typename Real>
struct Kernels {
    // Writes out[trial][coordinate].
    void (*normals)(const Stream&, Span, int dimension, double* out);
    void (*quadratic_losses)(const Stream&, Span, const TridiagonalForm<Real>&, double* out);
    TrialKernel<Real> (*trial_kernel)(const char* name);  // its `run` is null if there is none
    void (*path_sum)(const Stream&, Span, const PathPlan<Real>&, const PathScenarios<Real>&,
                     int64_t row, Real* kept, Real* spare, double* sum);
    void (*path_moments)(const Stream&, Span, const PathPlan<Real>&, const PathScenarios<Real>&,
                         const BackwardStep<Real>&, Real* kept, Real* spare, double* moments);
    void (*node_sums)(const Stream&, const NodePlan<Real>&, const NodeStates<Real>&, int64_t first,
                      Real* scratch, double* out);
};

struct InstructionSet {
    const char* name;
    Kernels<float> float32;
    Kernels<double> float64;
    void (*option_values)(const OptionTerms&, int count, const double* spot, const double* vol,
                          bool vol_varies, const double* rate, bool rate_varies, double* out);
    void (*interpolate)(const Curve&, int count, const double* x, double* out);
    void (*look_up)(const LookupTable&, int count, const double* x, int64_t stride, double* out);
    void (*solve)(int n, int solver, int count, const double* matrices, const double* targets,
                  double* scratch, double* out);
};

// The instruction sets that this processor can run, best first, then null.
const InstructionSet* instruction_set(int index);

}  // namespace hpvar
