from cython cimport floating
from libc.stdint cimport int64_t


cdef extern from "kernels.h" namespace "hpvar" nogil:
    const int TILE_BITS, TILE, GROUP

    cdef struct Input:
        const void* address

    cdef struct Span:
        int64_t origin
        int skip, count

    cdef struct Columns:
        const double* given
        double* out
        int64_t stride, given_stride

    cdef cppclass TrialKernel[Real]:
        void (*run)(Input, Span, int64_t, Input, Real*, Columns) noexcept nogil

    cdef cppclass Kernels[Real]:
        void normals(Input, Span, int, double*) noexcept
        void quadratic_losses(Input, Span, Input, double*) noexcept
        TrialKernel[Real] trial_kernel(const char*) noexcept
        void path_sum(Input, Span, Input, Input, int64_t, Real*, Real*, double*) noexcept
        void path_moments(Input, Span, Input, Input, Input, Real*, Real*, double*) noexcept
        void node_sums(Input, Input, Input, int64_t, Real*, double*) noexcept

    cdef cppclass InstructionSet:
        const char* name
        Kernels[float] float32
        Kernels[double] float64
        void option_values(
            Input, int, const double*, const double*, bint, const double*, bint, double*
        ) noexcept
        void interpolate(Input, int, const double*, double*) noexcept
        void look_up(Input, int, const double*, int64_t, double*) noexcept
        void solve(int, int, int, const double*, const double*, double*, double*) noexcept

    const InstructionSet* instruction_set(int index) noexcept
    int64_t tile_length(Input stream, int most_bits) noexcept


cdef inline InstructionSet* named(str isa) except NULL:
    cdef int index = 0
    while instruction_set(index) != NULL:
        if instruction_set(index).name.decode() == isa:
            return <InstructionSet*>instruction_set(index)
        index += 1
    raise ValueError(f"This processor cannot run {isa}.")


cdef inline Kernels[floating]* in_precision(InstructionSet* kernels, floating* like) noexcept:
    if floating is double:
        return &kernels.float64
    else:
        return &kernels.float32


cdef inline Input view(packed) except *:
    """Point at a ``Packed``, which must outlive the result."""
    return Input(<const void*><size_t>packed.address)
