"""A portfolio's tables as CSV and GeoJSON."""

import io
import json
from collections.abc import Callable
from functools import partial
from json.encoder import encode_basestring_ascii

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.exporting import Export
from pbee.io.formatting import format_csv_cell, join_csv_lines
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.curves import Branches, LossCurves
from pbee_plugins.portfolio.event_losses import EventLosses
from pbee_plugins.portfolio.event_statistics import rank_losses
from pbee_plugins.portfolio.result import PortfolioResult
from pbee_plugins.portfolio.table_text import format_lines

type Columns = dict[str, Labels | np.ndarray]

_FEATURE_START = ',\n{"type":"Feature","geometry":{"type":"Point","coordinates":['


def get_table_builders(result: PortfolioResult) -> dict[str, Callable[[], Columns]]:
    """Return a function that builds each table of `result`, by name."""
    builders = {"assets": partial(_build_assets, result), "taxonomies": partial(_build_taxonomies, result)}
    if result.exposure.tags:
        builders["tags"] = partial(_build_tags, result)
    if result.events is not None:
        builders["events"] = partial(_build_events, result, result.events)
        if result.is_annual:
            builders["exceedance"] = partial(_build_exceedance, result.events)
        if result.events.return_periods:
            builders["curves"] = partial(_build_curves, result, result.events)
        if result.events.branches:
            builders["branches"] = partial(_build_branches, result, result.events.branches)
    if result.damage:
        builders["damage"] = partial(_build_damage, result)
    return dict(builders)


def _build_loss_columns(result: PortfolioResult, aggregate: Callable[[Floats], Floats]) -> Columns:
    """`aggregate` sums an array by asset to the table's rows. A row that is wholly left out has a loss of NaN."""
    name, assessed = "annual_loss" if result.is_annual else "mean_loss", aggregate(result.total_assessed)
    left_out = {f"value_{cause}": aggregate(values) for cause, values in result.left_out.items() if values.any()}
    value = aggregate(np.sum([result.exposure.values[kind] for kind in result.total_kinds], axis=0))
    mask = np.where((assessed == 0) & (value > 0), np.nan, 1)
    loss = aggregate(result.total_losses) * mask
    ratio = np.divide(loss, assessed, out=np.full(len(loss), np.nan), where=assessed > 0)
    columns: Columns = {"value": value, **left_out, name: loss, f"{name}_ratio": ratio}
    if result.insured is not None:
        columns[f"insured_{name}"] = aggregate(result.insured) * mask
    if len(result.kinds) > 1:
        for index, (kind, values) in enumerate(result.exposure.values.items()):
            is_left_out = (aggregate(result.assessed[index]) == 0) & (aggregate(values) > 0)
            columns[f"{name}_{kind}"] = np.where(is_left_out, np.nan, aggregate(result.losses[index]))
    for kind, damage in result.damage.items():
        buildings = aggregate(damage.buildings)
        is_left_out = (buildings == 0) & (aggregate(result.exposure.building_counts) > 0)
        counts = np.where(is_left_out, np.nan, list(map(aggregate, damage.counts)))
        columns |= {f"{kind}_{state}": column for state, column in damage.name_counts(counts, buildings).items()}
    return columns


def _build_assets(result: PortfolioResult) -> Columns:
    exposure, losses = result.exposure, _build_loss_columns(result, np.asarray)
    lon, lat = exposure.coordinates.T
    columns: Columns = {"id": Labels.from_distinct(exposure.ids), "lon": lon, "lat": lat, "taxonomy": exposure.taxonomy}
    tags = {f"tag_{tag}" if tag in columns | losses else tag: labels for tag, labels in exposure.tags.items()}
    return columns | tags | losses


def _build_groups(result: PortfolioResult, labels: Labels) -> Columns:
    counts = np.bincount(labels.codes, minlength=len(labels.names))
    return {"assets": counts, **_build_loss_columns(result, labels.sum_by_name)}


def _build_taxonomies(result: PortfolioResult) -> Columns:
    taxonomy = result.exposure.taxonomy
    return {"taxonomy": Labels.from_distinct(taxonomy.names), **_build_groups(result, taxonomy)}


def _build_tags(result: PortfolioResult) -> Columns:
    tags = result.exposure.tags
    groups = [_build_groups(result, labels) for labels in tags.values()]
    return {
        "tag": Labels.encode(tag for tag, labels in tags.items() for _ in labels.names),
        "name": Labels.encode(name for labels in tags.values() for name in labels.names),
        **{key: np.concatenate([np.asarray(group[key]) for group in groups]) for key in groups[0]},
    }


