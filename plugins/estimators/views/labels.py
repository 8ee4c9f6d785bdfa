"""Labels for the demands of fragility functions."""

from pbee.names import Edp, im_name, im_unit
from pbee.report import demand_words, with_unit
from pbee.text import number

_GENERIC_NAMES = {"": "demand", "edp": "demand", "im": "intensity"}


def format_demand_name(name: str) -> str:
    """Return the full name of a demand type, an intensity measure or a column's heading."""
    edp = Edp.parse(name)
    if im_unit(quantity := edp.type if edp else name):
        name = im_name(quantity)
    return _GENERIC_NAMES.get(name.casefold()) or demand_words(name)


def format_demand_label(name: str, unit: str | None) -> str:
    """Return the title of the demand's axis."""
    label = format_demand_name(name)
    return with_unit(label[:1].upper() + label[1:], None if unit == name else unit)


def format_demand_value(value: float, unit: str | None, digits: int = 3) -> str:
    """Format `value` with its `unit`, unless that is a ratio."""
    return number(float(value), digits) + ("" if unit in (None, "", "ratio") else "%" if unit == "%" else f" {unit}")
