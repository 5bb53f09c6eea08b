"""Jobs whose state stays on the device: what crosses to the host, and what they give."""

import numpy as np
import pytest
from book_inputs import moving_market

import hpvar as hv
import standin
from hpvar._compute.backends import auto, fallback
from hpvar._compute.backends.cuda import device

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*are held still")]

NAMES = [f"A{i}" for i in range(5)]
MARKET = hv.Market(dict.fromkeys(NAMES, 100.0), 0.3, 0.03, correlation=0.2)
GPU, CPU = hv.CUDA(precision="float64"), hv.CPU(precision="float64")
BASKET = hv.GeometricBasket(["A1", "A3"], "call", 100, 1.0)


def sold_puts(names, strikes=1, others=(), **settings):
    puts = [hv.European(a, "put", k, 0.25) for a in names for k in np.linspace(100, 120, strikes)]
    return hv.BookLoss(hv.Book((-1, each) for each in [*puts, *others]), MARKET, **settings)


def figures(result):
    return np.array([result.var, result.es, result.var_error, result.es_error])


def copied(job):
    """Return what a job gives, and the bytes that it copies to the device and to the host."""
    before, found, after = standin.counters(), job(), standin.counters()
    sent = after.bytes_to_device - before.bytes_to_device
    return found, np.array([sent, after.bytes_to_host - before.bytes_to_host])


def growth(loss, method, sizes=(2**13, 2**15)):
    """Return the bytes that each further trial copies each way, and the larger job's result."""
    hv.var(loss, 0.99, method, sizes[0], backend=GPU)  # some arrays are kept between calls
    (_, few), (result, many) = (
        copied(lambda n=n: hv.var(loss, 0.99, method, n, backend=GPU)) for n in sizes
    )
    expected = hv.var(loss, 0.99, method, sizes[1], backend=CPU)
    np.testing.assert_allclose(figures(result), figures(expected), rtol=1e-8)
    return (many - few) / (sizes[1] - sizes[0]), result


@pytest.fixture(autouse=True)
def _on_the_standin(gpu):
    if "stand-in" not in device.get(0).name:
        pytest.skip("Only the stand-in counts copies.")


@pytest.mark.parametrize("strikes", [1, 60], ids=["every draw", "screened"])
def test_importance_sampling_copies_nothing_for_each_trial(strikes):
    each, result = growth(sold_puts(NAMES[:2], strikes), "importance", (2**14, 2**16))
    assert (result.details["valued"] < result.trials) == (strikes > 1)
    assert result.details["strata"] > 1
    assert np.abs(each).max() < 0.5


def test_splitting_copies_nothing_for_each_particle():
    loss = sold_puts(NAMES[:2])

    def job(particles, backend=GPU):
        return hv.var(loss, 0.99, hv.Splitting(particles, survival=0.3, moves=1), backend=backend)

    job(512)
    (_, few), (result, many) = copied(lambda: job(2**12)), copied(lambda: job(2**15))
    np.testing.assert_allclose(figures(result), figures(job(2**15, CPU)), rtol=1e-8)
    assert np.abs(many - few).max() < 2**15 - 2**12  # where one copy of the losses is 8 bytes each


def test_a_geometric_basket_is_valued_without_a_copy():
    each, _ = growth(sold_puts(NAMES, others=[BASKET]), "sobol")
    assert np.abs(each).max() < 1


def test_tables_are_looked_up_without_a_copy():
    def digital(market):
        return 10.0 * (market.spot["A4"] > 104) + market.spot["A4"] * market.spot["A0"] / 100

    loss = sold_puts(NAMES, others=[hv.Custom(["A0", "A4"], digital)], valuation="smart")
    each, _ = growth(loss, "sobol")
    assert np.abs(each).max() < 1


def test_a_custom_pricer_gets_only_its_own_rows_under_importance_sampling():
    own = hv.Custom("A4", lambda market: market.spot["A4"] ** 2 / 200, batched=True)
    each, result = growth(sold_puts(NAMES, others=[own]), hv.Importance(adapt=False))
    assert result.details["valued"] == result.trials
    np.testing.assert_allclose(each, [8, 8], atol=1)


