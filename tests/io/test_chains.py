import datetime

import numpy as np
import pandas as pd
import pytest

import hpvar as hv

DAYS = {"date": "2025-01-02", "expiry": "2025-06-20"}


@pytest.fixture(scope="module")
def plain(root):
    return pd.read_csv(root / "examples/data/chain.csv").query("expiry == '2025-06-20'")


def check_accounts(chain):
    """Every live expiry gives a smile that accounts for each quote, or says why not."""
    live = chain.quotes.query("not expired")
    for (underlying, expiry), size in live.groupby(["underlying", "expiry"]).size().items():
        if (chain.explain(expiry, underlying=underlying).status == "used").sum() < 3:
            with pytest.raises(hv.InputError, match="too few usable quotes"):
                chain.smile(expiry, underlying=underlying)
            continue
        smile = chain.smile(expiry, underlying=underlying)
        assert len(smile.vol) + sum(smile.left_out.values()) == size
        assert 0.05 < np.interp(smile.forward, smile.strike, smile.vol) < 1


def test_cboe_with_two_roots(data):
    chain = hv.read_chain(data / "chains/cboe_spx_2022-02-05.csv")
    assert (chain.date, chain.underlyings) == (datetime.date(2022, 2, 4), ("SPX",))
    assert len(chain.quotes) == 2 * 10257
    smile = chain.smile("2022-03-18")
    assert "SPXW is used" in smile.notes[-1]
    assert smile.forward == pytest.approx(4486.9, abs=0.1)
    assert smile.quantile(0.05) == pytest.approx(-0.156, abs=0.003)
    assert chain.smile("2022-03-18", root="SPX").forward != smile.forward
    assert len(smile.vol) + sum(smile.left_out.values()) == 4 * 418


def test_cboe_with_expired_rows(data):
    chain = hv.read_chain(data / "chains/cboe_spx_2026-03-14.csv")
    assert (chain.expired, chain.quotes.spot[0]) == (36, 6632.1899)
    with pytest.raises(hv.InputError, match=r"had expired.*'2026-03-16'"):
        chain.smile("2026-03-13")
    check_accounts(chain)


def test_yfinance(data):
    chain = hv.read_chain(data / "chains/yfinance_spy_2026-05-01.csv")
    assert (chain.date, set(chain.quotes.exercise)) == (datetime.date(2026, 5, 1), {"american"})
    check_accounts(chain)


def test_nse(data):
    file = data / "chains/nse_nifty_exp2025-08-14.csv"
    with pytest.raises(hv.InputError, match=r"give date= \(--date\) and expiry= \(--expiry\)"):
        hv.read_chain(file)
    chain = hv.read_chain(file, date="2025-08-13", expiry="2025-08-14")
    first = chain.quotes.iloc[0]
    assert (first.type, first.strike, first.bid, first.ask) == ("call", 22600, 1894.95, 2149.65)
    # It was saved in the last minutes before the expiry, with no bids out of the money.
    with pytest.raises(hv.InputError, match="zero bid: 90"):
        chain.smile()


def test_deribit_agrees_with_the_exchange(data):
    chain = hv.read_chain(data / "chains/deribit/2026-07-06.csv")
    with pytest.raises(hv.InputError, match=r"'BTC', 'ETH': give underlying= \(--underlying\)"):
        chain.smile("2026-07-09")
    smile = chain.smile("2026-07-09", underlying="BTC")
    assert smile.years * 365 * 24 == pytest.approx(72 + 8 - 4.695, abs=1e-3)
    marks = chain.explain("2026-07-09", underlying="BTC").query("status == 'used'").vol
    assert np.median(abs(smile.vol - marks)) < 0.005
    check_accounts(chain)


def side_by_side(table, heading):
    wide = table.pivot(index="strike", columns="type", values=["bid", "ask"])
    return wide.set_axis([heading(*pair) for pair in wide.columns], axis=1)


@pytest.mark.parametrize(
    "layout",
    [
        lambda t: t.sample(frac=1, random_state=0),
        lambda t: t.assign(type=t.type.str[0].str.upper()).drop(columns=["spot", *DAYS]),
        lambda t: t.drop(columns="expiry").assign(days=169),
        lambda t: t.assign(expiry=169 / 365),
        lambda t: side_by_side(t, lambda term, kind: f"{kind} {term}"),
        lambda t: side_by_side(t, lambda term, kind: f"{term}_{kind[0]}"),
        lambda t: side_by_side(t, lambda term, kind: term).reset_index().iloc[:, [1, 3, 0, 2, 4]],
    ],
)
def test_layouts(plain, layout):
    smile = hv.read_chain(layout(plain), **DAYS).smile()
    assert smile.forward == pytest.approx(100 * np.exp(0.03 * 169 / 365), abs=2e-3)
    assert smile.vol == pytest.approx(hv.read_chain(plain).smile().vol)


@pytest.mark.parametrize(
    "save",
    [
        lambda t, path: t.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
        lambda t, path: t.to_parquet(path),
        lambda t, path: t.to_excel(path, index=False),
    ],
)
def test_formats(plain, save, tmp_path):
    save(plain.assign(expiry=pd.to_datetime(plain.expiry)), file := tmp_path / "chain.xlsx")
    assert hv.read_chain(file).smile().to_dict() == hv.read_chain(plain).smile().to_dict()


@pytest.mark.parametrize("vols", [(0.3, 0.2, 0.25), (30, 20, 25), ("30%", "20%", "25%")])
def test_volatilities(vols):
    table = pd.DataFrame({"Strike": [90, 100, 110], "Implied Vol": vols})
    smile = hv.read_chain(table, spot=100, **DAYS).smile(rate=0.04)
    assert (smile.vol.tolist(), smile.bid_vol) == ([0.3, 0.2, 0.25], None)
    assert smile.forward == pytest.approx(100 * np.exp(0.04 * 169 / 365))


def test_one_day_of_several(plain):
    table = pd.concat([plain, plain.assign(date="2025-01-03")])
    with pytest.raises(hv.InputError, match="several days"):
        hv.read_chain(table)
    assert hv.read_chain(table, date="2025-01-03").notes == (
        "62 quotes of another date are not read.",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,price\ncall,1", "no column 'strike'"),
        ("strike,type,bid\n1,call,1", "no prices"),
        ("strike,price\n1,1", "calls from puts"),
        ("strike,type,price\n1,cat,1", "row 2, column 'type': 'cat' is neither"),
        ("strike,type,price\n1,call,-1", "row 2, column 'price': '-1' is negative"),
        ("strike,type,price\n0,call,1", "not above zero"),
        ("strike,type,price\n1,call,1\n1,call,2", "row 3: the call at 1 .* row 2"),
        ("strike,vol,expiry\n1,0.2,30", "too many years"),
        ("strike,vol,expiry\n1,0.2,2025-03-21", "one of '2025-03-21'"),
    ],
)
def test_faults(text, message, tmp_path):
    (file := tmp_path / "chain.csv").write_text(text + "\n")
    with pytest.raises(hv.InputError, match=message):
        hv.read_chain(file, **DAYS)
