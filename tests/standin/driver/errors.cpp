// Names and descriptions of errors.
#include "driver.h"

using namespace standin;

namespace {

struct Description {
    CUresult code;
    const char *name, *text;
};

#define DESCRIBE(code, text) {code, #code, text}

constexpr Description DESCRIPTIONS[] = {
    DESCRIBE(CUDA_SUCCESS, "no error"),
    DESCRIBE(CUDA_ERROR_INVALID_VALUE, "invalid argument"),
    DESCRIBE(CUDA_ERROR_OUT_OF_MEMORY, "out of memory"),
    DESCRIBE(CUDA_ERROR_NOT_INITIALIZED, "not initialized"),
    DESCRIBE(CUDA_ERROR_NO_DEVICE, "no device"),
    DESCRIBE(CUDA_ERROR_INVALID_DEVICE, "invalid device"),
    DESCRIBE(CUDA_ERROR_INVALID_IMAGE, "invalid image"),
    DESCRIBE(CUDA_ERROR_INVALID_CONTEXT, "invalid context"),
    DESCRIBE(CUDA_ERROR_NO_BINARY_FOR_GPU, "no binary for this device"),
    DESCRIBE(CUDA_ERROR_INVALID_PTX, "invalid PTX"),
    DESCRIBE(CUDA_ERROR_INVALID_HANDLE, "invalid handle"),
    DESCRIBE(CUDA_ERROR_NOT_FOUND, "not found"),
    DESCRIBE(CUDA_ERROR_NOT_READY, "not ready"),
    DESCRIBE(CUDA_ERROR_ILLEGAL_ADDRESS, "illegal memory access"),
    DESCRIBE(CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, "launch out of resources"),
    DESCRIBE(CUDA_ERROR_CONTEXT_IS_DESTROYED, "context is destroyed"),
    DESCRIBE(CUDA_ERROR_ASSERT, "assertion failed"),
    DESCRIBE(CUDA_ERROR_MISALIGNED_ADDRESS, "misaligned address"),
    DESCRIBE(CUDA_ERROR_LAUNCH_FAILED, "launch failed"),
    DESCRIBE(CUDA_ERROR_NOT_SUPPORTED, "not supported by the stand-in"),
};

// Plain data, because PyCUDA still calls the driver while a thread's destructors run.
thread_local CUresult last_code;
thread_local char last_text[1024];

// PyCUDA prints the text without checking for null, so an unknown code has one too.
const Description& describe(CUresult code) {
    static constexpr Description unknown = DESCRIBE(CUDA_ERROR_UNKNOWN, "unknown error");
    for (const Description& description : DESCRIPTIONS) {
        if (description.code == code) return description;
    }
    return unknown;
}

}  // namespace

CUresult standin::report(const Failure& failure) {
    snprintf(last_text, sizeof last_text, "%s (stand-in: %s)", describe(failure.code).text,
             failure.detail.c_str());
    return last_code = failure.code;
}

CUresult cuGetErrorName(CUresult code, const char** name) {
    *name = describe(code).name;
    return describe(code).code == code ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}

// The first request after a failure also gives its cause, which PyCUDA puts in the exception.
CUresult cuGetErrorString(CUresult code, const char** text) {
    *text = code != CUDA_SUCCESS && code == last_code ? last_text : describe(code).text;
    last_code = CUDA_SUCCESS;
    return describe(code).code == code ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}
