// Global memory. kernel/interface.h relates its addresses to those of the host.
#include <string.h>

#include <algorithm>

#include "driver.h"

using namespace standin;

namespace {

size_t free_bytes(const Context& context) {
    return std::max<int64_t>(settings.memory - context.allocated_bytes(), 0);
}

void* checked(const Context& context, CUdeviceptr address, size_t size) {
    require(!size || context.holds(address, size), CUDA_ERROR_INVALID_VALUE, "the ", size,
            " bytes at ", reinterpret_cast<void*>(address), " are not within one allocation");
    return global_on_host(address);
}

template <typename T>
CUresult fill(CUdeviceptr address, T value, size_t count) {
    return in_context([&](Context& context) {
        require(count <= SIZE_MAX / sizeof(T), CUDA_ERROR_INVALID_VALUE, "the count is too large");
        char* const bytes = static_cast<char*>(checked(context, address, count * sizeof(T)));
        for (size_t i = 0; i < count; ++i) memcpy(bytes + i * sizeof(T), &value, sizeof(T));
    });
}

}  // namespace

size_t Context::allocated_bytes() const {
    size_t total = 0;
    for (const Region& region : allocations) total += region.size();
    return total;
}

bool Context::holds(CUdeviceptr address, size_t size) const {
    for (const Region& region : allocations) {
        const size_t offset = address - global_address(region.data());
        if (offset <= region.size() && size <= region.size() - offset) return true;
    }
    return false;
}

CUresult cuMemGetInfo(size_t* free, size_t* total) {
    return in_context([&](Context& context) {
        *free = free_bytes(context);
        *total = settings.memory;
    });
}

CUresult cuMemAlloc(CUdeviceptr* address, size_t size) {
    return in_context([&](Context& context) {
        require(size, CUDA_ERROR_INVALID_VALUE, "an allocation cannot be empty");
        require(size <= free_bytes(context), CUDA_ERROR_OUT_OF_MEMORY, size, " bytes wanted, ",
                free_bytes(context), " free");
        Region& region = context.allocations.emplace_back(size);
        // Left alone, the pages of a large job that is not executed cost nothing.
        if (settings.execute) region.poison();
        *address = global_address(region.data());
    });
}

CUresult cuMemFree(CUdeviceptr address) {
    return in_context([&](Context& context) {
        const size_t before = context.allocations.size();
        context.allocations.remove_if(
            [&](const Region& region) { return global_address(region.data()) == address; });
        require(!address || context.allocations.size() < before, CUDA_ERROR_INVALID_VALUE,
                "no allocation starts at this address");
    });
}

CUresult cuMemcpyHtoD(CUdeviceptr target, const void* source, size_t size) {
    return in_context([&](Context& context) {
        memcpy(checked(context, target, size), source, size);
        counters.bytes_to_device += size;
        ++counters.copies_to_device;
        context.wait();
    });
}

CUresult cuMemcpyDtoH(void* target, CUdeviceptr source, size_t size) {
    return in_context([&](Context& context) {
        memcpy(target, checked(context, source, size), size);
        counters.bytes_to_host += size;
        ++counters.copies_to_host;
        context.wait();
    });
}

CUresult cuMemcpyDtoD(CUdeviceptr target, CUdeviceptr source, size_t size) {
    return in_context([&](Context& context) {
        memmove(checked(context, target, size), checked(context, source, size), size);
    });
}

CUresult cuMemsetD8(CUdeviceptr address, unsigned char value, size_t count) {
    return fill(address, value, count);
}

CUresult cuMemsetD32(CUdeviceptr address, unsigned value, size_t count) {
    return fill(address, value, count);
}
