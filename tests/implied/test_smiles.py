import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import hpvar as hv

STRIKES = np.arange(60.0, 141.0, 2.0)


def call(forward, vol, strike=STRIKES):
    d = np.log(forward / strike) / vol + vol / 2
    return forward * special.ndtr(d) - strike * special.ndtr(d - vol)


def quotes(calls, forward=100.0, discount=0.95):
    mid = discount * np.concatenate([calls, calls + STRIKES - forward])
    kinds = np.repeat(["call", "put"], len(STRIKES))
    table = pd.DataFrame({"type": kinds, "strike": np.tile(STRIKES, 2)})
    return table.assign(bid=mid * 0.999, ask=mid * 1.001)


def read(table, **options):
    return hv.read_chain(table, date="2025-01-02", expiry="2026-01-02", **options)


@pytest.fixture(scope="module")
def smile():
    return read(quotes(call(100, 0.2))).smile()


@settings(max_examples=12)
@given(st.floats(85, 115), st.floats(0.85, 1.01), st.floats(0.15, 0.8), st.integers(0, 40))
def test_parity_survives_a_stale_quote(forward, discount, vol, stale):
    table = quotes(call(forward, vol), forward, discount)
    table.loc[stale, ["bid", "ask"]] += 3
    smile = read(table).smile()
    assert (smile.forward, smile.discount) == pytest.approx((forward, discount), rel=1e-9)
    assert np.median(smile.vol) == pytest.approx(vol)
    assert len(smile.vol) + sum(smile.left_out.values()) == len(table)


def test_each_quote_left_out_has_its_reason():
    table = quotes(call(100, 0.2))
    faults = {
        "zero bid": (0, 1),
        "crossed": (2, 1),
        "no ask": (1, np.nan),
        "no quote": (0, 0),
        "outside the no-arbitrage bounds": (96, 97),
        "arbitrage against other strikes": (9, 10),
    }
    table.loc[30:35, ["bid", "ask"]] = list(faults.values())
    chain = read(pd.concat([table, table[:1]]))
    assert chain.smile().left_out == {**dict.fromkeys(faults, 1), "repeated": 1, "in the money": 41}
    assert chain.explain().status.loc[range(30, 36)].tolist() == list(faults)


def test_american_quotes_do_not_give_the_discount():
    chain = read(quotes(call(100, 0.2)), exercise="american", spot=97)
    assert chain.smile().discount == pytest.approx(0.97, abs=1e-3)
    assert "American" in chain.smile().notes[-1]
    assert chain.smile(rate=-np.log(0.95)).vol == pytest.approx(0.2)


def test_calls_alone_need_a_spot():
    table = quotes(call(100, 0.2))[: len(STRIKES)]
    with pytest.raises(hv.InputError, match=r"give spot= \(--spot\)"):
        read(table).smile()
    assert read(table, spot=95).smile(rate=-np.log(0.95)).vol == pytest.approx([0.2] * 41)


@pytest.mark.parametrize("p", [0.02, 0.05, 0.5, 0.95])
def test_quantile_of_a_mixture(p):
    parts = [(0.8, 104, 0.12), (0.2, 84, 0.2)]
    smile = read(quotes(sum(w * call(f, v) for w, f, v in parts))).smile()

    def below(x):
        return sum(w * special.ndtr((x - np.log(f / 100)) / v + v / 2) for w, f, v in parts)

    expected = optimize.brentq(lambda x: below(x) - p, -2, 2)
    assert smile.quantile(p) == pytest.approx(expected, abs=0.005)


def test_no_quantile_beyond_the_strikes_or_in_the_noise(smile):
    assert smile.quantile(1e-4) is smile.quantile(0.99) is None
    assert smile.within(0.99, 1.03).quantile(0.5) is None
    assert replace(smile, bid_vol=smile.vol * 0.1, ask_vol=smile.vol * 1.9).quantile(0.02) is None


def test_within(smile):
    near = smile.within(0.89, 1.11)
    assert near.strike.tolist() == list(range(90, 111, 2))
    assert near.left_out["outside the moneyness range"] == 30
    with pytest.raises(hv.InputError, match="widen"):
        smile.within(2, 3)


def test_averaged_at_the_same_moneyness(smile):
    earlier = hv.Smile("", "2025-01-01", smile.expiry, 1, 200, 1, [179, 221], [0.3, 0.3])
    mean = smile.averaged([earlier])
    assert mean.vol == pytest.approx(np.where(abs(STRIKES - 100) <= 10, 0.25, 0.2))
    assert mean.ask_vol - mean.bid_vol == pytest.approx(smile.ask_vol - smile.bid_vol)
    with pytest.raises(hv.InputError, match="earlier days"):
        earlier.averaged([smile])


def test_round_trip(smile):
    saved = smile.to_dict()
    assert hv.Smile.from_dict(json.loads(json.dumps(saved))).to_dict() == saved
    assert pickle.loads(pickle.dumps(smile)).to_dict() == saved


@pytest.mark.parametrize("bad", [None, -1, [[1]], {"a": "b"}, float("nan")])
def test_malformed_fields_are_named(smile, bad):
    for name in (saved := smile.to_dict()):
        with pytest.raises(hv.InputError, match=name):
            hv.Smile.from_dict(saved | {name: bad})
        with pytest.raises(hv.InputError, match=name):
            hv.Smile.from_dict({key: saved[key] for key in saved.keys() - {name}})
