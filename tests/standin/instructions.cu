// Kernels that lead nvcc to use each kind of instruction. A thread fills one row of the output.
#include <stdint.h>

constexpr unsigned ALL = ~0u;

template <typename T, typename... Values>
__device__ void put_row(T* out, Values... values) {
    out += threadIdx.x * sizeof...(values);
    ((*out++ = T(values)), ...);
}

template <typename T>
__device__ void put_functions(T* out, const T* a, const T* b) {
    const T x = a[threadIdx.x], y = b[threadIdx.x];
    put_row(out, exp(x), log(x), log1p(x), expm1(x), sqrt(x), rsqrt(x), sin(x), tanh(x), erfc(x),
            pow(x, y), x / y, 1 / x, fmin(x, y), fmax(x, y), fabs(x), copysign(x, y), floor(x),
            ceil(x), rint(x), trunc(x));
}

template <typename T>
__device__ __noinline__ T twice(const volatile T* anywhere) {
    return 2 * *anywhere;
}

__constant__ short PRIMES[] = {2, 3, -5, 7};

extern "C" {

__global__ void functions_f4(float* out, const float* a, const float* b) {
    put_functions(out, a, b);
}

__global__ void functions_f8(double* out, const double* a, const double* b) {
    put_functions(out, a, b);
}

__global__ void quick_functions(float* out, const float* a, const float* b) {
    const float x = a[threadIdx.x], y = b[threadIdx.x];
    put_row(out, __expf(x), __logf(x), __sinf(x), __cosf(x), __fdividef(x, y), __saturatef(x));
}

__global__ void comparisons(int* out, const float* a, const float* b) {
    const float x = a[threadIdx.x], y = b[threadIdx.x];
    put_row(out, x == y, x != y, (x < y), x <= y, (x > y), x >= y, !(x < y), !(x <= y), !(x > y),
            !(x >= y), isnan(x), x < y || x > y);
}

__global__ void roundings(double* out, const double* a) {
    const double x = a[threadIdx.x];
    put_row(out, __double2float_rd(x), __double2float_ru(x), __double2float_rz(x),
            __dadd_rd(x, 1e-30), __dadd_ru(x, 1e-30), x + 1e-30, __double2int_rz(x),
            __double2int_rn(x), __double2uint_rd(x), __double2ll_ru(x));
}

__global__ void integers(int64_t* out, const int* a, const int* b) {
    const int x = a[threadIdx.x], y = b[threadIdx.x];
    const int64_t wide = int64_t(x) * y;
    put_row(out, wide, __mulhi(x, y), __umulhi(x, y), __mul64hi(wide, wide), x / y, x % y,
            unsigned(x) / y, min(x, y), umax(x, y), abs(x), x >> (y & 31), unsigned(x) >> (y & 31),
            __popc(x), __clz(x), __clzll(wide), __ffs(x), __brev(x), __byte_perm(x, y, 0x0527),
            __funnelshift_l(x, y, y), __funnelshift_r(x, y, y), int8_t(x), x << 5 >> 20,
            PRIMES[x & 3]);
}

__global__ void lanes(unsigned* out, const unsigned* a) {
    const unsigned x = a[threadIdx.x];
    put_row(out, __shfl_up_sync(ALL, x, 3), __shfl_up_sync(ALL, x, 3, 8),
            __shfl_down_sync(ALL, x, 3, 8), __shfl_xor_sync(ALL, x, 5), __shfl_sync(ALL, x, 11),
            __shfl_sync(ALL, x, 11, 8), __ballot_sync(ALL, x & 1), __any_sync(ALL, x > 40),
            __all_sync(ALL, x > 0), __match_any_sync(ALL, x % 3), __reduce_add_sync(ALL, x),
            __syncthreads_count(x & 1), __syncthreads_or(x > 40), __syncthreads_and(x > 0));
}

__global__ void atomics(int* out, const int* a) {
    const int x = a[threadIdx.x];
    atomicAdd(out, x);
    atomicMin(out + 1, x);
    atomicMax(out + 2, x);
    atomicOr(out + 3, x);
    atomicXor(out + 4, x);
    atomicInc((unsigned*)out + 5, 9);
    atomicAdd(out + 6, atomicExch(out + 7, 1));
    atomicAdd(out + 8, atomicCAS(out + 9, 0, 5));
}

// One function reads global, shared and local memory through generic addresses.
__global__ void spaces(double* out, const double* a) {
    __shared__ double staged[32];
    const double own = a[threadIdx.x] + 2;
    staged[threadIdx.x] = own - 1;
    put_row(out, twice(a + threadIdx.x), twice(staged + threadIdx.x), twice(&own));
}

}  // extern "C"
