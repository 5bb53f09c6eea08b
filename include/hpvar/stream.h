// Which 32-bit uniform belongs to each (trial, coordinate). Every backend follows this layout;
// hpvar/_compute/sampling/stream.py states it in full.
#pragma once

#include "philox.h"

namespace hpvar {

// Kernels take trials in tiles, which start at multiples of their length. A Sobol tile lies within
// one replicate, unless its trials are picked.
HPVAR_INLINE int64_t tile_length(const Stream& stream, int most_bits) {
    const bool short_replicates =
        stream.sobol_dimension && !stream.picked && stream.replicate_bits < most_bits;
    return int64_t(1) << (short_replicates ? stream.replicate_bits : most_bits);
}

// The last word of the Philox counter keeps its uses apart.
enum Purpose : uint32_t { VARIATES = 0, SHIFTS = 1 };

// The pseudo-random uniforms of one trial, for coordinates 4 * quad to 4 * quad + 3.
template <typename Word>
HPVAR_INLINE Words<Word> random_bits(uint64_t seed, Word trial_low, Word trial_high, Word quad) {
    return philox(Words<Word>{trial_low, trial_high, quad, Word{} + uint32_t(VARIATES)}, seed);
}

// The digital shift that randomises one Sobol coordinate in one replicate.
HPVAR_INLINE uint32_t sobol_shift(uint64_t seed, uint64_t replicate, uint32_t coordinate) {
    const uint32_t low = uint32_t(replicate), high = uint32_t(replicate >> 32);
    return philox(Words<uint32_t>{low, high, coordinate, SHIFTS}, seed).a;
}

// The word of any one trial and coordinate, but for the Sobol point that it is then XORed with.
HPVAR_INLINE uint32_t picked_bits(uint64_t seed, bool sobol, int replicate_bits, uint64_t trial,
                                  uint32_t coordinate) {
    if (sobol) return sobol_shift(seed, trial >> replicate_bits, coordinate);
    const auto w = random_bits(seed, uint32_t(trial), uint32_t(trial >> 32), coordinate / 4);
    return coordinate & 2 ? (coordinate & 1 ? w.d : w.c) : (coordinate & 1 ? w.b : w.a);
}

}  // namespace hpvar
