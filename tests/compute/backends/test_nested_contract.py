"""What every backend must do along outer paths, at their nodes, and for small systems."""

import numpy as np
import pytest

import hpvar as hv
from hpvar._compute.backends import host_engine
from hpvar._compute.backends.reference import ReferenceEngine
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.outer import ByTouch, Holding, OuterPlan, Vanilla
from hpvar._compute.inputs.systems import SOLVERS, Outcome
from hpvar._finance.state import MarketState
from hpvar._pricing.products import product_of
from hpvar._xva.contracts import InnerPaths, Nodes
from hpvar._xva.netting import Nesting, NettingSet

ROUNDING = {"float32": 2e-5, "float64": 1e-11}
MARKET = hv.Market({"A": 1.0, "B": 1.1}, {"A": 0.2, "B": 0.4}, 0.05, correlation=0.4)
CONTRACTS = {
    "geometric": hv.GeometricBasket(["A", "B"], "put", 1.0, 1.0),
    "lookback": hv.Lookback(["A", "B"], "put", 1.0, dates=5),
    "note": hv.Autocallable(["A", "B"], [1, 1], 1.0, 4, coupon=0.02, knock_in=0.8, notional=1),
    "bermudan": hv.BermudanBasket(["A", "B"], "put", 1.05, 1.0, dates=3),
}


@pytest.fixture(scope="module", params=CONTRACTS)
def case(request):
    instrument = CONTRACTS[request.param]
    with host_engine(work=0) as cpu:
        contract = Nesting(True, 1, "auto").contract(
            product_of(instrument), MarketState.of(instrument, MARKET), 1.0, cpu
        )
    logs = np.random.default_rng(0).normal(0, 0.1, (2, 2100))
    alive = (np.arange(2100) < 1024) & (logs[0] < 0.05) | (np.arange(2100) >= 2048)  # a run is dead
    nodes = Nodes(0.3, range(4096, 6196), logs, np.full(2100, contract.plan.mark), alive)

    def values(engine):
        with pytest.MonkeyPatch.context() as patch:  # fewer paths keep the stand-in quick
            patch.setattr("hpvar._xva.simulated.LEAST_TO_REGRESS", 48)
            found = contract.value(engine, nodes, InnerPaths(6, seed=5, half=1))
        assert not found[~alive].any()
        return found[alive]

    return request.param, values, values(ReferenceEngine())


def test_node_values_match_the_reference(kernels, case):
    name, values, expected = case
    misses = np.abs(values(kernels) - expected) > ROUNDING[kernels.precision]
    # In float32 a path on the edge of exercise, or of a barrier, may fall on the other side.
    edgy = kernels.precision == "float32" and name in ("note", "bermudan")
    assert misses.mean() <= 0.03 * edgy
    assert expected.std() > 0.01


def test_nodes_give_the_same_bits_in_groups_and_launches_of_any_size(on_gpu, case, monkeypatch):
    _, values, _ = case
    whole = values(on_gpu)
    monkeypatch.setattr("hpvar._compute.backends.cuda.nested._MOST_NODES", 1024)
    monkeypatch.setattr("hpvar._compute.backends.cuda.session._UNTIMED_WORK", 1)
    np.testing.assert_array_equal(values(on_gpu), whole)


@pytest.fixture(scope="module")
def outer_plan():
    others = [
        hv.Spot("B"),
        hv.Forward("B", 1.0, 0.45),
        hv.American("A", "put", 1.05, 0.7),
        hv.Barrier("B", "call", 1.0, 0.9, 1.4, "up-out", rebate=0.1),
        hv.American("B", "put", 1.3, 0.8),
        hv.Bermudan("A", "put", 1.05, 0.9, dates=3),
        hv.Barrier("B", "put", 1.2, 0.8, 0.9, "down-in", rebate=0.2),
    ]
    book = hv.Book([(k - 3.5, each) for k, each in enumerate([*CONTRACTS.values(), *others])])
    with host_engine(work=0) as cpu:
        return NettingSet(book, MARKET, Nesting(False, 3, "auto"), cpu).outer_plan(
            np.array([0.5, 1])
        )


