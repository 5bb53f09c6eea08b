"""The premium for early exercise of a put of strike 1, as a function of x = log(spot)."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libcpp.vector cimport vector


cdef extern from "early.h" namespace "hpvar::early" nogil:
    cdef struct Put:
        double vol, rate, dividend, years

    cdef cppclass Scheme:
        int method
        long steps, points
        vector[double] times

    void fill "hpvar::early::premiums"(Scheme&, Put, const double*, long, double*) except +
    void profile(Put, bint, const double*, long, double*) except +
    void differentiate "hpvar::early::derivatives"(Scheme&, Put, double, double*) except +
    double edge "hpvar::early::boundary"(Put) except +
    vector[double] fit "hpvar::early::curve"(Scheme&, Put, double, double) except +


cdef Scheme _convert(scheme, times):
    cdef Scheme result
    result.method, result.steps, result.points = scheme
    result.times = times
    return result


cdef inline Put _put(const double* terms) noexcept nogil:
    return Put(terms[0], terms[1], terms[2], terms[3])


def premiums(
    scheme,
    times,
    const double[:, ::1] puts,
    const int64_t[:, ::1] runs,
    const double[::1] x,
    double[::1] out,
    int threads,
):
    """Solve each row of ``puts`` once, for the ascending ``x[start:stop]`` that ``runs`` gives it.

    A row is the volatility, rate, dividend yield and years left. No ``times`` means an American.
    """
    cdef Scheme how = _convert(scheme, times)
    cdef Py_ssize_t i, start
    for i in prange(puts.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        start = runs[i, 0]
        fill(how, _put(&puts[i, 0]), &x[start], runs[i, 1] - start, &out[start])


def profiles(
    const double[:, ::1] puts,
    const unsigned char[::1] calls,
    const double[::1] multiples,
    double[:, ::1] out,
    int threads,
):
    """Solve each American, and fill its row as ``profile`` in early.h does."""
    cdef Py_ssize_t i
    for i in prange(puts.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        profile(_put(&puts[i, 0]), calls[i], &multiples[0], multiples.shape[0], &out[i, 0])


def derivatives(scheme, double vol, double rate, double dividend, double years, double x):
    """Solve an American, for its premium and two derivatives, or NaN if it is exercised."""
    cdef double out[3]
    differentiate(_convert(scheme, []), Put(vol, rate, dividend, years), x, out)
    return out[0], out[1], out[2]


def boundary(const double[::1] put):
    """Return the highest x at which an American is exercised today, or infinity."""
    return edge(_put(&put[0]))


def curve(scheme, times, const double[::1] put, double low, double high):
    """Solve one put, and list the first x and the four coefficients of each piece of a cubic."""
    cdef Scheme how = _convert(scheme, times)
    cdef vector[double] pieces
    with nogil:
        pieces = fit(how, _put(&put[0]), low, high)
    return pieces
