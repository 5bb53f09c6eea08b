// Pins the threads of a parallel region, and lets them go again.
#pragma once

#include <omp.h>

#ifdef __linux__
#include <sched.h>
#endif

namespace hpvar {

#ifdef __linux__
inline thread_local cpu_set_t saved_cpus;
inline thread_local bool is_pinned = false;

inline int current_cpu() { return sched_getcpu(); }

// A negative cpu, or a refusal by the system, leaves the thread free: that only costs time.
inline void pin_thread(int cpu) {
    if (cpu < 0 || cpu >= CPU_SETSIZE) return;
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    is_pinned = sched_getaffinity(0, sizeof saved_cpus, &saved_cpus) == 0 &&
                sched_setaffinity(0, sizeof only, &only) == 0;
}

inline void unpin_thread() {
    if (is_pinned) sched_setaffinity(0, sizeof saved_cpus, &saved_cpus);
    is_pinned = false;
}
#else
inline int current_cpu() { return -1; }
inline void pin_thread(int) {}
inline void unpin_thread() {}
#endif

inline bool runtime_binds_threads() { return omp_get_proc_bind() != omp_proc_bind_false; }

// Ends the calling thread's idle workers. The next parallel region starts new ones.
inline void release_threads() { omp_pause_resource_all(omp_pause_soft); }

}  // namespace hpvar
