"""The unit of a derivative, from those of its output and its input."""

import re
from collections import Counter

from verifad.tables.tag import EXPONENTS, SUPERSCRIPTS

_RAISED = str.maketrans(EXPONENTS, SUPERSCRIPTS)
_FACTOR = re.compile(r"([^\s\d^*·/()\[\].,$\\{}+-]+)(?:\^(-?\d{1,4}))?")
_QUOTIENT = re.compile(r"([^/()]+)(?:/\s*(?:\(([^/()]+)\)|([^\s*·/()]+)))?")


def shown(unit: str) -> str:
    return re.sub(r"\^(-?\d+)(?![\d.])", lambda power: power[1].translate(_RAISED), unit)


def per(top: str, bottom: str, order: int) -> str:
    """The unit top / bottom**order. Only equal symbols cancel, so nothing is converted.

    >>> per("MeV^4", "MeV", 2), per("m^3/mol", "K", 1), per("MeV", "MeV", 1)
    ('MeV²', 'm³ mol⁻¹ K⁻¹', '1')
    """
    powers = _powers(top)
    powers.subtract({symbol: power * order for symbol, power in _powers(bottom).items()})
    factors = (
        symbol if power == 1 else symbol + str(power).translate(_RAISED)
        for symbol, power in powers.items()
        if power
    )
    return " ".join(factors) or "1"


def _powers(unit: str) -> Counter[str]:
    """A unit that is no plain product or quotient, such as J/mol K, stays whole in brackets."""
    whole, powers = Counter({f"({shown(unit)})": 1}), Counter[str]()
    if not (parts := _QUOTIENT.fullmatch(unit.replace("**", "^").strip())):
        return whole
    for sign, product in ((1, parts[1]), (-1, parts[2] or parts[3] or "1")):
        for text in re.findall(r"[^\s*·]+", product):
            if factor := _FACTOR.fullmatch(text):
                powers[factor[1]] += sign * int(factor[2] or 1)
            elif text != "1":
                return whole
    return powers
