// Turns a signal raised by a kernel into an error.
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>

#include "launch.h"

using namespace standin;

namespace {

constexpr int SIGNALS[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL};

// The driver's lock allows one launch at a time.
pthread_t launcher;
sigjmp_buf escape;
struct sigaction previous[NSIG];
char handler_stack[1 << 16];  // a kernel may have run out of its own

CUresult fault_code;
const void* fault_address;
char fault_text[512];

void on_signal(int signal, siginfo_t* info, void*) {
    if (!pthread_equal(pthread_self(), launcher)) {
        // Another thread has crashed. It will do so again, under the handler that it expects.
        sigaction(signal, &previous[signal], nullptr);
        return;
    }
    if (signal == SIGFPE) abandon(CUDA_ERROR_LAUNCH_FAILED, "invalid integer division");
    if (signal == SIGILL) abandon(CUDA_ERROR_LAUNCH_FAILED, "trap");
    fault_address = info->si_addr;
    abandon(CUDA_ERROR_ILLEGAL_ADDRESS, "invalid access");
}

// The handlers are in place only during a launch, so that they hide no other crash.
class Handlers {
public:
    Handlers() {
        launcher = pthread_self();
        const stack_t stack{handler_stack, 0, sizeof handler_stack};
        sigaltstack(&stack, &previous_stack_);
        struct sigaction action = {};
        action.sa_sigaction = on_signal;
        action.sa_flags = SA_SIGINFO | SA_ONSTACK;
        for (int signal : SIGNALS) sigaction(signal, &action, &previous[signal]);
    }

    ~Handlers() {
        for (int signal : SIGNALS) sigaction(signal, &previous[signal], nullptr);
        sigaltstack(&previous_stack_, nullptr);
    }

private:
    stack_t previous_stack_;
};

}  // namespace

std::optional<Fault> standin::survive(const std::function<void()>& body) {
    const Handlers handlers;
    fault_address = nullptr;
    if (sigsetjmp(escape, true)) return Fault{{fault_code, fault_text}, fault_address};
    body();
    return std::nullopt;
}

void standin::abandon(CUresult code, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault_text, sizeof fault_text, format, arguments);
    va_end(arguments);
    fault_code = code;
    siglongjmp(escape, 1);
}

void standin::misaligned(unsigned size) {
    abandon(CUDA_ERROR_MISALIGNED_ADDRESS, "an access of %u bytes is not aligned to its size",
            size);
}
