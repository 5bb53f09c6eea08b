#include "fibre.h"

#include <sys/mman.h>

#include "launch.h"

// The System V calling convention for x86-64 leaves six registers for the callee to save.
asm(R"(
    .pushsection .text
    .globl switch_fibre
    .hidden switch_fibre
    .type switch_fibre, @function
switch_fibre:
    .irp saved, rbx, rbp, r12, r13, r14, r15
    push %\saved
    .endr
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    .irp saved, r15, r14, r13, r12, rbp, rbx
    pop %\saved
    .endr
    ret
    .size switch_fibre, . - switch_fibre
    .popsection
)");

namespace standin {
namespace {

constexpr int SAVED_REGISTERS = 6;

// A device allows each thread 512 KB. Pages that are never touched cost nothing.
constexpr size_t STACK = 576 << 10;
constexpr size_t STACK_GUARD = 68 << 10;

char* new_stack() {
    void* start = mmap(nullptr, STACK_GUARD + STACK, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (start == MAP_FAILED || mprotect(start, STACK_GUARD, PROT_NONE)) {
        abandon(CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES, "the host has no memory for a stack");
    }
    return static_cast<char*>(start) + STACK_GUARD + STACK;
}

}  // namespace

Fibre start_fibre(int number, void (*function)()) {
    static char* tops[MAX_THREADS];
    // The stagger keeps the stacks from competing for the same sets of the cache.
    if (!tops[number]) tops[number] = new_stack() - number % 64 * 320;
    void** top = reinterpret_cast<void**>(tops[number]);
    top[-1] = nullptr;  // where a call would have left its return address
    top[-2] = reinterpret_cast<void*>(function);
    return top - 2 - SAVED_REGISTERS;
}

}  // namespace standin
