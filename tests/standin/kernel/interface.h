// What the driver and a translated module know of each other.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define STANDIN_EXPORT __attribute__((visibility("default")))
#define STANDIN_INLINE inline __attribute__((always_inline))

namespace standin {

struct uint3 {
    unsigned x, y, z;
};

constexpr int WARP = 32;

// Fresh memory repeats this word, which is a NaN as a float or a double, and a wild index.
constexpr uint32_t POISON = 0x7FFBADAD;

// On the host an array ends at a guard page, so it may start anywhere. Its address on the device is
// aligned all the same: it lies a few bytes lower, and carries that skew in its upper bits.
// A generic address also has a tag for its space, which a global one never loses.
constexpr uint64_t GLOBAL_TAG = 1ull << 62, SHARED_TAG = 1ull << 61, LOCAL_TAG = 1ull << 60;
constexpr int GLOBAL_SKEW_BIT = 48, SHARED_SKEW_BIT = 28;

inline uint64_t global_address(const char* host) {
    const uint64_t skew = uint64_t(host) % 256;
    return uint64_t(host) - skew + (skew << GLOBAL_SKEW_BIT) + GLOBAL_TAG;
}

STANDIN_INLINE char* global_on_host(uint64_t address) {
    const uint64_t skew = uint8_t(address >> GLOBAL_SKEW_BIT);
    return (char*)(address + skew - (skew << GLOBAL_SKEW_BIT) - GLOBAL_TAG);
}

// The host keeps these addresses for shared memory, so that no 32-bit one can reach anything else.
constexpr uint64_t SHARED_WINDOW = 0x200000000000, SHARED_WINDOW_SIZE = 1ull << 32;

STANDIN_INLINE char* shared_on_host(uint32_t address) {
    return (char*)(SHARED_WINDOW + address + (address >> SHARED_SKEW_BIT));
}

// Each has a slot of the window to itself. Slot 0 is for dynamic shared memory.
struct SharedVariable {
    static constexpr uint32_t SLOT_BYTES = 1 << 20;
    uint32_t slot, size, alignment;

    // It is aligned as far as was asked for, up to the widest access, and no further.
    constexpr uint32_t address() const {
        const uint32_t start = slot * SLOT_BYTES + SLOT_BYTES / 2 - size;
        const uint32_t skew = (start - alignment) % 16;
        return start - skew + (skew << SHARED_SKEW_BIT);
    }
};

// Totals over threads. ptx/counting.py mirrors this.
struct Counts {
    uint64_t instructions, float64, bytes_loaded, bytes_stored, local_accesses;
};

struct Parameter {
    size_t offset, size;
    bool is_pointer;
};

struct Kernel {
    const char* name;
    void (*run)(const char* arguments);
    const Parameter* parameters;
    size_t parameter_count;
    const SharedVariable* shared;
    size_t shared_count;
    int registers, shared_bytes, local_bytes, max_threads;
};

// A module exports one of these as standin_contents.
struct Contents {
    int architecture;
    const Kernel* kernels;  // the list ends with a null name

    // For each stretch of code with no branch: what it counts for, and how often it has run.
    const Counts* stretches;
    uint64_t* visits;
    size_t stretch_count;
};

// The thread that is running.
struct Position {
    uint3 thread, block, block_size, grid_size;
    int lane;
    uint32_t dynamic_shared;
};
STANDIN_EXPORT extern Position position;

// The accesses through generic addresses in this launch.
STANDIN_EXPORT extern Counts generic_counts;

// Waits for the whole block at a line of the PTX, and returns how many threads voted yes.
STANDIN_EXPORT unsigned barrier(int line, bool vote);

struct Exchange {
    uint32_t lanes;          // those that took part: the mask, less any that the block lacks
    const uint64_t* values;  // by lane; valid until the caller next waits
};

// Waits for the lanes in the mask, each of which offers a value.
STANDIN_EXPORT Exchange exchange(uint32_t mask, uint64_t value);

STANDIN_EXPORT void poison(char* start, size_t size);
[[noreturn]] STANDIN_EXPORT __attribute__((cold)) void misaligned(unsigned size);

// The device's __assertfail and vprintf. Each argument points at a parameter of the call.
[[noreturn]] STANDIN_EXPORT void fail_assertion(char* condition, char* file, char* line,
                                                char* function, char* character_size);
STANDIN_EXPORT void print(char* result, char* format, char* values);

// Where a generic address is on the host, or null if it is in no space.
inline char* generic_on_host(uint64_t address) {
    if (address & GLOBAL_TAG) return global_on_host(address);
    if (address >> 32 == SHARED_TAG >> 32) return shared_on_host(address);
    return address & LOCAL_TAG ? (char*)(address - LOCAL_TAG) : nullptr;
}

}  // namespace standin
