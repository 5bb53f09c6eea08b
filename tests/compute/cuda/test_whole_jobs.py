"""Whole jobs fill a large card, stay on it, and can be cut into short launches.

Most launches here are checked and recorded but not run, so the jobs can have their full size.
"""

import pytest
from standin_scripts import run

pytestmark = pytest.mark.slow

JOBS = """
import warnings
from hpvar._base.timings import Timings
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.cuda import device
from hpvar._xva.netting import Nesting, NettingSet
from hpvar.perf import book_problems
from hpvar.perf.workloads import books, pricing, xva
warnings.simplefilter("ignore")

def exposures(payoff, outer, inner, dates=10):
    with hv.CUDA()._open(Demand(outer, inner), Timings()) as engine:
        with hv.CPU()._open(Demand(outer, inner), Timings()) as cpu:
            netting = NettingSet(xva.BOOKS[payoff], xva.MARKET, Nesting(True, 1, "auto"), cpu)
        times = np.arange(1, dates + 1) / dates
        return netting.simulate(engine, times, [inner] * dates, outer, seed=0).exposures.values

def solved(n, count):
    with hv.CUDA()._open(Demand(count, n), Timings()) as engine:
        return engine.solve(np.tile(np.eye(n) + 1, (count, 1, 1)), np.ones((count, n)), "auto")

def copies(job):
    before = standin.counters()
    job()
    after = standin.counters()
    return {name: getattr(after, name) - getattr(before, name) for name in
            ("copies_to_host", "bytes_to_host", "copies_to_device", "bytes_to_device")}
"""
LARGE = {"execute": False, "multiprocessors": 108, "memory": 2**34}


def run_jobs(code, **settings):
    return run(code, prelude=JOBS, **settings)


def test_the_dominant_launches_have_500_blocks_at_the_benchmarks_size():
    run_jobs(
        """
        book = books.book_loss(*book_problems.option_book(503))
        nested = book_problems.nested_basket(4096)
        device.Device.zero = lambda *_: None  # gigabytes that nothing will read
        heston = hv.Heston(0.04, 2.0, 0.04, 0.3, -0.7).loss(years=1.0, steps=256)
        for kernel, whole in [
            ("quadratic", lambda: hv.simulate(loss, 750_000, backend="cuda")),
            ("book", lambda: hv.simulate(book, 2**16, backend="cuda")),
            ("volatility", lambda: hv.simulate(heston, 10**6, backend="cuda")),
            ("path_sums", lambda: hv.simulate(nested, 4096, backend="cuda")),
            ("path_moments", lambda: pricing.bermudan(2**21).run(hv.CUDA(), 2**21)),
            ("follow_nodes", lambda: exposures("first", 2**17, 362)),
            ("step_nodes", lambda: exposures("third", 2**17, 362)),
            *(("solve", lambda n=n: solved(n, 2**21 // n**2)) for n in (4, 8, 16, 32)),
        ]:
            with standin.launches() as seen:
                whole()
            grids = np.array([each.blocks for each in seen if each.kernel.startswith(kernel)])
            assert grids[grids >= 500].sum() > 0.7 * grids.sum(), (kernel, grids)
        """,
        **LARGE,
    )


def test_nothing_crosses_between_the_dates_of_a_regression_or_of_xva():
    run_jobs(
        """
        def priced(dates):
            put = hv.Bermudan("A", "put", 1.0, 1.0, dates)
            hv.price(put, xva.MARKET, hv.LongstaffSchwartz(4096, fit_paths=4096), backend="cuda")

        priced(50), priced(5)  # which leave their direction numbers on the device
        few, many = (copies(lambda: priced(dates)) for dates in (5, 50))
        assert all(few[name] == many[name] < 12 for name in ("copies_to_host", "copies_to_device"))

        for payoff in ("first", "third"):
            exposures(payoff, 2048, 16)
            small, large = (copies(lambda: exposures(payoff, n, 16)) for n in (2048, 8192))
            assert small["bytes_to_device"] == large["bytes_to_device"]
            assert large["copies_to_host"] == 4  # paths and values, for later dates and for today
        """,
        **LARGE,
    )


def test_every_launch_can_be_cut_down_to_one_block_and_gives_the_same_bits():
    run_jobs("""
        from hpvar._compute.backends import batches
        from hpvar._compute.backends.cuda import session
        from hpvar._xva import netting, simulated
        simulated.LEAST_TO_REGRESS, netting._PATHS_TODAY = 16, 16
        fitted = hv.LongstaffSchwartz(512, fit_paths=1024)
        put = hv.Bermudan("A", "put", 1.0, 1.0, 3)

        def results():
            price = hv.price(put, xva.MARKET, fitted, backend="cuda").value
            nested = [exposures(payoff, 300, 4, dates=2) for payoff in ("first", "third")]
            return np.concatenate([price, *nested, solved(4, 600), solved(5, 20)], axis=None)

        whole = results()
        session._UNTIMED_WORK, batches._SECONDS_PER_BATCH = 1, 1e-9
        with standin.launches() as seen:
            assert np.array_equal(results(), whole)
        long = ("path_", "follow_nodes", "step_nodes", "solve", "outer")
        assert {each.blocks for each in seen if each.kernel.startswith(long)} == {1}
    """)


def test_the_parts_of_a_long_book_on_many_scenarios_fit_a_small_card():
    run_jobs(
        """
        import book_inputs
        with hv.CUDA()._open(Demand(1, 1), Timings()) as engine:
            losses = engine.revalue(book_inputs.plan(1, 4096), np.zeros((1, 2**18)))
        assert losses.shape == (1, 2**18)
        """,
        execute=False,
        memory=2**26,
    )
