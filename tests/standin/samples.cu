// Kernels for the stand-in's own tests: first correct ones, then ones with a planted mistake.
#include <assert.h>
#include <stdio.h>

#include "hpvar/philox.h"

constexpr unsigned ALL = ~0u;
constexpr int BLOCK = 128;

struct Line {
    const float* x;
    double slope;
    int count;
};

template <typename Real>
__device__ void sum_block(const Real* __restrict__ values, Real* total) {
    __shared__ Real partial[BLOCK / 32], result;
    Real sum = __ldg(values + blockIdx.x * BLOCK + threadIdx.x);
#pragma unroll
    for (int step = 16; step; step /= 2) sum += __shfl_down_sync(ALL, sum, step);
    if (threadIdx.x % 32 == 0) partial[threadIdx.x / 32] = sum;
    __syncthreads();
    if (threadIdx.x == 0) result = partial[0] + partial[1] + partial[2] + partial[3];
    __syncthreads();
    if (threadIdx.x == BLOCK - 1) atomicAdd(total, result);
}

extern "C" {

__global__ void __launch_bounds__(BLOCK) sum_float(const float* values, float* total) {
    sum_block(values, total);
}

__global__ void __launch_bounds__(BLOCK) sum_double(const double* values, double* total) {
    sum_block(values, total);
}

__global__ void affine(double* y, Line line, float intercept) {
    const int i = blockIdx.x * blockDim.x + threadIdx.x;
    if (i < line.count) y[i] = line.slope * line.x[i] + intercept;
}

// Each thread records when it ran.
__global__ void arrive(unsigned* arrivals, unsigned* clock) {
    const int block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
    const int row = (block * blockDim.z + threadIdx.z) * blockDim.y + threadIdx.y;
    arrivals[row * blockDim.x + threadIdx.x] = atomicAdd(clock, 1);
}

__global__ void shuffle(long long* out) {
    out[threadIdx.x] = __shfl_down_sync(ALL, threadIdx.x * 0x100000001ll, 5);
}

__global__ void random_words(hpvar::Words<uint32_t>* out) { *out = hpvar::philox(*out, 0); }

__global__ void store(int* out, int index, long long value) { out[index] = value; }

__global__ void load(int* out, const int* values, int index) { *out = values[index]; }

// Loads 16 bytes at once, from global memory or from a shared array that promises only 4.
__global__ void load_four(int4* out, const int* values, int index, int is_shared) {
    __shared__ int staged[8];
    staged[threadIdx.x % 8] = 0;
    *out = *reinterpret_cast<const int4*>((is_shared ? staged : values) + index);
}

__global__ void divide(int* out, int by) { *out /= by; }

__global__ void greet(double x) {
    printf("%s %d%% %.1f %lld\n", "thread", threadIdx.x, x, 1ll << 40);
}

// Reverses each block's values. The wait is a barrier (2), a shuffle (1) or absent (0).
__global__ void mirror(int* values, int wait) {
    extern __shared__ __align__(16) int staged[];
    int& mine = values[blockIdx.x * blockDim.x + threadIdx.x];
    staged[threadIdx.x] = mine;
    if (wait == 2) __syncthreads();
    if (wait == 1) __shfl_down_sync(ALL, 0, 1);
    mine = staged[blockDim.x - 1 - threadIdx.x];
}

// Reads an element of shared memory before writing to it.
__global__ void peek(float* out, int index) {
    __shared__ volatile float fixed[5];
    extern __shared__ float sized[];
    out[2 * blockIdx.x] = fixed[index];
    out[2 * blockIdx.x + 1] = sized[0];
    fixed[index] = sized[0] = 1;
}

__global__ void misbehave(int how) {
    const int lane = threadIdx.x;
    if (how == 0 && lane < 31) __syncthreads();
    if (how == 1 && lane < 16) __syncthreads();
    if (how == 1 && lane >= 16) __syncthreads();
    if (how == 2 && lane < 16) __shfl_down_sync(ALL, lane, 1);
    if (how == 3) __shfl_down_sync(1, lane, 1);
    if (how == 4) assert(lane != 3);
    if (how == 5) __trap();
}

__global__ void shuffle_from_outside(unsigned* out) {
    if (threadIdx.x < 16) out[threadIdx.x] = __shfl_down_sync(0xFFFF, threadIdx.x, 1);
}

}  // extern "C"
