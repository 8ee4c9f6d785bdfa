"""Finds the columns of a fitting table by their headings, and reads them in the units that headings or titles state."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Literal, NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import SMALL, caution
from pbee.errors import InputError, located
from pbee.io import NO_SUBJECT, UNIT_SYSTEM, Accepted, Field, Metadata, Statement, Table, parse_heading, split_unit
from pbee.io.summaries import refuse_any_summary_row
from pbee.names import EDP_UNITS, Edp, edp_type, im_unit, may_be

IM_HEADINGS = ("im", "intensity")
EDP_HEADINGS = ("edp", "demand", "capacity")
TOTAL_HEADINGS = ("n", "total", "analyses", "records", "specimens", "exposed")
OUTCOME_HEADINGS = ("failures", "collapses", "failed", "collapsed", "collapse", "failure", "damaged")
RECORD_HEADINGS = ("record", "ground motion", "gm", "specimen")
LABEL_HEADINGS = (*RECORD_HEADINGS, "id", "name", "test")
STATE_HEADINGS = ("damage_state", "damage state", "state", "ds", "dm")
STATE_COLUMN = re.compile(r"(?:ds|dm|ls|(?:damage[ _]?)?state)[ _-]?(\d{1,2})", re.IGNORECASE)
_OTHER_HEADINGS = ("distress", "no", "#", "location", "note")

# These patterns match a heading in lower case, without spaces and punctuation.
_NUMBER_OF = r"(?:total)?(?:n|no|nr|nb|num|number|#|count|total)(?:of)?"
_ITEM = (
    r"(?:rec(?:ord)?|gm|(?:ground)?motion|analys[ie]|run|trial|test|specimen|sample|building|obs(?:ervation)?|case|eq"
    r"|earthquake|sim(?:ulation)?|reali[sz]ation|component)"
)
_FAILURE = r"(?:fail(?:ure|ed)?|coll(?:apsed?)?|col|exceed(?:ance|ed|ing)?|damaged)"
_TOTAL_COUNT = (
    rf"{_NUMBER_OF}(?:{_ITEM}s?|tot(?:al)?|tested|analy[sz]ed|observed|exposed)|{_ITEM}(?:s|s?(?:count|total))"
    rf"|(?:{_NUMBER_OF})?{_ITEM}sper\w+|counts?|samplesize|tested|anzahl"
)
# "No collapse" is excluded: it may be the number of collapses or of survivals.
_FAILURE_COUNT = rf"(?!no(?!of)){_NUMBER_OF}{_FAILURE}s?(?:{_ITEM}s)?|{_FAILURE}s?count|(?:no)?(?:exceedances|fails)"
_SURVIVAL_COUNT = rf"(?:{_NUMBER_OF})?(?:surviv(?:ed|ors|als)|standing|intact|undamaged|(?:non|not){_FAILURE}s?)"
_RECORD_ID = r"(?:record|rec|gm|groundmotion|motion)(?:id|name|no|number|index|#)|rsn"

# The title grammar's subjects for an intensity, and for a demand by its dimension or type.
_INTENSITY_SUBJECTS = ("intensity", "acceleration", NO_SUBJECT)
_DEMAND_SUBJECTS = {
    "ratio": ("peak story drift", "drift"),
    "acceleration": ("floor acceleration", "acceleration"),
    "velocity": ("floor velocity", "velocity"),
    "length": ("displacement",),
}
_DRIFT_SUBJECTS = {"RID": "residual drift", "PRD": "roof drift"}

# The bounds of plausible values in an assumed unit: a ratio, g and cm/s.
MAX_DRIFT, MAX_MEDIAN_ACCELERATION, MIN_LARGEST_PGV = 0.2, 6.0, 3.0
MAX_MAGNITUDE = 1e100
MAX_PARSED_HEADINGS = 200


@attrs.define
class ReadLog:
    """The content of a table's `Reading`, which is collected while an estimator reads the table.

    `columns` holds the meaning and unit of each used column by its heading in the file, which renaming preserves.
    """

    columns: dict[str, tuple[str, str]] = attrs.field(factory=dict)
    titles: dict[str, str] = attrs.field(factory=dict)
    assumptions: list[str] = attrs.field(factory=list)
    unused_rows: list[str] = attrs.field(factory=list)


_read_log: ContextVar[ReadLog | None] = ContextVar("read_log", default=None)


@contextmanager
def open_read_log() -> Iterator[ReadLog]:
    token = _read_log.set(log := ReadLog())
    try:
        yield log
    finally:
        _read_log.reset(token)


def get_read_log() -> ReadLog:
    """Return the open log, or a disposable one if there is none."""
    return _read_log.get() or ReadLog()


def log_columns(table: Table, meaning: str, *columns: int, unit: str | None = None) -> None:
    for column in columns:
        get_read_log().columns.setdefault(table.heading(column), (meaning, unit or ""))


def is_numeric(table: Table, column: int) -> bool:
    return table.try_numbers(column) is not None


def is_count(table: Table, column: int) -> bool:
    values = table.try_numbers(column)
    return values is not None and bool(((values >= 0) & (values == values.round())).all())


def is_row_index(table: Table, column: int) -> bool:
    values = table.numbers(column, empty=True)
    return len(values) > 2 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def has_mixed_flags(table: Table, column: int) -> bool:
    with suppress(InputError):
        return len(set(table.flags(column))) > 1
    return False


def _match_heading(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\s_.:-]", "", name.casefold())))


def _match_columns(table: Table, pattern: str) -> list[int]:
    return [i for i, name in enumerate(table.columns) if _match_heading(pattern, name)]


def _select_unique(table: Table, columns: list[int], meaning: str, standard_heading: str) -> int | None:
    if len({tuple(table.text(i)) for i in columns}) > 1:
        names = " and ".join(table.columns[i] for i in columns)
        raise InputError(f"{table.source}: {names} could each be {meaning}; name the right one {standard_heading}")
    return next(iter(columns), None)


def is_count_heading(name: str) -> bool:
    """Return whether the heading of a column of outcomes names a count, as opposed to a yes or no."""
    return _match_heading(f".*s|{_FAILURE_COUNT}", name)


def find_outcome_column(table: Table) -> int | None:
    """Return the column that says whether each row failed, or how many did."""
    if (column := table.find(*OUTCOME_HEADINGS)) is not None:
        return column
    columns = [i for i in _match_columns(table, _FAILURE_COUNT) if is_numeric(table, i)]
    return _select_unique(table, columns, "the number failed", "failures")


def find_total_column(table: Table) -> int | None:
    """Return the column of the number observed in each row."""
    column = table.find(*TOTAL_HEADINGS)
    if column is not None and (table.columns[column].casefold() == "n" or is_numeric(table, column)):
        return column
    if find_record_column(table) is not None:
        return None
    columns = [i for i in _match_columns(table, _TOTAL_COUNT) if is_numeric(table, i) and not is_row_index(table, i)]
    if find_outcome_column(table) is None:
        # A column that repeats the table's length describes the whole set.
        columns = [i for i in columns if (table.numbers(i, empty=True) != len(table)).any()]
    return _select_unique(table, columns, "the number observed", "n")


def find_survival_column(table: Table) -> int | None:
    columns = [i for i in _match_columns(table, _SURVIVAL_COUNT) if is_count(table, i)]
    return _select_unique(table, columns, "the number that survived", "survived")


def find_record_column(table: Table) -> int | None:
    if (column := table.find(*RECORD_HEADINGS)) is not None:
        return column
    if (column := table.find("records")) is not None and not is_numeric(table, column):
        return column
    return next(iter(_match_columns(table, _RECORD_ID)), None)


def find_intensity_columns(table: Table) -> list[int]:
    """Return the columns whose headings name the intensity or a measure of it."""
    return [
        i
        for i, name in enumerate(table.columns[:MAX_PARSED_HEADINGS])
        if name.casefold().split(" ")[0] in IM_HEADINGS or im_unit(name) or parse_heading(name, Field.MEASURE)
    ]


def get_quantity(name: str) -> str:
    """Return the demand type or intensity measure of a column such as PID-2-1 or 1-SA_1.0-0-1."""
    edp = Edp.parse(name)
    return edp.type if edp else name


def get_standard_unit(name: str) -> str | None:
    """Return pbee's unit for the intensity measure or demand in the column `name`, if that is a known one."""
    return im_unit(get_quantity(name)) or EDP_UNITS.get(edp_type(get_quantity(name)))


