// Modules and their functions.
#include <dlfcn.h>
#include <elf.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "driver.h"

using namespace standin;

namespace {

// compiler.py marks the padding of the cubin's ELF identification with MARK and the offset of this
// header, which the shared object follows.
constexpr char MARK[] = {'h', 'p', 'v'};

struct Attachment {
    char fingerprint[16];
    uint64_t size;
};

void open_attachment(Module::Library& library, const char* image) {
    require(!memcmp(image, ELFMAG, SELFMAG), CUDA_ERROR_INVALID_IMAGE, "this is not a cubin");
    require(!memcmp(image + EI_PAD, MARK, sizeof MARK), CUDA_ERROR_INVALID_IMAGE,
            "this cubin was not made by the stand-in's nvcc");
    uint32_t offset;
    Attachment attachment;
    memcpy(&offset, image + EI_PAD + sizeof MARK, sizeof offset);
    memcpy(&attachment, image + offset, sizeof attachment);
    require(!memcmp(attachment.fingerprint, STANDIN_FINGERPRINT, sizeof attachment.fingerprint),
            CUDA_ERROR_INVALID_IMAGE, "this cubin was made by another version of the stand-in");

    // The file stays open, since dlopen would take a reused number for the same library.
    library.file = memfd_create("standin-module", MFD_CLOEXEC);
    const ssize_t written =
        write(library.file, image + offset + sizeof attachment, attachment.size);
    require(written == ssize_t(attachment.size), CUDA_ERROR_OUT_OF_MEMORY, "no room for a module");
    library.handle = dlopen(text("/proc/self/fd/", library.file).c_str(), RTLD_NOW);
    if (!library.handle) throw Failure{CUDA_ERROR_INVALID_IMAGE, dlerror()};
}

void load(Module& module, const void* image) {
    open_attachment(module.library, static_cast<const char*>(image));
    module.contents = static_cast<Contents*>(dlsym(module.library.handle, "standin_contents"));
    const int built = module.contents->architecture;
    require(built / 10 == settings.capability / 10 && built <= settings.capability,
            CUDA_ERROR_NO_BINARY_FOR_GPU, "the cubin is for sm_", built, " and the device is sm_",
            settings.capability);
    for (const Kernel* kernel = module.contents->kernels; kernel->name; ++kernel) {
        module.functions.push_back({&module, kernel, MAX_SHARED - kernel->shared_bytes});
    }
}

int attribute_value(const Function& function, CUfunction_attribute attribute) {
    switch (attribute) {
        case CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK:
            return std::min(function.kernel->max_threads, function.register_limit());
        case CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES:
            return function.kernel->shared_bytes;
        case CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES:
            return function.kernel->local_bytes;
        case CU_FUNC_ATTRIBUTE_NUM_REGS:
            return function.kernel->registers;
        case CU_FUNC_ATTRIBUTE_PTX_VERSION:
        case CU_FUNC_ATTRIBUTE_BINARY_VERSION:
            return function.module->contents->architecture;
        case CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES:
            return function.max_dynamic_shared;
        default:
            throw Failure{CUDA_ERROR_NOT_SUPPORTED, text("function attribute ", attribute)};
    }
}

}  // namespace

Module::Library::~Library() {
    if (handle) dlclose(handle);
    if (file >= 0) close(file);
}

// A thread takes registers in eights, from one of the four partitions of a multiprocessor.
int Function::register_limit() const {
    const int per_warp = std::max((kernel->registers + 7) / 8, 1) * 8 * WARP;
    return REGISTERS / 4 / per_warp * 4 * WARP;
}

Function& standin::find_function(Context& context, CUfunction handle) {
    for (Module& module : context.modules) {
        for (Function& function : module.functions) {
            if (reinterpret_cast<CUfunction>(&function) == handle) return function;
        }
    }
    throw Failure{CUDA_ERROR_INVALID_HANDLE, "the current context has no such function"};
}

CUresult cuModuleLoadData(CUmodule* handle, const void* image) {
    return in_context([&](Context& context) {
        std::list<Module> loaded(1);
        load(loaded.front(), image);
        *handle = reinterpret_cast<CUmodule>(&loaded.front());
        context.modules.splice(context.modules.end(), loaded);
        ++counters.modules_loaded;
    });
}

CUresult cuModuleLoadDataEx(CUmodule* handle, const void* image, unsigned count,
                            CUjit_option* options, void** values) {
    for (unsigned i = 0; i < count; ++i) {
        if (options[i] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES ||
            options[i] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES) {
            values[i] = nullptr;  // the length of the log
        }
    }
    return cuModuleLoadData(handle, image);
}

CUresult cuModuleUnload(CUmodule handle) {
    return in_context(
        [&](Context& context) { context.modules.erase(find_handle(context.modules, handle)); });
}

CUresult cuModuleGetFunction(CUfunction* result, CUmodule handle, const char* name) {
    return in_context([&](Context& context) {
        for (Function& function : find_handle(context.modules, handle)->functions) {
            if (strcmp(function.kernel->name, name)) continue;
            *result = reinterpret_cast<CUfunction>(&function);
            return;
        }
        throw Failure{CUDA_ERROR_NOT_FOUND, text("there is no extern \"C\" kernel ", name)};
    });
}

CUresult cuFuncGetAttribute(int* value, CUfunction_attribute attribute, CUfunction handle) {
    return in_context([&](Context& context) {
        *value = attribute_value(find_function(context, handle), attribute);
    });
}

CUresult cuFuncSetAttribute(CUfunction handle, CUfunction_attribute attribute, int value) {
    return in_context([&](Context& context) {
        Function& function = find_function(context, handle);
        if (attribute == CU_FUNC_ATTRIBUTE_PREFERRED_SHARED_MEMORY_CARVEOUT) return;
        require(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES,
                CUDA_ERROR_INVALID_VALUE, "attribute ", attribute, " cannot be set");
        require(value >= 0 && value <= MAX_SHARED_OPT_IN - function.kernel->shared_bytes,
                CUDA_ERROR_INVALID_VALUE, "a block cannot have ", value, " bytes of shared memory");
        function.max_dynamic_shared = value;
    });
}

CUresult cuFuncSetCacheConfig(CUfunction handle, CUfunc_cache) {
    return in_context([&](Context& context) { find_function(context, handle); });
}
