"""The O(n²) matrix routines that LAPACK lacks."""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt


def symmetrise(double[:, ::1] matrix, const double[::1] weights):
    """Average a matrix with its transpose, in place.

    Return the largest asymmetry relative to the largest entry, both after scaling the rows and
    columns by ``weights``, then where it was, and the two entries that it lay between.
    """
    cdef Py_ssize_t n = matrix.shape[0], strip, i, j, row = 0, column = 0
    cdef double lower, upper, weight, worst = 0, largest = 0, one = 0, other = 0
    with nogil:
        for strip in range(0, n, 32):  # narrow enough that its mirror image stays in cache
            for i in range(strip, n):
                for j in range(strip, min(strip + 32, i + 1)):
                    lower, upper, weight = matrix[i, j], matrix[j, i], weights[i] * weights[j]
                    largest = max(largest, fabs(lower) * weight)
                    if lower != upper:
                        matrix[i, j] = matrix[j, i] = lower / 2 + upper / 2
                        largest = max(largest, fabs(upper) * weight)
                        if fabs(lower - upper) * weight > worst:
                            worst = fabs(lower - upper) * weight
                            row, column, one, other = i, j, lower, upper
    return worst / largest if worst else 0.0, (row, column), (one, other)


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
            while first > 0 and fabs(below[first - 1]) > DBL_EPSILON / 2:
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
