"""A real cluster of worker processes, on loopback, gives one machine's bits."""

import json
import logging
import os
import socket
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import hpvar as hv
from hpvar._cli import main
from hpvar.perf import book_problems, problems

NAMES = ["A", "B"]
MARKET = hv.Market({"A": 100.0, "B": 90.0}, {"A": 0.3, "B": 0.2}, 0.04, correlation=0.4)
EXOTICS = [
    (3, hv.European("A", "call", 100, 1.0)),
    (-2, hv.American("B", "put", 95, 1.0)),
    (1, hv.Barrier("A", "call", 100, 1.0, 85, "down-out")),
    (-1, hv.Lookback(NAMES, "put", 1.0, dates=3)),
]
LOSSES = {
    "delta-gamma": lambda: hv.DeltaGamma(*problems.dense_delta_gamma(30)),
    "formulas": book_problems.short_options,
    "exotics": lambda: hv.BookLoss(hv.Book(EXOTICS), MARKET, valuation=hv.Full(inner=64)),
    "heston": lambda: hv.Heston(0.04, 2.0, 0.04, 0.3, -0.7).loss(years=0.25, steps=8),
}
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
ON_LOOPBACK["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK) as cluster,
        Client(cluster) as ours,
    ):
        yield ours


@pytest.mark.parametrize("method", ["sobol", "random"])
@pytest.mark.parametrize("name", LOSSES)
def test_losses_have_one_machines_bits(client, name, method):
    loss = LOSSES[name]()
    here, there = (
        hv.simulate(loss, 70_001, seed=3, method=method, backend=backend)
        for backend in ("cpu", hv.Cluster(client))
    )
    np.testing.assert_array_equal(there, here)


@pytest.mark.parametrize(
    "method", ["sobol", "importance", "stochastic-approximation", "historical"]
)
def test_a_result_says_where_it_ran(client, method):
    book, prices = book_problems.option_book(3)
    loss, cpu = hv.BookLoss(book, hv.Market.from_prices(prices), 1), hv.CPU(isa="baseline")
    here, there = (
        hv.var(loss, 0.9, method, 2**16, backend=b) for b in (cpu, hv.Cluster(client, cpu))
    )
    assert (there.var, there.es, there.var_error) == (here.var, here.es, here.var_error)
    assert (there.backend, there.precision) == ("cluster", here.precision)
    assert there.details["worker_backends"] == ["cpu baseline"]


def test_adjustments_have_one_machines_bits(client):
    book = hv.Book([*EXOTICS, (2, hv.BermudanBasket(NAMES, "put", 100, 1.0, dates=3))])
    terms = book, MARKET, hv.Credit(0.05, wrong_way=0.3), hv.Credit(0.02), hv.Funding(0.02)
    here, there = (
        hv.xva(*terms, dates=3, outer=9000, steps=4, backend=b) for b in ("cpu", hv.Cluster(client))
    )
    assert there.exposure.equals(here.exposure)
    assert (there.tva, there.tva_error, there.tva_bias) == (here.tva, here.tva_error, here.tva_bias)
    assert there.details["workers"] == 2


def test_the_prepared_arrays_reach_each_worker_once(client):
    def transfers(dask_worker):
        return [key for each in dask_worker.transfer_incoming_log for key in each["keys"]]

    before = client.run(transfers)
    with get_task_stream(client) as tasks:
        hv.var(LOSSES["formulas"](), 0.9, "random", 2**21, backend=hv.Cluster(client))
    keys = [task["key"] for task in tasks.data]
    assert sum("prepared" in key for key in keys) == 1
    assert sum("part" in key for key in keys) == 8
    arrivals = [found[len(before[worker]) :] for worker, found in client.run(transfers).items()]
    assert sorted(map(len, arrivals)) == [0, 1]  # the other worker had it from the scheduler