def is_demand(name: str) -> bool:
    """Return whether the heading `name` is that of an intensity or a demand."""
    return name.casefold() in (*IM_HEADINGS, "edp", "demand") or bool(get_standard_unit(name))


def find_demand_column(table: Table, prefer: Literal["im", "edp"]) -> int:
    """Return the column to fit against. `prefer` decides if the table has both an intensity and a demand."""
    _validate_rows(table)
    names = dict(enumerate(table.columns))
    im, edp = ([] if i is None else [i] for i in (table.find(*IM_HEADINGS), table.find(*EDP_HEADINGS)))
    intensities = [i for i, name in names.items() if im_unit(get_quantity(name))]
    demands = [i for i, name in names.items() if edp_type(get_quantity(name)) in EDP_UNITS]
    finders = (find_total_column, find_outcome_column, find_survival_column, find_record_column)
    claimed = [find(table) for find in finders]
    reserved = (*TOTAL_HEADINGS, *OUTCOME_HEADINGS, *LABEL_HEADINGS, *STATE_HEADINGS, *_OTHER_HEADINGS)
    others = [i for i, name in names.items() if name.casefold() not in reserved and i not in claimed]
    # An unknown numeric column beside a demand may be another demand, so it makes the choice ambiguous.
    if len(demands) == 1 and len(others) > 1 and not any(is_numeric(table, i) for i in others if i not in demands):
        others = demands
    columns = (im or intensities or edp if prefer == "im" else edp or im or intensities) or others or demands
    if len(columns) != 1:
        raise InputError(
            f"{table.source}: expected one column named im or edp; it has {', '.join(table.columns[:12])}. "
            "Rename one, or choose it with --column"
        )
    return columns[0]


