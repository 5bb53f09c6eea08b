"""A holding of the asset itself."""

from dataclasses import dataclass

from hpvar._instruments.base import Instrument


@dataclass(frozen=True)
class Spot(Instrument):
    """One unit of an asset, such as a share.

    Parameters
    ----------
    underlying : str
        The asset's name in the market.
    """
