"""The inner loop of the MKL baseline, compiled so that Python costs it nothing."""

from libc.stdint cimport uintptr_t


cdef extern from * nogil:
    """
    #if defined(__x86_64__) && defined(__GLIBC__)
    __attribute__((target_clones("avx512f", "fma", "default")))
    #endif
    static float diagonal_loss(const float* z, const float* b, const float* q, int n) {
        float sums[64] = {}, total = 0;
        int j = 0;
        for (; j + 64 <= n; j += 64) {
            #pragma omp simd
            for (int k = 0; k < 64; ++k) sums[k] += z[j + k] * (b[j + k] + q[j + k] * z[j + k]);
        }
        #pragma omp simd reduction(+ : total)
        for (int k = j; k < n; ++k) total += z[k] * (b[k] + q[k] * z[k]);
        #pragma omp simd reduction(+ : total)
        for (int k = 0; k < 64; ++k) total += sums[k];
        return total;
    }
    """
    float diagonal_loss(const float*, const float*, const float*, int) noexcept

ctypedef int (*Gaussian)(int, void*, int, float*, float, float) noexcept nogil


def run(
    uintptr_t gaussian,
    int method,
    uintptr_t stream,
    const float[::1] linear,
    const float[::1] quadratic,
    float[:, ::1] z,
    double[::1] out,
):
    """Draw blocks of normals into ``z`` and reduce them to losses. Return MKL's status."""
    cdef Py_ssize_t start = 0, rows, i
    cdef int n = z.shape[1], status = 0
    with nogil:
        while start < out.shape[0] and status == 0:
            rows = min(z.shape[0], out.shape[0] - start)
            status = (<Gaussian>gaussian)(method, <void*>stream, rows * n, &z[0, 0], 0, 1)
            for i in range(rows):
                out[start + i] = diagonal_loss(&z[i, 0], &linear[0], &quadratic[0], n)
            start += rows
    return status
