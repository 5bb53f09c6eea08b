"""Each paper's example gives its result. The long ones run at a smaller size."""

import runpy

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::hpvar.HpvarWarning")


@pytest.fixture
def example(root):
    return lambda name, *size: runpy.run_path(str(root / "examples" / f"{name}.py"))["main"](*size)


def test_zhang(example):
    var, error, exact = example("zhang_delta_gamma", 200)
    assert abs(var - exact) < 3.5 * error < 0.01 * exact


def test_tan(example):
    for var, error, printed in example("tan_option_var"):
        assert abs(var - printed) < 3.5 * error + 7e-4  # the printed figures are up to that far off


def test_dash(example):
    _, _, at_95, at_99 = example("dash_smart_monte_carlo", 2**12)
    assert at_95 < 0.0022  # the default strategy beats the paper's figures
    assert at_99 < 0.0019


def test_abbas_turki(example):
    few, more, most = example("abbas_turki_cva", 2**14)
    assert few > more > most


def test_zhao(example):
    for var, error, exact, normal in example("zhao_implied_risk"):
        assert abs(var - exact) < 3.5 * error + exact / 256  # Euler's bias goes as the step
        assert exact > normal
