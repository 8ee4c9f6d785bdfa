"""The result of ranking a building's upgrades."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import attrs

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.cautions import ranked
from pbee.damage import Variant
from pbee.loss import Measure
from pbee.results import Result
from pbee.risk import Difference, Life, Savings
from pbee.studies.building import BuildingResult
from pbee.text import listed

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report


@attrs.frozen(kw_only=True)
class Upgrade:
    """The `savings` of installing `variants`, which `component` selects, and nothing else.

    `sel` is the building's SEL afterwards, and `downtime_saved_in_shaking` is the mean saving in the shaking of SEL.
    """

    component: str
    name: str
    variants: Sequence[Variant]
    savings: Savings
    sel: float | None
    downtime_saved_in_shaking: float | None

    @property
    def saved(self) -> Mapping[str, Difference]:
        """The saving in each measure: annual, or else in the scenario."""
        return self.savings.annual or self.savings.scenario

    @property
    def cost(self) -> float | None:
        return self.savings.extra_cost

    @property
    def pays(self) -> bool | None:
        """Whether the benefit exceeds the cost, or None if either is unknown."""
        return net.mean > 0 if (net := self.savings.net_benefit) else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "component": self.component,
            "name": self.name,
            "variants": {variant.original: variant.id for variant in self.variants},
            "sel": self.sel,
            "downtime_saved_in_shaking": self.downtime_saved_in_shaking,
            "pays": self.pays,
        } | self.savings.to_dict()


@attrs.frozen(kw_only=True, eq=False)
class Upgrades(Result):
    """The `upgrades` of the building of `base`: those with a cost by their saving over it, then others by their saving.

    `combined` is all that pay together, or all upgrades if that is unknown. It is None for fewer than two.
    `downtime` is the measure of time that is reported beside cost, if the study has one.
    """

    kind = "upgrades"

    upgrades: Sequence[Upgrade]
    combined: Upgrade | None
    base: BuildingResult
    downtime: Measure | None
    life: Life | None
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    provenance: Mapping[str, Any]
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs", repr=False)

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def currency(self) -> str:
        return self.base.model.loss.building.currency

    def _facts(self) -> dict[str, str]:
        return {"best first": listed(upgrade.name for upgrade in self.upgrades), "name": self.name}

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        return {
            "kind": self.kind,
            "name": self.name,
            "screening": self.base.screening,
            "currency": self.currency or None,
            "basis": "annual" if self.base.annual else "scenario",
            "downtime": self.downtime and {"measure": self.downtime.name, "unit": self.downtime.unit},
            "lifetime": attrs.asdict(self.life) | {"annuity": self.life.annuity()} if self.life else None,
            "pml": self.base.pml and self.base.pml.to_dict(),
            "upgrades": [upgrade.to_dict() for upgrade in self.upgrades],
            "combined": self.combined and self.combined.to_dict(),
            "provenance": dict(self.provenance),
        }

    def table(self) -> pd.DataFrame:
        """Return a row for each upgrade, the best first."""
        return self._get_frame("upgrades").set_index("component")

    def report(self) -> Report:
        """Return the HTML report."""
        return cast("Report", self._call_presenter("report"))
