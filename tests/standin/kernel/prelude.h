// Enough of CUDA C++ for a host compiler, included before every source. nvcc has already accepted
// that source, so the templates here need not be as selective as the overloads they replace.
#pragma once

// A failed assertion ends the launch and not the process.
#define __assert_fail standin_assert_fail

#include "interface.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "arithmetic.h"
#include "atomics.h"
#include "collectives.h"
#include "entry.h"

// __shared__ is absent, since shared.py rewrites those declarations.
#define __CUDACC__ 1
#define __global__
#define __device__
#define __host__
#define __constant__
#define __grid_constant__
#define __forceinline__ inline __attribute__((always_inline))
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __builtin_assume(condition) assert(condition)
#define __trap() __builtin_trap()

// Other threads write through the same pointers during a barrier, which to g++ is just a call.
#define __restrict__
#define __restrict

static constexpr const uint3& threadIdx = standin::position.thread;
static constexpr const uint3& blockIdx = standin::position.block;
static constexpr const dim3& blockDim = standin::position.block_size;
static constexpr const dim3& gridDim = standin::position.grid_size;
constexpr int warpSize = standin::WARP;

// These lack their alignment on a device, since an allocation here is placed by its end.
#define STANDIN_VECTORS(name, T)                               \
    struct name##2 { T x, y; };                                \
    struct name##4 { T x, y, z, w; };                          \
    inline name##2 make_##name##2(T x, T y) { return {x, y}; } \
    inline name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }

STANDIN_VECTORS(int, int)
STANDIN_VECTORS(uint, unsigned)
STANDIN_VECTORS(longlong, long long)
STANDIN_VECTORS(ulonglong, unsigned long long)
STANDIN_VECTORS(float, float)
STANDIN_VECTORS(double, double)

template <typename T>
T __ldg(const T* address) {
    return *address;
}