def test_a_killed_worker_changes_no_bit(client, tmp_path):
    here, death = os.getpid(), tmp_path / "died"

    def pricer(market):
        if os.getpid() != here:
            with (tmp_path / "calls").open("a") as calls:
                calls.write(".")
                is_due = calls.tell() > 2
            if is_due and not death.exists():
                death.touch()
                os.kill(os.getpid(), 9)
        return np.sqrt(market.spot["A"])

    book = hv.Book([*EXOTICS[:2], (50, hv.Custom(["A"], pricer, batched=True))])
    loss = hv.BookLoss(book, MARKET)
    runs = [
        lambda backend: hv.simulate(loss, 2**19, backend=backend),
        lambda backend: (
            hv.xva(
                book, MARKET, hv.Credit(0.1), dates=2, outer=2**16, steps=2, backend=backend
            ).exposure
        ),
    ]
    for run in runs:
        np.testing.assert_array_equal(run(hv.Cluster(client, timeout=60)), run("cpu"))
        death.unlink()
        (tmp_path / "calls").unlink()
        client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: LookupError("no curve"), LookupError),
        (lambda: SystemExit("no curve"), SystemExit),
        (lambda: LookupError("no curve", threading.Lock()), RuntimeError),
    ],
)
def test_a_pricers_exception_reaches_the_caller(client, make, kind):
    here = os.getpid()

    def pricer(market):
        if os.getpid() != here:
            raise make()
        return market.spot["A"]

    loss = hv.BookLoss(hv.Book([(1, hv.Custom(["A"], pricer, batched=True))]), MARKET)
    with pytest.raises(kind, match="no curve"):
        hv.var(loss, backend=hv.Cluster(client))


def test_what_cannot_be_pickled_is_refused(client):
    lock = threading.Lock()
    custom = hv.Custom(["A"], lambda market: lock and market.spot["A"], batched=True)
    with pytest.raises(hv.InputError, match="can be pickled"):
        hv.var(hv.BookLoss(hv.Book([(1, custom)]), MARKET), backend=hv.Cluster(client))


def test_a_named_backend_does_not_fall_back(client):
    loss = LOSSES["delta-gamma"]()
    with pytest.raises(hv.BackendError):
        hv.var(loss, backend=hv.Cluster(client, hv.CUDA(device=99)))
    for method in ("exact", "splitting"):
        with pytest.warns(hv.HpvarWarning, match="ran on this machine"):
            hv.var(loss, 0.9, method, 2**14, backend=hv.Cluster(client))


def test_the_command_takes_a_scheduler(client, root, capsys):
    book, prices = (str(root / "examples" / "data" / f"{name}.csv") for name in ("book", "prices"))
    for command, key in ((["var"], "levels"), (["xva", "--hazard", "0.02"], "exposure")):
        found = []
        for flags in ([], ["--scheduler", client.scheduler.address, "--threads", "1"]):
            assert main([*command, "--book", book, "--prices", prices, "--json", *flags]) == 0
            found.append(json.loads(capsys.readouterr().out))
        assert found[0][key] == found[1][key]
        assert [each["backend"] for each in found] == ["cpu", "cluster"]


def test_a_cluster_that_cannot_work_is_refused():
    loss = LOSSES["delta-gamma"]()
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and it never listens
        with pytest.raises(hv.BackendError, match="No Dask scheduler answers"):
            hv.var(loss, backend=hv.Cluster(f"127.0.0.1:{ours.getsockname()[1]}", timeout=0.3))
    with (
        LocalCluster(n_workers=0, **ON_LOOPBACK) as idle,
        Client(idle, set_as_default=False) as client,
        pytest.raises(hv.BackendError, match="no worker"),
    ):
        hv.var(loss, backend=hv.Cluster(client, timeout=0.1))
    for malformed in ("tcp://127.0.0.1:abc", "nonsense://"):
        with pytest.raises(hv.BackendError, match="check the address"):
            hv.var(loss, backend=hv.Cluster(malformed))
    with pytest.raises(hv.BackendError, match="cluster failed"):
        hv.var(loss, backend=hv.Cluster(client))
    with pytest.raises(hv.InputError, match=r"distributed\.Client"):
        hv.Cluster(idle)


@pytest.mark.slow
def test_a_cuda_worker_sends_back_losses_that_it_added_up_on_its_gpu(gpu):
    book = hv.Book([(1, hv.Spot("A")), (1, hv.GeometricBasket(["A", "B"], "call", 1.0, 1.0))])
    loss = hv.BookLoss(book, hv.Market({"A": 1.0, "B": 1.1}, 0.3, 0.05))
    threads = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(**threads, **ON_LOOPBACK) as cluster, Client(cluster) as own:
        found = hv.simulate(loss, 2**10, backend=hv.Cluster(own, hv.CUDA()))
    np.testing.assert_allclose(found, hv.simulate(loss, 2**10, backend="cpu"), atol=1e-5)
