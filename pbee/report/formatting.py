"""Formats amounts, units and demands for summaries and reports."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from pbee.names import EDP_UNITS, Edp, im_unit
from pbee.text import listed, number
from pbee.text import rounded as rounded
from pbee.text import text_table as text_table

_SCALES = ((1e9, "billion"), (1e6, "million"))
_DEMAND_NAMES = {
    "PID": "peak story drift",
    "RID": "residual story drift",
    "PFA": "peak floor acceleration",
    "PFV": "peak floor velocity",
    "PFD": "peak floor displacement",
    "PRD": "peak roof drift",
    "RDR": "residual roof drift",
    "EDR": "effective drift",
    "DWD": "damageable wall drift",
    "LR": "link rotation",
    "LBR": "link beam rotation",
    "PGA": "peak ground acceleration",
    "PGV": "peak ground velocity",
    "PGD": "permanent ground displacement",
}


def amount(value: float, unit: str = "", error: float | None = None) -> str:
    """Format an estimate with its currency or unit, as in "8,060 USD" or "1.23 million USD".

    It has three figures, or fewer if its standard `error` is larger than the last of them would be.
    """
    digits = 3
    if error and value and math.isfinite(value) and math.isfinite(error):
        digits = min(3, max(1, math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(error))) + 1))
    value = float(f"{value:.{digits}g}")
    scale, scale_name = next((item for item in _SCALES if item[0] <= abs(value) < 1e15), (1, ""))
    # A year of prices right behind the figure would read as part of it.
    return " ".join(filter(None, [number(value / scale), scale_name, re.sub(r"^(\d{4}) (.+)", r"\2 (\1)", unit)]))


def with_unit(label: str, unit: str | None) -> str:
    """Return the title of an axis or a column: "Loss [USD]", or just "Loss"."""
    return f"{label} [{unit}]" if unit else label


def im_amount(im: str, level: float) -> str:
    """Format an intensity with its measure and unit: "SA(1.0) = 0.1 g"."""
    return f"{im} = {number(float(level))} {im_unit(im) or ''}".rstrip()


def demand_words(demand: str | Edp) -> str:
    """Return the full name of a demand or its type, as in "peak story drift, story 2, direction 1"."""
    if edp := demand if isinstance(demand, Edp) else Edp.parse(demand):
        level = "story" if EDP_UNITS.get(edp.type) == "ratio" else "floor" if edp.type in EDP_UNITS else "location"
        return f"{demand_words(edp.type)}, {level} {edp.location}, direction {edp.direction}"
    return _DEMAND_NAMES.get(str(demand), re.sub(r"(?<=[a-z])_(?=[a-z])", " ", str(demand)))


def with_assumptions(summary: str, provenance: Mapping[str, Any]) -> str:
    """Append to `summary` the assumptions and the unused columns and rows of each file in `provenance.readings`."""
    file_names = defaultdict(list)
    for reading in provenance.get("readings", ()):
        name = PurePath(reading["source"]).name
        file_names["Assumed for", "; ".join(reading["assumed"])].append(name)
        file_names["Unused columns of", listed(reading["unused_columns"], 8)].append(name)
        file_names["Unused rows of", listed(reading["unused_rows"])].append(name)
    lines = [f"{label} {listed(names)}: {text}." for (label, text), names in file_names.items() if text]
    return "\n\n".join(filter(None, [summary, "\n".join(lines)]))
