// The functions that a device supplies to its kernels.
#include <stdio.h>
#include <string.h>

#include "launch.h"

using namespace standin;

namespace {

// Takes the next of some values, each of which is aligned to its size.
template <typename T>
T next_value(const char* values, size_t& offset) {
    T value;
    offset += -offset % sizeof value;
    memcpy(&value, values + offset, sizeof value);
    offset += sizeof value;
    return value;
}

template <typename T>
T parameter(const char* place) {
    size_t offset = 0;
    return next_value<T>(place, offset);
}

const char* pointer(const char* place) { return generic_on_host(parameter<uint64_t>(place)); }

}  // namespace

void standin::fail_assertion(char* condition, char* file, char* line, char*, char*) {
    abandon(CUDA_ERROR_ASSERT, "%s at %s:%u", pointer(condition), pointer(file),
            parameter<unsigned>(line));
}

void standin::print(char* result, char* format, char* arguments) {
    const char *rest = pointer(format), *values = pointer(arguments);
    size_t offset = 0;
    int count = 0;
    while (*rest) {
        if (*rest != '%' || *++rest == '%') {
            putchar(*rest++);
            continue;
        }
        const size_t length = strcspn(rest, "cdiouxXpeEfFgGaAs");
        const char kind = rest[length];
        if (!kind) break;
        const std::string field(rest - 1, length + 2);
        if (kind == 's') {
            printf(field.c_str(), generic_on_host(next_value<uint64_t>(values, offset)));
        } else if (strchr("eEfFgGaA", kind)) {
            printf(field.c_str(), next_value<double>(values, offset));
        } else if (field.find_first_of("lp") != field.npos) {
            printf(field.c_str(), next_value<int64_t>(values, offset));
        } else {
            printf(field.c_str(), next_value<int>(values, offset));
        }
        rest += length + 1;
        ++count;
    }
    fflush(stdout);
    memcpy(result, &count, sizeof count);
}
