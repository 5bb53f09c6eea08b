// The device functions that hpvar's kernels call. A kernel that calls another fails to compile.
#pragma once

#include <math.h>
#include <string.h>

#include "interface.h"

inline int min(int a, int b) { return b < a ? b : a; }

inline float __fdividef(float x, float y) { return x / y; }

template <typename T>
T __ldg(const T* address) {
    return *address;
}

// Threads switch only at barriers and shuffles, so a plain update is atomic.
template <typename T, typename Value>
T atomicAdd(T* address, Value value) {
    const T old = *address;
    *address += T(value);
    return old;
}

inline void __syncthreads(int line = __builtin_LINE()) { standin::barrier(line); }

// The value of the lane `delta` above, or poison if that lane does not take part.
template <typename T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta) {
    const int lane = standin::position.lane, above = lane + delta % standin::WARP;
    const int source = above < standin::WARP ? above : lane;
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof value);
    const standin::Exchange all = standin::exchange(mask, bits);
    bits = all.lanes >> source & 1 ? all.values[source] : standin::POISON * 0x100000001ull;
    memcpy(&value, &bits, sizeof value);
    return value;
}

inline void __syncwarp() { standin::exchange(~0u, 0); }

inline double __dmul_rn(double a, double b) {
    volatile double product = a * b;
    return product;
}