def _build_events(result: PortfolioResult, events: EventLosses) -> Columns:
    ids = events.event_set.ids
    columns: Columns = {"event_id": Labels.from_distinct(ids), "loss": events.get_drawn()[: len(ids)]}
    if len(result.kinds) > 1:
        columns |= {f"loss_{kind}": events.drawn[: len(ids), index] for index, kind in enumerate(result.kinds)}
    if events.scatter:
        columns["mean_loss"] = events.get_expected()[: len(ids)]
    if result.insured_events:
        columns["insured_loss"] = result.insured_events.get_drawn()[: len(ids)]
    for kind, damage in result.damage.items():
        if damage.by_event is not None:
            columns |= {
                f"{kind}_{state}": counts for state, counts in damage.name_counts(damage.by_event[: len(ids)].T).items()
            }
    return columns | {"rate" if result.is_annual else "weight": events.weights[: len(ids)]}


def _build_exceedance(events: EventLosses) -> Columns:
    losses, rates = rank_losses(events.get_drawn(), events.weights)
    periods = 1 / np.cumsum(rates)
    if events.event_set.years and events.event_set.branch_count == 1:
        # Unlike a sum of rates, this is exact for a period such as 250.
        periods = events.event_set.years / np.arange(1, len(losses) + 1)
    return {"return_period": periods, "annual_rate": 1 / periods, "loss": losses}


def _build_curves(result: PortfolioResult, events: EventLosses) -> Columns:
    """Each set of curves has a `split`, such as a tag's name, and its `name` within that split."""
    curves = {("total", ""): events.get_curves()}
    if len(result.kinds) > 1:
        curves |= {("kind", kind): events.get_curves(index) for index, kind in enumerate(result.kinds)}
    if result.insured_events:
        curves["insured", ""] = result.insured_events.get_curves()
    for tag, by_label in result.tag_curves.items():
        curves |= {(f"tag_{tag}", label): label_curves for label, label_curves in by_label.items()}
    if branches := events.branches:
        curves |= {("branch", name): item for name, item in zip(branches.ids, branches.curves, strict=True)}
        curves |= {("over_branches", name): item for name, item in branches.compute_curve_statistics().items()}
    keys = [key for key in curves for _ in events.return_periods]
    return {
        "split": Labels.encode(split for split, _ in keys),
        "name": Labels.encode(name for _, name in keys),
        "unit": Labels.encode(result.units[name] if split == "kind" else result.unit for split, name in keys),
        "return_period": np.tile(events.return_periods, len(curves)),
        **dict(zip(LossCurves._fields, np.concatenate(list(curves.values()), axis=1), strict=True)),
    }


def _build_branches(result: PortfolioResult, branches: Branches) -> Columns:
    name = "annual_loss" if result.is_annual else "mean_loss"
    return {"branch": Labels.from_distinct(branches.ids), "weight": branches.weights, name: branches.means}


def _build_damage(result: PortfolioResult) -> Columns:
    counts = [(kind, *item) for kind, damage in result.damage.items() for item in damage.sum_all().items()]
    return {
        "kind": Labels.encode(kind for kind, _, _ in counts),
        "state": Labels.encode(state for _, state, _ in counts),
        "buildings": np.array([count for _, _, count in counts]),
    }


def format_csv(columns: Columns) -> str:
    blocks = format_lines(list(columns.values()), ["", *[","] * (len(columns) - 1), "\n"], format_csv_cell, "")
    return join_csv_lines([",".join(map(format_csv_cell, columns)), *(block[:-1].decode() for block in blocks)])


@attrs.frozen
class GeoJson:
    """assets.geojson has a point for each asset, in WGS 84, with the columns of assets.csv."""

    kinds = ("portfolio",)

    def export(self, result: PortfolioResult) -> Export:
        columns = _build_assets(result)
        coordinates = {key: columns.pop(key) for key in ("lon", "lat")}
        first, *others = (f"{json.dumps(key)}:" for key in columns)
        separators = [_FEATURE_START, ",", ']},"properties":{' + first, *(f",{key}" for key in others), "}}"]
        blocks = format_lines(list((coordinates | columns).values()), separators, encode_basestring_ascii, "null")
        # A buffer grows in place, where a join would hold the text twice.
        buffer = io.BytesIO()
        buffer.write(b'{"type":"FeatureCollection","features":[' + next(blocks).removeprefix(b","))
        buffer.writelines(blocks)
        buffer.write(b"\n]}\n")
        return Export({"assets.geojson": buffer.getvalue()})
