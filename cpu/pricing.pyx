"""Shares the work of pricing among pinned threads, one for each entry of ``cpus``."""

from cython cimport floating
from cython.parallel cimport parallel, prange, threadid
from kernels cimport TILE, Input, InstructionSet, Kernels, Span, in_precision, named, view
from libc.stdint cimport int64_t
from threads cimport pin_thread, unpin_thread


cdef enum:
    RUN = 16384  # spots that share the set-up of a formula


def option_values(
    str isa,
    const int[::1] cpus,
    terms,
    const double[::1] spot,
    const double[::1] vol,
    const double[::1] rate,
    double[::1] out,
):
    """Value an option at each spot. ``vol`` and ``rate`` may have just one entry."""
    cdef InstructionSet* kernels = named(isa)
    cdef Input option = view(terms)
    cdef bint vols = vol.shape[0] > 1, rates = rate.shape[0] > 1
    cdef Py_ssize_t run, i
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for run in prange((out.shape[0] + RUN - 1) // RUN, schedule="dynamic"):
            i = run * RUN
            kernels.option_values(
                option,
                min(RUN, out.shape[0] - i),
                &spot[i],
                &vol[i * vols],
                vols,
                &rate[i * rates],
                rates,
                &out[i],
            )
        unpin_thread()


def interpolate(str isa, const int[::1] cpus, cubic, const double[::1] x, double[::1] out):
    """Evaluate a piecewise cubic."""
    cdef InstructionSet* kernels = named(isa)
    cdef Input curve = view(cubic)
    cdef Py_ssize_t tile, i
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange((out.shape[0] + TILE - 1) // TILE, schedule="guided"):
            i = tile * TILE
            kernels.interpolate(curve, min(TILE, out.shape[0] - i), &x[i], &out[i])
        unpin_thread()


def look_up(str isa, const int[::1] cpus, table, const double[:, ::1] x, double[::1] out):
    """Look up points, as ``[axis, point]``, in a table."""
    cdef InstructionSet* kernels = named(isa)
    cdef Input nodes = view(table)
    cdef Py_ssize_t tile, i, count = out.shape[0]
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange((count + TILE - 1) // TILE, schedule="guided"):
            i = tile * TILE
            kernels.look_up(nodes, min(TILE, count - i), &x[0, i], count, &out[i])
        unpin_thread()


cdef inline Span _span(int64_t tile, int64_t length, int64_t trials) noexcept nogil:
    cdef Span span
    span.origin, span.skip, span.count = tile * length, 0, min(length, trials - tile * length)
    return span


def path_sums(
    str isa,
    const int[::1] cpus,
    stream,
    int64_t trials,
    int64_t length,
    plan,
    scenarios,
    floating[:, :, ::1] kept,
    floating[:, :, ::1] spare,
    int64_t first,
    double[::1] out,
):
    """Sum the cash of tiles of ``length`` paths, counted across the scenarios from ``first``.

    ``kept`` and ``spare`` are scratch, as ``[thread, row, path]``.
    """
    cdef Kernels[floating]* kernels = in_precision(named(isa), &kept[0, 0, 0])
    cdef Input source = view(stream), paths = view(plan), starts = view(scenarios)
    cdef int64_t tiles = (trials + length - 1) // length, i
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for i in prange(out.shape[0], schedule="dynamic"):
            kernels.path_sum(
                source,
                _span((first + i) % tiles, length, trials),
                paths,
                starts,
                (first + i) // tiles,
                &kept[threadid(), 0, 0],
                &spare[threadid(), 0, 0],
                &out[i],
            )
        unpin_thread()


def path_moments(
    str isa,
    const int[::1] cpus,
    stream,
    int64_t trials,
    plan,
    scenario,
    step,
    floating[:, :, ::1] kept,
    floating[:, :, ::1] spare,
    double[:, ::1] out,
):
    """Take every tile one step back. ``kept`` and ``out`` have an entry for each tile."""
    cdef Kernels[floating]* kernels = in_precision(named(isa), &kept[0, 0, 0])
    cdef Input source = view(stream), paths = view(plan), today = view(scenario), back = view(step)
    cdef int64_t tile
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(out.shape[0], schedule="dynamic"):
            kernels.path_moments(
                source,
                _span(tile, TILE, trials),
                paths,
                today,
                back,
                &kept[tile, 0, 0],
                &spare[threadid(), 0, 0],
                &out[tile, 0],
            )
        unpin_thread()
