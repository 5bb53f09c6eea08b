// The state of the driver, and the checks that its entry points share.
#pragma once

#pragma GCC visibility push(default)
#include <cuda.h>
#pragma GCC visibility pop

#include <chrono>
#include <functional>
#include <list>
#include <optional>
#include <sstream>
#include <string>
#include <vector>

#include "../kernel/interface.h"
#include "region.h"

namespace standin {

constexpr int MAX_DEVICES = 8;
constexpr int MAX_THREADS = 1024;
constexpr uint3 MAX_BLOCK = {1024, 1024, 64};
constexpr uint3 MAX_GRID = {0x7FFFFFFF, 65535, 65535};
constexpr int MAX_SHARED = 48 << 10;
constexpr int MAX_SHARED_OPT_IN = 163 << 10;
constexpr int REGISTERS = 65536;

// controls.py mirrors these four types.
enum class Order : int64_t { VARY, FORWARD, REVERSE, SHUFFLE };

struct Settings {
    Order order = Order::VARY;
    int64_t seed = 0, memory = 1 << 30, devices = 1, capability = 80;
    int64_t multiprocessors = 4, execute = true;
};

struct Counters {
    int64_t allocations, allocated_bytes, bytes_to_device, bytes_to_host;
    int64_t copies_to_device, copies_to_host, launches, modules_loaded;
};

struct Work {
    uint64_t blocks, threads;
    Counts counts;
};

extern Settings settings;
extern Counters counters;  // the first two are worked out on request

// Keeps a launch for any test that is watching.
void record(const char* kernel, const Work& work);

struct Failure {
    CUresult code;
    std::string detail;
};

inline std::ostream& operator<<(std::ostream& out, uint3 v) {
    return out << '(' << v.x << ", " << v.y << ", " << v.z << ')';
}

template <typename... Parts>
std::string text(const Parts&... parts) {
    std::ostringstream out;
    (out << ... << parts);
    return out.str();
}

template <typename... Parts>
void require(bool condition, CUresult code, const Parts&... detail) {
    if (!condition) throw Failure{code, text(detail...)};
}

struct Module;

struct Function {
    Module* module;
    const Kernel* kernel;
    int max_dynamic_shared;
    uint64_t launches = 0;

    // The largest block that the registers allow.
    int register_limit() const;
};

struct Module {
    // A shared object that is loaded from memory.
    struct Library {
        int file = -1;
        void* handle = nullptr;
        ~Library();
    } library;
    const Contents* contents = nullptr;
    std::list<Function> functions;
};

struct Event {
    bool timed;
    uint64_t ticket = 0;  // its place among the records of its context; 0 until it is recorded
    std::chrono::steady_clock::time_point time{};
};

struct Context {
    int retained = 0;
    std::optional<Failure> sticky;
    std::list<Region> allocations;
    std::list<Module> modules;
    std::list<Event> events;

    // Work is done at once, but an event counts as complete only when the host has waited for it.
    uint64_t recorded = 0, completed = 0;
    void wait() { completed = recorded; }

    size_t allocated_bytes() const;

    // Whether a range lies within one allocation.
    bool holds(CUdeviceptr address, size_t size) const;
};

// The primary context of each device. They are never destroyed, since calls may come during exit.
extern Context* const contexts;

// Each of these runs an entry point under the driver's lock and turns a Failure into its code. The
// second also needs cuInit, and the third a current context with no sticky error.
CUresult locked(const std::function<void()>& body);
CUresult initialized(const std::function<void()>& body);
CUresult in_context(const std::function<void(Context&)>& body);

// Keeps a failure for cuGetErrorString, and returns its code.
CUresult report(const Failure& failure);

void check_device(CUdevice device);
Function& find_function(Context& context, CUfunction handle);

template <typename T>
typename std::list<T>::iterator find_handle(std::list<T>& objects, const void* handle) {
    for (auto object = objects.begin(); object != objects.end(); ++object) {
        if (&*object == handle) return object;
    }
    throw Failure{CUDA_ERROR_INVALID_HANDLE, "the current context has no such object"};
}

}  // namespace standin
