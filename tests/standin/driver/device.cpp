// The description of the device.
#include "driver.h"

using namespace standin;

namespace {

int attribute_value(CUdevice_attribute attribute) {
#define ATTRIBUTE(name, value)       \
    case CU_DEVICE_ATTRIBUTE_##name: \
        return value

    switch (attribute) {
        ATTRIBUTE(COMPUTE_CAPABILITY_MAJOR, settings.capability / 10);
        ATTRIBUTE(COMPUTE_CAPABILITY_MINOR, settings.capability % 10);
        ATTRIBUTE(MULTIPROCESSOR_COUNT, settings.multiprocessors);
        ATTRIBUTE(WARP_SIZE, WARP);
        ATTRIBUTE(MAX_THREADS_PER_BLOCK, MAX_THREADS);
        ATTRIBUTE(MAX_THREADS_PER_MULTIPROCESSOR, 2048);
        ATTRIBUTE(MAX_BLOCKS_PER_MULTIPROCESSOR, 32);
        ATTRIBUTE(MAX_BLOCK_DIM_X, MAX_BLOCK.x);
        ATTRIBUTE(MAX_BLOCK_DIM_Y, MAX_BLOCK.y);
        ATTRIBUTE(MAX_BLOCK_DIM_Z, MAX_BLOCK.z);
        ATTRIBUTE(MAX_GRID_DIM_X, MAX_GRID.x);
        ATTRIBUTE(MAX_GRID_DIM_Y, MAX_GRID.y);
        ATTRIBUTE(MAX_GRID_DIM_Z, MAX_GRID.z);
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK, MAX_SHARED);
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, MAX_SHARED_OPT_IN);
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_MULTIPROCESSOR, MAX_SHARED_OPT_IN + 1024);
        ATTRIBUTE(RESERVED_SHARED_MEMORY_PER_BLOCK, 1024);
        ATTRIBUTE(MAX_REGISTERS_PER_BLOCK, REGISTERS);
        ATTRIBUTE(MAX_REGISTERS_PER_MULTIPROCESSOR, REGISTERS);
        ATTRIBUTE(TOTAL_CONSTANT_MEMORY, 64 << 10);
        ATTRIBUTE(L2_CACHE_SIZE, 1 << 20);
        ATTRIBUTE(CLOCK_RATE, 1000000);
        ATTRIBUTE(MEMORY_CLOCK_RATE, 1000000);
        ATTRIBUTE(GLOBAL_MEMORY_BUS_WIDTH, 128);
        ATTRIBUTE(SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, 2);
        ATTRIBUTE(UNIFIED_ADDRESSING, 1);
        default:  // a feature that the stand-in lacks
            require(attribute > 0 && attribute < CU_DEVICE_ATTRIBUTE_MAX, CUDA_ERROR_INVALID_VALUE,
                    "there is no attribute ", attribute);
            return 0;
    }
}

CUresult on_device(CUdevice device, const std::function<void()>& body) {
    return initialized([&] {
        check_device(device);
        body();
    });
}

}  // namespace

void standin::check_device(CUdevice device) {
    require(device >= 0 && device < settings.devices, CUDA_ERROR_INVALID_DEVICE,
            "there is no device ", device);
}

CUresult cuDriverGetVersion(int* version) {
    *version = CUDA_VERSION;
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetCount(int* count) {
    return initialized([&] { *count = settings.devices; });
}

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
    return on_device(ordinal, [&] { *device = ordinal; });
}

CUresult cuDeviceGetName(char* name, int size, CUdevice device) {
    return on_device(device, [&] { snprintf(name, size, "hpvar test stand-in (not a GPU)"); });
}

CUresult cuDeviceTotalMem(size_t* bytes, CUdevice device) {
    return on_device(device, [&] { *bytes = settings.memory; });
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice device) {
    return on_device(device, [&] { *value = attribute_value(attribute); });
}

CUresult cuDeviceComputeCapability(int* major, int* minor, CUdevice device) {
    return on_device(device, [&] {
        *major = attribute_value(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR);
        *minor = attribute_value(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR);
    });
}