def _validate_rows(table: Table) -> None:
    if not table.columns:
        raise InputError(f"{table.source}: expected a table of data, with a column im or edp")
    if not len(table):
        raise InputError(f"{table.source}: no rows; expected one for each specimen, analysis or level")
    labels = {i for i, name in enumerate(table.columns) if name.casefold() in LABEL_HEADINGS}
    labels |= {table.find(*RECORD_HEADINGS) or 0} - {table.find(*STATE_HEADINGS)}
    # A column of numbers holds no label, and formatting it as text is slow.
    refuse_any_summary_row(table, [i for i in labels if not is_numeric(table, i)])
    # In a single column, a first value such as "no collapse" is read as the heading, and the heading as a title.
    if len(table.columns) == 1 and table.units[0] is None:
        names = {line: split_unit(line)[0] for line in (table.columns[0], *table.comments)}
        headings = [line for line, name in names.items() if is_demand(name) or name.casefold() in EDP_HEADINGS]
        if headings and table.columns[0] not in headings:
            raise InputError(
                f"{table.source}: {table.columns[0]!r} is below {headings[0]!r}; expected a number. If it is the "
                "column's heading, delete one of the two"
            )


class DemandColumn(NamedTuple):
    """The positive `values` of an intensity or demand, in `unit`."""

    values: Floats
    name: str
    unit: str | None
    warnings: tuple[str, ...]


def read_demand_column(table: Table, column: int) -> DemandColumn:
    """Read an intensity in its standard unit, or any other demand in the unit that it declares."""
    name = _split_heading(table, column)[0]
    standard_unit, is_generic_im = im_unit(get_quantity(name)), name.casefold() in IM_HEADINGS
    is_intensity = is_generic_im or bool(standard_unit)
    declared_unit = resolve_unit(table, column, name, is_intensity)
    if is_generic_im and _get_dimension(declared_unit) == "acceleration":
        standard_unit = "g"
    unit, warnings = standard_unit or declared_unit, table.warnings
    values = table.numbers(column, unit if _get_dimension(unit) else None, default_unit=declared_unit)
    is_valid = (values > 1 / MAX_MAGNITUDE) & (values < MAX_MAGNITUDE)
    table.reject_cells(column, ~is_valid, "expected a finite number above 0")
    log_columns(table, "the intensity" if is_intensity else "the demand", column, unit=declared_unit or unit)
    if not declared_unit:
        heading = table.heading(column)
        assumption = f"{heading} is in {unit}" if unit else f"the results are in the unstated unit of {heading}"
        get_read_log().assumptions.append(assumption)
        validate_assumed_unit(table, name, get_quantity(name), values)
    elif standard_unit and _get_dimension(standard_unit) and units.factor(declared_unit, standard_unit) != 1:
        message = f"{name} was converted from {declared_unit} to {unit}, the unit of the options and results"
        warnings = (*warnings, caution(message, f"give options and read results in {unit}", SMALL, "unit-converted"))
    return DemandColumn(values, name or "edp", unit, warnings)


