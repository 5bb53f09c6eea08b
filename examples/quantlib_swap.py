"""The VaR of an interest rate swap that QuantLib values, on a made-up history of the zero curve."""

import numpy as np
import pandas as pd
import QuantLib as ql

import hpvar as hv

TENORS = [0.5, 1, 2, 5, 10]
TODAY = ql.Date(31, 12, 2030)


def history(days: int = 500) -> pd.DataFrame:
    """Return zero rates whose level and slope wander."""
    level, slope = np.random.default_rng(0).normal(0, [5e-4, 2e-4], (days, 2)).cumsum(axis=0).T
    rates = 0.03 + level[:, np.newaxis] + np.outer(0.003 + slope, np.log(TENORS))
    return pd.DataFrame(rates, pd.bdate_range(end=TODAY.ISO(), periods=days), TENORS)


def payer_swap(notional: float, fixed_rate: float, years: int) -> hv.Custom:
    """Return a swap that starts in a month, and pays the fixed rate for the floating one."""
    ql.Settings.instance().evaluationDate = TODAY
    curve, days = ql.RelinkableYieldTermStructureHandle(), ql.Actual365Fixed()
    index = ql.IborIndex(
        "USD",
        ql.Period("6M"),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        days,
        curve,
    )
    start = TODAY + ql.Period("1M")
    dates = ql.MakeSchedule(start, start + ql.Period(years, ql.Years), ql.Period("6M"))
    swap = ql.VanillaSwap(ql.Swap.Payer, notional, dates, fixed_rate, days, dates, index, 0.0, days)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))

    def value(market: hv.Market) -> float:
        """Give QuantLib the market's zero rate for each date of the swap."""
        nodes = [TODAY, *dates]
        rates = [market.zero_rate(days.yearFraction(TODAY, date)) for date in nodes]
        curve.linkTo(ql.ZeroCurve(nodes, rates, days))
        return float(swap.NPV())

    return hv.Custom([], value, currency="USD")


def main() -> hv.VaRResult[float]:
    """Print the one-day VaR of the swap, and the tenors that it comes from."""
    market = hv.Market.from_prices(None, curves={"USD": history()})
    book = hv.Book([(1, payer_swap(1e7, 0.035, years=7))])
    loss = hv.BookLoss(book, market, horizon_days=1, age=False)
    result = hv.var(loss, 0.975, "historical", attribution="factor")
    assert result.attribution is not None
    print(result, result.attribution[["component_var"]].round(), sep="\n\n")
    return result


if __name__ == "__main__":
    main()
