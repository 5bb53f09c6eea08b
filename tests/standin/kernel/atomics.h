// Threads switch only at barriers and warp functions, so plain updates are atomic.
#pragma once

#include <type_traits>

namespace standin {

// Keeps a parameter out of template argument deduction.
template <typename T>
using Same = typename std::common_type<T>::type;

template <typename T>
T replace(T* address, Same<T> value) {
    const T old = *address;
    *address = value;
    return old;
}

}  // namespace standin

#define STANDIN_ATOMIC(name, result)              \
    template <typename T>                         \
    T name(T* address, standin::Same<T> value) {  \
        [[maybe_unused]] const T old = *address;  \
        return standin::replace(address, result); \
    }

STANDIN_ATOMIC(atomicExch, value)
STANDIN_ATOMIC(atomicAdd, old + value)
STANDIN_ATOMIC(atomicSub, old - value)
STANDIN_ATOMIC(atomicMin, (value < old ? value : old))
STANDIN_ATOMIC(atomicMax, (value > old ? value : old))
STANDIN_ATOMIC(atomicAnd, (old & value))
STANDIN_ATOMIC(atomicOr, old | value)
STANDIN_ATOMIC(atomicXor, old ^ value)
STANDIN_ATOMIC(atomicInc, old >= value ? 0 : old + 1)
STANDIN_ATOMIC(atomicDec, old == 0 || old > value ? value : old - 1)

template <typename T>
T atomicCAS(T* address, standin::Same<T> expected, standin::Same<T> value) {
    return standin::replace(address, *address == expected ? value : *address);
}

inline void __threadfence() {}
inline void __threadfence_block() {}
