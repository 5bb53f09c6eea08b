from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef extern from "kernels.h" namespace "hpvar" nogil:
    const int TILE_BITS, TILE, GROUP

    cdef struct Stream:
        uint64_t seed
        const uint32_t* directions
        int32_t sobol_width, sobol_dimension, replicate_bits

    cdef struct Span:
        int64_t origin
        int skip, count

    cdef struct Option:
        double sign, strike, years, dividend, barrier, side, knocks_in, rebate

    cdef struct Curve:
        const double* knots
        const double* coefficients
        int64_t intervals

    cdef cppclass Quadratic[Real]:
        double constant, slope, scale
        const Real* diagonal
        const Real* coupling
        const double* student
        int32_t dimension

    cdef struct Term:
        pass

    cdef cppclass BookJob[Real]:
        const double* model
        const Real* panels
        const Term* terms
        int64_t term_count
        const double* given
        double* out
        int64_t stride

    cdef cppclass Kernels[Real]:
        void normals(const Stream&, Span, int, double*) noexcept
        void quadratic_losses(const Stream&, Span, const Quadratic[Real]&, double*) noexcept
        void book(const Stream&, Span, const BookJob[Real]&, int64_t, Real*) noexcept
        void (*programs[4])(
            const Stream&, Span, const double*, int64_t, Real*, double*, int64_t
        ) noexcept nogil
        void path_sum(
            const Stream&, Span, const double*, const double*, Real*, Real*, double*
        ) noexcept
        void path_moments(
            const Stream&, Span, const double*, const double*, const double*, Real*, Real*, double*
        ) noexcept
        void node_sums(
            const Stream&, int64_t, const double*, const double*, int64_t, Real*, double*
        ) noexcept

    cdef cppclass InstructionSet:
        const char* name
        Kernels[float] float32
        Kernels[double] float64
        void option_values(
            const Option&, int, const double*, const double*, bint, const double*, bint, double*
        ) noexcept
        void interpolate(const Curve&, int, const double*, double*) noexcept
        void look_up(const double*, int, int, const double*, int64_t, double*) noexcept
        void solve(int, int, int, const double*, const double*, double*, double*) noexcept

    const InstructionSet* instruction_set(int index) noexcept
    int64_t tile_length(const Stream&, int most_bits) noexcept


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


cdef inline Stream view(stream) except *:
    """Point into a Python stream, which keeps its direction numbers for as long as it lives."""
    cdef const uint32_t[:, ::1] directions = stream.directions
    cdef Stream result
    result.seed, result.replicate_bits = stream.seed, stream.replicate_bits
    result.directions, result.sobol_width = &directions[0, 0], directions.shape[1]
    result.sobol_dimension = stream.sobol_dimension
    return result
