"""Splits an exposure into parts, each the value of one asset that follows one function, and assigns their sites."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.cautions import Diagnostic, caution
from pbee.errors import InputError, Problems, suggest
from pbee.hazard.shakemap import find_nearest_sites
from pbee.names import im_name
from pbee.text import format_count, listed, number, percent
from pbee.vulnerability import VulnerabilityFunction
from pbee.vulnerability.functions import RiskFunction
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.exposure import Exposure
from pbee_plugins.portfolio.function_sets import FunctionSet
from pbee_plugins.portfolio.mapping import ANY_COUNTRY, TaxonomyMapping

_NO_FUNCTION = -1
_SKIP_ADVICE = 'To leave that value out, set portfolio.unmapped = "skip"'

type SiteCoordinates = Mapping[str, tuple[str, Floats]]
"""For each intensity measure, the name of its hazard's source, and its sites as [site, (lon, lat)]."""


@attrs.frozen(kw_only=True, eq=False, repr=False)
class ExposureParts[F: RiskFunction]:
    """`asset`, `function`, `site` and `value` have an entry for each part; the first three are indices.

    `function_kinds[function]` indexes `kinds`. A part's loss is its ratio × `value` × `scales[function]`, in
    `units[kind]`. `asset_mixtures[kind, asset]` is equal for assets that have the same weighted functions.
    `left_out[cause][kind, asset]` is the value that is in no part. `max_distance` is the largest to a site, in km.
    """

    exposure: Exposure
    functions: tuple[F, ...]
    function_kinds: Ints
    scales: Floats
    units: Mapping[str, str]
    asset_mixtures: Ints
    asset: Ints
    function: Ints
    site: Ints
    value: Floats
    left_out: Mapping[str, Floats]
    max_distance: float = 0.0
    warnings: tuple[Diagnostic, ...] = ()

    def __repr__(self) -> str:
        return f"<ExposureParts: {len(self.asset):,} parts, with {len(self.functions)} functions>"

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self.exposure.values)

    @property
    def is_in_total(self) -> Bools:
        """Whether each kind is added to the total: those in money, or else those in the unit of the first."""
        return _select_total_kinds(self.exposure, self.units)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(im_name(function.im) for function in self.functions))

    def sum_by_asset(self, values: Floats) -> Floats:
        """Sum `values[part]` to [kind, asset]."""
        asset_count = len(self.exposure)
        indices = self.function_kinds[self.function] * asset_count + self.asset
        return np.bincount(indices, values, len(self.kinds) * asset_count).astype(float).reshape(-1, asset_count)

    def select_measure(self, im: str) -> Bools:
        """Return whether each part follows a function of the intensity measure `im`."""
        return np.array([im_name(function.im) == im for function in self.functions])[self.function]

    def describe_values(self, values: Floats) -> tuple[str, float]:
        """Return a description of `values[kind, asset]` with the first assets, and their fraction of the value."""
        return _describe_values(self.exposure, values, self.is_in_total)

    def assign_sites(
        self, sites: SiteCoordinates, nearest: Mapping[str, tuple[Ints, Floats]], max_distance: float, skip: bool
    ) -> ExposureParts[F]:
        """Assign each part the site of its measure. `nearest[im]` has each asset's site, and its distance in km.

        A part with no site within `max_distance` km is an error, or with `skip` is left out.
        """
        site, distance, coordinates = np.zeros_like(self.asset), np.zeros(len(self.asset)), self.exposure.coordinates
        for im, (indices, distances) in nearest.items():
            assets = self.asset[selected := np.flatnonzero(self.select_measure(im))]
            site[selected], distance[selected] = indices[assets], distances[assets]
        is_near, warnings = distance <= max_distance, list(self.warnings)
        far_values = self.sum_by_asset(np.where(is_near, 0, self.value))
        if not is_near.all():
            sources, site_coordinates = listed(source for source, _ in sites.values()), next(iter(sites.values()))[1]
            swapped_distances = find_nearest_sites(site_coordinates, coordinates[self.asset[~is_near][:1000], ::-1])[1]
            is_swapped = np.mean(swapped_distances <= max_distance) > 0.5
            advice = "exchange lon and lat, which seem to be swapped" if is_swapped else "add sites"
            advice += ", or raise portfolio.max_distance"
            gap = f"the nearest is {distance[~is_near].min():,.1f} km away"
            cause = f"no site of {sources} is within {max_distance:g} km ({gap})"
            if not is_near.any():
                raise InputError(f"no asset of {self.exposure.source} can be assessed, as {cause}: {advice}")
            warnings.append(_leave_out(self.describe_values(far_values), cause, advice, "portfolio-no-site", skip))
        return attrs.evolve(
            self,
            asset=self.asset[is_near],
            function=self.function[is_near],
            value=self.value[is_near],
            site=site[is_near],
            left_out={**self.left_out, "no_site": far_values},
            max_distance=float(distance[is_near].max()),
            warnings=tuple(warnings),
        )


