// The checks before and after a kernel runs.
#include "launch.h"

#include <string.h>

#include <algorithm>
#include <utility>

using namespace standin;

namespace {

bool fits(uint3 size, uint3 limit) {
    return size.x && size.y && size.z && size.x <= limit.x && size.y <= limit.y &&
           size.z <= limit.z;
}

void check_block(uint3 block) {
    require(fits(block, MAX_BLOCK) && volume(block) <= MAX_THREADS, CUDA_ERROR_INVALID_VALUE,
            "a block of ", block, " threads is outside the limits");
}

void check_shape(const Function& function, uint3 grid, uint3 block, unsigned shared) {
    const Kernel& kernel = *function.kernel;
    check_block(block);
    require(fits(grid, MAX_GRID), CUDA_ERROR_INVALID_VALUE, "a grid of ", grid,
            " blocks is outside the limits");
    const int threads = volume(block);
    require(threads <= kernel.max_threads, CUDA_ERROR_INVALID_VALUE, "the launch bounds of ",
            kernel.name, " allow ", kernel.max_threads, " threads, not ", threads);
    require(threads <= function.register_limit(), CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES,
            "the registers of ", kernel.name, " allow ", function.register_limit(),
            " threads, not ", threads);
    require(shared <= unsigned(function.max_dynamic_shared), CUDA_ERROR_INVALID_VALUE, kernel.name,
            " may have ", function.max_dynamic_shared, " bytes of dynamic shared memory, not ",
            shared);
}

std::vector<char> packed_arguments(void** extra) {
    const char* buffer = nullptr;
    size_t size = 0;
    for (; extra && extra[0] != CU_LAUNCH_PARAM_END; extra += 2) {
        if (extra[0] == CU_LAUNCH_PARAM_BUFFER_POINTER) buffer = static_cast<char*>(extra[1]);
        if (extra[0] == CU_LAUNCH_PARAM_BUFFER_SIZE) size = *static_cast<size_t*>(extra[1]);
    }
    require(buffer || !size, CUDA_ERROR_INVALID_VALUE, "the buffer of arguments is missing");
    return {buffer, buffer + size};
}

// The buffer carries no types, so a wrong one shows as a wrong total size, as data where there
// should be padding, or as a pointer to nothing.
void check_arguments(const Context& context, const Kernel& kernel, const std::vector<char>& bytes) {
    const Parameter* parameters = kernel.parameters;
    const size_t count = kernel.parameter_count;
    const size_t total = count ? parameters[count - 1].offset + parameters[count - 1].size : 0;
    require(bytes.size() == total, CUDA_ERROR_INVALID_VALUE, kernel.name, " takes ", total,
            " bytes of arguments, not ", bytes.size());
    for (size_t i = 0; i < count; ++i) {
        const char* value = bytes.data() + parameters[i].offset;
        const char* next = bytes.data() + (i + 1 < count ? parameters[i + 1].offset : total);
        require(std::all_of(value + parameters[i].size, next, std::logical_not<char>()),
                CUDA_ERROR_INVALID_VALUE, "argument ", i, " of ", kernel.name,
                " spills out of its ", parameters[i].size, " bytes");
        if (!parameters[i].is_pointer) continue;
        CUdeviceptr address;
        memcpy(&address, value, sizeof address);
        require(!address || context.holds(address, 0), CUDA_ERROR_INVALID_VALUE, "argument ", i,
                " of ", kernel.name, " points at no allocation");
    }
}

// Runs the kernel, and describes what went wrong, if anything did.
std::optional<Failure> execute(Context& context, const Launch& launch) {
    const char* name = launch.function.kernel->name;
    const std::optional<Fault> fault = survive([&] { run_grid(launch); });
    std::optional<Failure> failure;
    if (fault) {
        failure = {fault->failure.code, text(name, ", block ", position.block, ", thread ",
                                             position.thread, ": ", fault->failure.detail)};
    }
    const auto inspect = [&](Region& region, const char* space) {
        if (fault && region.surrounds(fault->address)) {
            const ptrdiff_t offset = static_cast<const char*>(fault->address) - region.data();
            failure->detail +=
                text(" at offset ", offset, " of ", region.size(), " bytes of ", space);
        }
        if (region.take_underrun() && !failure) {
            failure = {CUDA_ERROR_ILLEGAL_ADDRESS, text(name, " wrote before the start of ",
                                                        region.size(), " bytes of ", space)};
        }
    };
    for (Region& region : context.allocations) inspect(region, "global memory");
    for (Region& region : launch.shared) {
        const bool is_dynamic = &region == &launch.shared.front();
        inspect(region, is_dynamic ? "dynamic shared memory" : "shared memory");
    }
    return failure;
}

// The counts since the last call.
Counts take_counts(const Contents& module) {
    Counts total = std::exchange(generic_counts, {});
    for (size_t i = 0; i < module.stretch_count; ++i) {
        const uint64_t visits = std::exchange(module.visits[i], 0);
        const Counts& each = module.stretches[i];
        total.instructions += visits * each.instructions;
        total.float64 += visits * each.float64;
        total.bytes_loaded += visits * each.bytes_loaded;
        total.bytes_stored += visits * each.bytes_stored;
        total.local_accesses += visits * each.local_accesses;
    }
    return total;
}

}  // namespace

Counts standin::generic_counts;

// PyCUDA makes this obsolete call before each prepared launch.
CUresult cuFuncSetBlockShape(CUfunction handle, int x, int y, int z) {
    return in_context([&](Context& context) {
        find_function(context, handle);
        check_block({unsigned(x), unsigned(y), unsigned(z)});
    });
}

CUresult cuLaunchKernel(CUfunction handle, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                        unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared,
                        CUstream stream, void** unpacked, void** extra) {
    return in_context([&](Context& context) {
        Function& function = find_function(context, handle);
        require(!stream, CUDA_ERROR_INVALID_HANDLE, "there is only the default stream");
        require(!unpacked, CUDA_ERROR_NOT_SUPPORTED, "arguments must come in one buffer");
        const uint3 grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
        check_shape(function, grid, block, shared);
        const std::vector<char> arguments = packed_arguments(extra);
        check_arguments(context, *function.kernel, arguments);

        const Kernel& kernel = *function.kernel;
        const SharedVariable dynamic{0, shared, 16};
        std::list<Region> regions;
        regions.emplace_back(dynamic);
        for (size_t i = 0; i < kernel.shared_count; ++i) regions.emplace_back(kernel.shared[i]);
        Launch launch{function,          grid,    block,          arguments.data(),
                      dynamic.address(), regions, settings.order, uint64_t(settings.seed)};
        if (launch.order == Order::VARY) {
            constexpr Order cycle[] = {Order::SHUFFLE, Order::REVERSE, Order::FORWARD};
            launch.order = cycle[function.launches % std::size(cycle)];
            launch.seed += function.launches;
        }
        ++function.launches;

        // As on a device, the launch succeeds and the calls after it report a fault.
        if (settings.execute) context.sticky = execute(context, launch);
        record(kernel.name, {volume(grid), volume(block), take_counts(*function.module->contents)});
    });
}
