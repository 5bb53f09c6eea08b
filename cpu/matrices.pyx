"""The O(n²) matrix routines that LAPACK lacks."""

from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

cdef enum:
    TILE = 64  # small enough that a tile and its mirror image stay in cache
    ASYMMETRY = 0  # the columns of `found`
    LARGEST = 1
    OFF_DIAGONAL = 2
    NOT_FINITE = 3


def symmetrise(
    const double[:, ::1] matrix,
    const double[::1] weights,
    int threads,
    double[:, ::1] out,
    double[:, ::1] found,
):
    """Set ``out``, which may be the matrix itself, to the mean of a matrix and its transpose.

    For each row, ``found`` starts as zeros. It gets what holds left of the diagonal, and in the
    mirror image of that: the largest asymmetry and the largest entry, both after scaling the rows
    and columns by ``weights``; the largest entry off the diagonal; and NaN if any is not finite.
    If ``out`` is None nothing is averaged, and any asymmetry counts as infinite.
    """
    cdef Py_ssize_t n = matrix.shape[0], strips = (n + TILE - 1) // TILE, strip, top, left, i
    cdef double* mean = <double*>NULL if out is None else &out[0, 0]
    for strip in prange(strips, nogil=True, num_threads=threads, schedule="dynamic"):
        top = (strips - 1 - strip) * TILE  # the longest first
        left = 0
        while left <= top:
            for i in range(top, min(top + TILE, n)):
                _average(&matrix[0, 0], &weights[0], n, i, left, mean, &found[i, 0])
            left = left + TILE


cdef inline void _average(
    const double* matrix,
    const double* weights,
    Py_ssize_t n,
    Py_ssize_t i,
    Py_ssize_t left,
    double* out,
    double* found,
) noexcept nogil:
    cdef double lower, upper, weight, size, worst = 0, largest = 0, off = 0, zero = 0
    cdef Py_ssize_t j
    for j in range(left, min(left + TILE, i + 1)):
        lower, upper, weight = matrix[i * n + j], matrix[j * n + i], weights[i] * weights[j]
        size = max(fabs(lower), fabs(upper))
        if out != NULL:
            out[i * n + j] = out[j * n + i] = lower if lower == upper else lower / 2 + upper / 2
        elif lower != upper:
            worst = INFINITY
        worst, largest = max(worst, fabs(lower - upper) * weight), max(largest, size * weight)
        off = max(off, size if j < i else 0)
        zero += 0 * lower + 0 * upper
    found[ASYMMETRY], found[LARGEST] = max(found[ASYMMETRY], worst), max(found[LARGEST], largest)
    found[OFF_DIAGONAL] = max(found[OFF_DIAGONAL], off)
    found[NOT_FINITE] += zero


def scale_lower(
    const double[:, :] matrix,
    const double[::1] rows,
    const double[::1] columns,
    int threads,
    double[:, :] out,
):
    """Scale the lower triangle of a column-major matrix into ``out``, with zeros above it."""
    cdef Py_ssize_t height = matrix.shape[0], i, j
    cdef const double* source
    cdef double* target
    for j in prange(matrix.shape[1], nogil=True, num_threads=threads, schedule="guided"):
        source = &matrix[0, j]
        target = &out[0, j]
        for i in range(j):
            target[i] = 0
        for i in range(j, height):
            target[i] = source[i] * columns[j] * rows[i]


def diagonalise(double[::1] diagonal, double[::1] below, double[::1] row):
    """Rotate a symmetric tridiagonal matrix to diagonal form, and ``row`` along with it.

    This is the implicit QR iteration with Wilkinson's shift. Carrying one row in place of the
    eigenvectors makes it O(n²), as in Golub and Welsch, "Calculation of Gauss Quadrature Rules".
    The largest entry must be of order one.
    """
    cdef Py_ssize_t last = diagonal.shape[0] - 1, first
    cdef Py_ssize_t sweeps_left = 30 * diagonal.shape[0]
    with nogil:
        while last > 0 and sweeps_left > 0:
            first = last
            # Between equal eigenvalues, a coupling of their rounding error shrinks no further.
            while first > 0 and fabs(below[first - 1]) > DBL_EPSILON * max(
                0.5, fabs(diagonal[first - 1]) + fabs(diagonal[first])
            ):
                first -= 1
            if first == last:
                last -= 1
            else:
                _sweep(&diagonal[first], &below[first], &row[first], last - first)
                sweeps_left -= 1
    if last > 0:
        raise ArithmeticError("The tridiagonal QR iteration did not converge.")


cdef void _sweep(double* d, double* e, double* row, Py_ssize_t last) noexcept nogil:
    """Chase one bulge down an unreduced block."""
    cdef double half = (d[last - 1] - d[last]) / 2, corner = e[last - 1] * e[last - 1]
    cdef double shift = d[last] - corner / (half + copysign(sqrt(half * half + corner), half))
    cdef double x = d[0] - shift, bulge = e[0], radius, c, s, mixed
    cdef Py_ssize_t k
    for k in range(last):
        radius = sqrt(x * x + bulge * bulge)
        if radius == 0:
            return
        c, s = x / radius, bulge / radius
        if k > 0:
            e[k - 1] = radius
        mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k]
        d[k] += s * mixed
        d[k + 1] -= s * mixed
        x = e[k] = c * mixed - e[k]
        row[k], row[k + 1] = c * row[k] + s * row[k + 1], c * row[k + 1] - s * row[k]
        if k + 1 < last:
            bulge = s * e[k + 1]
            e[k + 1] *= c
