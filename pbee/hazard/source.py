"""The input and the output of a hazard reader."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.errors import InputError
from pbee.hazard.curve import HazardCurve
from pbee.io import Reading, Table, TableSource, detect_format, read_json, read_table, read_xml
from pbee.plugin import Plugin
from pbee.registry import Registry

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

Quantity = Literal["rate", "probability", "return period"]


@attrs.frozen(eq=False)
class HazardSource:
    """A file, parsed once for all readers as a `table`, as `xml` or as `json`. `im` is the requested measure.

    A `HazardReader` plugin's class has `recognises(source) -> bool` and `read(source)`, which returns a `StatedCurves`
    for each intensity measure. One with `fallback = True` is asked only if no other recognises the file.
    """

    name: str
    path: Path | None = None
    im: str | None = None
    table: Table | None = None
    xml: Element | None = None
    json: Any = None
    error: InputError | None = None
    """Why the file is none of the three. It is raised unless a reader recognises the file by its `path`."""

    def __repr__(self) -> str:
        return f"<HazardSource {self.name}>"


def open_source(source: TableSource | str, im: str | None, sheet: str | int | None) -> HazardSource:
    """Parse `source` as XML, JSON or a table, by its content."""
    path = Path(source) if isinstance(source, str | Path) else None
    try:
        file_format = detect_format(path) if path and sheet is None and path.is_file() else ""
        if path and file_format == "xml":
            return HazardSource(str(path), path, im, xml=read_xml(path))
        if path and file_format == "json":
            return HazardSource(str(path), path, im, json=read_json(path))
        table = read_table(source, sheet)
    except InputError as error:
        if path is None or not path.is_file():
            raise
        return HazardSource(str(path), path, im, error=error)
    return HazardSource(table.source, path, im, table)


def find_reader(source: HazardSource, kind: type[Plugin], description: str, registry: Registry | None) -> Any:
    """Return the reader of `kind` that recognises `source`. The error names the expected content by `description`."""
    registry = registry or Registry()
    if match := registry.reader(kind, source):
        return match[1]
    raise source.error or InputError(f"{source.name}: not {description} in a known format {registry.known(kind)}")


@attrs.frozen(eq=False)
class StatedCurves:
    """The curves of one intensity measure as a file declares them. An undeclared field is None.

    `values` is [site, level], and `coordinates` is [site, (lon, lat)]. `years` is the time span of the values, and
    `unit` that of the `levels`. `heading` is that of the values, which errors quote. `notes` are the titles that may
    declare the other fields: by default a table's. `rows` numbers the curves from 1 if they are a subset of the file's,
    and `means` holds the indices of the mean curves if others are quantiles. `reading` is the reader's read report.
    """

    levels: Floats = attrs.field(converter=frozen_floats)
    values: Floats = attrs.field(converter=frozen_floats)
    quantity: Quantity | None = None
    years: float | None = None
    im: str | None = None
    unit: str | None = None
    names: Sequence[str] = ()
    coordinates: Floats | None = None
    warnings: tuple[str, ...] = ()
    heading: str | None = None
    notes: Sequence[str] | None = None
    rows: Sequence[int] = ()
    means: Sequence[int] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)
    default_quantity: Quantity | None = attrs.field(default=None, kw_only=True)
    """What the format holds unless it was configured otherwise."""
    has_standard_units: bool = attrs.field(default=False, kw_only=True)
    """Whether the format defines its intensities in g and cm/s."""

    def __repr__(self) -> str:
        return f"<StatedCurves of {self.im or 'an unnamed measure'}: {self.quantity or 'values'} {self.values.shape}>"


def stack_curves(sets: Sequence[StatedCurves]) -> StatedCurves:
    """Return one measure's `sets` of curves, for several sites, statistics or branches, as one set."""
    first, points = sets[0], [curves.coordinates for curves in sets if curves.coordinates is not None]
    if len({(curves.levels.tobytes(), curves.quantity, curves.years) for curves in sets}) > 1:
        raise InputError(f"{first.im}: the curves have different intensities or time spans; expected one set")
    return attrs.evolve(
        first,
        values=np.vstack([curves.values for curves in sets]),
        names=[name for curves in sets for name in curves.names],
        coordinates=np.vstack(points) if len(points) == len(sets) else None,
    )


class CurveModel(Protocol):
    """The class of a `HazardModel` plugin for a building or a class. One for surfaces is an `EarthquakeModel`."""

    def curve(self, im: str, /) -> HazardCurve:
        """Return the annual rates of exceeding the study's intensity measure, in its standard unit."""


class ReadsHazard(Protocol):
    """The class of a `HazardReader` plugin. With `fallback = True` it is asked only if no other recognises a file."""

    def recognises(self, source: HazardSource, /) -> bool:
        """Return whether the content is of this format. It is called for every hazard file."""

    def read(self, source: HazardSource, /) -> Sequence[StatedCurves]:
        """Return the curves of each intensity measure, as the file declares them."""
