"""Threads, pinning, interrupts and forks on the CPU backend."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hpvar as hv
from hpvar._base import progress, resources
from hpvar._base.caching import cached_property
from hpvar._compute.backends import cpu, threads
from hpvar.perf.problems import dense_delta_gamma

two_cpus = pytest.mark.skipif(
    sys.platform != "linux" or len(resources.allowed_cpus()) < 2, reason="needs Linux and two CPUs"
)


@pytest.fixture(scope="module")
def loss():
    return hv.DeltaGamma(*dense_delta_gamma(150))


def python(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    env = os.environ | environment
    return subprocess.run(command, env=env, check=True, text=True, stdout=-1, timeout=120).stdout


def figures(result):
    return result.var, result.es, result.var_error, result.es_error


@pytest.mark.parametrize("method", ["sobol", "random"])
def test_results_do_not_depend_on_the_threads(method):
    loss = hv.DeltaGamma(*dense_delta_gamma(7))
    backends = [hv.CPU(threads=1), hv.CPU(threads=2), hv.CPU(threads=3, pin=False)]
    results = [hv.var(loss, 0.99, method, 2_000_003, backend=backend) for backend in backends]
    assert [result.details["threads"] for result in results] == [1, 2, 3]
    assert len({figures(result) for result in results}) == 1


def test_concurrent_calls_match_serial_ones():
    def job(seed):
        lapack = "scipy" if seed % 2 else "auto"
        return figures(hv.delta_gamma_var(*problem, trials=2**17, seed=seed, lapack=lapack))

    problem = dense_delta_gamma(60)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(8))) == [job(seed) for seed in range(8)]


def masks():
    found = set()
    for task in Path("/proc/self/task").iterdir():
        try:
            found.add(frozenset(os.sched_getaffinity(int(task.name))))
        except ProcessLookupError:
            continue
    return found


@two_cpus
@pytest.mark.parametrize("pin", [True, False])
def test_threads_are_pinned_while_they_work_and_then_restored(loss, pin):
    allowed, seen = frozenset(os.sched_getaffinity(0)), set()
    backend = hv.CPU(threads=2, pin=pin)
    worker = threading.Thread(target=hv.var, args=(loss, 0.99, "random", 2**21, 0, backend))
    worker.start()
    while worker.is_alive():  # which also needs the kernels to release the GIL
        seen |= masks()
        time.sleep(0.002)
    assert (
        sum(len(mask) == 1 and mask <= allowed for mask in seen) >= 2 if pin else seen == {allowed}
    )
    hv.var(loss, backend=backend)
    assert masks() == {allowed}


@two_cpus
def test_a_narrowed_cpu_set_is_respected():
    assert python("""
        import os, hpvar as hv
        only = {max(os.sched_getaffinity(0))}
        os.sched_setaffinity(0, only)
        loss = hv.DeltaGamma([1.0], None, [[1.0]])
        print(hv.var(loss).details["threads"], hv.var(loss, backend=hv.CPU(2)).details["pinned"])
        print(os.sched_getaffinity(0) == only)
    """).split() == ["1", "False", "True"]


def test_omp_num_threads_is_respected_and_the_environment_is_left_alone():
    code = """
        import os
        before = dict(os.environ)
        import hpvar as hv
        print(hv.delta_gamma_var([1.0], None, [[1.0]]).details["threads"], os.environ == before)
    """
    assert python(code, OMP_NUM_THREADS="1").split() == ["1", "True"]


def test_placement_fills_cores_first_from_the_current_cpu(monkeypatch):
    monkeypatch.setattr(resources, "allowed_cpus", lambda: [0, 1, 2, 3, 6, 7])
    monkeypatch.setattr(resources, "core_of", lambda cpu: str(cpu // 2))
    monkeypatch.setattr(threads.runtime, "current_cpu", lambda: 3)
    assert threads.placement(5, pin=True).tolist() == [3, 6, 0, 7, 1]


def test_forked_children_work_after_the_parent_has():
    assert python("""
        import multiprocessing, hpvar as hv
        from hpvar.perf.problems import dense_delta_gamma
        problem = dense_delta_gamma(650)
        def job(lapack):
            return hv.delta_gamma_var(*problem, trials=2**16, lapack=lapack, backend=hv.CPU(2)).var
        parent = [job("auto"), job("scipy")]
        with multiprocessing.get_context("fork").Pool(1) as pool:
            children = pool.map(job, ["auto", "scipy"])
        print(max(abs(a / b - 1) for a, b in zip(children, parent)) < 1e-6, job("auto") > 0)
    """).split() == ["True", "True"]


@pytest.mark.parametrize("lapack", ["auto", "scipy"])
def test_a_fork_waits_for_another_threads_preparation(lapack):
    code = """
        import os, threading, hpvar as hv
        from hpvar.perf.problems import dense_delta_gamma
        problem, done = dense_delta_gamma(820), threading.Event()
        def job():
            return hv.delta_gamma_var(*problem, trials=2**13).var
        def keep_busy():
            while not done.is_set():
                job()
        job()
        threading.Thread(target=keep_busy).start()
        codes = [os.waitpid(os.fork() or os._exit(int(not job() > 0)), 0)[1] for _ in range(3)]
        done.set()
        print(codes)
    """
    assert python(code, HPVAR_LAPACK=lapack).strip() == "[0, 0, 0]"


def test_a_cached_property_holds_no_lock_for_a_fork_to_inherit():
    both_inside = threading.Barrier(2, timeout=10)

    class Slow:
        @cached_property
        def place(self):
            return both_inside.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda slow: slow.place, [Slow(), Slow()])) == [0, 1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_limit_on_address_space_gives_a_refusal_not_a_crash():
    assert (
        python("""
        import resource, psutil, scipy.linalg, hpvar as hv
        limit = psutil.Process().memory_info().vms + 400_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        loss = hv.DeltaGamma([1.0, 1.0], [1.0, 1.0], [[1.0, 0.0], [0.0, 1.0]])
        try:
            hv.var(loss, trials=49_500_000)
        except hv.InputError:
            print(hv.var(loss).details["lapack"])
    """).strip()
        == "scipy"
    )


def test_an_interrupt_stops_a_simulation_between_batches(loss):
    done = []

    def interrupt(stage, count, total):
        done.append(count / total)
        signal.raise_signal(signal.SIGINT)

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        hv.var(loss, trials=2**24, backend="cpu")
    assert len(done) == 1
    assert done[0] < 0.5
    assert hv.var(loss, trials=2**16).var > 0


def test_an_instruction_set_that_is_missing_is_refused(loss, monkeypatch):
    monkeypatch.setattr(cpu.simulation, "instruction_sets", lambda: ("baseline",))
    with pytest.raises(hv.BackendError, match="cannot run isa='avx2'"):
        hv.var(loss, backend=hv.CPU(isa="avx2"))


def test_a_simulation_allocates_only_its_losses():
    import tracemalloc

    loss, trials = hv.DeltaGamma(np.ones(3), np.ones(3), np.eye(3)), 2**22
    hv.var(loss)
    tracemalloc.start()
    hv.var(loss, [0.5, 0.99], trials=trials)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8 * trials < peak < 8 * trials + 3e6
