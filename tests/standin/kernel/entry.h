// Joins the layout that a cubin gives for a kernel to the function compiled for the host.
#pragma once

#include <type_traits>

#include "interface.h"

namespace standin {

template <size_t offset, size_t size>
struct At {};

template <auto kernel, typename Signature, typename... Layout>
struct Unpacker;

template <auto kernel, typename... T, size_t... offset, size_t... size>
struct Unpacker<kernel, void (*)(T...), At<offset, size>...> {
    static_assert(((sizeof(T) == size) && ...), "a parameter has another size on the device");

    // The last element keeps the array from being empty.
    static constexpr Parameter parameters[] = {{offset, size, std::is_pointer_v<T>}..., {}};

    static void run([[maybe_unused]] const char* arguments) {
        kernel(*reinterpret_cast<const T*>(arguments + offset)...);
    }
};

template <auto kernel, typename... Layout>
constexpr Entry entry() {
    using Call = Unpacker<kernel, decltype(kernel), Layout...>;
    return {Call::run, Call::parameters, sizeof...(Layout)};
}

}  // namespace standin
