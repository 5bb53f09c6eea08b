// What tests can set and read, through the environment or controls.py.
#include <stdlib.h>

#include <algorithm>
#include <deque>

#include "driver.h"

using namespace standin;

namespace {

[[noreturn]] void refuse(const char* name) {
    fprintf(stderr, "CUDA stand-in: invalid setting %s=%s\n", name, getenv(name));
    exit(2);
}

void read_number(const char* name, int64_t& setting) {
    const char* value = getenv(name);
    if (!value) return;
    char* end;
    setting = strtoll(value, &end, 10);
    if (end == value || *end || setting < 0) refuse(name);
}

void read_order(const char* name, Order& setting) {
    const char* value = getenv(name);
    if (!value) return;
    const std::string names[] = {"vary", "forward", "reverse", "shuffle"};
    const auto found = std::find(std::begin(names), std::end(names), value);
    if (found == std::end(names)) refuse(name);
    setting = Order(found - names);
}

Settings from_environment() {
    Settings result;
    read_order("HPVAR_STANDIN_ORDER", result.order);
    read_number("HPVAR_STANDIN_SEED", result.seed);
    read_number("HPVAR_STANDIN_MEMORY", result.memory);
    read_number("HPVAR_STANDIN_DEVICES", result.devices);
    read_number("HPVAR_STANDIN_CAPABILITY", result.capability);
    read_number("HPVAR_STANDIN_MULTIPROCESSORS", result.multiprocessors);
    read_number("HPVAR_STANDIN_EXECUTE", result.execute);
    if (result.devices > MAX_DEVICES) refuse("HPVAR_STANDIN_DEVICES");
    return result;
}

int watchers;
auto& watched = *new std::deque<std::pair<std::string, Work>>;  // a launch may come during exit

}  // namespace

Settings standin::settings = from_environment();
Counters standin::counters;

void standin::record(const char* kernel, const Work& work) {
    ++counters.launches;
    if (watchers) watched.emplace_back(kernel, work);
}

extern "C" {

STANDIN_EXPORT CUresult standin_get_settings(Settings* result) {
    return locked([&] { *result = settings; });
}

STANDIN_EXPORT CUresult standin_set_settings(const Settings* wanted) {
    return locked([&] {
        require(wanted->devices <= MAX_DEVICES, CUDA_ERROR_INVALID_VALUE, "too many devices");
        settings = *wanted;
    });
}

STANDIN_EXPORT CUresult standin_get_counters(Counters* result) {
    return locked([&] {
        *result = counters;
        for (int device = 0; device < MAX_DEVICES; ++device) {
            result->allocations += contexts[device].allocations.size();
            result->allocated_bytes += contexts[device].allocated_bytes();
        }
    });
}

// Changes the number of watchers, and gives the number of launches that are kept for them.
STANDIN_EXPORT CUresult standin_watch(int change, int64_t* count) {
    return locked([&] {
        watchers += change;
        if (!watchers) watched.clear();
        *count = watched.size();
    });
}

STANDIN_EXPORT CUresult standin_get_launch(int index, const char** kernel, Work* work) {
    return locked([&] {
        *kernel = watched[index].first.c_str();
        *work = watched[index].second;
    });
}

STANDIN_EXPORT CUresult standin_clear_error() {
    return locked([] {
        for (int device = 0; device < MAX_DEVICES; ++device) contexts[device].sticky.reset();
    });
}

}  // extern "C"
