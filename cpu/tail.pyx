"""Passes over losses that neither copy nor reorder them."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t, uintptr_t


cdef extern from "hpvar/order.h" namespace "hpvar" nogil:
    uint64_t order_key(double) noexcept


cdef extern from "weighted_tail.h" namespace "hpvar" nogil:
    void weighted_tail(
        const double*, const double*, const int64_t*, long, const double*, long,
        double*, double*, double*
    ) except +


cdef extern from "sweep.h" namespace "hpvar" nogil:
    void sweep_named(const char*, const void*, int64_t, int, int, double*) except +
    int64_t select_named(const char*, const void*, int64_t, int, int64_t*) except +


cdef extern from * nogil:
    """
    static inline int64_t claim(int64_t* next) {
        return __atomic_fetch_add(next, 1, __ATOMIC_RELAXED);
    }

    static inline void excess(
        const double* values, int64_t size, double threshold, int64_t* count, double* sum
    ) {
        double above = 0, total = 0;
        #pragma omp simd reduction(+ : above, total)
        for (int64_t i = 0; i < size; ++i) {
            above += values[i] > threshold ? 1.0 : 0.0;
            total += values[i] > threshold ? values[i] - threshold : 0.0;
        }
        *count = above;
        *sum = total;
    }
    """
    int64_t claim(int64_t* next) noexcept
    void excess(const double*, int64_t, double, int64_t*, double*) noexcept


def histogram(const double[::1] values, uint64_t low, int shift, int64_t[:, ::1] counts):
    """Count the keys in bins of ``2**shift`` from ``low``. Each thread adds to its own row."""
    cdef uint64_t bins = counts.shape[1], key
    cdef Py_ssize_t i
    for i in prange(values.shape[0], nogil=True, num_threads=counts.shape[0], schedule="static"):
        key = order_key(values[i])
        if key >= low and (key - low) >> shift < bins:
            counts[threadid(), (key - low) >> shift] += 1


def gather(const double[::1] values, uint64_t low, uint64_t high, int threads, double[::1] out):
    """Copy the values with keys from ``low`` to ``high``, in any order, until ``out`` is full."""
    cdef int64_t taken = 0, slot
    cdef Py_ssize_t i
    for i in prange(values.shape[0], nogil=True, num_threads=threads, schedule="static"):
        if order_key(values[i]) - low <= high - low:
            slot = claim(&taken)
            if slot < out.shape[0]:
                out[slot] = values[i]


def excesses(
    const double[::1] values,
    double threshold,
    int64_t group,
    int threads,
    int64_t[::1] counts,
    double[::1] sums,
):
    """Count the values above ``threshold`` in each run of ``group``, and sum their excess.

    One thread sums a whole group, so the order of the sum does not depend on the threads.
    """
    cdef Py_ssize_t g
    cdef int64_t size
    for g in prange(counts.shape[0], nogil=True, num_threads=threads, schedule="static"):
        size = min(group, values.shape[0] - g * group)
        excess(&values[g * group], size, threshold, &counts[g], &sums[g])


def weighted_tails(
    const double[:, ::1] losses,
    const double[::1] weights,
    const int64_t[::1] ends,
    const double[::1] masses,
    int threads,
    double[:, ::1] quantiles,
    double[:, :, ::1] excesses,
    double[:, ::1] squares,
):
    """Run ``weighted_tail`` on each row of ``losses``, and fill that row of the last three."""
    cdef Py_ssize_t i
    for i in prange(losses.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        weighted_tail(
            &losses[i, 0], &weights[0], &ends[0], ends.shape[0], &masses[0], masses.shape[0],
            &quantiles[i, 0], &excesses[i, 0, 0], &squares[i, 0],
        )


def sweep(bytes name, plan, int64_t count, int threads, double[:, ::1] sums):
    """Visit ``count`` items, and add the two amounts of each to its row of ``sums``."""
    cdef const char* kind = name
    cdef uintptr_t address = plan.address
    with nogil:
        sweep_named(kind, <void*>address, count, sums.shape[0], threads, &sums[0, 0])


def select(bytes name, plan, int threads, int64_t[::1] out):
    """Of as many items as ``out`` has room for, list those with a bin, and return how many."""
    cdef const char* kind = name
    cdef uintptr_t address = plan.address
    cdef int64_t found
    with nogil:
        found = select_named(kind, <void*>address, out.shape[0], threads, &out[0])
    return found
