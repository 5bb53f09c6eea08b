"""Shares the tiles of a range of trials among pinned threads.

Each function fills the caller's array with the trials from ``start`` on. It runs on one thread
for each entry of ``cpus``: the CPU to pin that thread to, or -1.
"""

from cython cimport floating
from cython.parallel cimport parallel, prange, threadid
from kernels cimport (
    TILE_BITS,
    InstructionSet,
    Quadratic,
    Span,
    Stream,
    instruction_set,
    named,
    tile_length,
    view,
)
from libc.stdint cimport int64_t
from threads cimport pin_thread, unpin_thread


def instruction_sets():
    """Return the names of the instruction sets that this processor runs, best first."""
    names = []
    while instruction_set(len(names)) != NULL:
        names.append(instruction_set(len(names)).name.decode())
    return tuple(names)


cdef class _Tiles:
    """The tiles that cover trials ``start`` to ``start + count`` of a stream."""

    cdef InstructionSet* kernels
    cdef Stream stream
    cdef int64_t start, stop, length, first, last

    def __cinit__(self, str isa, stream, int64_t start, int64_t count):
        self.kernels, self.stream = named(isa), view(stream)
        self.start, self.stop = start, start + count
        self.length = tile_length(self.stream, TILE_BITS)
        self.first, self.last = start // self.length, (self.stop + self.length - 1) // self.length

    cdef inline Span span(self, int64_t tile) noexcept nogil:
        cdef Span span
        span.origin = tile * self.length
        span.skip = max(self.start - span.origin, 0)
        span.count = min(self.stop - span.origin, self.length) - span.skip
        return span

    cdef inline int64_t row(self, Span span) noexcept nogil:
        return span.origin + span.skip - self.start


def normals(str isa, const int[::1] cpus, stream, int64_t start, bint wide, double[:, ::1] out):
    """Write standard normals, one row a trial, computed in float64 if ``wide``."""
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[0])
    cdef int dimension = out.shape[1]
    cdef int64_t tile
    cdef Span span
    cdef double* row
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span = tiles.span(tile)
            row = &out[tiles.row(span), 0]
            if wide:
                tiles.kernels.float64.normals(tiles.stream, span, dimension, row)
            else:
                tiles.kernels.float32.normals(tiles.stream, span, dimension, row)
        unpin_thread()


def quadratic_losses(
    str isa,
    const int[::1] cpus,
    stream,
    int64_t start,
    form,
    const floating[:, ::1] coefficients,
    double[::1] out,
):
    """Write the losses of a tridiagonal form, in the precision of its ``coefficients``."""
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[0])
    cdef Quadratic[floating] quadratic
    quadratic.constant, quadratic.slope, quadratic.scale = form.constant, form.slope, form.scale
    quadratic.diagonal, quadratic.coupling = &coefficients[0, 0], &coefficients[1, 0]
    quadratic.dimension = coefficients.shape[1]
    cdef int64_t tile
    cdef Span span
    cdef double* row
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span = tiles.span(tile)
            row = &out[tiles.row(span)]
            if floating is double:
                tiles.kernels.float64.quadratic_losses(tiles.stream, span, quadratic, row)
            else:
                tiles.kernels.float32.quadratic_losses(tiles.stream, span, quadratic, row)
        unpin_thread()