def validate_assumed_unit(table: Table, name: str, quantity: str, values: Floats) -> None:
    """Raise `InputError` if the column `name`, which has no unit, is implausible in the standard unit of `quantity`."""
    unit = get_standard_unit(quantity)
    if not len(values := values[np.isfinite(values)]):
        return
    if unit == "g" and np.median(values) > MAX_MEDIAN_ACCELERATION:
        likely_units = ["%g", "m/s2", "cm/s2"]
    elif unit == "cm/s" and values.max() < MIN_LARGEST_PGV:
        likely_units = ["m/s"]
    elif unit == "ratio" and np.median(values) > MAX_DRIFT:
        likely_units = ["%"]
    else:
        return
    headings = " or ".join(f"{name} [{likely_unit}]" for likely_unit in likely_units)
    raise InputError(
        f"{table.source}: {name} states no unit and runs from {values.min():g} to {values.max():g}, which is "
        f"implausible for {quantity} in {unit}; state the unit in its heading, as in {headings}, or {name} [{unit}] "
        "if that is meant"
    )


def split_unit_suffix(heading: str) -> tuple[str, str | None]:
    """Return the name and the unit in a heading such as pga_gal or drift_pct."""
    unit = next((str(statement.value) for statement in parse_heading(heading, Field.UNIT) if statement.value), None)
    # The grammar writes cm_s as cm/s and drops underscores, but keeps the suffix's length.
    if unit and heading[-len(unit) - 1 :].replace("_", " ").replace("/", " ") == " " + unit.replace("/", " "):
        return heading[: -len(unit) - 1], unit
    return heading, None


def _split_heading(table: Table, column: int) -> tuple[str, str | None]:
    """Return a column's name and unit. A column that was renamed may have a unit suffix in its original heading."""
    name, heading = table.columns[column], table.heading(column)
    if table.units[column] or is_demand(heading):
        return name, table.units[column]
    stem, unit = split_unit_suffix(heading)
    return stem if unit and is_demand(stem) else name, unit


def _get_dimension(unit: str | None) -> str | None:
    return units.dimension(unit) if unit and units.is_unit(unit) else None


def resolve_unit(table: Table, column: int, name: str, is_intensity: bool = False) -> str | None:
    """Return the unit that the heading of the column `name` states, or else the one that a title states for it."""
    heading_unit = _split_heading(table, column)[1]
    if not table.comments:
        return heading_unit
    metadata, quantity = Metadata(table.comments), get_quantity(name)
    default_unit = get_standard_unit(quantity) or heading_unit
    dimension, has_intensity = _get_dimension(default_unit), bool(find_intensity_columns(table))
    subjects = _INTENSITY_SUBJECTS if is_intensity else _list_subjects(metadata, quantity, dimension)

    def is_unrelated(statement: Statement) -> bool:
        if statement.unit == UNIT_SYSTEM:
            return is_intensity or dimension == "ratio"
        if statement.field is not Field.UNIT or statement.value is None:
            return is_intensity and "scaled record" in statement.subjects
        title_dimension, measures = units.dimension(str(statement.value)), list(filter(im_unit, statement.subjects))
        if im_unit(quantity) and measures and not any(may_be(measure, quantity) for measure in measures):
            return True
        if dimension:
            return title_dimension != dimension and bool(heading_unit or "demand" in statement.subjects)
        # Over a generic column, a generic unit of shaking is the intensity's, and any other unit is the demand's.
        is_generic = statement.subjects <= {"acceleration", "velocity", "peak"}
        return is_generic and has_intensity and is_intensity != (title_dimension in ("acceleration", "velocity"))

    metadata = metadata.exclude(list(filter(is_unrelated, metadata.statements)))
    remedy = "delete the title" if heading_unit else "state the unit in the heading, as in im [g] or edp [%]"
    with located(table.source):
        if not heading_unit:
            metadata.reject(metadata.select(Field.SCALE, subjects), remedy)
        accepted = Accepted(Field.UNIT, remedy, subjects, default=default_unit)
        unit = metadata.resolve(accepted, table.heading(column) if heading_unit else "", heading_value=heading_unit)
    get_read_log().titles |= metadata.used
    return heading_unit or ("%" if unit and units.is_same_unit(unit, "%") else unit)


def _list_subjects(metadata: Metadata, demand_type: str, dimension: str | None) -> tuple[str, ...]:
    """Return the grammar's subjects that name `demand_type`, whose `dimension` may be unknown."""
    subject = _DRIFT_SUBJECTS.get(edp_type(demand_type))
    if subject and metadata.select(Field.UNIT, [subject]):
        return (subject,)
    names = [name for key, names in _DEMAND_SUBJECTS.items() if dimension in (None, key) for name in names]
    return (*names, *(() if edp_type(demand_type) in EDP_UNITS else _DRIFT_SUBJECTS.values()), "demand", NO_SUBJECT)