LossParts = ExposureParts[VulnerabilityFunction]


def split_exposure[F: RiskFunction](
    exposure: Exposure, models: Mapping[str, FunctionSet[F]], mapping: TaxonomyMapping | None, skip: bool
) -> ExposureParts[F]:
    """Return the parts, with no sites yet. Value with no function is an error, or with `skip` is left out."""
    functions, function_kinds, scales, columns = list[F](), list[int](), list[float](), []
    units = {kind: exposure.units[kind] if model.unit is None else model.unit for kind, model in models.items()}
    left_out, gaps = np.zeros((len(models), len(exposure))), list[tuple[int, str, Floats]]()
    asset_mixtures = np.zeros(left_out.shape, dtype=np.int64)
    for kind_index, (kind, model) in enumerate(models.items()):
        splitter = _KindSplitter(exposure, kind, model, mapping)
        asset, function, value = splitter.split()
        columns.append([asset, function + len(functions), value])
        asset_mixtures[kind_index] = splitter.asset_mixtures
        functions += splitter.functions
        function_kinds += [kind_index] * len(splitter.functions)
        scales += map(model.get_scale, splitter.functions)
        gaps += [(kind_index, cause, values) for cause, values in splitter.gaps.items()]
        left_out[kind_index] = sum(splitter.gaps.values())
    asset, function, value = map(np.concatenate, zip(*columns, strict=True))
    if not len(asset):
        hint = "; portfolio.mapping gives the functions of each taxonomy" if gaps and not mapping else ""
        causes = [cause for _, cause, _ in gaps] or ["every value is 0"]
        raise InputError(*(f"no asset of {exposure.source} can be assessed, as {cause}{hint}" for cause in causes))
    problems, warnings, is_optional = Problems(), [], [model.is_optional for model in models.values()]
    for kind_index, cause, values in gaps:
        by_kind = np.zeros_like(left_out)
        by_kind[kind_index] = values
        description = _describe_values(exposure, by_kind, _select_total_kinds(exposure, units))
        advice, code = "give it a function, by its model and portfolio.mapping", "portfolio-no-function"
        if is_optional[kind_index]:
            advice, code = "that measure is of the other assets alone", "portfolio-measure-partial"
        with problems.gather():
            warnings.append(_leave_out(description, cause, advice, code, skip or is_optional[kind_index]))
    problems.raise_any()
    return ExposureParts(
        exposure=exposure,
        functions=tuple(functions),
        function_kinds=np.array(function_kinds, dtype=np.int64),
        scales=np.array(scales, dtype=float),
        units=units,
        asset_mixtures=asset_mixtures,
        asset=asset,
        function=function,
        site=np.zeros_like(asset),
        value=value,
        left_out={"no_function": left_out},
        warnings=tuple(warnings),
    )


class _KindSplitter[F: RiskFunction]:
    """Splits the values of one kind. `split` fills `functions`, and `gaps` with the value left out for each cause."""

    def __init__(self, exposure: Exposure, kind: str, model: FunctionSet[F], mapping: TaxonomyMapping | None) -> None:
        self.kind, self.model, self.mapping, self.values = kind, model, mapping, exposure.values[kind]
        blank = Labels((ANY_COUNTRY,), np.zeros(len(exposure), dtype=np.int64))
        columns = [mapping.countries if mapping else blank, exposure.taxonomy, model.variants or blank]
        self.keys, self.asset_mixtures = _group_assets(columns)
        self.functions: list[F] = []
        self.gaps: dict[str, Floats] = {}

    def split(self) -> tuple[Ints, Ints, Floats]:
        """Return the asset, the index into `functions` and the value of each part that has a value."""
        model, values, asset_mixtures = self.model, self.values, self.asset_mixtures
        has_value = np.bincount(asset_mixtures, values, len(self.keys)) > 0
        mixtures = [self._get_weights(*key) if needed else {} for key, needed in zip(self.keys, has_value, strict=True)]
        is_unmapped = has_value & np.array([not mixture for mixture in mixtures])
        if self.mapping and is_unmapped.any():
            cause = _describe_unmapped([self.keys[i][:2] for i in np.flatnonzero(is_unmapped)], self.mapping, model)
            self.gaps[cause] = np.where(is_unmapped[asset_mixtures], values, 0.0)
        indices, unknown_ids, entries = dict[F, int](), dict[str, None](), []
        for (*_, variant), mixture in zip(self.keys, mixtures, strict=True):
            for name, weight in mixture.items():
                function = model.find_function(name, variant) if weight else None
                if weight and function is None:
                    unknown_ids[name if name in model.defects else model.format_id(name, variant)] = None
                entries.append(_NO_FUNCTION if function is None else indices.setdefault(function, len(indices)))
        self.functions = list(indices)
        asset, function_indices, value = _expand_mixtures(asset_mixtures, mixtures, entries, values)
        is_known = function_indices != _NO_FUNCTION
        if unknown_ids:
            hint = "" if model.is_optional else f" ({_suggest_name(next(iter(unknown_ids)), model.list_ids())})"
            cause = f"{model.source} has no {self.kind} {model.noun} {listed(map(repr, unknown_ids), 8)}{hint}"
            if defective := [name for name in unknown_ids if name in model.defects]:
                cause = f"the fragility {defective[0]!r} {model.defects[defective[0]]}"
                cause += f" (and {format_count(len(unknown_ids) - 1, 'other')} cannot be used)" * (len(unknown_ids) > 1)
            self.gaps[cause] = np.bincount(asset[~is_known], value[~is_known], len(values)).astype(float)
        return asset[is_known], function_indices[is_known], value[is_known]

    def _get_weights(self, country: str, taxonomy: str, variant: str) -> dict[str, float]:
        if variant and self.model.variants_are_ids:
            return {variant: 1.0}
        if self.mapping is None:
            return {taxonomy: 1.0}
        weights = self.mapping.weights[self.model.mapping_kind]
        return weights.get((country, taxonomy), weights.get((ANY_COUNTRY, taxonomy), {}))


