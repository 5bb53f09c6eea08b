"""Implied figures that the quotes contradict, or cannot confirm."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import hpvar as hv

MODEL = hv.Heston(0.05, 3.0, 0.08, 0.8, -0.65)
KNOWN = {"kappa": 3.0, "theta": 0.08}


def chain(wing=0.0, years=0.25, **columns):
    """A Heston smile from 50 to 150, whose puts below 85 may be dearer than the model's."""
    strikes = np.linspace(50, 150, 101)
    vols = MODEL.implied_volatility(strikes, years, 100.0)
    vols += wing * np.maximum(np.log(85 / strikes), 0) ** 2
    table = {"expiry": years, "strike": strikes, "vol": vols, "forward": 100.0, **columns}
    return hv.read_chain(pd.DataFrame(table), date="2030-01-01")


def advised(caught):
    (message,) = (str(each.message) for each in caught)
    return tuple(map(float, re.search(r"moneyness=\((.+?), (.+?)\)", message).groups()))


@pytest.fixture(scope="module")
def narrow():
    return hv.calibrate(chain(1.2), bounds=KNOWN)


@pytest.mark.parametrize("method", ["exact", "sobol", "splitting", "stochastic-approximation"])
def test_every_method_warns_beyond_the_fitted_strikes(narrow, method):
    loss, trials = narrow.loss(steps=16), None if method == "exact" else 2**14
    with pytest.warns(hv.HpvarWarning, match="beyond the fitted strikes.*contradicts.*moneyness="):
        hv.var(loss, 0.98, method, trials)
    with pytest.warns(hv.HpvarWarning, match="beyond the fitted strikes.*moneyness="):
        hv.tail_probability(loss, 0.4, method, trials)
    hv.var(loss, 0.7, method, trials)


def test_a_figure_that_the_other_quotes_confirm_has_no_warning():
    hv.calibrate(chain(), bounds=KNOWN).risk([0.95, 0.99])


def test_each_side_and_another_horizon_are_advised(narrow):
    with pytest.warns(hv.HpvarWarning) as caught:
        hv.var(narrow.loss(55, "short"), 0.99, "exact")
    low, high = advised(caught)
    hv.var(hv.calibrate(chain(), moneyness=(low, high)).loss(55, "short"), 0.99, "exact")
    assert low == 0.9


def test_beyond_every_quote():
    whole = hv.calibrate(chain(), moneyness=(0.4, 1.6), bounds=KNOWN)
    with pytest.warns(hv.HpvarWarning, match="the model's guess: use a lower confidence"):
        hv.var(whole.loss(), 0.9999, "exact")


def test_the_advice_brings_spx_back_to_its_quotes(data):
    spx = hv.read_chain(data / "chains" / "cboe_spx_2022-02-05.csv")

    def loss(**settings):
        with warnings.catch_warnings(action="ignore"):
            return hv.calibrate(spx, "2022-05-20", **settings).loss()

    with pytest.warns(hv.HpvarWarning, match=r"0\.898 .* which give 1\.46.*'equal'") as caught:
        hv.var(loss(), 0.999, "exact")
    with pytest.warns(hv.HpvarWarning, match="of 1.18 contradicts the quotes.*'equal'"):
        hv.var(loss(moneyness=advised(caught)), 0.999, "exact")
    wider = loss(moneyness=advised(caught), method=hv.LeastSquares(weights="equal"))
    assert hv.var(wider, 0.999, "exact").var == pytest.approx(1.46, rel=0.1)


def test_steps_that_bias_the_paths():
    model = hv.Heston(0.05, 10, 0.06, 6.0, -0.7)
    with pytest.warns(hv.HpvarWarning, match="48 steps of the scheme 'euler' bias the paths"):
        hv.var(model.loss(years=1, scheme="euler", steps=48), 0.95, trials=2**16)


def test_long_dated_american_quotes():
    with pytest.warns(hv.HpvarWarning, match="takes American options for European ones"):
        hv.calibrate(chain(years=3, exercise="american"), moneyness=(0.5, 1.5), bounds=KNOWN)
    hv.calibrate(chain(exercise="american"), bounds=KNOWN)
