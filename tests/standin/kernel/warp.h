// Shuffles, votes and reductions, on top of the driver's exchange between lanes.
#pragma once

#include "interface.h"

namespace standin {

enum class Shuffle { UP, DOWN, BFLY, IDX };

// The lane that a shuffle reads, or -1 if that is out of range.
STANDIN_INLINE int source_lane(Shuffle mode, uint32_t operand, uint32_t bounds) {
    const int lane = position.lane, step = operand % WARP, segment = (bounds >> 8) % WARP;
    const int first = lane & segment, limit = first | (bounds % WARP & ~segment);
    if (mode == Shuffle::UP) return lane - step >= limit ? lane - step : -1;
    const int source = mode == Shuffle::DOWN   ? lane + step
                       : mode == Shuffle::BFLY ? lane ^ step
                                               : first | (step & ~segment);
    return source <= limit ? source : -1;
}

// A lane that does not take part gives poison.
static inline uint32_t shuffled(uint32_t mask, uint32_t value, int source) {
    const Exchange all = exchange(mask, value);
    if (source < 0) return value;
    return all.lanes >> source & 1 ? all.values[source] : POISON;
}

static inline uint32_t lanes_with(Exchange all, uint64_t value) {
    uint32_t found = 0;
    for (int lane = 0; lane < WARP; ++lane) found |= uint32_t(all.values[lane] == value) << lane;
    return found & all.lanes;
}

template <typename T, typename Combine>
T reduced(uint32_t mask, T value, Combine combine) {
    const Exchange all = exchange(mask, value);
    for (int lane = 0; lane < WARP; ++lane) {
        if (lane != position.lane && all.lanes >> lane & 1) {
            value = combine(value, T(all.values[lane]));
        }
    }
    return value;
}

STANDIN_INLINE unsigned threads_in_block() {
    return position.block_size.x * position.block_size.y * position.block_size.z;
}

}  // namespace standin
