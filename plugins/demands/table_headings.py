"""Interprets a demand table's headings and titles: the role and the unit of each column, and the intensity measure."""

import re
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from pbee import units
from pbee.errors import InputError, located, suggest
from pbee.io import NO_SUBJECT, UNIT_SYSTEM, Accepted, Field, Metadata, Statement, Table, name_key, parse_heading
from pbee.names import EDP_UNITS, Edp, edp_type, im_unit, may_be, same_im, split_im

DRIFT_TYPES = ("PID", "RID", "PRD", "RDR", "EDR", "DWD")
INTENSITY = "im"
"""The type of an intensity column. Demand types are in upper case."""
ABSOLUTE_ACCELERATION_ADVICE = (
    "expected absolute accelerations, which include the ground's. OpenSees records relative ones unless its Node "
    "recorder is given -timeSeries"
)

_COLLAPSE_NAME = re.compile(r"(is|has|did)?(collapsed?|kollaps|colapso|collasso|effondrement)(flag|indicator)?")
_MEASURE_COLUMN_NAMES = ("imt", "imtype", "imname", "measure")
# For suggestions only. The first match applies.
_TYPE_BY_PATTERN = {
    r"residual|\bridr?\b": "RID",
    r"roof drift|\bprd\b": "PRD",
    r"drift|\b([mi]*idr|pid)\b|deriva|dérive": "PID",
    r"\bacc|\bpfa\b": "PFA",
    r"\bvel|\bpfv\b": "PFV",
    r"\bdisp|\bpfd\b": "PFD",
}
# The grammar's subjects for each type. Those after the first apply only if no title gives a unit to the first.
_SUBJECTS = dict.fromkeys(DRIFT_TYPES, ("drift",)) | {
    "PID": ("peak story drift", "drift"),
    "RID": ("residual drift", "drift"),
    "PRD": ("roof drift", "drift"),
    "PFA": ("floor acceleration", "acceleration", NO_SUBJECT),
    "PFV": ("floor velocity", "velocity", NO_SUBJECT),
    "PFD": ("displacement",),
    INTENSITY: ("intensity",),
}
_GENERIC_SUBJECTS = (NO_SUBJECT, "demand", "acceleration", "velocity")
_INTENSITY_TOLERANCE = 0.02


@attrs.frozen
class DemandColumns:
    """The indices of a demand table's columns. Several `intensities` are copies, or the two directions."""

    demands: dict[Edp, int]
    intensities: list[int]
    collapsed: int | None
    record: int | None

    @property
    def types(self) -> dict[int, str]:
        """The type of each demand or intensity column."""
        return {i: edp.type for edp, i in self.demands.items()} | dict.fromkeys(self.intensities, INTENSITY)


def find_columns(table: Table, im: str) -> DemandColumns:
    """Return the columns of `table` for the intensity measure `im`."""
    demands: dict[Edp, int] = {}
    for i, name in enumerate(table.columns):
        edp = Edp.parse(name)
        if edp is None or edp.type == "ERROR" or (im_unit(edp.type) and edp.type not in EDP_UNITS):
            continue
        if demands.setdefault(edp, i) != i:
            raise InputError(f"the columns {table.columns[demands[edp]]} and {name} are both {edp}")
    intensities = [i for i, name in enumerate(table.columns) if same_im(strip_location(name), im)]
    generic = [i for i, name in enumerate(table.columns) if same_im(strip_location(name), INTENSITY)]
    if are_two_directions(table, intensities):
        intensities = [i for i in intensities if not Edp.parse(table.columns[i])] or generic or intensities
    flag_names = (name for name in table.columns if _COLLAPSE_NAME.fullmatch(name_key(name)))
    collapsed = table.find("collapsed", "collapse", "failed", *flag_names)
    record = table.find("record", "records", "ground motion", "gm")
    return DemandColumns(dict(sorted(demands.items())), intensities or generic, collapsed, record)


def are_two_directions(table: Table, indices: list[int]) -> bool:
    """Return whether the only headings at `indices` with a location are directions 1 and 2 of that location."""
    edps = sorted(filter(None, (Edp.parse(table.columns[i]) for i in indices)), key=lambda edp: edp.direction)
    return [edp.direction for edp in edps] == [1, 2] and edps[0].location == edps[1].location


def strip_location(name: str) -> str:
    """Return a column's `name` without its location and direction."""
    return edp.type if (edp := Edp.parse(name)) else name


def suggest_standard_name(names: list[str]) -> str | None:
    """Return "Drift_1_X as PID-1-1" for the first of `names` that resembles a demand."""
    for name in names[:100]:
        text = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=\d)|(?<=\d)(?=[A-Za-z])|[\W_]+", " ", name).casefold()
        if kinds := [kind for pattern, kind in _TYPE_BY_PATTERN.items() if re.search(pattern, text)]:
            location, direction, *_ = map(int, [*re.findall(r"\d{1,3}", text), "1", "1"])
            return f"{name} as {Edp(kinds[0], location, 2 if re.search(r'\by\b', text) else direction)}"
    return None