def _select_total_kinds(exposure: Exposure, units: Mapping[str, str]) -> Bools:
    first_unit = next(iter(units.values()))
    kinds = exposure.money_kinds or [kind for kind, unit in units.items() if unit == first_unit]
    return np.array([kind in kinds for kind in units])


def _describe_values(exposure: Exposure, by_kind: Floats, is_in_total: Bools) -> tuple[str, float]:
    """Describe the kinds of the total, or else the first kind that has any of these values."""
    kinds = np.flatnonzero(is_in_total) if by_kind[is_in_total].any() else np.flatnonzero(by_kind.any(axis=1))[:1]
    names, values = [list(exposure.values)[kind] for kind in kinds], by_kind[kinds].sum(axis=0)
    assets, total = np.flatnonzero(values), f"{number(values.sum())} {exposure.units[names[0]]}".strip()
    fraction = float(values.sum() / sum(exposure.values[name].sum() for name in names))
    ids = listed(exposure.ids[asset] for asset in assets[:3]) + (", ..." if len(assets) > 3 else "")
    return f"{total}, {percent(fraction)} of the value, in {format_count(len(assets), 'asset')} ({ids})", fraction


def _leave_out(described: tuple[str, float], cause: str, advice: str, code: str, skip: bool) -> Diagnostic:
    """Return the warning that the `described` values are not assessed if `skip`, and else raise InputError."""
    description, fraction = described
    if not skip:
        raise InputError(f"{cause}: {description}; {advice}. {_SKIP_ADVICE}", code=code)
    return caution(f"left out, as {cause}: {description}", advice, fraction, code)


def _group_assets(columns: Sequence[Labels]) -> tuple[list[tuple[str, ...]], Ints]:
    """Return the distinct combinations of the labels in `columns`, and each asset's index into them."""
    order = (1, 0, 2)
    codes = np.ravel_multi_index([columns[i].codes for i in order], [len(columns[i].names) for i in order])
    _, first_assets, indices = np.unique(codes, return_index=True, return_inverse=True)
    return [tuple(column.names[column.codes[asset]] for column in columns) for asset in first_assets], indices


def _describe_unmapped(keys: list[tuple[str, ...]], mapping: TaxonomyMapping, model: FunctionSet[Any]) -> str:
    names = listed((f"{taxonomy!r} in {country}" if country else repr(taxonomy) for country, taxonomy in keys), 8)
    weights = mapping.weights[model.mapping_kind]
    known_names = {name: None for country, name in weights if country in (keys[0][0], ANY_COUNTRY)}
    hint = f" ({_suggest_name(keys[0][1], known_names)})" if known_names else ""
    return f"{mapping.source} has no row for {names}{hint}, for {model.mapping_kind} loss"


def _suggest_name(name: str, known_names: Collection[str]) -> str:
    return suggest(name, list(known_names)[:5000], max_count=4)


def _expand_mixtures(
    asset_mixtures: Ints, mixtures: list[dict[str, float]], functions: Sequence[int], values: Floats
) -> tuple[Ints, Ints, Floats]:
    """Return the asset, the function and the value of each part with a value. `functions` follows all the weights."""
    sizes = np.array(list(map(len, mixtures)), dtype=np.int64)
    weights = np.array([weight for mixture in mixtures for weight in mixture.values()], dtype=float)
    part_counts = sizes[asset_mixtures]
    asset = np.repeat(np.arange(len(values)), part_counts)
    entry = np.arange(len(asset)) + (np.cumsum(sizes)[asset_mixtures] - np.cumsum(part_counts))[asset]
    value = values[asset] * weights[entry]
    return asset[value > 0], np.array(functions, dtype=np.int64)[entry][value > 0], value[value > 0]
