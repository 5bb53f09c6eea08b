"""What the symbol of an option that is listed in the US says about the contract.

A symbol such as ``SPXW220318P04500000`` is a *root* (``SPXW``), the expiry, C or P, and the strike
in thousandths. The root is usually the underlying's ticker. An index may have two: one whose
options settle on the opening prices of their last day, and one for those that settle on the close.
"""

import re
import string
from collections import Counter
from collections.abc import Iterable

SYMBOL = re.compile(r"(?P<root>[A-Z]+\d?) *\d{6}(?P<right>[CP])\d{8}")

_SETTLED_ON_THE_CLOSE = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_INDEX_OF_ROOT = _SETTLED_ON_THE_CLOSE | {"VIXW": "VIX"}
_EUROPEAN_INDICES = {*_INDEX_OF_ROOT.values(), "XSP", "XND", "MRUT", "DJX", "XEO", "MXEA", "MXEF"}


def underlying_of(root: str) -> str:
    """Name the underlying. A final digit marks a contract adjusted for a split or a merger."""
    return _INDEX_OF_ROOT.get(root, root.rstrip(string.digits))


def is_american(root: str) -> bool:
    """Tell whether the exercise is American, as it is for all but some indices."""
    return bool(root) and underlying_of(root) not in _EUROPEAN_INDICES


def default_root(roots: Iterable[str]) -> str:
    """Choose, from the root of each quote, one that settles on the close or else the commonest."""
    counts = Counter(roots)
    return max(sorted(counts), key=lambda root: (root in _SETTLED_ON_THE_CLOSE, counts[root]))