def resolve_units(
    table: Table, columns: DemandColumns, metadata: Metadata, im: str, declared_units: Mapping[str, str]
) -> dict[int, str | None]:
    """Return each column's unit from its heading, a title or `declared_units`, or None if none declares it."""
    types, defaults = columns.types, {**EDP_UNITS, INTENSITY: im_unit(im)}
    declared_by_type = _parse_declared_units(declared_units, im, set(types.values()), defaults)
    resolved: dict[int, str | None] = {}
    for kind in dict.fromkeys(types.values()):
        indices = [i for i in types if types[i] == kind]
        has_unlabelled = any(table.units[i] is None for i in indices)
        declared, default = declared_by_type.get(kind), defaults.get(kind)
        remedy = f"state the unit in the heading, or set demands.units.{kind}"
        subjects = _SUBJECTS.get(kind, (kind,))
        if metadata.select(Field.UNIT, subjects[:1]):
            subjects = subjects[:1]
        titles = metadata.exclude([s for s in metadata.statements if not _may_apply(s, kind, im, default)])
        if declared:
            unresolved = [statement for statement in titles.select(Field.UNIT, subjects) if statement.value is None]
            titles.mark_used(unresolved, "units that demands.units settles")
        elif has_unlabelled:
            titles.reject(titles.select(Field.SCALE, (*subjects, NO_SUBJECT, "demand")), remedy)
        accepted = Accepted(Field.UNIT, remedy, subjects, _GENERIC_SUBJECTS, default)
        for label, i in {table.units[i]: i for i in indices}.items():
            unit = label
            # The study's key is for the columns that declare no unit, if there are any.
            if not (label and has_unlabelled and declared):
                unit = titles.resolve(accepted, table.heading(i) if label else "", declared, label)
            resolved |= {j: label or unit for j in indices if table.units[j] == label}
            if unit and default and not label:
                with located(f"{', '.join(map(repr, metadata.used))[:400]}, for {table.columns[i]}"):
                    units.factor(unit, default)
    return resolved


def _parse_declared_units(
    declared_units: Mapping[str, str], im: str, types: Collection[str], defaults: Mapping[str, str | None]
) -> dict[str, str]:
    """Return `declared_units` by the standard spelling of each type."""
    by_type = {}
    for name, unit in declared_units.items():
        is_intensity = any(same_im(name, alias) for alias in (INTENSITY, im, split_im(im)[0]))
        kind = INTENSITY if is_intensity else edp_type(name)
        with located(f"units.{name}"):
            if kind not in (*defaults, *types) and not im_unit(name):
                raise InputError(f"no such type of demand; {suggest(name, sorted({*types, *EDP_UNITS}))}")
            units.factor(unit, defaults.get(kind) or unit)
        by_type[kind] = unit
    return by_type


def _may_apply(statement: Statement, kind: str, im: str, default_unit: str | None) -> bool:
    """Return whether `statement` can concern the columns of type `kind`."""
    if kind != INTENSITY:  # Drifts are ratios in any system of units.
        return bool(default_unit) and (statement.unit, default_unit) != (UNIT_SYSTEM, "ratio")
    if not default_unit or statement.unit == UNIT_SYSTEM or "scaled record" in statement.subjects:
        return False
    measures = [subject for subject in statement.subjects if im_unit(subject)]
    return not measures or any(may_be(measure, im) for measure in measures)


def reject_relative_accelerations(table: Table, columns: DemandColumns, metadata: Metadata) -> None:
    """Raise `InputError` if a title or a heading says that the floor accelerations are relative to the ground."""
    indices = [i for edp, i in columns.demands.items() if edp.type == "PFA"]
    statements = list(metadata.statements) if indices else []
    for i in indices if columns.demands else range(len(table.columns)):
        if "rel" in table.heading(i).casefold():
            statements += parse_heading(table.heading(i))
    for statement in statements:
        if statement.value == "relative acceleration":
            raise InputError(f"{statement.text[:200]!r} gives relative accelerations: {ABSOLUTE_ACCELERATION_ADVICE}")


def validate_measure(
    table: Table, columns: DemandColumns, metadata: Metadata, im: str, intensity: float | None
) -> None:
    """Raise `InputError` if a title or a column contradicts `im` or `intensity`, where no heading names the measure."""
    if columns.intensities and not same_im(table.columns[columns.intensities[0]], INTENSITY):
        return
    labels = [i for i, name in enumerate(table.columns) if name_key(name) in _MEASURE_COLUMN_NAMES]
    cells = Metadata(f"{table.columns[i]}: {cell}" for i in labels for cell in dict.fromkeys(table.text(i)))
    # A bare period is more often the building's than the measure's.
    measures = metadata.select(Field.MEASURE, [NO_SUBJECT])
    amounts = [s for s in metadata.select(Field.AMOUNT, ["intensity"]) if any(map(im_unit, s.subjects))]
    matching_amounts = [s for s in amounts if any(may_be(subject, im) for subject in s.subjects)]
    matching = [s for s in measures if may_be(str(s.value), im)] + matching_amounts
    conflicting = [s for s in cells.select(Field.MEASURE) if not may_be(str(s.value), im)]
    if not matching:
        conflicting += measures + amounts if intensity else measures
    if conflicting:
        raise InputError(
            f"{conflicting[0].text[:200]!r} names another measure than the study's, {im}. If the table is for {im}, "
            "give it a column with that heading"
        )
    if intensity and matching_amounts and (unit := im_unit(im)):
        with located(repr(matching_amounts[0].text[:200])):
            values = [float(s.value or 0) * units.factor(s.unit or unit, unit) for s in matching_amounts]
            if not np.isclose(values, intensity, rtol=_INTENSITY_TOLERANCE).any():
                raise InputError(f"it gives another intensity than demands.im = {intensity:g}")
    metadata.mark_used(matching, "the intensity measure")
