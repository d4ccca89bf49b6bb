"""Cells with a unit behind their number, as dashboards and building systems export them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...core.scans import Floats

_PREFIXES = {"": 1.0, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXED = re.compile(
    rf"([{''.join(_PREFIXES)}]?)(Wh?|VAh?|VA[rR]h?|varh?|V|Ah?|Pa|bar|Hz|J|Nm?|g|m|s|[lL]|Ω|S|B)((?:/\w{{1,4}})?)"
)
# Only known units count, so that "404 Not Found" and "0 Bad" stay bad samples.
_OTHER = re.compile(
    r"[°º] ?[CFK]?|℃|℉|deg ?[CF]?|[CFK]|% ?(?:r?H)?|‰|pp[mb]|psi[ag]?|rpm"
    r"|(?:in|mm|m) ?(?:Hg|H[2₂]O|/?wc)|lu?x|pH"
    r"|dB[Am]?|cfm|gpm|min|h|t|ft|in|lb|gal|mph|Btu|N?m[³3]|(?:N?m[³3²]|t|gal|lb|ft[³3]?|Btu|1|[µμm]?g|W)/\w{1,4}",
    re.IGNORECASE,
)
_GOOD_MARK = re.compile(r" *\{(?:ok|alarm|unackedAlarm|alarm,unackedAlarm)\}(?: @ \w+)?$")  # Niagara's
_QUANTITY = re.compile(r"([+\-−]? *[\d.,]*\d(?:[eE][+-]?\d+)?)\s*(\D.{0,9})?")


def split_quantity(cell: str) -> tuple[str, str]:
    """Part "62.6 °C" into number and unit. Any other cell comes back whole, with no unit."""
    match = _QUANTITY.fullmatch(_GOOD_MARK.sub("", cell)) if len(cell) < 64 else None
    if not match or (match[2] and not (_PREFIXED.fullmatch(match[2]) or _OTHER.fullmatch(match[2]))):
        return cell, ""
    return match[1].replace(" ", ""), match[2] or ""  # recorders pad after the sign, as in "+ 23.5"


def usual_unit(units: Sequence[str], stated: str) -> str:
    """For a tag whose cells have these: the header's unit if it is of their kind, or else the commonest."""
    common = Counter(units).most_common(1)[0][0]
    return stated if not common or _factor(common, stated) else common


def in_unit(values: Floats, units: Sequence[str], unit: str) -> Floats:
    """Dashboards write 950 W and then 1.02 kW. A value in a unit of another kind becomes infinite."""
    factors = {own: _factor(own, unit) if own else 1.0 for own in set(units)}
    scale = np.array([factors[own] for own in units])
    return np.where(scale > 0, values * scale, np.inf)


def _factor(own: str, unit: str) -> float:
    """0 if more than a prefix differs."""
    if own == unit:
        return 1.0
    one, other = _PREFIXED.fullmatch(own), _PREFIXED.fullmatch(unit)
    if one and other and one.groups()[1:] == other.groups()[1:]:
        return _PREFIXES[one[1]] / _PREFIXES[other[1]]
    return 0.0
