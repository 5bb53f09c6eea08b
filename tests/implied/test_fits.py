"""Calibration to made-up and real smiles, and what a fit gives."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hpvar as hv
from hpvar._compute.backends import Auto

HESTON, OU = hv.Heston(0.05, 3.0, 0.08, 0.8, -0.65), hv.OUVolatility(0.22, 2.0, 0.15, 0.4, -0.5)
EXPIRIES = ["2030-02-01", "2030-07-01", "2031-01-01"]


def made_up(model, date="2030-01-01", bump=0.0):
    strikes, tables = np.linspace(80, 120, 21), []
    for expiry in EXPIRIES:
        years = (pd.Timestamp(expiry) - pd.Timestamp(date)).days / 365
        vols = model.implied_volatility(strikes, years, 100.0) + bump
        tables.append(pd.DataFrame({"expiry": expiry, "strike": strikes, "vol": vols}))
    return hv.read_chain(pd.concat(tables).assign(forward=100.0), date=date, underlying="X")


@pytest.fixture(scope="module")
def fit():
    return hv.calibrate(made_up(HESTON), EXPIRIES[:2], moneyness=(0.79, 1.21))


@pytest.mark.parametrize("model", [HESTON, OU, hv.Heston(0.4, 0.7, 0.2, 1.5, 0.4)])
def test_parameters_are_recovered(model):
    found = hv.calibrate(made_up(model), EXPIRIES, model.name)
    np.testing.assert_allclose([*found.params.values()], model._values, rtol=1e-3)
    assert found.rmse < 1e-6


def test_one_smile_gives_the_rest_once_kappa_and_theta_are_fixed():
    found = hv.calibrate(made_up(HESTON), EXPIRIES[1], bounds={"kappa": 3, "theta": 0.08})
    np.testing.assert_allclose([*found.params.values()], HESTON._values, rtol=1e-4)


def test_the_jacobian_does_not_depend_on_the_point_last_tried(monkeypatch):
    solve = optimize.least_squares

    def wandering(residuals, start, jacobian, *rest, **settings):
        def after_another_point(point):
            residuals(start)
            return jacobian(point)

        return solve(residuals, start, after_another_point, *rest, **settings)

    expected = hv.calibrate(made_up(HESTON), EXPIRIES).params
    monkeypatch.setattr(optimize, "least_squares", wandering)
    assert hv.calibrate(made_up(HESTON), EXPIRIES).params == expected


def test_the_papers_way_tells_the_backend_of_all_its_simulations(monkeypatch):
    demands, opened = [], Auto._open
    monkeypatch.setattr(Auto, "_open", lambda *job: demands.append(job[1]) or opened(*job))
    with warnings.catch_warnings(action="ignore"):
        hv.calibrate(made_up(HESTON), EXPIRIES[:2], method=hv.NelderMead(256, 8, evaluations=10))
    assert [(each.trials, each.work / each.cost) for each in demands] == [(256, 256 * 10 * 2)]


@pytest.mark.parametrize("model", [HESTON, OU])
def test_the_papers_way_reaches_the_smile(model):
    method, fixed = hv.NelderMead(2**13, 16), {"kappa": model.kappa, "theta": model.theta}
    found = hv.calibrate(made_up(model), EXPIRIES[0], model.name, method=method, bounds=fixed)
    assert (found.method, found.rmse < 0.003) == ("nelder-mead", True)
    assert found.params["rho"] == pytest.approx(model.rho, abs=0.1)


def test_the_papers_way_penalises_a_positive_correlation():
    chain, fixed = made_up(hv.Heston(0.05, 3, 0.05, 0.8, 0.5)), {"kappa": 3, "theta": 0.05}
    with warnings.catch_warnings(action="ignore"):
        found = hv.calibrate(chain, EXPIRIES[0], method=hv.NelderMead(2**11, 8), bounds=fixed)
    assert found.params["rho"] < 0.2


def test_a_bound_and_a_poor_fit_are_reported(tmp_path):
    with pytest.warns(hv.HpvarWarning) as caught:
        found = hv.calibrate(made_up(HESTON), EXPIRIES[0], bounds={"rho": (0.2, 0.9)})
    assert "rho" in found.at_bounds
    assert [str(each.message) for each in caught] == found.problems
    assert "rho = 0.2" in found.problems[0]
    assert "is poor" in found.problems[1]
    found.save(tmp_path / "fit.json")
    with pytest.warns(hv.HpvarWarning, match="at a bound|is poor"):
        hv.read_fit(tmp_path / "fit.json")


def test_narrow_strikes_are_reported():
    with pytest.warns(hv.HpvarWarning, match="span only 0.[4-6] standard deviations"):
        hv.calibrate(
            made_up(HESTON), EXPIRIES[2], moneyness=(0.93, 1.07), bounds={"kappa": 3, "theta": 0.08}
        )


def test_smoothing_averages_the_days():
    today, earlier = made_up(HESTON, bump=0.01), made_up(HESTON, bump=-0.01)
    found = hv.calibrate(today, EXPIRIES, earlier=[earlier])
    np.testing.assert_allclose([*found.params.values()], HESTON._values, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*beyond the fitted strikes")
def test_risk_in_both_tails_beside_the_model_free_figure(fit):
    risk = fit.risk([0.8, 0.9999])
    assert risk.loc[("short", 0.8), "es"] == hv.var(fit.loss(side="short"), 0.8, "exact").es
    for side in ("long", "short"):
        assert risk.model_free_var[side, 0.8] == pytest.approx(risk["var"][side, 0.8], rel=0.02)
        assert risk.model_free_var[side, 0.9999] is None
    simulated = fit.risk(0.8, method="random", trials=2**14)
    assert (abs(simulated["var"] - risk["var"]) < 3.5 * simulated.var_error.max()).sum() == 2


@pytest.mark.filterwarnings("ignore:.*beyond the fitted strikes")
def test_a_far_horizon_is_called_an_extrapolation(fit):
    assert not hv.var(fit.loss(63), method="exact").details["extrapolated"]
    with pytest.warns(hv.HpvarWarning, match="extrapolation"):
        details = hv.var(fit.loss(504), method="exact").details
    assert (details["years"], details["extrapolated"], details["measure"]) == (
        2,
        True,
        "risk-neutral",
    )


@pytest.mark.filterwarnings("ignore:.*beyond the fitted strikes")
def test_fits_side_by_side(fit):
    other = hv.calibrate(made_up(OU), EXPIRIES, "ou")
    table = hv.compare_fits([fit, other], 0.99, horizon_days=63)
    assert list(table.index.get_level_values("model")) == ["heston", "ou"]
    expected = [hv.var(model.loss(years=0.25), 0.99, "exact").var for model in (HESTON, OU)]
    np.testing.assert_allclose(table["long var 99%"], expected, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*beyond the fitted strikes")
def test_a_saved_fit_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    opened = hv.read_fit(tmp_path / "fit.json")
    assert opened.to_dict() == fit.to_dict()
    pd.testing.assert_frame_equal(opened.risk(0.9), fit.risk(0.9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"schema": 2}, "upgrade"),
        ({"format": None}, "not a saved fit"),
        ({"params": {"v0": 0.1}}, "kappa must be a number"),
        ({"smiles": []}, "no quotes"),
        ({"smiles": [3]}, "saved smile"),
        ({"model": ["heston"]}, "model cannot be"),
    ],
)
def test_a_damaged_fit_is_refused(fit, tmp_path, change, message):
    (tmp_path / "fit.json").write_text(json.dumps(fit.to_dict() | change))
    with pytest.raises(hv.InputError, match=f"fit.json.*{message}"):
        hv.read_fit(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"moneyness": (90, 110)}, "fractions of the forward"),
        ({"moneyness": (0.99, 1.01)}, "has 1 usable quotes"),
        ({"model": "hestn"}, "Did you mean 'heston'"),
        ({"bounds": {"kappa": (2, 1)}}, "bounds of kappa"),
        ({"bounds": {"rho": (-2, 0)}}, "rho is -2"),
        ({"expiry": None}, "3 live expiries"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(hv.InputError, match=message):
        hv.calibrate(made_up(HESTON), **({"expiry": EXPIRIES[0]} | settings))


@pytest.mark.filterwarnings("ignore:.*ended at a bound")
@pytest.mark.parametrize("model", ["heston", "ou"])
def test_the_spx_smile(data, model):
    chain = hv.read_chain(data / "chains" / "cboe_spx_2022-02-05.csv")
    found = hv.calibrate(chain, expiry="2022-03-18", model=model)
    assert found.forward == pytest.approx(4486.9, abs=0.1)
    assert found.rmse < 0.001
    assert hv.var(found.loss(), 0.95, trials=2**16).var == pytest.approx(0.156, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpvar.HpvarWarning")
@pytest.mark.parametrize(
    "name", ["cboe_spx_2022-02-05", "cboe_spx_2026-03-14", "yfinance_spy_2026-05-01"]
)
def test_every_live_expiry_fits_or_says_why_not(data, name):
    chain, errors, refusals = hv.read_chain(data / "chains" / f"{name}.csv"), [], []
    for i, expiry in enumerate(chain.expiries):
        try:
            found = hv.calibrate(chain, expiry, ("heston", "ou")[i % 2], method=hv.LeastSquares(1))
        except hv.InputError as error:
            refusals.append(str(error))
        else:
            errors.append(found.rmse)
            assert 0 < hv.var(found.loss(), 0.9999, "exact").es < np.inf
    assert all("usable quotes" in reason for reason in refusals)
    assert np.isfinite(errors).all()
    assert np.median(errors) < 0.002
    assert len(refusals) < len(errors) / 4
