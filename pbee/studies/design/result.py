"""The result of a design to targets."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import attrs

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.report.formatting import amount
from pbee.results import Result
from pbee.risk import Savings
from pbee.studies.building import BuildingResult
from pbee.studies.comparison import Comparison
from pbee.studies.design.targets import Target
from pbee.studies.design.variables import Variable, format_setting

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

DESIGN_NAME = "Design"


@attrs.frozen
class Achievement:
    """A `target`, with the value of a full run of the study `before` the change, and the `value` in the design."""

    target: Target
    before: float
    value: float

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self.target) | {"before": self.before, "value": self.value}


@attrs.frozen(eq=False)
class PerformanceMap:
    """Estimates of each target's value, [target, first key, second key], at the values `axes` of one or two keys."""

    axes: Sequence[Sequence[Any]]
    values: Floats


@attrs.frozen(kw_only=True, eq=False)
class Design(Result):
    """The `values` of the varied keys that meet the `targets`, and their `cost` if costs are given.

    `result` is the full run with those values, and `base` that of the study as it was. With a `[lifetime]`,
    `comparison` sets the two side by side. `map` is there for one or two keys.
    """

    kind = "design"

    values: Mapping[str, Any]
    cost: float | None
    targets: Sequence[Achievement]
    variables: Sequence[Variable]
    base: BuildingResult
    result: BuildingResult
    comparison: Comparison | None
    map: PerformanceMap | None
    estimate_count: int
    run_count: int
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs", repr=False)

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def currency(self) -> str:
        return self.base.model.loss.building.currency

    @property
    def savings(self) -> Savings | None:
        """What the design saves, and with costs whether it pays. It needs a `[lifetime]`."""
        return self.comparison.savings[DESIGN_NAME] if self.comparison else None

    def _facts(self) -> dict[str, str]:
        cost = {} if self.cost is None else {"cost": amount(self.cost, self.currency)}
        return {key: format_setting(value) for key, value in self.values.items()} | cost

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        grid = self.map and {"keys": list(self.values), "axes": self.map.axes, "values": self.map.values.tolist()}
        return {
            "kind": self.kind,
            "name": self.name,
            "screening": self.base.screening,
            "currency": self.currency or None,
            "values": dict(self.values),
            "before": {variable.key: variable.base for variable in self.variables},
            "cost": self.cost,
            "targets": [achievement.to_dict() for achievement in self.targets],
            "savings": self.savings and self.savings.to_dict(),
            "uncertainty": (part := self.comparison and self.comparison.uncertainty.get(DESIGN_NAME))
            and part.to_dict(),
            "map": grid,
            "estimate_count": self.estimate_count,
            "run_count": self.run_count,
            "provenance": dict(self.result.provenance),
        }

    def table(self, name: str = "design") -> pd.DataFrame:
        """Return a table of the results directory: design, targets or map."""
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the HTML report."""
        return cast("Report", self._call_presenter("report"))
