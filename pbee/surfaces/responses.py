"""A structure's response at each magnitude and distance of a grid."""

from collections.abc import Callable

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError, suggest
from pbee.names import EDP_UNITS, Edp, edp_type
from pbee.structure import StructureModel
from pbee.surfaces.method import Outcomes


@attrs.frozen
class SurfaceDemand:
    """The demand that thresholds apply to: the largest of some `columns` of a response, times `factors`, in `unit`."""

    name: str
    unit: str
    columns: tuple[int, ...]
    factors: tuple[float, ...]

    @classmethod
    def select(cls, model: StructureModel, key: str | None = None) -> SurfaceDemand:
        """Return the demand that `key` names, or the largest of a type such as PID; by default of the first type."""
        names = [str(name) for name in model.demands]
        edps = [Edp.parse(name) for name in names]
        types = [edp.type if edp else name for name, edp in zip(names, edps, strict=True)]
        key = types[0] if key is None else key
        columns = tuple(
            column
            for column, (name, edp) in enumerate(zip(names, edps, strict=True))
            if name.casefold() == key.casefold() or (edp and (edp == Edp.parse(key) or edp.type == edp_type(key)))
        )
        if not columns:
            suggestion = suggest(key, dict.fromkeys([*types, *names]))
            raise InputError(f"surface.demand = {key!r}: the structure has no such demand; {suggestion}")
        default_unit = EDP_UNITS.get(types[columns[0]], "")
        column_units = [model.units.get(names[column]) or default_unit for column in columns]
        # A threshold means the same for every structure: drifts are ratios, and accelerations are in g.
        unit, *other_units = [default_unit] if default_unit in ("ratio", "g") else sorted(set(column_units))
        if other_units:
            raise InputError(f"surface.demand = {key!r}: the structure gives it in {unit} and {other_units[0]}")
        name = f"largest {types[columns[0]]}" if len(columns) > 1 else names[columns[0]]
        return cls(name, unit, columns, tuple(units.factor(column_unit, unit) for column_unit in column_units))

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def evaluate(self, values: Floats) -> Floats:
        """Return this demand for each row of `values[row, demand]`."""
        return np.asarray((values[:, self.columns] * self.factors).max(axis=1))

    def format_value(self, value: float, *, as_percent: bool = True) -> str:
        """Return `value` with its unit. A ratio is a percentage if `as_percent`."""
        if self.unit == "ratio" and as_percent:
            return f"{100 * value:g}%"
        return f"{value:g}" if self.unit in ("", "ratio") else f"{value:g} {self.unit}"


@attrs.frozen(eq=False)
class Cell:
    """The response at one magnitude and distance: the method's estimate `outcomes`, and the `analysed` motions.

    `measured[row, measure]` has the intensities of the analysed motions; in a large study the later rows are NaN.
    `intensities` is a random sample of the first measure. `skipped_count` analyses did not converge, and the last
    `tail_count` rows are not a sample of the cell. `added_dispersion` is that of the factor that scaled the motions.
    """

    magnitude: float
    distance: float
    outcomes: Outcomes = attrs.field(repr=False)
    analysed: Outcomes = attrs.field(repr=False)
    measured: Floats = attrs.field(repr=False)
    intensities: Floats = attrs.field(repr=False)
    skipped_count: int = 0
    tail_count: int = 0
    added_dispersion: float = 0.0

    @property
    def sample_count(self) -> int:
        return len(self.measured) - self.tail_count

    def select_regression_rows(self) -> tuple[Floats, Floats]:
        """Return the sample's finite demands above 0, and their intensities as [row, measure]."""
        demand, measured = self.analysed.demand[: self.sample_count], self.measured[: self.sample_count]
        is_usable = (demand > 0) & (demand < np.inf) & np.isfinite(measured).all(axis=1)
        return demand[is_usable], measured[is_usable]


@attrs.frozen(eq=False)
class Responses:
    """The `cells` of a grid in row-major order: all distances (km) of the first magnitude, then of the second."""

    magnitudes: Floats
    distances: Floats
    cells: tuple[Cell, ...] = attrs.field(repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.magnitudes), len(self.distances)

    @property
    def analyses(self) -> int:
        return sum(len(cell.measured) for cell in self.cells)

    @property
    def p_collapse(self) -> Floats:
        return self.map_cells(lambda cell: cell.outcomes.p_collapse)

    def map_cells(self, function: Callable[[Cell], float]) -> Floats:
        """Return `function` of each cell, as [magnitude, distance]."""
        return np.reshape([function(cell) for cell in self.cells], self.shape)


def format_scenario(magnitude: float, distance: float) -> str:
    return f"magnitude {magnitude:g} at {distance:g} km"
