"""Conditions that only the stand-in can arrange. Each test is a process of its own."""

import os
import re
import textwrap

import pytest
from standin_scripts import run

pytestmark = pytest.mark.slow


def test_the_order_of_threads_and_the_size_of_the_grid_change_no_bit():
    run("""
        from hpvar._compute.backends.cuda import device
        for method in ("sobol", "random"):
            found = set()
            for order in ("forward", "reverse", "shuffle"):
                with standin.configured(order=order):
                    found.add(figures(job(70_001, method=method)))
                kernels = device.get(0)._kernels
                kernels |= {name: k._replace(blocks=k.blocks + 3) for name, k in kernels.items()}
            assert len(found) == 1
    """)


def test_the_standin_names_itself_in_results():
    assert "stand-in" in run('print(job().details["device"])')


def test_prepared_arrays_stay_on_the_device_and_the_losses_never_leave_it():
    run("""
        loss = hv.DeltaGamma([1.0, 2.0], [0.5, -1.0], np.eye(2))
        job(2**20)
        before = standin.counters()
        job(2**20)
        after = standin.counters()
        for name in ("bytes_to_device", "modules_loaded", "allocations", "allocated_bytes"):
            assert getattr(after, name) == getattr(before, name), name
        assert after.bytes_to_host - before.bytes_to_host < 2**20  # the losses are 8 MB
    """)


def test_losses_that_do_not_fit_cross_to_the_host_in_chunks():
    run("""
        whole = hv.simulate(loss, 50_001, backend="cuda")
        resident = job(50_001)
        with standin.configured(memory=standin.counters().allocated_bytes + 100_000):
            assert np.array_equal(hv.simulate(loss, 50_001, backend="cuda"), whole)
            chunked = job(50_001)
        assert chunked.details["selected_on"] == "host"
        assert np.allclose(figures(chunked), figures(resident), rtol=1e-12, atol=0)
    """)


def test_out_of_memory_is_a_clear_error_and_the_next_call_works():
    run("""
        expected = figures(job())
        held = standin.counters().allocated_bytes
        for room in (0, 2000, 100_000):  # for nothing; for no chunk; for no histogram
            with standin.configured(memory=held + room):
                assert "out of memory: stop other work" in refusal()
            assert standin.counters().allocated_bytes == held
            assert figures(job()) == expected
    """)


def test_after_a_fault_the_remedy_is_a_restart():
    run(
        """
        from hpvar._compute.backends.cuda.session import Session
        allocate = Session.allocate
        Session.allocate = lambda self, size, **how: allocate(self, size // 2, **how)
        assert "until the process restarts" in refusal()
        standin.clear_error()
    """,
        quiet=False,
    )


def test_a_context_left_pushed_by_an_interrupt_is_popped():
    run("""
        from hpvar._compute.backends.cuda import device, requirements
        device.get(0)._context.push()
        job()
        assert requirements.driver_api().Context.get_current() is None
        device.get(0)._context.push()  # PyCUDA would abort at exit
    """)


def test_a_compiler_that_does_not_suit_the_device_or_the_driver():
    assert "install an older CUDA Toolkit" in run("print(refusal())", capability=30)
    run("""
        from hpvar._compute.backends.cuda import compiler, requirements
        compiler.version = lambda nvcc: "99.0.1"
        assert "newer than the driver" in refusal() and not requirements.usable()
    """)


def test_a_second_device_and_a_context_of_the_users_own():
    run(
        """
        from pycuda import driver
        driver.init()
        mine = driver.Device(0).retain_primary_context()
        mine.push()
        assert figures(job(backend=hv.CUDA(device=1))) == figures(job())
        assert driver.Context.get_current() == mine
        mine.pop()
        """,
        devices=2,
    )


def test_a_device_first_used_by_a_thread_that_has_ended():
    run("""
        from concurrent.futures import ThreadPoolExecutor
        with ThreadPoolExecutor(1) as pool:
            first = pool.submit(job).result()
        assert figures(job()) == figures(first)
    """)


def test_a_forked_child_is_told_why_and_auto_takes_the_cpu():
    run("""
        import os, warnings
        from hpvar._compute.backends import auto
        auto.GPU_FROM = -np.inf
        assert job(backend="auto").backend == "cuda"
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if os.fork() == 0:
            assert "forked" in refusal() and job(backend="auto").backend == "cpu"
            sys.exit()
        assert os.wait()[1] == 0 and job().var > 0
    """)


