// Enough of CUDA C++ for a host compiler, included before every source. nvcc has already accepted
// that source, so the templates need not be as selective as the overloads they replace.
#pragma once

// A failed assertion ends the launch and not the process.
#define __assert_fail standin_assert_fail

#include "interface.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "entry.h"
#include "intrinsics.h"

// __shared__ is absent, since shared.py rewrites those declarations.
#define __CUDACC__ 1
#define __global__
#define __device__
#define __host__
#define __forceinline__ inline __attribute__((always_inline))
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __trap() __builtin_trap()

// Other threads write through the same pointers during a barrier, which to g++ is just a call.
#define __restrict__

static constexpr const uint3& threadIdx = standin::position.thread;
static constexpr const uint3& blockIdx = standin::position.block;
static constexpr const dim3& blockDim = standin::position.block_size;
static constexpr const dim3& gridDim = standin::position.grid_size;