@pytest.mark.filterwarnings("ignore:.*likely to be exercised")
def test_an_american_with_no_table_gets_its_own_row():
    market = hv.Market(dict.fromkeys("ABC", 1.0), 0.1, rate=-0.01, dividend=-0.03)
    book = hv.Book([(1, hv.Spot("A")), (1, hv.American("B", "put", 1.2, 1.0)), (1, hv.Spot("C"))])
    each, _ = growth(hv.BookLoss(book, market), "sobol")
    np.testing.assert_allclose(each, [8 + 8, 8 + 8], atol=1)  # and a curve's inputs and results


@pytest.mark.filterwarnings("ignore:.*likely to be exercised")
def test_the_tables_of_americans_are_checked_against_particles_on_the_device():
    book = hv.Book([(-1, hv.American("A", "put", 1.0, 1.0))])
    loss, method = hv.BookLoss(book, moving_market(further=True)), hv.Splitting(512, 0.2, moves=1)
    found, expected = (hv.var(loss, 0.9, method, backend=each) for each in (GPU, CPU))
    np.testing.assert_allclose(figures(found), figures(expected), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*inner paths")
@pytest.mark.parametrize("method", ["sobol", "importance", hv.Splitting(512, 0.2, moves=1)])
def test_inner_paths_give_the_figures_of_the_cpu(method):
    lookback = hv.Lookback(["A1"], "put", 1.0, dates=2)
    loss = sold_puts(NAMES[:2], others=[lookback], valuation=hv.Nested(inner=64))
    found, expected = (hv.var(loss, 0.9, method, 2**10, backend=each) for each in (GPU, CPU))
    assert expected.var_bias
    np.testing.assert_allclose(figures(found), figures(expected), rtol=1e-7)


@pytest.mark.parametrize("method", ["importance", hv.Splitting(2**13, 0.1, moves=1)])
def test_the_order_of_threads_and_the_size_of_the_grid_change_no_bit(method, monkeypatch):
    found = []
    for order in ("forward", "shuffle"):
        with standin.configured(order=order):
            result = hv.tail_probability(sold_puts(NAMES[:2]), 20.0, method, 2**13, backend=GPU)
        found.append((result.value, result.error))
        kernels = {k: v._replace(blocks=1) for k, v in device.get(0)._kernels.items()}
        monkeypatch.setattr(device.get(0), "_kernels", kernels)
    assert found[0] == found[1]


def test_a_sample_that_does_not_fit_is_refused_or_left_to_the_host():
    loss = sold_puts(NAMES[:2], others=[hv.GeometricBasket(NAMES[:2], "call", 100, 1.0)])
    expected = hv.var(loss, 0.99, trials=2**18, backend=CPU)
    with standin.configured(memory=standin.counters().allocated_bytes + 2**23):
        for method in ("importance", hv.Splitting(2**18)):
            with pytest.raises(hv.BackendError, match=r"GB of the GPU's memory.*use fewer"):
                hv.var(loss, 0.99, method, 2**18, backend=GPU)
        result = hv.var(loss, 0.99, trials=2**18, backend=GPU)
    assert result.details["selected_on"] == "host"
    np.testing.assert_allclose(figures(result), figures(expected), rtol=1e-8)


@pytest.mark.parametrize(
    ("method", "room", "words"),
    [
        ("importance", 2**20, "GB of the GPU's memory"),
        ("splitting", 2**17, "GB of the GPU's memory"),
        ("sobol", 2000, "out of memory"),
    ],
)
def test_auto_takes_a_job_that_does_not_fit_to_the_cpu(method, room, words, monkeypatch):
    monkeypatch.setattr(auto, "GPU_FROM", -np.inf)
    monkeypatch.setattr(fallback, "failures", [])
    job, held = (sold_puts(NAMES[:2]), 0.99, method, 2**15), standin.counters().allocated_bytes
    with standin.configured(memory=held + room), pytest.warns(hv.HpvarWarning, match=words):
        found = hv.var(*job)
    assert (found.backend, found.var) == ("cpu", hv.var(*job, backend="cpu").var)
    assert hv.var(*job[:2], trials=2**13).backend == "cuda"


def test_a_sweep_that_only_writes_gives_each_scenario_a_thread():
    with standin.launches() as seen:
        hv.var(sold_puts(NAMES[:2], others=[BASKET]), 0.99, trials=2**13, backend=GPU)
    assert {each.blocks for each in seen if each.kernel == "sweep_Combine"} == {2**13 // 256}
