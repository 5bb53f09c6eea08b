// Initialization, primary contexts and each thread's stack of them.
#include <unistd.h>

#include <atomic>
#include <mutex>

#include "driver.h"

using namespace standin;

namespace {

std::mutex lock;
std::atomic<pid_t> owner;  // the process that called cuInit

// Plain data, because PyCUDA still calls the driver while a thread's destructors run. It also
// leaves an entry behind each time it releases a primary context, so the stack is deep.
thread_local struct {
    uint8_t devices[1 << 16];
    size_t depth;
} stack;

CUcontext handle(CUdevice device) { return reinterpret_cast<CUcontext>(&contexts[device]); }

CUdevice current_device() {
    require(stack.depth, CUDA_ERROR_INVALID_CONTEXT, "this thread has no current context");
    return stack.devices[stack.depth - 1];
}

void push(CUcontext context) {
    CUdevice device = 0;
    while (device < MAX_DEVICES && handle(device) != context) ++device;
    require(device < MAX_DEVICES, CUDA_ERROR_INVALID_CONTEXT, "there is no such context");
    require(stack.depth < std::size(stack.devices), CUDA_ERROR_OUT_OF_MEMORY,
            "the stack of contexts is full");
    stack.devices[stack.depth++] = device;
}

void release(CUdevice device) {
    Context& context = contexts[device];
    require(context.retained, CUDA_ERROR_INVALID_CONTEXT, "it is not retained");
    if (--context.retained) return;
    context.allocations.clear();
    context.modules.clear();
    context.events.clear();
}

}  // namespace

Context* const standin::contexts = new Context[MAX_DEVICES];

CUresult standin::locked(const std::function<void()>& body) {
    try {
        // This comes first, since a child may have inherited the lock in a held state.
        require(!owner || owner == getpid(), CUDA_ERROR_NOT_INITIALIZED,
                "CUDA was initialized before this process was forked");
        const std::lock_guard<std::mutex> guard(lock);
        body();
        return CUDA_SUCCESS;
    } catch (const Failure& failure) {
        return report(failure);
    } catch (const std::bad_alloc&) {
        return report({CUDA_ERROR_OUT_OF_MEMORY, "the host has no memory left"});
    }
}

CUresult standin::initialized(const std::function<void()>& body) {
    return locked([&] {
        require(owner, CUDA_ERROR_NOT_INITIALIZED, "cuInit has not succeeded");
        body();
    });
}

CUresult standin::in_context(const std::function<void(Context&)>& body) {
    return initialized([&] {
        Context& context = contexts[current_device()];
        require(context.retained, CUDA_ERROR_CONTEXT_IS_DESTROYED, "it has been released");
        if (context.sticky) throw *context.sticky;
        body(context);
    });
}

CUresult cuInit(unsigned flags) {
    return locked([&] {
        require(!flags, CUDA_ERROR_INVALID_VALUE, "the flags must be 0");
        require(settings.devices, CUDA_ERROR_NO_DEVICE, "the device count is set to 0");
        owner = getpid();
    });
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
    return initialized([&] {
        check_device(device);
        ++contexts[device].retained;
        *context = handle(device);
    });
}

CUresult cuDevicePrimaryCtxRelease(CUdevice device) {
    return initialized([&] {
        require(device >= 0 && device < MAX_DEVICES, CUDA_ERROR_INVALID_DEVICE, "no such device");
        release(device);
    });
}

// PyCUDA calls this for a primary context that is collected without having been detached.
CUresult cuCtxDetach(CUcontext context) {
    return initialized([&] {
        const CUdevice device = current_device();
        require(handle(device) == context, CUDA_ERROR_INVALID_CONTEXT, "it is not current");
        release(device);
        --stack.depth;
    });
}

CUresult cuCtxPushCurrent(CUcontext context) {
    return initialized([&] { push(context); });
}

CUresult cuCtxPopCurrent(CUcontext* context) {
    return initialized([&] {
        const CUdevice device = current_device();
        if (context) *context = handle(device);
        --stack.depth;
    });
}

CUresult cuCtxGetCurrent(CUcontext* context) {
    return initialized([&] { *context = stack.depth ? handle(current_device()) : nullptr; });
}

CUresult cuCtxSetCurrent(CUcontext context) {
    return initialized([&] {
        if (stack.depth) --stack.depth;
        if (context) push(context);
    });
}

CUresult cuCtxGetDevice(CUdevice* device) {
    return initialized([&] { *device = current_device(); });
}

CUresult cuCtxSynchronize() {
    return in_context([](Context& context) { context.wait(); });
}
