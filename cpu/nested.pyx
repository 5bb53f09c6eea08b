"""Shares nodes, and small systems, among pinned threads. ``cpus`` is as in ``simulation.pyx``."""

from cython cimport floating
from cython.parallel cimport parallel, prange, threadid
from kernels cimport GROUP, TILE, Input, InstructionSet, Kernels, in_precision, named, view
from libc.stdint cimport int64_t
from threads cimport pin_thread, unpin_thread


def node_sums(
    str isa,
    const int[::1] cpus,
    stream,
    plan,
    nodes,
    floating[:, :, ::1] scratch,
    int64_t start,
    double[::1] out,
):
    """Write the sums of whole tiles of nodes, from node ``start`` on."""
    cdef Kernels[floating]* kernels = in_precision(named(isa), &scratch[0, 0, 0])
    cdef Input source = view(stream), job = view(plan), states = view(nodes)
    cdef int64_t tile, i
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for tile in prange(out.shape[0] // TILE, schedule="dynamic"):
            i = tile * TILE
            kernels.node_sums(source, job, states, start + i, &scratch[threadid(), 0, 0], &out[i])
        unpin_thread()


def solve(
    str isa,
    const int[::1] cpus,
    int solver,
    double[:, ::1] scratch,
    const double[:, :, ::1] matrices,
    const double[:, ::1] targets,
    double[:, ::1] out,
):
    """Write each system's solution, and then its outcome."""
    cdef InstructionSet* kernels = named(isa)
    cdef int64_t group, i, count = out.shape[0]
    with nogil, parallel(num_threads=cpus.shape[0]):
        pin_thread(cpus[threadid()])
        for group in prange((count + GROUP - 1) // GROUP, schedule="guided"):
            i = group * GROUP
            kernels.solve(
                targets.shape[1],
                solver,
                min(GROUP, count - i),
                &matrices[i, 0, 0],
                &targets[i, 0],
                &scratch[threadid(), 0],
                &out[i, 0],
            )
        unpin_thread()
