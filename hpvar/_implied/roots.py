"""What the root of an American listed option's symbol says about the contract."""

import string
from collections import Counter
from collections.abc import Iterable

# Roots that settle on the close, and the index of each. Its own root settles on the open.
_AT_THE_CLOSE = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_INDICES = _AT_THE_CLOSE | {"VIXW": "VIX"}
_EUROPEAN = {*_INDICES.values(), "XSP", "XND", "MRUT", "DJX", "XEO", "MXEA", "MXEF"}


def underlying_of(root: str) -> str:
    """Name the underlying. A digit after its ticker marks an adjusted contract."""
    return _INDICES.get(root, root.rstrip(string.digits))


def is_american(root: str) -> bool:
    """Tell whether the options are American, as all are but those on some indices."""
    return bool(root) and underlying_of(root) not in _EUROPEAN


def preferred(roots: Iterable[str]) -> str:
    """Choose the root that settles on the close, or else the one with the most quotes."""
    counts = Counter(roots)
    return max(sorted(counts), key=lambda root: (root in _AT_THE_CLOSE, counts[root]))
