"""The names of intensity measures, after OpenQuake, and of demands, after SimCenter."""

import re
from typing import NamedTuple

from pbee.errors import InputError

_IM_UNITS = {
    "PGA": "g",
    "SA": "g",
    "AvgSA": "g",
    "RotD50": "g",
    "RotD100": "g",
    "PGV": "cm/s",
    "Arias": "m/s",
    "CAV": "g·s",
}
_IM_SPELLINGS = {name.casefold(): name for name in _IM_UNITS} | {"sa_avg": "AvgSA", "sagm": "AvgSA", "ia": "Arias"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"

_EDP_SPELLINGS = {"IDR": "PID", "RIDR": "RID"}
EDP_UNITS = {"PFA": "g", "PGA": "g", "PFV": "m/s", "PGV": "m/s", "PFD": "m", "PGD": "m"} | dict.fromkeys(
    ("PID", "RID", "PRD", "RDR", "EDR", "DWD", "LR", "LBR"), "ratio"
)
"""The units that demands of the common types are calculated in."""


def split_im(text: str) -> tuple[str, tuple[str, ...]]:
    """Split an intensity measure into name and arguments: "Sa(1)" and "SA1P0" give ("SA", ("1.0",))."""
    text = text.strip()
    if short := re.fullmatch(r"sa[_ ]?(\d{1,9})(?:[p.](\d{1,20}))?\s*s?", text, re.IGNORECASE):
        return "SA", (repr(float(f"{short[1]}.{short[2] or 0}")),)
    match = re.fullmatch(r"([A-Za-z][\w-]*)\s*(?:\(([^()]*)\))?", text)
    if not match:
        raise InputError(
            f"{text!r} is not an intensity measure: expected a name such as PGA, SA(1.0) or AvgSA(0.5,1,2)"
        )
    arguments = [part.strip() for part in match[2].split(",")] if (match[2] or "").strip() else []
    numbers = [re.fullmatch(rf"(?:T\s*=\s*)?({_NUMBER})\s*s?", part, re.IGNORECASE) for part in arguments]
    normalized = [
        repr(float(number[1])) if number else part.replace(" ", "")
        for part, number in zip(arguments, numbers, strict=True)
    ]
    return _IM_SPELLINGS.get(match[1].casefold(), match[1]), tuple(normalized)


def im_name(text: str) -> str:
    """Return the standard spelling of an intensity measure."""
    name, arguments = split_im(text)
    return f"{name}({','.join(arguments)})" if arguments else name


def same_im(first: str, second: str) -> bool:
    """Return whether two texts name one intensity measure. A text that names none equals nothing."""
    try:
        return im_name(first).casefold() == im_name(second).casefold()
    except InputError:
        return False


def im_unit(text: str) -> str | None:
    """Return the unit of a standard intensity measure, or None for any other text."""
    try:
        return _IM_UNITS.get(split_im(text)[0])
    except InputError:
        return None


def may_be(declared: str | None, expected: str) -> bool:
    """Return whether a file's `declared` measure can be the `expected` one. A bare SA or AvgSA matches any period."""
    return declared is None or same_im(declared, expected) or same_im(declared, split_im(expected)[0])


def im_period(text: str) -> float | None:
    """Return the longest period of a spectral measure in s, or None for any other measure."""
    arguments = split_im(text)[1] if im_unit(text) == "g" else ()
    return max((float(argument) for argument in arguments if re.fullmatch(_NUMBER, argument)), default=None)


def edp_type(text: str) -> str:
    """Return the standard spelling of a demand type."""
    return _EDP_SPELLINGS.get(text.strip().upper(), text.strip().upper())


class Edp(NamedTuple):
    """A demand: its type, story or floor, and direction."""

    type: str
    location: int
    direction: int

    def __str__(self) -> str:
        return f"{self.type}-{self.location}-{self.direction}"

    @classmethod
    def parse(cls, text: str) -> Edp | None:
        """Parse TYPE-LOCATION-DIRECTION, optionally after an event number. Return None for any other text."""
        pattern = r"(?:\d+[-_ ])?([A-Za-z][\w.(),]*?)[-_ ](\d{1,9})[-_ ](\d{1,9})"
        match = re.fullmatch(pattern, re.sub(r" ?[-–‑] ?", "-", " ".join(text.split())))
        return cls(edp_type(match[1]), int(match[2]), int(match[3])) if match else None
