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

// This header comes before the shared object. In a cubin, compiler.py marks the padding of the ELF
// identification with MARK and the header's offset. In PTX, both are in a comment, in hexadecimal.
struct Attachment {
    char fingerprint[16];
    uint64_t size;
};

constexpr char MARK[] = {'h', 'p', 'v'};
constexpr char PTX_MARK[] = "// For the stand-in: ";

const char* attached_to_cubin(const char* image) {
    require(!memcmp(image + EI_PAD, MARK, sizeof MARK), CUDA_ERROR_INVALID_IMAGE,
            "this cubin was not made by the stand-in's nvcc");
    uint32_t offset;
    memcpy(&offset, image + EI_PAD + sizeof MARK, sizeof offset);
    return image + offset;
}

std::string attached_to_ptx(const char* image) {
    const char* digits = strstr(image, PTX_MARK);
    require(digits, CUDA_ERROR_INVALID_PTX,
            "this is no cubin, nor PTX that was made by the stand-in's nvcc");
    std::string bytes;
    for (digits += strlen(PTX_MARK); isxdigit(digits[0]) && isxdigit(digits[1]); digits += 2) {
        bytes += char(std::stoi(std::string(digits, 2), nullptr, 16));
    }
    return bytes;
}

void open_attachment(Module::Library& library, const char* start) {
    Attachment attachment;
    memcpy(&attachment, start, sizeof attachment);
    require(!memcmp(attachment.fingerprint, STANDIN_FINGERPRINT, sizeof attachment.fingerprint),
            CUDA_ERROR_INVALID_IMAGE, "this image was made by another version of the stand-in");

    // The file stays open, since dlopen would take a reused number for the same library.
    library.file = memfd_create("standin-module", MFD_CLOEXEC);
    const ssize_t written = write(library.file, start + sizeof attachment, attachment.size);
    require(written == ssize_t(attachment.size), CUDA_ERROR_OUT_OF_MEMORY, "no room for a module");
    library.handle = dlopen(text("/proc/self/fd/", library.file).c_str(), RTLD_NOW);
    if (!library.handle) throw Failure{CUDA_ERROR_INVALID_IMAGE, dlerror()};
}

void load(Module& module, const char* image) {
    const bool is_ptx = strncmp(image, ELFMAG, SELFMAG);
    open_attachment(module.library,
                    is_ptx ? attached_to_ptx(image).data() : attached_to_cubin(image));
    module.contents = static_cast<Contents*>(dlsym(module.library.handle, "standin_contents"));
    const int built = module.contents->architecture;
    require((is_ptx || built / 10 == settings.capability / 10) && built <= settings.capability,
            CUDA_ERROR_NO_BINARY_FOR_GPU, "the image is for sm_", built, " and the device is sm_",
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
        load(loaded.front(), static_cast<const char*>(image));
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
