// Kernels for the stand-in's own tests: first correct ones, then ones with a planted mistake.
#include <assert.h>

#include "hpvar/philox.h"

constexpr unsigned ALL = ~0u;
constexpr int BLOCK = 128;

struct Line {
    const float* x;
    double slope;
    int count;
};

__constant__ int table[4];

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

__global__ void warp_functions(long long* out) {
    const int lane = threadIdx.x;
    const long long wide = lane * 0x100000001;
    out[lane] = __shfl_sync(ALL, wide, 3, 8);
    out[32 + lane] = __shfl_up_sync(ALL, lane, 2, 16);
    out[64 + lane] = __shfl_down_sync(ALL, wide, 5);
    out[96 + lane] = __shfl_xor_sync(ALL, float(lane), 9);
    out[128 + lane] = __ballot_sync(ALL, lane % 2);
    const unsigned peers = out[160 + lane] = __match_any_sync(ALL, lane / 4);
    out[192 + lane] = __shfl_sync(peers, lane, __ffs(peers) - 1);
    out[224 + lane] = __syncthreads_count(lane < 7);
}

__global__ void integer_functions(unsigned long long* out) {
    const unsigned i = threadIdx.x;
    atomicMin(out, i + 5);
    atomicMax(out + 1, 1ull << i << 20);
    atomicAdd(out + 2, atomicCAS(out + 3, 0, 7) == 0);
    atomicAdd(out + 4, __popc(i) + __clz(i) + __umulhi(i, 1u << 31) + min(i, 3) + max(i, 9u));
}

__global__ void random_words(hpvar::Words<uint32_t>* out) { *out = hpvar::philox(*out, 0); }

__global__ void look_up(int* out) { out[threadIdx.x] = table[threadIdx.x % 4]; }

__global__ void store(int* out, int index, long long value) { out[index] = value; }

__global__ void load(int* out, const int* values, int index) { *out = values[index]; }

// Reverses each block's values. The wait is a barrier (2), a warp's barrier (1) or absent (0).
__global__ void mirror(int* values, int wait) {
    extern __shared__ __align__(16) int staged[];
    int& mine = values[blockIdx.x * blockDim.x + threadIdx.x];
    staged[threadIdx.x] = mine;
    if (wait == 2) __syncthreads();
    if (wait == 1) __syncwarp();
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
    if (how == 3) __syncwarp(1);
    if (how == 4) assert(lane != 3);
    if (how == 5) __trap();
}

}  // extern "C"
