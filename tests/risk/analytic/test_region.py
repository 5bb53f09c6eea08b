import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtr
from scipy.stats import multivariate_normal

from hpvar._base.errors import InputError
from hpvar._risk.normal_probability import _factors, box_probabilities, normal_probability

PAPER = np.zeros((5, 5))
PAPER[np.triu_indices(5, 1)] = np.array([667, 757, 1289, 2170, 4315, 3101, 1693, 3297, 719, 904])
PAPER = (PAPER + PAPER.T) / 1e4 + np.eye(5)
both = pytest.mark.parametrize("method", ["one-factor", "saddlepoint"])


def one_factor(c):
    return np.outer(c, c) + np.diag(1 - np.square(c))


def reference(upper, matrix, lower=None):
    return multivariate_normal(cov=matrix, seed=1).cdf(upper, lower_limit=lower)


def test_the_papers_integral():
    [(group, c)] = _factors(PAPER)
    assert c[np.argsort(group)] == pytest.approx([0.3494, 0.4944, 0.4767, 0.4634, 0.3703], abs=1e-4)
    peak = minimize_scalar(lambda z: z**2 / 2 - log_ndtr((1 - c * z) / np.sqrt(1 - c**2)).sum())
    assert peak.x == pytest.approx(-0.4358, abs=1e-4)
    assert normal_probability(1, PAPER) == pytest.approx(0.48382, abs=1e-5)
    assert normal_probability(1, PAPER, method="saddlepoint") == pytest.approx(0.48362, abs=1e-5)
    assert reference(np.ones(5), PAPER) == pytest.approx(0.48840, abs=5e-5)


@pytest.mark.parametrize("c", [[0.9, -0.9], [1, 0.5, -0.3], [0.2, -0.9, 0, 0.6]])
def test_exact_with_one_factor(c):
    upper, lower = np.linspace(0.3, 2, len(c)), np.linspace(-0.5, -2, len(c))
    exact = reference(upper, one_factor(c), lower)
    assert normal_probability(upper, one_factor(c), lower) == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("rho", [-1, -1 + 1e-9, -0.999, -0.8, 0, 0.3, 0.95, 1 - 1e-9, 1])
def test_quadrant(rho):
    exact = 0.25 + math.asin(rho) / (2 * math.pi)
    assert normal_probability([0, 0], rho) == pytest.approx(exact, abs=1e-10)
    assert normal_probability([0, 0], rho, method="saddlepoint") == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(("rho", "x"), [(-0.8, -8), (0.5, -25), (0.99, -30)])
def test_far_tail(rho, x):
    s = math.sqrt(1 - rho**2)
    area = quad(lambda y: math.exp(-y * y / 2) * ndtr((x - rho * y) / s), x - 3, x, epsabs=0)[0]
    exact = area / math.sqrt(2 * math.pi)
    assert normal_probability([x, x], rho) / exact == pytest.approx(1, rel=1e-7)
    saddle = normal_probability([x, x], rho, method="saddlepoint")
    assert saddle / exact == pytest.approx(1, rel=0.02)


@both
def test_edge_cases(method):
    def p(*args):
        return normal_probability(*args, method=method)

    assert p(1, 0.5, -2) == pytest.approx(ndtr(1) - ndtr(-2))
    assert p(np.inf, 0, 30) / ndtr(-30) == pytest.approx(1)
    assert p([1, 2, 3], 1) == pytest.approx(ndtr(1))
    assert p(1, np.eye(3)) == pytest.approx(ndtr(1) ** 3)
    assert p([1, 1, np.inf, np.inf, np.inf], PAPER) == p([1, 1], PAPER[0, 1])
    assert p([1e-20, 1e-20], 0.6, 0) * 1e40 == pytest.approx(1 / (1.6 * math.pi))
    assert p(np.inf, PAPER) == 1
    assert p(-np.inf, PAPER) == p([1, 1], 0.5, [0, 1]) == p(0, PAPER, 1) == p([-1, -1], -1) == 0


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.filterwarnings("ignore:.*a check gives")
def test_batch(size):
    lower = np.random.default_rng(size).normal(size=(10, size))
    upper, matrix = lower + np.arange(10)[:, None], PAPER[:size, :size]
    boxes = zip(lower, upper, strict=True)
    singly = [normal_probability(b, matrix, a, method="saddlepoint") for a, b in boxes]
    assert box_probabilities(lower, upper, matrix) == pytest.approx(singly)


@pytest.mark.filterwarnings("ignore:.*a check gives")
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 6), st.sampled_from([1, 5, 40]))
def test_a_probability_that_ignores_orientation(seed, size, rank, scale):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, rank))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    matrix, signs = root @ root.T, rng.choice([-1, 1], size)
    box = np.sort(scale * rng.normal(size=(2, size)), axis=0)
    low, high = np.sort(box * signs, axis=0)
    for method in ("one-factor", "saddlepoint"):
        p = normal_probability(box[1], matrix, box[0], method=method)
        flipped = normal_probability(high, matrix * np.outer(signs, signs), low, method=method)
        assert 0 <= p <= 1
        assert flipped == pytest.approx(p, rel=1e-6, abs=1e-300)


@pytest.mark.parametrize(
    ("upper", "correlation", "options", "message"),
    [
        ("1", 0, {}, "upper must be a number"),
        ([], 0, {}, "empty"),
        (1, 0, {"lower": np.nan}, "missing value"),
        ([1, 2], PAPER, {}, "list of 5"),
        (1, [0.1, 0.2], {}, "square"),
        (1, 1.5, {}, "outside -1 to 1"),
        (1, np.eye(2) / 2, {}, "diagonal"),
        (1, [[1, 0.2], [0.3, 1]], {}, "symmetric"),
        ([1, 1, 1], -0.8, {}, "eigenvalue"),
        (1, 0, {"method": "saddle"}, "Did you mean"),
    ],
)
def test_refusals(upper, correlation, options, message):
    with pytest.raises(InputError, match=message):
        normal_probability(upper, correlation, **options)
