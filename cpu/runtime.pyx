"""What the OpenMP runtime and the scheduler say about this process, and where an array is."""

cimport openmp
cimport threads
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer


def max_threads():
    """Return OpenMP's thread limit, which OMP_NUM_THREADS and threadpoolctl set."""
    return openmp.omp_get_max_threads()


def current_cpu():
    """Return the CPU that this thread is running on, or -1 if the system does not say."""
    return threads.current_cpu()


def binds_threads():
    """Tell whether OpenMP places threads itself, as it does under OMP_PROC_BIND."""
    return threads.runtime_binds_threads()


def release_threads():
    """End the calling thread's idle OpenMP workers."""
    threads.release_threads()


def address(array):
    """Return the address of a contiguous array, many times sooner than ``ctypes`` would."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_SIMPLE)
    cdef size_t found = <size_t>buffer.buf
    PyBuffer_Release(&buffer)
    return found
