"""Histories of exchange rates."""

import pandas as pd

from hpvar._base.errors import listing
from hpvar._finance.currencies import pair_of
from hpvar._io.options import ReadOptions
from hpvar._io.prices import DatedFile, Files, joined, opened
from hpvar._io.source import quote

# ISO 4217, with the offshore yuan and some former currencies. They tell "EURCHF" from "Nikkei".
_CODES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN
    BZD CAD CDF CHF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL
    GHS GIP GMD GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW
    KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN
    NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK
    SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES
    VND VUV WST XAF XAG XAU XCD XDR XOF XPF YER ZAR ZMW ZWG
    ATS BEF CYP DEM EEK ESP FIM FRF GRD HRK IEP ITL LTL LVL MTL NLG PTE ROL SIT SKK TRL
"""
_CURRENCIES = frozenset(_CODES.split())
_FEWEST_OF_THE_ECB = 10  # currencies: a shorter table without the euro could be per any unit


def read_fx(
    *files: Files,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read daily exchange rates, as the `fx` of `Market.from_prices`.

    A file has columns of pairs, such as ``EURUSD`` or ``USD_per_EUR``, and any others are ignored.
    ``"EURUSD=FILE"`` names a file's one series. ``"EUR=FILE"`` says that columns of bare currencies
    are units for one euro, which goes without saying in the ECB's layout. See ``docs/files.md``.

    Parameters
    ----------
    *files : path, "NAME=FILE", list of these, or mapping of name to path
    column, encoding, decimal, day_first, sheet : optional
        As for `read_prices`.

    Returns
    -------
    pandas.DataFrame
        By date, with a column for each pair. "EURUSD" is dollars for a euro.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous, or names no pair.

    Examples
    --------
    >>> hv.read_fx("examples/data/fx.csv").columns.tolist()
    ['EURUSD', 'USDJPY']
    """
    options = ReadOptions(encoding, decimal, day_first, sheet, column=column, takes=("column",))
    every = opened(files, options, "exchange rates")
    return joined(((file, _read_pairs(file)) for file in every), "pair")


def _pair(heading: str) -> str | None:
    """Spell a heading as in EURUSD, if it is a pair of currencies."""
    pair = pair_of(heading.lower().replace(" / ", "/").removesuffix("=x"))
    return "".join(pair) if pair and ("USD" in pair or _CURRENCIES.issuperset(pair)) else None


def _read_pairs(file: DatedFile) -> pd.DataFrame:
    source, name = file.table.source, file.name
    if name and (pair := pair_of(name)):
        return file.named(file.read()).set_axis(["".join(pair)], axis="columns")
    if name and name.upper() not in _CURRENCIES:
        raise source.error(
            f"the name {quote(name)} is neither a pair nor a currency. Write EURUSD=FILE for "
            "dollars for a euro, or EUR=FILE for columns of currencies that are per euro."
        )
    unit = name.upper() if name else _implied_unit(file)

    def label(heading: str) -> str | None:
        is_bare = heading.upper() in _CURRENCIES and heading.upper() != unit
        return unit + heading.upper() if unit and is_bare else _pair(heading)

    frame = file.read(label)
    if not (pairs := {heading: found for heading in frame.columns if (found := label(heading))}):
        raise source.error(
            f"there is no pair of currencies among {listing(frame.columns)}. Head each column as "
            "in EURUSD, which is dollars for a euro; or write EURUSD=FILE for one series, or "
            "EUR=FILE for columns of currencies that are per euro."
        )
    return frame[list(pairs)].set_axis(list(pairs.values()), axis="columns")


def _implied_unit(file: DatedFile) -> str | None:
    """Return the euro for the ECB's layout, which has many currencies, the dollar among them."""
    codes = _CURRENCIES.intersection(map(str.upper, file.headings.values()))
    is_ecb = len(codes) >= _FEWEST_OF_THE_ECB and "USD" in codes and "EUR" not in codes
    return "EUR" if is_ecb else None
