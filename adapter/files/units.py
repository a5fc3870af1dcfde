"""Whether two ways of writing units mean the same."""

import re
import unicodedata
from collections import Counter

import numpy as np

from spadapt.files.messages import note

_SPELLINGS = {
    "c": "celsius|centigrade",
    "f": "fahrenheit",
    "k": "kelvins?",
    "m": "met(?:er|re)s?",
    "mm": "millimet(?:er|re)s?",
    "cm": "centimet(?:er|re)s?",
    "in": "inch(?:es)?",
    "ft": "feet|foot",
    "s": "sec|seconds?",
    "h": "hr|hours?",
    "d": "days?",
    "kt": "kts|kn|knots?",
    "hpa": "mb|mbar|millibars?",
    "pa": "pascals?",
    "%": "percent|pct",
    "ppb": "ppbv",
    "ppm": "ppmv",
    "deg": "degrees?",
}
_KNOWN = re.compile(rf"[kcmun]?(?:m|g|l|pa|w|mol|j)|mph|bar|inhg|mmhg|cfs|{'|'.join(_SPELLINGS)}")
# Of water, and of what is dissolved in it.
_ALIKE = {"kg1 m-2": "mm1", "l-1 mg1": "ppm1", "l-1 ug1": "ppb1", "l1 m-2": "mm1"}
_PREFIXES = {"k": 1e3, "": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# Each symbol's size in SI units, and its powers of length, mass and time.
_SIZES = {
    prefix + symbol: (scale * size, powers)
    for prefix, scale in _PREFIXES.items()
    for symbol, size, powers in (
        ("m", 1, (1, 0, 0)),
        ("g", 1e-3, (0, 1, 0)),
        ("pa", 1, (-1, 1, -2)),
    )
} | {
    "in": (0.0254, (1, 0, 0)),
    "ft": (0.3048, (1, 0, 0)),
    "s": (1, (0, 0, 1)),
    "h": (3600, (0, 0, 1)),
    "d": (86_400, (0, 0, 1)),
    "kt": (1852 / 3600, (1, 0, -1)),
    "mph": (0.44704, (1, 0, -1)),
    "hpa": (100, (-1, 1, -2)),
}
_WATER = 1000, (-3, 1, 0)  # its density turns a mass of rain into a depth
_KELVINS = {"k1": (1, 0), "c1": (1, 273.15), "f1": (5 / 9, 459.67 * 5 / 9)}  # factor and offset


def folded(text: str) -> str:
    """One spelling of 'µg/m³' and 'ug/m3'."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    return text.replace("μ", "u").replace("^", "").replace("−", "-")


def canonical(units: str) -> str | None:
    """'m/s', 'm s-1' and 'metres per second' are one; None if some part is not known."""
    text = re.sub(r"(?:deg(?:rees?)?|°)[ _]*(?=[cfk])", "", folded(units)).replace("**", "")
    text = re.sub(r"\bper\b", "/", text.replace("°", "deg").replace("_", " "))
    part = r"(/?)[ .*·]*([a-z%]+)(-?\d)?[ .*·]*"
    if not re.fullmatch(rf"(?>{part})+", text.strip()):
        return None
    powers: Counter[str] = Counter()
    for divides, word, power in re.findall(part, text):
        symbol = next((s for s, other in _SPELLINGS.items() if re.fullmatch(other, word)), word)
        if not _KNOWN.fullmatch(symbol):
            return None
        powers[symbol] += int(power or 1) * (-1 if divides else 1)
    spelt = " ".join(f"{symbol}{power}" for symbol, power in sorted(powers.items()))
    return _ALIKE.get(spelt, spelt)


def converted(values: np.ndarray, own: str | None, wanted: str | None) -> np.ndarray | None:
    """The values in the `wanted` units; None if either is unknown, or of another quantity."""
    first, second = (units and canonical(units) for units in (own, wanted))
    if not first or not second or first == second:
        return values if first and second else None
    if first in _KELVINS and second in _KELVINS:
        (factor, offset), (unit, zero) = _KELVINS[first], _KELVINS[second]
        return (values * factor + offset - zero) / unit
    ratio, powers = 1.0, np.zeros(3)
    for sign, spelt in ((1, first), (-1, second)):
        for symbol, power in re.findall(r"([a-z%]+)(-?\d+)", spelt):
            if symbol not in _SIZES:
                return None
            ratio *= _SIZES[symbol][0] ** (sign * int(power))
            powers += sign * int(power) * np.array(_SIZES[symbol][1])
    is_alike = (powers == powers[1] * np.array(_WATER[1])).all()
    return values * ratio / _WATER[0] ** powers[1] if is_alike else None


def check_same_units(found: str | None, expected: str | None, this: str, that: str) -> None:
    """Refuse units that differ, and warn of those that may. `this` and `that` name their owners."""
    if not found or not expected or folded(found) == folded(expected):
        return
    fault, known = f"{this} is in {found!r}, but {that} in {expected!r}", (found, expected)
    first, second = map(canonical, known)
    if first is None or second is None:
        note(f"{fault}; unless these are the same units, the results are wrong")
    elif first != second:
        raise ValueError(f"{fault}; convert one to the units of the other")


def differ(first: str | None, second: str | None) -> bool:
    """Whether both are known units, and not the same."""
    known = {units and canonical(units) for units in (first, second)}
    return len(known) == 2 and all(known)


def check_baseline_units(baseline: str | None, value: str | None) -> None:
    if differ(baseline, value):
        note(f"the baseline is in {baseline!r} and the readings are in {value!r}; convert one")


def check_fitted_units(found: str | None, fitted: str | None, value: str | None) -> None:
    check_same_units(found, fitted, repr(value), "the model was fitted to readings")
