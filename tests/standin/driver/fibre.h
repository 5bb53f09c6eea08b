// Stacks that take turns on one thread, with no system call to switch between them.
#pragma once

namespace standin {

// A suspended fibre is its stack pointer.
using Fibre = void*;

// A fibre that will call a function, which must not return, on the stack with this number. The
// number is below MAX_THREADS.
Fibre start_fibre(int number, void (*function)());

// Suspends the caller into *from and resumes the other.
extern "C" void switch_fibre(Fibre* from, Fibre to);

}  // namespace standin
