cdef extern from "threads.h" namespace "hpvar" nogil:
    int current_cpu() noexcept
    void pin_thread(int cpu) noexcept
    void unpin_thread() noexcept
    bint runtime_binds_threads() noexcept
    void release_threads() noexcept
