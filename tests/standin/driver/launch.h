// Running a kernel whose launch has passed its checks.
#pragma once

#include "driver.h"

namespace standin {

struct Launch {
    Function& function;
    uint3 grid, block;
    const char* arguments;
    uint32_t dynamic_shared;    // its address
    std::list<Region>& shared;  // the dynamic part, and then each variable
    Order order;                // never VARY
    uint64_t seed;
};

inline uint64_t volume(uint3 size) { return uint64_t(size.x) * size.y * size.z; }

// Runs every thread of every block. It must be called through survive.
void run_grid(const Launch& launch);

struct Fault {
    Failure failure;
    const void* address;  // of an illegal access
};

// Runs a body that may fault or call abandon. Neither unwinds its stack.
std::optional<Fault> survive(const std::function<void()>& body);
[[noreturn]] void abandon(CUresult code, const char* format, ...)
    __attribute__((format(printf, 2, 3)));

}  // namespace standin
