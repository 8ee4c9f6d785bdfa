"""Units and their conversion, which happens only where input is read."""

import math
import re
from functools import lru_cache

from pbee.errors import InputError, suggest

GRAVITY = 9.80665
"""Standard gravity, in m/s²."""

_INCH, _FOOT = 0.0254, 0.3048
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "in": _INCH, "inch": _INCH, "ft": _FOOT}

# Each unit's size in the first unit of its dimension, which is the one that pbee calculates in.
_DIMENSIONS: dict[str, dict[str, float]] = {
    "ratio": {"ratio": 1, "unitless": 1, "rad": 1, "radians": 1, "-": 1, "1": 1, "%": 0.01, "percent": 0.01}
    | {"pct": 0.01, "‰": 0.001, "mrad": 0.001, "deg": math.pi / 180}
    | {f"{name}/{name}": 1 for name in _LENGTHS},
    "acceleration": {"g": 1, "%g": 0.01, "mg": 1e-3, "ug": 1e-6, "gal": 0.01 / GRAVITY, "mgal": 1e-5 / GRAVITY}
    | {name + per: _LENGTHS[name] / GRAVITY for name in ("m", "cm", "mm") for per in ("s2", "ss", "/ss")}
    | {f"{name}/s2": size / GRAVITY for name, size in (("dm", 0.1), ("um", 1e-6), ("nm", 1e-9))}
    | {name + per: size / GRAVITY for name, size in _LENGTHS.items() for per in ("/s2", "ps2", "/s/s", "s-2")}
    | {"fts2": _FOOT / GRAVITY},
    "velocity": {name + per: size for name, size in _LENGTHS.items() for per in ("/s", "ps", "s-1")} | {"gs": GRAVITY},
    "length": _LENGTHS | {"lf": _FOOT, "feet": _FOOT, "inches": _INCH, "meter": 1, "metre": 1, "mi": 5280 * _FOOT},
    "area": {f"{name}2": size**2 for name, size in _LENGTHS.items()} | {"sf": _FOOT**2, "sqft": _FOOT**2, "sqm": 1},
    "volume": {f"{name}3": size**3 for name, size in _LENGTHS.items()} | {"cf": _FOOT**3},
    "count": {"ea": 1, "each": 1, "pcs": 1},
    "time": {"s": 1, "ms": 0.001},
}
_UNITS = {name: (dimension, size) for dimension, sizes in _DIMENSIONS.items() for name, size in sizes.items()}
_COMMON_UNITS = ("ratio", "%", "rad", "g", "m/s2", "cm/s2", "in/s2", "m/s", "cm/s", "m", "cm", "ft", "m2", "ft2", "ea")
_MAX_UNIT_LENGTH = 60

_ASCII_TRANSLATION = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−–×μ’", "0123456789---xu'")
_ABBREVIATIONS = tuple(
    (re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])"), symbol)
    for pattern, symbol in {
        r"milli-?sec(?:ond)?s?|msecs?": "ms",
        r"se[cg](?:ond)?s?": "s",
        r"centimet(?:er|re)s?": "cm",
        r"millimet(?:er|re)s?": "mm",
        r"kilomet(?:er|re)s?|kms": "km",
        r"met(?:er|re)s?": "m",
        r"miles?": "mi",
        r"degrees?|°": "deg",
        r"inch(?:es)?": "in",
        r"feet|foot": "ft",
        r"gals": "gal",
        r"g's|gravity|grav": "g",
        r"per ?cent(?:age)?|pct": "%",
        r"pctg": "%g",
        r"milli[- ]?g": "mg",
        r"micro[- ]?g": "ug",
        r"centi[- ]?g|hundredths? of (?:a )?g": "g/100",
        r"deci[- ]?g|tenths? of (?:a )?g": "g/10",
        r"thousandths? of (?:a )?g": "mg",
        r"(?<=[%\d]) ?of (?:a )?g|(?:fractions?|multiples?) of g": "g",
        r"linea[rl] ft": "ft",
        r"linea[rl] m": "m",
        r"cubic ft": "ft3",
        r"cubic m": "m3",
        r"square m": "m2",
        r"square ft": "ft2",
        r"per": "/",
        r"squared? s|s squared?": "s2",
        r"g-s": "gs",
    }.items()
)
_POWER = r"(?:1(?:[.,]0+)?|0?[.,]0{0,11}1(?:0*)|(?:1(?:\.0+)?e|10(?:\^|\*\*)?)[({]?-\d\d?[)}]?|1/10{1,12})"
_SCALED_UNIT_PATTERNS = (
    re.compile(rf"[x*]?\s*(?P<power>{_POWER})\s*[x*·]?\s*(?P<unit>(?!e-)[a-z%].*)"),
    re.compile(rf"(?P<unit>.*?)\s*[x*·]\s*(?P<power>{_POWER})"),
    re.compile(r"(?P<unit>.*?)\s*/\s*(?P<divisor>[1-9]\d{1,11}(?:\.\d*)?)"),
)


