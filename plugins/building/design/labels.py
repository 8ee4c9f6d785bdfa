"""Plain labels and formats for the keys and the targets of a design."""

import re
from typing import Any

from pbee.report import im_amount, with_unit
from pbee.studies import BuildingResult
from pbee.studies.design.targets import Target
from pbee.studies.design.variables import format_setting, is_number
from pbee.studies.document import split_key
from pbee.text import number
from pbee_plugins.building.views import lender, measures

_KEY_LABELS = {
    "demands.strength": "Strength (yield shear over weight)",
    "demands.period": "Period [s]",
    "collapse.median": "Median collapse capacity",
    "collapse.beta": "Dispersion of collapse",
    "demolition.median": "Median of demolition",
}
_IMPLIED_SECTIONS = ("building", "description")
_PART_LABELS = {
    "p10": "10th percentile",
    "p50": "median",
    "p90": "90th percentile",
    "std": "standard deviation",
    "p_collapse": "probability of collapse",
    "p_demolition": "probability of demolition",
    "by_cause": "from",
    "by_group": "from",
    "by_story": "from story",
}
_PATH_LABELS = {
    "annual.cost.mean": "Expected annual loss",
    "annual.collapse_rate": "Annual rate of collapse",
    "annual.demolition_rate": "Annual rate of demolition",
    "annual.collapse_probability_50_years": "Probability of collapse in 50 years",
    "lifetime.mean": "Discounted lifetime loss",
    "collapse.median": _KEY_LABELS["collapse.median"],
} | {f"pml.{key}": label for key, label in lender.PML_LABELS.items()}


def describe_key(key: str) -> str:
    parts = split_key(key)
    return _KEY_LABELS.get(key) or _format_parts(parts[1:] if parts[0] in _IMPLIED_SECTIONS else parts, " ")


def describe_target(target: Target, result: BuildingResult) -> str:
    """Return the label of the targeted value with its unit, as in "Reoccupancy, median, in the scenario [days]"."""
    (section, *parts), all_measures = target.parts, {measure.name: measure for measure in result.model.loss.measures}
    if section == "at_return_period":
        basis = f"in the {lender.format_years(float(parts.pop(0)))} shaking"
    elif section == "intensities":
        basis = f"at {im_amount(result.im, result.intensities[int(parts.pop(0))].im or 0)}"
    elif parts[1:2] == ["return_period_loss"]:
        basis, parts = f"exceeded once in {parts[2]} years", parts[:1]
    else:
        basis = {"annual": "a year", "scenario": "in the scenario", "lifetime": "over the life"}.get(section, "")
    measure = all_measures.get(parts[0]) if basis and parts else None
    unit = measure.unit if measure else result.model.loss.building.currency if target.path == "lifetime.mean" else ""
    if measure:
        parts[0] = "loss" if measure.name == "cost" else measures.qualify_label(measure, section == "annual")
    label = _PATH_LABELS.get(target.path) or _format_parts([*parts, basis] if basis else target.parts, ", ")
    return with_unit(label, unit)


def _format_parts(parts: list[str], separator: str) -> str:
    text = re.sub(r"\bfrom( story)?,", r"from\1", separator.join(_PART_LABELS.get(part, part) for part in parts))
    return (text[:1].upper() + text[1:]).replace("_", " ")


def format_result_value(target: Target, value: float) -> str:
    """Format a targeted value to three digits, or to more if it would round across the limit."""
    scale, suffix = (100, "%") if target.is_fraction else (1, "")
    for digits in (3, 4, 5, 6):
        if target.is_met(rounded_value := float(f"{value:.{digits}g}")) == target.is_met(value):
            break
    return number(scale * rounded_value, digits) + suffix


def format_limit(target: Target) -> str:
    limit = (
        f"{100 * target.limit:.6g}%"
        if target.is_fraction
        else f"{target.limit:,.{max(6, len(str(int(target.limit))))}g}"
    )
    return f"{'at least' if target.is_minimum else 'at most'} {limit}"


def format_key_value(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return number(value)
    return f"{value:,.12g}" if is_number(value) else format_setting(value)
