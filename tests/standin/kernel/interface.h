// What the stand-in and a module compiled for the host know of each other.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define STANDIN_EXPORT __attribute__((visibility("default")))

struct uint3 {
    unsigned x, y, z;
};
using dim3 = uint3;

namespace standin {

constexpr int WARP = 32;

// Fresh memory repeats this word, which is a NaN as a float or a double, and a wild index.
constexpr uint32_t POISON = 0x7FFBADAD;

struct Parameter {
    size_t offset, size;
    bool is_pointer;
};

struct Entry {
    void (*run)(const char* arguments);
    const Parameter* parameters;
    size_t parameter_count;
};

struct Kernel {
    const char* name;
    Entry entry;
    int registers, shared_bytes, local_bytes, max_threads;
};

// A module exports one of these as standin_contents. The list ends with a null name.
struct Contents {
    int architecture;
    const Kernel* kernels;
};

// The thread that is running.
struct Position {
    uint3 thread, block, block_size, grid_size;
    int lane;
    char* dynamic_shared;
};
STANDIN_EXPORT extern Position position;

// The storage of one __shared__ variable, which lasts as long as its module.
STANDIN_EXPORT void* static_shared(size_t size);

// Waits for the whole block.
STANDIN_EXPORT void barrier(int line);

struct Exchange {
    uint32_t lanes;          // those that took part: the mask, less any that the block lacks
    const uint64_t* values;  // by lane; valid until the caller next waits
};

// Waits for the lanes in the mask, each of which offers a value.
STANDIN_EXPORT Exchange exchange(uint32_t mask, uint64_t value);

}  // namespace standin

extern "C" [[noreturn]] STANDIN_EXPORT void standin_assert_fail(const char* condition,
                                                                const char* file, unsigned line,
                                                                const char* function) noexcept;
