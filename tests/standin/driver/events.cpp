// Events on the default stream.
#include <algorithm>

#include "driver.h"

using namespace standin;

CUresult cuEventCreate(CUevent* handle, unsigned flags) {
    return in_context([&](Context& context) {
        context.events.push_back({!(flags & CU_EVENT_DISABLE_TIMING)});
        *handle = reinterpret_cast<CUevent>(&context.events.back());
    });
}

CUresult cuEventDestroy(CUevent handle) {
    return in_context(
        [&](Context& context) { context.events.erase(find_handle(context.events, handle)); });
}

CUresult cuEventRecord(CUevent handle, CUstream stream) {
    return in_context([&](Context& context) {
        require(!stream, CUDA_ERROR_INVALID_HANDLE, "there is only the default stream");
        Event& event = *find_handle(context.events, handle);
        event.ticket = ++context.recorded;
        event.time = std::chrono::steady_clock::now();
    });
}

CUresult cuEventSynchronize(CUevent handle) {
    return in_context([&](Context& context) {
        context.completed =
            std::max(context.completed, find_handle(context.events, handle)->ticket);
    });
}

CUresult cuEventQuery(CUevent handle) { return cuEventSynchronize(handle); }

CUresult cuEventElapsedTime(float* milliseconds, CUevent first, CUevent second) {
    return in_context([&](Context& context) {
        const Event& start = *find_handle(context.events, first);
        const Event& end = *find_handle(context.events, second);
        require(start.ticket && end.ticket && start.timed && end.timed, CUDA_ERROR_INVALID_HANDLE,
                "both events must be recorded, with timing");
        require(std::max(start.ticket, end.ticket) <= context.completed, CUDA_ERROR_NOT_READY,
                "the host has not waited for both events");
        *milliseconds = std::chrono::duration<float, std::milli>(end.time - start.time).count();
    });
}
