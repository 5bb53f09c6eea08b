"""Shares the tiles of a range of trials among pinned threads.

Each function fills the caller's array with the trials from ``start`` on. It runs on one thread
for each entry of ``cpus``: the CPU to pin that thread to, or -1. Streams, forms and plans come as
``Packed``.
"""

from cython cimport floating
from cython.parallel cimport parallel, prange, threadid
from kernels cimport (
    TILE_BITS,
    Columns,
    Input,
    InstructionSet,
    Kernels,
    Span,
    TrialKernel,
    in_precision,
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
    cdef Input stream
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
    str isa, const int[::1] cpus, stream, int64_t start, form, bint wide, double[::1] out
):
    """Write the losses of a tridiagonal form, which is packed in float64 if ``wide``."""
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[0])
    cdef Input quadratic = view(form)
    cdef int64_t tile
    cdef Span span
    cdef double* row
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span = tiles.span(tile)
            row = &out[tiles.row(span)]
            if wide:
                tiles.kernels.float64.quadratic_losses(tiles.stream, span, quadratic, row)
            else:
                tiles.kernels.float32.quadratic_losses(tiles.stream, span, quadratic, row)
        unpin_thread()


def trials(
    str isa,
    const int[::1] cpus,
    stream,
    int64_t start,
    str name,
    plan,
    floating[:, :, ::1] scratch,
    const double[:, :] given,
    double[:, :] out,
):
    """Run the trial kernel of that name.

    ``out``, and ``given`` unless it is None, are columns of C-contiguous arrays.
    """
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[1])
    cdef Kernels[floating]* kernels = in_precision(tiles.kernels, &scratch[0, 0, 0])
    cdef TrialKernel[floating] kernel = kernels.trial_kernel(name.encode())
    if kernel.run == NULL:
        raise ValueError(f"cpu/kernels.cpp has no trial kernel {name!r} in this precision.")
    cdef Input terms = view(plan)
    cdef Columns columns = Columns(NULL, &out[0, 0], out.strides[0] // 8, 0)
    if given is not None:
        columns.given, columns.given_stride = &given[0, 0], given.strides[0] // 8
    cdef int64_t tile
    cdef Span span
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span = tiles.span(tile)
            kernel.run(
                tiles.stream, span, tiles.row(span), terms, &scratch[threadid(), 0, 0], columns
            )
        unpin_thread()
