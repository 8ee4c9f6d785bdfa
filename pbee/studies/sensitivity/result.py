"""The result of varying a building study."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import attrs

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.cautions import ranked
from pbee.loss import Measure
from pbee.report.formatting import amount
from pbee.results import Result
from pbee.risk import Difference
from pbee.text import listed

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report


@attrs.frozen
class RangeEnd:
    """A key's `value` at one end of its range, the `mean` loss there, and its `change` from the study's own."""

    value: Any
    mean: float
    change: Difference

    def to_dict(self) -> dict[str, Any]:
        change = {"change": self.change.mean, "error": self.change.error, "within_noise": self.change.within_noise}
        return {"value": _to_json(self.value), "mean": self.mean} | change


@attrs.frozen
class Variation:
    """The effect of one key. `value` is the study's own, or None if it states none."""

    key: str
    description: str
    value: Any
    low: RangeEnd
    high: RangeEnd
    default_range: bool = attrs.field(kw_only=True)

    @property
    def swing(self) -> float:
        """The range of the mean loss, including the study's own."""
        changes = (0.0, self.low.change.mean, self.high.change.mean)
        return max(changes) - min(changes)

    @property
    def effect(self) -> Literal["none", "within noise", "clear"]:
        """Whether the change at either end exceeds its sampling error."""
        if not self.swing:
            return "none"
        clear = any(end.change.mean and not end.change.within_noise for end in (self.low, self.high))
        return "clear" if clear else "within noise"

    def to_dict(self) -> dict[str, Any]:
        keys = {"key": self.key, "description": self.description, "default_range": self.default_range}
        keys |= {"swing": self.swing, "effect": self.effect, "value": _to_json(self.value)}
        return keys | {"low": self.low.to_dict(), "high": self.high.to_dict()}


def _to_json(value: Any) -> Any:
    """JSON has no infinity, and none of Python's objects."""
    is_json = isinstance(value, str | int | float | list | tuple | dict | None) and value != float("inf")
    return value if is_json else str(value)


@attrs.frozen(kw_only=True, eq=False)
class Sensitivity(Result):
    """The study's own `mean` of one `measure`, annual or in its scenario, and its `variations`, the widest first."""

    kind = "sensitivity"

    name: str
    basis: Literal["annual", "scenario"]
    measure: Measure
    mean: float
    mean_error: float
    variations: Sequence[Variation]
    screening: bool
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    provenance: Mapping[str, Any]
    currency: str = ""
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs", repr=False)

    def __getitem__(self, key: str) -> Variation:
        return {variation.key: variation for variation in self.variations}[key]

    def _facts(self) -> dict[str, str]:
        when = "a year" if self.basis == "annual" else "in the scenario"
        return {
            f"mean {self.measure.name}": f"{amount(self.mean, self.measure.unit, self.mean_error)} {when}",
            "most sensitive to": listed(item.key for item in self.variations if item.effect == "clear") or "none",
            "name": self.name,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        keys = attrs.asdict(self, filter=attrs.filters.include("name", "screening", "basis", "mean", "mean_error"))
        return {
            "kind": self.kind,
            **keys,
            "measure": self.measure.name,
            "unit": self.measure.unit,
            "currency": self.currency or None,
            "variations": [variation.to_dict() for variation in self.variations],
            "provenance": dict(self.provenance),
        }

    def table(self) -> pd.DataFrame:
        """Return a row for each varied key."""
        return self._get_frame("sensitivity").set_index("key")

    def report(self) -> Report:
        """Return the HTML report."""
        return cast("Report", self._call_presenter("report"))