def test_auto_weighs_the_cpus_time_against_what_is_ready(tmp_path):
    run("job()")  # so that the run's own cache has the two modules
    script = """
        import os, shutil
        from pathlib import Path
        from hpvar._compute.backends import auto
        from hpvar._compute.backends.cuda import compiler
        built, cache = compiler.cache_folder(), Path(os.environ["EMPTY"], "cuda")
        os.environ["HPVAR_CACHE_DIR"] = str(cache.parent)
        cache.mkdir()
        compiled = []

        def compile(code, *how):
            compiled.append(code)
            return next(built.glob("quadratic-*-sm_80-*")).read_bytes()[32:]

        def choice(seconds):
            auto._PER_NORMAL["float32"] = seconds / (2**13 * 70)
            return job(backend=auto.Auto(threads=1)).backend

        compiler._compile = compile
        assert choice(10) == "cpu" and "pycuda" not in sys.modules  # nothing is in the cache
        for file in built.glob("tail-*"):
            shutil.copy(file, cache)
        assert choice(1) == "cpu" and "pycuda" not in sys.modules  # not worth the start
        assert choice(10) == "cpu" and standin.counters().modules_loaded == 1  # it lacks one
        assert not compiled
        assert choice(20) == "cuda" and compiled == [compiler.source("quadratic")]
        shutil.rmtree(cache)
        assert [choice(each) for each in (10, 1, 0.1)] == ["cuda", "cuda", "cpu"]  # all is loaded
    """
    run(script, {"EMPTY": str(tmp_path)})
    script = """
        from hpvar._compute.backends import auto
        auto._PER_NORMAL["float32"] = 3 / (2**13 * 70)
        assert job(backend=auto.Auto(threads=2)).backend == "cpu"
        assert job(backend=auto.Auto(threads=1)).backend == "cuda"  # from the disk
    """
    run(script)


@pytest.mark.parametrize(
    ("name", "words"),
    [("pycuda.py", "hidden by .*pycuda.py"), ("pycuda/__init__.py", "hidden by .*pycuda'")],
)
def test_a_users_file_that_hides_pycuda(tmp_path, name, words):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("import os; os._exit(1)")
    script = f"""
        from hpvar._compute.backends import auto
        sys.path.insert(0, {str(tmp_path)!r})
        auto.GPU_FROM = -np.inf
        assert job(backend="auto").backend == "cpu"
        print(refusal())
    """
    assert re.search(words, run(script))


def test_the_workers_of_a_machine_share_out_its_gpus():
    script = """
        import logging, dask
        from distributed import Client, LocalCluster

        def in_use():
            from hpvar._compute.backends.cuda import device
            return [number for number in range(3) if device.running(number)]

        def eager():
            from hpvar._compute.backends import auto
            auto.GPU_FROM = -float("inf")

        def simulated(backend):
            return hv.simulate(loss, 2**14, backend=backend)

        expected = simulated("cuda")
        dask.config.set({"distributed.scheduler.work-stealing": False})  # so that both have work
        settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
        settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        settings |= {"n_workers": 2, "threads_per_worker": 1}
        with LocalCluster(**settings) as cluster, Client(cluster) as client:
            assert np.array_equal(simulated(hv.Cluster(client)), simulated("cpu"))
            assert list(client.run(in_use).values()) == [[], []]
            client.run(eager)
            for name in ("auto", "cuda"):
                assert np.array_equal(simulated(hv.Cluster(client, name)), expected)
                assert sorted(client.run(in_use).values()) == [[0], [1]]
            assert np.array_equal(simulated(hv.Cluster(client, hv.CUDA(device=2))), expected)
            assert sorted(client.run(in_use).values()) == [[0, 2], [1, 2]]
    """
    run(script, quiet=False, devices=3)


def test_nothing_is_loaded_until_a_gpu_is_wanted():
    run("""
        sys.addaudithook(lambda event, what: event == "subprocess.Popen" and sys.exit(str(what)))
        job(backend="auto")
        assert "pycuda" not in sys.modules
    """)


NO_NVCC = """
from hpvar._compute.backends.cuda import requirements
requirements._USUAL_TOOLKIT = "/nowhere"
"""
NO_DRIVER = """
from hpvar._compute.backends.cuda import requirements
requirements.DRIVER = "libcuda.so.absent"
"""
NO_PATHS = dict.fromkeys(["PATH", "CUDA_HOME", "CUDA_PATH", "CUDA_ROOT"], os.devnull)


@pytest.mark.parametrize(
    ("setup", "settings", "words"),
    [
        ('sys.modules["pycuda"] = None', {}, "PyCUDA is not installed: run `hpvar install-cuda`"),
        (NO_NVCC, {"environment": NO_PATHS}, "nvcc was not found: install NVIDIA's CUDA Toolkit"),
        (NO_DRIVER, {}, "was not found: install NVIDIA's driver"),
        ("", {"devices": 0}, "check that `nvidia-smi` lists a GPU"),
    ],
    ids=["pycuda", "nvcc", "driver", "device"],
)
def test_what_is_missing_is_named(setup, settings, words):
    script = """
        from hpvar._compute.backends import auto
        from hpvar._cli import main
        auto.GPU_FROM = -np.inf
        assert job(backend="auto").backend == "cpu"
        print(refusal())
        assert main(["info"]) == 0
    """
    message, info = run(setup + textwrap.dedent(script), **settings).split("\n", 1)
    assert words in message
    assert words in info
    assert message.count("was not found") + message.count("not installed") <= 1
