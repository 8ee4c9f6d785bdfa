"""The result of a portfolio study."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import attrs
import numpy as np

from pbee.arrays import Bools, Floats
from pbee.report import amount
from pbee.studies import StudyResult
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.consequences import DAMAGED
from pbee_plugins.portfolio.curves import LossCurves
from pbee_plugins.portfolio.damage import Damage
from pbee_plugins.portfolio.event_losses import EventLosses
from pbee_plugins.portfolio.exposure import Exposure

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

MAX_ASSETS_IN_JSON = 10_000


@attrs.frozen(kw_only=True, eq=False)
class PortfolioResult(StudyResult):
    """`losses[kind, asset]` is the mean loss, in a year or in the scenario, of the value `assessed[kind, asset]`.

    Each kind has one of `units`, and the total adds those that are `is_in_total`. `left_out[cause][asset]` is the rest
    of the total's value. `insured[asset]` is the mean insured loss. `distance` is the largest to a site, in km.
    Hazard curves give no `events`, but the `extension_share`, the fraction of the loss from beyond their ends.
    """

    kind = "portfolio"

    exposure: Exposure
    units: Mapping[str, str]
    is_in_total: Bools
    assessed: Floats
    left_out: Mapping[str, Floats]
    losses: Floats
    distance: float
    damage: Mapping[str, Damage] = attrs.field(factory=dict)
    events: EventLosses | None = None
    insured: Floats | None = None
    insured_events: EventLosses | None = None
    tag_curves: Mapping[str, Mapping[str, LossCurves]] = attrs.field(factory=dict)
    extension_share: float | None = None
    map_method: str | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self.exposure.values)

    @property
    def total_kinds(self) -> tuple[str, ...]:
        return tuple(kind for kind, is_in_total in zip(self.kinds, self.is_in_total, strict=True) if is_in_total)

    @property
    def unit(self) -> str:
        """The unit of the total."""
        return self.units[self.total_kinds[0]]

    @property
    def value_unit(self) -> str:
        """The unit of the total's value. It differs from `unit` for an amount for each building, such as downtime."""
        return self.exposure.units[self.total_kinds[0]]

    @property
    def is_annual(self) -> bool:
        return self.events is None or self.events.event_set.is_annual

    @property
    def counts_damaged(self) -> bool:
        """Whether the study has nothing but fragilities, so that its loss is the number of damaged buildings."""
        return self.kinds == (DAMAGED,)

    @property
    def loss_label(self) -> str:
        if self.counts_damaged:
            return "Damaged each year" if self.is_annual else "Damaged"
        return "Mean annual loss" if self.is_annual else "Mean loss"

    @cached_property
    def total_losses(self) -> Floats:
        """Each asset's mean loss, over the kinds of the total."""
        return np.asarray(self.losses[self.is_in_total].sum(axis=0))

    @cached_property
    def total_assessed(self) -> Floats:
        return np.asarray(self.assessed[self.is_in_total].sum(axis=0))

    @property
    def unassessed(self) -> Floats:
        """Each asset's value that is left out, for any cause."""
        return sum(self.left_out.values(), np.zeros(len(self.exposure)))

    def sum_by_label(self, labels: Labels) -> tuple[Floats, Floats]:
        """Return the assessed value and the mean loss of each group of assets, such as `exposure.taxonomy`."""
        return labels.sum_by_name(self.total_assessed), labels.sum_by_name(self.total_losses)

    def _facts(self) -> dict[str, str]:
        value = f"{amount(self.total_assessed.sum(), self.value_unit)} in {len(self.exposure):,} assets"
        return {"name": self.name, self.loss_label.lower(): amount(self.total_losses.sum(), self.unit), "value": value}

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json."""
        data: dict[str, Any] = {"kind": self.kind, "name": self.name, "unit": self.unit}
        data["exposure"], means, events = self._summarize_exposure(), self._summarize_means(), self.events
        if events is None:
            data["annual"] = means | {"extension_share": self.extension_share}
        elif self.is_annual:
            data["annual"], data["events"] = _merge(means, self._summarize_year(events)), self._summarize_events(events)
        else:
            data["events"] = _merge(means, self._summarize_events(events))
        return data | {"provenance": dict(self.provenance)}

    def _summarize_exposure(self) -> dict[str, Any]:
        totals = {kind: values.sum() for kind, values in self.exposure.values.items()}
        left_out = {cause: {"assets": np.count_nonzero(v), "value": v.sum()} for cause, v in self.left_out.items()}
        return {
            "assets": len(self.exposure),
            "value": sum(totals[kind] for kind in self.total_kinds),
            "by_kind": {kind: totals[kind] for kind in self.total_kinds},
            "kinds": {
                kind: {"unit": self.exposure.units[kind], "value": total, "assessed_value": assessed.sum()}
                for (kind, total), assessed in zip(totals.items(), self.assessed, strict=True)
            },
            "assessed_value": self.total_assessed.sum(),
            "left_out": left_out,
            "largest_distance": self.distance,
        }

    def _split_by_group(self, split: Callable[[Labels], Any], with_assets: bool = True) -> dict[str, Any]:
        exposure = self.exposure
        splits = {
            "by_taxonomy": split(exposure.taxonomy),
            "by_tag": {tag: split(x) for tag, x in exposure.tags.items()},
        }
        if with_assets:
            splits["by_asset"] = (
                split(Labels.from_distinct(exposure.ids)) if len(exposure) <= MAX_ASSETS_IN_JSON else None
            )
        return splits

    def _summarize_loss(self, losses: Floats, kinds: Bools | list[int], with_assets: bool) -> dict[str, Any]:
        """Return the mean of `losses[asset]`, which are of these `kinds`. A group that is wholly left out has NaN."""
        assessed = self.assessed[kinds].sum(axis=0)
        values = np.array(list(self.exposure.values.values()))[kinds].sum(axis=0)

        def split_loss(labels: Labels) -> dict[str, float]:
            is_left_out = (labels.sum_by_name(assessed) == 0) & (labels.sum_by_name(values) > 0)
            return dict(
                zip(labels.names, np.where(is_left_out, np.nan, labels.sum_by_name(losses)).tolist(), strict=True)
            )

        ratio = losses.sum() / assessed.sum() if assessed.any() else None
        mean = losses.sum() if assessed.any() or not values.any() else None
        return {"mean": mean, "loss_ratio": ratio, **self._split_by_group(split_loss, with_assets)}

    def _summarize_means(self) -> dict[str, Any]:
        """Return the mean loss and damage, and their splits."""
        means = self._summarize_loss(self.total_losses, self.is_in_total, with_assets=True)
        means["by_kind"] = dict(zip(self.total_kinds, self.losses[self.is_in_total].sum(axis=1), strict=True))
        means["kinds"] = {
            kind: {"unit": self.units[kind], **self._summarize_loss(self.losses[index], [index], with_assets=False)}
            for index, kind in enumerate(self.kinds)
        }
        if self.insured is not None:
            means["insured"] = self._summarize_loss(self.insured, self.is_in_total, with_assets=True)
        for kind, damage in self.damage.items():
            splits = {
                f"damage_{key}": split for key, split in self._split_by_group(partial(_split_damage, damage)).items()
            }
            if damage.worst_counts is not None:
                splits["worst_damage"] = damage.name_counts(damage.worst_counts)
            for key, value in {"damage": damage.sum_all(), **splits}.items():
                means.setdefault(key, {})[kind] = value
        return means

    def _summarize_events(self, events: EventLosses) -> dict[str, Any]:
        """Return the statistics of one event."""
        kinds = {kind: {"unit": self.units[kind], **events.statistics(index)} for index, kind in enumerate(self.kinds)}
        data = {"count": len(events), "scatter": events.scatter, "correlation": events.correlation, "kinds": kinds}
        data |= events.statistics() | ({} if self.is_annual else events.summarize_branches())
        if insured := self.insured_events:
            data["insured"] = insured.statistics() | ({} if self.is_annual else insured.summarize_branches())
        if self.damage and self.is_annual:
            data["damage"] = {
                kind: damage.name_counts(np.average(damage.by_event, axis=0, weights=events.weights))
                for kind, damage in self.damage.items()
                if damage.by_event is not None
            }
        return data

    def _summarize_year(self, events: EventLosses) -> dict[str, Any]:
        data = {"years": events.event_set.years, **events.summarize_year(), **events.summarize_branches()}
        data["kinds"] = {kind: events.summarize_year(index) for index, kind in enumerate(self.kinds)}
        data["curves_by_tag"] = {
            tag: {label: curves.to_dict(events.return_periods) for label, curves in by_label.items()}
            for tag, by_label in self.tag_curves.items()
        }
        if insured := self.insured_events:
            data["insured"] = insured.summarize_year() | insured.summarize_branches()
        return data

    def table(self, name: str = "assets") -> pd.DataFrame:
        """Return the table `name`, such as assets, taxonomies, tags, events, damage or curves."""
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the content of report.html."""
        return cast("Report", self._call_presenter("report"))


def _split_damage(damage: Damage, labels: Labels) -> dict[str, dict[str, float]]:
    counts = damage.sum_by_label(labels)
    rows = np.array(list(counts.values())).T.tolist()
    return {name: dict(zip(counts, row, strict=True)) for name, row in zip(labels.names, rows, strict=True)}


def _merge(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested dictionaries. Where both have a value, that of `first` holds."""
    merged = dict(first)
    for key, value in second.items():
        merged[key] = _merge(first[key], value) if key in first and isinstance(value, dict) else first.get(key, value)
    return merged