def _abbreviate_unit(unit: str) -> str:
    text = " ".join(unit.casefold().translate(_ASCII_TRANSLATION).split())
    for pattern, symbol in _ABBREVIATIONS:
        text = pattern.sub(symbol, text)
    return text


def _normalize_unit(unit: str) -> str:
    text = re.sub(r"[\s^*·⋅{}]|(?<!\d)\.|\.(?!\d)", "", _abbreviate_unit(unit))
    return re.sub(r"(?<=.)\((s2|ss|-?\d)\)", r"\1", text)


@lru_cache(maxsize=4096)
def _find_unit(unit: str) -> tuple[str, float] | None:
    """Return the dimension of `unit` and its size in that dimension's base unit, or None if it is unknown."""
    # Mg is a tonne, which must not be read as mg.
    if len(unit) > _MAX_UNIT_LENGTH or unit.strip() == "Mg":
        return None
    if definition := _UNITS.get(_normalize_unit(unit)):
        return definition
    # Only shaking is written in fractions of a unit. "g x 1000" stays unknown, because it is ambiguous.
    text = _abbreviate_unit(unit)
    for match in filter(None, (pattern.fullmatch(text) for pattern in _SCALED_UNIT_PATTERNS)):
        quantity, size = _UNITS.get(_normalize_unit(match["unit"]), ("", 0))
        if quantity in ("acceleration", "velocity"):
            return quantity, size * _parse_fraction(match.groupdict().get("power") or f"1/{match['divisor']}")
    return None


def _parse_fraction(text: str) -> float:
    if power := re.search(r"-\d+", text):
        return 10.0 ** int(power[0])
    numerator, _, denominator = text.replace(",", ".").partition("/")
    return float(numerator) / float(denominator or 1)


def _get_unit(unit: str) -> tuple[str, float]:
    definition = _find_unit(unit)
    if definition is None:
        raise InputError(f"unknown unit {unit!r}; {suggest(unit, _COMMON_UNITS)}")
    return definition


def is_unit(unit: str) -> bool:
    """Return whether `unit` is a known unit, in any of its spellings."""
    return _find_unit(unit) is not None


def dimension(unit: str) -> str:
    """Return "ratio", "acceleration", "velocity", "length", "area", "volume", "count" or "time" for `unit`."""
    return _get_unit(unit)[0]


def base_unit(unit: str) -> str:
    """Return the unit that pbee calculates in for the dimension of `unit`: ratio, g, m/s, m, m2, m3, ea or s."""
    return next(iter(_DIMENSIONS[dimension(unit)]))


def split_amount(text: str) -> tuple[float, str]:
    """Return the size and unit of "100 ft"; a bare unit has size 1."""
    match = re.fullmatch(r"\s*(\d{1,12}(?:\.\d{1,12})?)\s*([^\d\s.].*?)\s*", text)
    size, unit = (float(match[1]), match[2]) if match else (1.0, text.strip())
    if not (size and unit):
        raise InputError(f'{text!r} is not a unit: expected one such as "ea", "m2" or "100 ft"')
    return size, unit


def compute_amount_factor(amount: str, to: str) -> float:
    """Return how many of `to` make one `amount`, where either may have a size: "1000 ft" is 10 of "100 ft"."""
    (size, unit), (to_size, to_unit) = split_amount(amount), split_amount(to)
    return size * factor(unit, to_unit) / to_size


def amount(value: float | str, unit: str) -> float:
    """Convert a text with its own unit, such as "21,600 ft2", to `unit`. A number is taken to be in `unit`."""
    if not isinstance(value, str):
        return float(value)
    match = re.fullmatch(r"\s*((?:[1-9]\d{0,2}(?:,\d{3})+|\d{1,12})(?:\.\d{1,12})?)\s*([^\d\s.,].*?)\s*", value)
    if not match or not (size := float(match[1].replace(",", ""))):
        raise InputError(f'expected a number in {unit}, or one above 0 with its unit, such as "12.5 {unit}"')
    return size * factor(match[2], unit)


def factor(unit: str, to: str) -> float:
    """Return the factor that converts a value in `unit` to the unit `to`."""
    if _normalize_unit(unit) == _normalize_unit(to):
        return 1.0
    (actual, size), (expected, target_size) = _get_unit(unit), _get_unit(to)
    if actual != expected:
        raise InputError(f"the unit {unit!r} measures {actual}: expected a unit of {expected}, such as {to!r}")
    return size / target_size


def is_same_unit(first: str, second: str) -> bool:
    """Return whether two units differ only in spelling."""
    try:
        return math.isclose(factor(first, second), 1)
    except InputError:
        return False