def test_outer_paths_match_the_reference_in_any_precision(kernels, outer_plan):
    job = outer_plan, outer_plan.stream(3), range(2**32 - 333, 2**32 + 700)
    found = kernels.run(*job)
    np.testing.assert_allclose(found, ReferenceEngine().run(*job), rtol=0, atol=1e-11)
    early, _ = outer_plan.visits(found)
    ended = 1 - early.states[1:, 1].mean(axis=1)  # a lookback, which comes first, never ends early
    assert len(ended) == 7
    assert ((ended > 0.02) & (ended < 0.98)).all()


def test_a_region_with_two_edges_matches_the_reference(kernels):
    # It opens on the way, so paths reach it from above and from below.
    bounds = np.array([[np.inf, -np.inf], [np.inf, -np.inf], [-0.02, 0.02], [-0.05, 0.03]])
    rule = ByTouch(np.array([0, 0.2, 0.4, 1]), Vanilla(1.0, -1.0, 1.1), bounds, variance=0.04)
    model = FactorDistribution(np.zeros(1), np.array([[0.2]]))
    plan = OuterPlan(model, np.zeros(1), np.array([0.3, 0.7, 1]), [Holding(2.0, rule, [0])])
    job = plan, plan.stream(3), range(1000)
    found = kernels.run(*job)
    np.testing.assert_allclose(found, ReferenceEngine().run(*job), rtol=0, atol=1e-11)
    first, _, last = plan.visits(found)
    mark, alive = last.states[0]
    assert first.states[0, 1].all()
    assert 0.1 < (alive * (mark > 0)).mean() < 0.4 > (alive * (mark < 0)).mean() > 0.1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("n", [1, 2, 4, 7, 16, 45])
def test_systems_are_solved(engine, solver, n):
    rng = np.random.default_rng(n)
    count = 300 if n <= 4 else 21 if n <= 16 else 2  # a GPU treats each of these in its own way
    roots, units = rng.standard_normal((count, n, 2 * n)), 10.0 ** rng.uniform(-8, 8, (count, n))
    grams, x = roots @ roots.swapaxes(1, 2), rng.standard_normal((count, n))
    targets = np.einsum("ijk,ik->ij", grams, x) * units
    found = engine.solve(grams * units[:, None] * units[..., None], targets, solver)
    np.testing.assert_allclose(found[:, :-1] * units, x, atol=1e-9)
    assert (found[:, -1] == Outcome.SOLVED).all()


@pytest.mark.parametrize("n", [3, 5])
def test_only_a_singular_system_falls_back(engine, n):
    basis = np.random.default_rng(0).standard_normal((4, n, 30))
    basis[1, -1], basis[2, 0] = basis[1, 0] - basis[1, 1], 0
    y = np.cos(np.arange(30.0))
    system = basis @ basis.swapaxes(1, 2), basis @ y
    found = engine.solve(*system, "auto")
    assert found[:, -1].tolist() == [0, Outcome.FELL_BACK, Outcome.FELL_BACK, 0]
    for terms, row in zip(basis, found, strict=True):
        np.testing.assert_allclose(
            row[:-1] @ terms, np.linalg.lstsq(terms.T, y)[0] @ terms, 0, 1e-9
        )
    assert engine.solve(*system, "cholesky")[:, -1].tolist() == [
        0,
        Outcome.FAILED,
        Outcome.FAILED,
        0,
    ]


@pytest.mark.parametrize("n", [3, 6])
def test_what_is_no_gram_matrix_is_marked(engine, n):
    matrices = np.tile(np.eye(n), (5, 1, 1))
    matrices[0, 0, 1], matrices[1, 2, 2], matrices[2, 1, 1] = 0.5, np.nan, -1
    matrices[3] = 1.9 * np.eye(n) - 0.9
    assert engine.solve(matrices, np.ones((5, n)), "auto")[:, -1].tolist() == [
        Outcome.INVALID
    ] * 4 + [0]
