// Barriers and warp functions.
#pragma once

#include "arithmetic.h"
#include "interface.h"

namespace standin {

// The value of the source lane, or poison if that lane does not take part.
template <typename T>
T shuffle(Collective kind, unsigned mask, T value, int source) {
    const Exchange all = exchange(kind, mask, copy_bits<uint64_t>(value));
    return copy_bits<T>(all.lanes >> source & 1 ? all.values[source] : POISON * 0x100000001ull);
}

// The lanes that offer the wanted value.
inline unsigned matching(Exchange all, uint64_t wanted) {
    unsigned lanes = 0;
    for (int lane = 0; lane < WARP; ++lane) lanes |= unsigned(all.values[lane] == wanted) << lane;
    return lanes & all.lanes;
}

template <typename T, typename Operation>
T reduce(unsigned mask, T value, Operation operation) {
    const Exchange all = exchange(Collective::REDUCE, mask, value);
    for (int lane = 0; lane < WARP; ++lane) {
        if (lane != position.lane && all.lanes >> lane & 1) {
            value = operation(value, T(all.values[lane]));
        }
    }
    return value;
}

}  // namespace standin

inline void __syncthreads(int line = __builtin_LINE()) { standin::barrier(line, false); }

inline int __syncthreads_count(int vote, int line = __builtin_LINE()) {
    return standin::barrier(line, vote);
}

inline int __syncthreads_or(int vote, int line = __builtin_LINE()) {
    return standin::barrier(line, vote) > 0;
}

inline int __syncthreads_and(int vote, int line = __builtin_LINE()) {
    return standin::barrier(line, !vote) == 0;
}

inline void __syncwarp(unsigned mask = ~0u) {
    standin::exchange(standin::Collective::SYNC, mask, 0);
}

// A device promises no more convergence than this.
inline unsigned __activemask() { return 1u << standin::position.lane; }

template <typename T>
auto __shfl_sync(unsigned mask, T value, int source, int width = standin::WARP) {
    const int lane = (standin::position.lane & -width) | (source & (width - 1));
    return standin::shuffle(standin::Collective::SHUFFLE, mask, +value, lane);
}

template <typename T>
auto __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = standin::WARP) {
    const int lane = standin::position.lane, step = delta % standin::WARP;
    const int source = lane % width >= step ? lane - step : lane;
    return standin::shuffle(standin::Collective::SHUFFLE_UP, mask, +value, source);
}

template <typename T>
auto __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = standin::WARP) {
    const int lane = standin::position.lane, step = delta % standin::WARP;
    const int source = lane % width + step < width ? lane + step : lane;
    return standin::shuffle(standin::Collective::SHUFFLE_DOWN, mask, +value, source);
}

template <typename T>
auto __shfl_xor_sync(unsigned mask, T value, int bits, int width = standin::WARP) {
    const int lane = standin::position.lane, other = (lane ^ bits) & (standin::WARP - 1);
    const int source = other <= (lane | (width - 1)) ? other : lane;
    return standin::shuffle(standin::Collective::SHUFFLE_XOR, mask, +value, source);
}

inline unsigned __ballot_sync(unsigned mask, int vote) {
    return standin::matching(standin::exchange(standin::Collective::VOTE, mask, vote != 0), 1);
}

inline int __any_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) != 0; }
inline int __all_sync(unsigned mask, int vote) { return __ballot_sync(mask, !vote) == 0; }

template <typename T>
unsigned __match_any_sync(unsigned mask, T value) {
    const uint64_t bits = standin::copy_bits<uint64_t>(value);
    return standin::matching(standin::exchange(standin::Collective::MATCH, mask, bits), bits);
}

template <typename T>
T __reduce_add_sync(unsigned mask, T value) {
    return standin::reduce(mask, value, [](T a, T b) { return a + b; });
}

template <typename T>
T __reduce_min_sync(unsigned mask, T value) {
    return standin::reduce(mask, value, min<T, T>);
}

template <typename T>
T __reduce_max_sync(unsigned mask, T value) {
    return standin::reduce(mask, value, max<T, T>);
}
