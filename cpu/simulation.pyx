"""Shares the tiles of a range of trials among pinned threads.

Each function fills the caller's array with the trials from ``start`` on. It runs on one thread
for each entry of ``cpus``: the CPU to pin that thread to, or -1.
"""

from cython cimport floating
from cython.parallel cimport parallel, prange, threadid
from kernels cimport (
    TILE_BITS,
    BookJob,
    InstructionSet,
    Kernels,
    Quadratic,
    Span,
    Stream,
    Term,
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


cdef inline const double* _first(const double[::1] values) noexcept:
    if values is None:
        return NULL
    return &values[0]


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
    cdef const double[::1] series = form.series
    quadratic.student = _first(series)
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


def book(
    str isa,
    const int[::1] cpus,
    stream,
    int64_t start,
    const double[::1] model,
    const floating[::1] panels,
    const double[:, ::1] terms,
    const double[:, :] given,
    floating[:, :, ::1] scratch,
    double[:, :] out,
):
    """Run a ``BookJob``, in which ``model``, ``terms`` or ``given`` may be None.

    ``given`` and ``out`` are the same columns of two C-contiguous arrays of one width.
    """
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[1])
    cdef BookJob[floating] job
    job.model, job.panels, job.out = _first(model), &panels[0], &out[0, 0]
    job.terms = NULL
    job.given = NULL
    if terms is not None:
        job.terms, job.term_count = <const Term*>&terms[0, 0], terms.shape[0]
    if given is not None:
        job.given = &given[0, 0]
    job.stride = (given.strides[0] if out.shape[0] == 1 and job.given else out.strides[0]) // 8
    cdef Kernels[floating]* kernels = in_precision(tiles.kernels, &scratch[0, 0, 0])
    cdef int64_t tile
    cdef Span span
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span = tiles.span(tile)
            kernels.book(tiles.stream, span, job, tiles.row(span), &scratch[threadid(), 0, 0])
        unpin_thread()


def program(
    str isa,
    const int[::1] cpus,
    int kernel,
    stream,
    int64_t start,
    const double[::1] plan,
    floating[:, :, ::1] scratch,
    double[:, :] out,
):
    """Run one of the kernels that ``hpvar/_compute/inputs/trials.py`` lists, into contiguous rows."""
    cdef _Tiles tiles = _Tiles(isa, stream, start, out.shape[1])
    cdef Kernels[floating]* kernels = in_precision(tiles.kernels, &scratch[0, 0, 0])
    cdef int64_t tile, stride = out.strides[0] // 8
    cdef Span span
    cdef floating* rows
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(tiles.first, tiles.last, schedule="dynamic"):
            span, rows = tiles.span(tile), &scratch[threadid(), 0, 0]
            kernels.programs[kernel](
                tiles.stream, span, &plan[0], tiles.row(span), rows, &out[0, 0], stride
            )
        unpin_thread()
