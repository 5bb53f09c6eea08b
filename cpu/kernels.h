// The entry points of the vectorised loops, one table per instruction set.
#pragma once

#include "hpvar/quadratic.h"
#include "hpvar/stream.h"

namespace hpvar {

// Kernels work on a tile: consecutive trials, few enough that their scratch stays in cache.
// A trial's value depends on its tile alone, so not on how the tiles are shared among threads.
constexpr int TILE_BITS = 10;
constexpr int TILE = 1 << TILE_BITS;

// The trials wanted from the tile that starts at trial `origin`: `count` of them, after `skip`.
struct Span {
    int64_t origin;
    int skip, count;
};

template <typename Real>
struct Kernels {
    // Writes out[trial][coordinate].
    void (*normals)(const Stream&, Span, int dimension, double* out);
    void (*quadratic_losses)(const Stream&, Span, const Quadratic<Real>&, double* out);
};

struct InstructionSet {
    const char* name;
    Kernels<float> float32;
    Kernels<double> float64;
};

// The instruction sets that this processor can run, best first, then null.
const InstructionSet* instruction_set(int index);

}  // namespace hpvar
