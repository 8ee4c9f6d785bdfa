"""Reads the XML fragility files of PACT, FEMA P-58's own tool."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import attrs

from pbee.damage import MEASURE_UNITS, Component, DamageState, Library, Outcome, Price
from pbee.errors import InputError, Problems, located
from pbee.io import Reading, Use, parse_float, read_xml
from pbee_plugins.databases.classification import infer_group, parse_demand_type
from pbee_plugins.databases.fema_p58 import NO_CASUALTIES, NO_PLACARD

_DEMAND_UNITS = {"radian": "rad", "radians": "rad", "unit less": "ratio", "unitless": "ratio"}
_DEMAND_UNITS |= {"inch per second": "in/s", "foot per second": "ft/s", "meter per second": "m/s"}
_AREA_UNITS = {"square foot": "ft2", "square feet": "ft2", "square meter": "m2", "square meters": "m2"}
_UNITS = {"each": "ea", "linear foot": "ft", "linear meter": "m"} | _AREA_UNITS
_MEASURES = {"Cost": "cost", "Time": "time", "Carbon": "carbon", "CO2": "carbon", "Energy": "energy"}
_TAG_MEANINGS = {
    "UseCasualty": "casualties, with <AffectedFloorArea> and the rates",
    "RedTagMedian": "placard limits, with <RedTagBeta>, where <TagState> is Red",
    "LongLeadFlag": "long-lead repairs",
}
_STATES = "DamageStates/DamageState"
# The 2016 file of E2022.102a says 0.724 in/s, where the second edition has 0.724 m/s.
_MIN_INCHES_PER_SECOND = 3


@attrs.frozen
class Pact:
    """One file a component. The files do not say what a price pays for, so a quantity counts what it does in PACT."""

    def recognises(self, path: Path) -> bool:
        return path.suffix.casefold() == ".xml" and read_xml(path).tag == "FragilityCurve"

    def read(self, paths: Sequence[Path]) -> Library:
        problems, components, errors, reports = Problems(), dict[str, Component](), dict[str, tuple[str, ...]](), []
        for path in paths:
            with problems.gather(str(path)):
                root = read_xml(path)
                id = _require_text(root, "ID")
                try:
                    with located(str(path)):
                        if components.pop(id, None) or id in errors:
                            raise InputError(f"another file has the ID {id} too")
                        components[id] = add_model_tables(root, _parse_component(id, root, path))
                    reports.append(_build_read_report(path, root, components[id]))
                except InputError as error:
                    errors[id] = error.problems
        problems.raise_any()
        return Library(paths[0].parent.name, components, errors=errors, readings=tuple(reports))


def _build_read_report(path: Path, root: Element, component: Component) -> Reading:
    used = [Use("<Median>, <Beta>", f"fragilities in {component.demand}", component.demand_unit)]
    for tag, measure in _MEASURES.items():
        if root.find(f".//{tag}Consequence/*") is not None:
            used.append(Use(f"<{tag}Consequence>", f"{measure} for {component.unit}", MEASURE_UNITS[measure]))
    used += [Use(f"<{tag}>", meaning) for tag, meaning in _TAG_MEANINGS.items() if root.find(f".//{tag}") is not None]
    assumed = ["a quantity counts what it does in PACT, as the file does not say how much one price pays for"]
    return Reading(str(path), "a PACT fragility", used, assumed)


def _parse_component(id: str, root: Element, path: Path) -> Component:
    demand = parse_demand_type(_require_text(root, "EDPType/TypeName"))
    demand_unit, unit = _require_text(root, "EDPType/DefaultUnits"), _get_text(root, "BasicUnit") or "Each"
    demand_unit = _DEMAND_UNITS.get(demand_unit.casefold(), demand_unit)
    group_type, elements = _parse_group(root)
    states = []
    for number, element in enumerate(elements, 1):
        with located(f"damage state {number}"):
            states.append(_parse_state(element))
    if group_type != "Sequential" and len(elements) > 1:
        if any(map(_has_states, elements)):
            raise InputError(f"its {group_type} damage states hold others: expected those only within sequential ones")
        if len({(state.median, state.beta) for state in states}) > 1:
            raise InputError(f"its {group_type} damage states have different fragilities: expected one median and beta")
        outcomes = tuple(map(_parse_outcome, elements))
        states = [DamageState(states[0].median, states[0].beta, outcomes, group_type == "Simultaneous")]
    tags = {element.tag.removesuffix("Consequence") for element in root.iter() if element.tag.endswith("Consequence")}
    cautions = []
    if unread := tags - _MEASURES.keys():
        cautions.append(f"its consequences {', '.join(sorted(unread))} are not read")
    if _parse_flag(root, "Correlation"):
        cautions.append("PACT damages all of it on a story at once; give it blocks = 1 for the same")
    if demand_unit == "in/s" and any(state.median and state.median < _MIN_INCHES_PER_SECOND for state in states):
        cautions.append("its file says inches per second, but medians this small are in m/s in FEMA P-58; check it")
    _require_text(root, "Directional")
    return Component(
        name=_get_text(root, "Name") or id,
        description=_get_text(root, "Description"),
        source=", by ".join(filter(None, [f"PACT file {path.name}", _get_text(root, "Author")])),
        group=infer_group(id, demand),
        demand=demand,
        demand_unit=demand_unit,
        directional=_parse_flag(root, "Directional"),
        offset=int(_parse_flag(root, "UseEDPValueOfFloorAbove")),
        unit=f"1 {_UNITS.get(unit.casefold(), unit)}",
        damage_states=tuple(states),
        missing=("medians or costs, for which PACT holds placeholders",) if _parse_flag(root, "Incomplete") else (),
        caution="; ".join(cautions),
    )


def _has_states(element: Element) -> bool:
    return element.find(_STATES) is not None


def _parse_group(parent: Element) -> tuple[str, list[Element]]:
    group_type = _require_text(parent, "DamageStates/DSGroupType")
    if group_type not in ("Sequential", "MutuallyExclusive", "Simultaneous"):
        raise InputError(f"DSGroupType = {group_type!r}: expected Sequential, MutuallyExclusive or Simultaneous")
    return group_type, parent.findall(_STATES)


def _parse_state(element: Element) -> DamageState:
    # PACT writes 0 for a parameter that the user must supply.
    median, beta = ((_get_text(element, tag) and _require_number(element, tag)) or None for tag in ("Median", "Beta"))
    description = _get_text(element, "Description")
    if not _has_states(element):
        return DamageState(median, beta, (Outcome(1.0, _parse_prices(element)),), description=description)
    group_type, children = _parse_group(element)
    if group_type == "Sequential" or any(map(_has_states, children)):
        raise InputError("its damage states nest too deeply: expected exclusive or simultaneous ones within it")
    return DamageState(median, beta, tuple(map(_parse_outcome, children)), group_type == "Simultaneous", description)


def _parse_outcome(element: Element) -> Outcome:
    return Outcome(_require_number(element, "Percent"), _parse_prices(element), _get_text(element, "Description"))


def _parse_prices(state: Element) -> dict[str, Price]:
    prices = {}
    for tag, measure in _MEASURES.items():
        if (element := state.find(f"ConsequenceGroup/{tag}Consequence")) is not None and len(element):
            with located(element.tag):
                amounts = (_require_number(element, "MaxAmount"), _require_number(element, "MinAmount"))
                quantities = (_require_number(element, "LowerQuantity"), _require_number(element, "UpperQuantity"))
                dispersion, family = (
                    _require_number(element, "Uncertainty"),
                    _require_text(element, "CurveType").casefold(),
                )
                if family not in ("lognormal", "normal"):
                    raise InputError(f"CurveType = {family!r}: expected Normal or LogNormal")
            beta, cov = (dispersion, 0.0) if family == "lognormal" else (0.0, dispersion)
            prices[measure] = Price(amounts, quantities, beta, cov)
    return prices


def add_model_tables(root: Element, component: Component) -> Component:
    """Add the casualty rates, placard limits and long-lead flags in `root` to the outcomes of its `component`.

    A value that is no number stays text for the consequence model to reject, so that a study of cost alone runs.
    """
    leaves = [element for element in root.iter("DamageState") if not _has_states(element)]
    groups = [next(leaf.iterfind("ConsequenceGroup"), Element("ConsequenceGroup")) for leaf in leaves]
    tables = [dict(_parse_model_tables(group, component.unit)) for group in groups]
    # A component is harmless only if the file declares that for every state.
    for model, tag, harmless in (("casualties", "UseCasualty", NO_CASUALTIES), ("placard", "TagState", NO_PLACARD)):
        if groups and all(_get_text(group, tag) for group in groups) and not any(model in table for table in tables):
            tables[0][model] = dict(harmless)
    pairs = zip(component.outcomes, tables, strict=False)
    return component.replace_outcomes([attrs.evolve(outcome, tables=table) for outcome, table in pairs])


def _parse_model_tables(group: Element, unit: str) -> Iterator[tuple[str, dict[str, Any]]]:
    unset, tag_state = ("", "false", "0"), _get_text(group, "TagState").casefold().split()
    if _get_text(group, "UseCasualty").casefold() not in unset:
        yield "casualties", _parse_casualties(group, unit)
    if "red" in tag_state or (not tag_state and _get_number(group, "RedTagMedian")):
        yield "placard", {"median": _get_number(group, "RedTagMedian"), "beta": _get_number(group, "RedTagBeta")}
    if _get_text(group, "LongLeadFlag").casefold() not in unset:
        yield "redi", {"long_lead": True}


def _parse_casualties(group: Element, unit: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    if area := _get_number(group, "AffectedFloorArea/Area/Value"):
        text = f"{area:.9f}".rstrip("0").rstrip(".") if isinstance(area, float) else area
        area_unit = _get_text(group, "AffectedFloorArea/Area/Unit")
        table["area"] = f"{text} {_AREA_UNITS.get(area_unit.casefold(), area_unit)} per {unit}"
    # A rate of 0 is a placeholder. It is omitted, so that the model reports it as missing.
    table |= {key: rate for key in ("injury", "death") if (rate := _get_number(group, f"Affected{key.title()}Rate"))}
    beta, death_beta = _get_number(group, "AffectedInjuryRateBeta"), _get_number(group, "AffectedDeathRateBeta")
    return table | {"beta": beta} | ({"death_beta": death_beta} if "death" in table and death_beta != beta else {})


def _get_text(parent: Element, tag: str) -> str:
    return (parent.findtext(tag) or "").strip()


def _require_text(parent: Element, tag: str) -> str:
    if not (text := _get_text(parent, tag)):
        raise InputError(f"<{tag}> is missing or empty")
    return text


def _get_number(parent: Element, tag: str) -> float | str:
    """Return the number in `tag`, 0 if it is empty, or else its text."""
    text = _get_text(parent, tag)
    return text if (value := parse_float(text or "0")) is None else value


def _require_number(parent: Element, tag: str) -> float:
    _require_text(parent, tag)
    if isinstance(value := _get_number(parent, tag), str):
        raise InputError(f"<{tag}> holds {value[:60]!r}: expected a number")
    return value


def _parse_flag(parent: Element, tag: str) -> bool:
    text = _get_text(parent, tag).casefold()
    if text not in ("", "true", "false", "1", "0"):
        raise InputError(f"<{tag}> holds {text[:60]!r}: expected true or false")
    return text in ("true", "1")
