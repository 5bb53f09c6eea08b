// Finds out at run time which builds of kernels.cpp this processor can run.
#include "kernels.h"

namespace hpvar {

extern const InstructionSet baseline, avx2, avx512;

const InstructionSet* instruction_set(int index) {
#ifdef HPVAR_X86
    // These also check that the operating system saves the wide registers.
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool has_avx512 =
        has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    if (has_avx512 && index-- == 0) return &avx512;
    if (has_avx2 && index-- == 0) return &avx2;
#endif
    return index == 0 ? &baseline : nullptr;
}

}  // namespace hpvar
