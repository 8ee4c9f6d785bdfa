"""Samples spatially correlated ground-motion fields from a ShakeMap's medians and deviations."""

from collections.abc import Iterator, Sequence
from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.errors import InputError
from pbee.hazard.shakemap import EARTH_RADIUS_KM, ShakeMap, find_nearest_sites, to_unit_vectors
from pbee.names import im_period, same_im, split_im
from pbee.text import listed
from pbee_plugins.portfolio.event_table import MAX_ROW_COUNT
from pbee_plugins.portfolio.fields import Fields

SpatialCorrelation = Literal["jayaram-baker", "jayaram-baker-clustered", "none", "full"]

# By default there are as many fields as make this many pairs of an asset and a field, within the two counts.
_DEFAULT_PAIR_COUNT, _MIN_FIELD_COUNT, _MAX_FIELD_COUNT = 5_000_000, 1000, 10_000
_DEFAULT_MAX_VALUE_COUNT = 30_000_000
_NEIGHBOUR_COUNT, _BLOCK_SITE_COUNT = 30, 2000
_RANDOM_STREAM = 2**32


@attrs.frozen(kw_only=True, eq=False, repr=False)
class MapSampler:
    """The nodes of a ShakeMap that are nearest to an asset, with `medians` and `betas` as [site, measure]."""

    source: str
    measures: tuple[str, ...]
    coordinates: Floats
    medians: Floats
    betas: Floats
    field_count: int
    spatial_correlation: SpatialCorrelation
    warnings: tuple[Diagnostic, ...]

    def __repr__(self) -> str:
        return f"<MapSampler of {self.field_count:,} fields at {len(self.coordinates):,} nodes of {self.source}>"

    def describe_method(self) -> str:
        if not self.betas.any():
            return "The shaking is the ShakeMap's median."
        models = {"none": "no correlation", "full": "full correlation"}
        model = models.get(self.spatial_correlation, "Jayaram and Baker's (2009) correlation")
        return f"The fields are sampled from the ShakeMap's medians and deviations, with {model} between sites."

    def sample_fields(self, seed: int) -> Fields:
        """Return equally likely fields. Each site takes each of `field_count` quantiles of its distribution once."""
        site_count, count = len(self.coordinates), self.field_count
        shaking = np.empty((count, site_count, len(self.measures)))
        shaking[:] = self.medians
        if self.betas.any():
            for index, scores in enumerate(self._sample_scores(np.random.default_rng([seed, _RANDOM_STREAM]))):
                deviations = self.betas[:, index] * scores.T
                if self.measures[index] == "MMI":
                    shaking[..., index] = (shaking[..., index] + deviations).clip(0)
                else:
                    shaking[..., index] *= np.exp(deviations, out=deviations)
        return Fields(
            source=self.source,
            measures=self.measures,
            starts=np.arange(count + 1) * site_count,
            site=np.tile(np.arange(site_count), count),
            shaking=shaking.reshape(count * site_count, -1),
            coordinates=self.coordinates,
        )

    def _sample_scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield standard normal scores [site, field] for each measure."""
        from scipy.special import ndtri

        periods, site_count = list(map(_get_period, self.measures)), len(self.coordinates)
        shape = (len(periods), 1 if self.spatial_correlation == "full" else site_count, self.field_count)
        noise, quantiles = rng.standard_normal(shape, np.float32), ndtri((np.arange(shape[2]) + 0.5) / shape[2])
        for period, mixing in zip(periods, _compute_measure_mixing(periods), strict=True):
            scores = np.tensordot(mixing, noise, 1)
            if self.spatial_correlation.startswith("jayaram-baker"):
                range_km = compute_range(period, self.spatial_correlation.endswith("clustered"))
                scores = correlate_sites(scores, self.coordinates, range_km)
            np.put_along_axis(scores, np.argsort(scores, axis=1), quantiles, axis=1)
            yield scores


def build_map_sampler(
    shakemap: ShakeMap,
    measures: Sequence[str],
    asset_coordinates: Floats,
    field_count: int | None,
    is_sampled: bool,
    spatial_correlation: SpatialCorrelation,
    scatter: bool,
) -> MapSampler:
    """`field_count`, `is_sampled` and the others are the keys `events`, `sample_fields` and those of their names."""
    nodes, warnings = np.unique(find_nearest_sites(shakemap.coordinates, asset_coordinates)[0]), list(shakemap.warnings)
    medians, betas, certain_measures = np.zeros((len(nodes), len(measures))), np.zeros((len(nodes), len(measures))), []
    for index, im in enumerate(measures):
        node_medians, node_betas = _interpolate_period(shakemap, im, warnings)
        if node_betas is None and im != "MMI" and "PGA" in shakemap.betas and is_sampled:
            node_betas = shakemap.betas["PGA"]
            message, advice = f"it has no deviation of {im}, so that of PGA is used", "put uncertainty.xml beside it"
            warnings.append(caution(message, advice, SMALL, "shakemap-deviation-assumed", location=shakemap.source))
        medians[:, index] = node_medians[nodes]
        if node_betas is None:
            certain_measures.append(im)
        elif is_sampled:
            betas[:, index] = node_betas[nodes]
    if certain_measures and is_sampled:
        message = (
            f"it has no deviation of {listed(certain_measures)}, so the median is used, which tends to understate loss"
        )
        advice = "put its uncertainty.xml beside it, or set portfolio.sample_fields = false to accept the median"
        warnings.append(caution(message, advice, MODERATE, "shakemap-median-only", location=shakemap.source))
    if field_count is None:
        # With no deviations, equal fields still sample the buildings' losses.
        field_count = int(np.clip(_DEFAULT_PAIR_COUNT // len(asset_coordinates), _MIN_FIELD_COUNT, _MAX_FIELD_COUNT))
        field_count = (
            min(field_count, max(100, _DEFAULT_MAX_VALUE_COUNT // medians.size)) if betas.any() or scatter else 1
        )
    if field_count * len(nodes) > MAX_ROW_COUNT:
        raise InputError(
            f"{field_count:,} fields at {len(nodes):,} nodes of {shakemap.source}; the limit is {MAX_ROW_COUNT:,} "
            "pairs of a field and a node: lower portfolio.events"
        )
    if betas.any() and field_count < 20:
        raise InputError(
            f"portfolio.events = {field_count}: expected 20 fields or more to sample {shakemap.source}. For its "
            "median, set portfolio.sample_fields = false"
        )
    return MapSampler(
        source=shakemap.source,
        measures=tuple(measures),
        coordinates=shakemap.coordinates[nodes],
        medians=medians,
        betas=betas,
        field_count=field_count,
        spatial_correlation=spatial_correlation,
        warnings=tuple(warnings),
    )


def compute_range(period: float, is_clustered: bool) -> float:
    """Return b in km of ρ = exp(−3h/b), by Jayaram and Baker (2009). `is_clustered` is about the soils."""
    if period >= 1:
        return 22 + 3.7 * period
    return 40.7 - 15 * period if is_clustered else 8.5 + 17.2 * period


def correlate_sites(noise: Floats, coordinates: Floats, range_km: float) -> Floats:
    """Convert independent scores `noise[site, field]` to scores with the correlation exp(−3h/`range_km`).

    In a fixed random order, each site is conditioned on its 30 nearest earlier sites (Vecchia's approximation), so time
    and memory are linear in the sites. With 31 sites or fewer it is exact.
    """
    order = np.random.default_rng(0).permutation(len(coordinates))
    points = to_unit_vectors(coordinates[order]) * (EARTH_RADIUS_KM * 3 / range_km)
    scores = np.empty(noise.shape)
    scores[order[0]] = noise[order[0]]
    for sites, neighbours in _find_earlier_neighbours(points):
        offsets = points[neighbours] - points[sites, None]
        gram, squares = offsets @ offsets.transpose(0, 2, 1), (offsets**2).sum(axis=2)
        distances = np.sqrt((squares[:, :, None] + squares[:, None] - 2 * gram).clip(0))
        identity, correlations = np.eye(neighbours.shape[1]), np.exp(-np.sqrt(squares))
        matrices = np.exp(-distances * (1 - identity)) + 1e-9 * identity
        weights = np.linalg.solve(matrices, correlations[..., None])[..., 0]
        deviations = np.sqrt((1 - (weights * correlations).sum(axis=1)).clip(0))
        for site, rows, row_weights, deviation in zip(
            order[sites], order[neighbours], weights, deviations, strict=True
        ):
            scores[site] = row_weights @ scores[rows] + deviation * noise[site]
    return scores


def _find_earlier_neighbours(points: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Yield blocks of indices from 1, each with its nearest lower indices as [index, neighbour]."""
    from scipy.spatial import KDTree

    start = 1
    while start < len(points):
        count = min(start, _NEIGHBOUR_COUNT)
        # A block has at most as many points as a query has further candidates, or is a small part of the points so far.
        size = 1 if start < _NEIGHBOUR_COUNT else min(max(start // 8, _NEIGHBOUR_COUNT), _BLOCK_SITE_COUNT)
        sites = np.arange(start, end := min(start + size, len(points)))
        tree, candidate_count = KDTree(points[:end]), min(2 * _NEIGHBOUR_COUNT + 1, end)
        while True:
            candidates = np.reshape(tree.query(points[sites], candidate_count)[1], (len(sites), -1))
            is_earlier = candidates < sites[:, None]
            if is_earlier.sum(axis=1).min() >= count:
                break
            candidate_count = min(2 * candidate_count, end)
        yield sites, np.take_along_axis(candidates, np.argsort(~is_earlier, axis=1, kind="stable")[:, :count], axis=1)
        start = end


def _get_period(im: str) -> float:
    """Return the period that the correlation models take. PGV and MMI are most like SA at 1 s."""
    return 0.0 if im == "PGA" else im_period(im) or 1.0


def _compute_measure_mixing(periods: Sequence[float]) -> Floats:
    """Return M, where M Mᵀ is Baker and Jayaram's (2008) correlation between the measures at one site."""
    if len(periods) == 1:
        return np.ones((1, 1))
    from pbee_plugins.hazard.pygmm_spectra import correlate_periods

    eigenvalues, vectors = np.linalg.eigh(correlate_periods(periods))
    return np.asarray(vectors * np.sqrt(eigenvalues.clip(0)) @ vectors.T)


def _interpolate_period(shakemap: ShakeMap, im: str, warnings: list[Diagnostic]) -> tuple[Floats, Floats | None]:
    """Return `shakemap.get_values(im)`. SA between two of the map's periods is linear in logarithms."""
    names = {im_period(name) or 0.0: name for name in shakemap.measures if split_im(name)[0] == "SA"}
    period = im_period(im) or 0.0
    is_between = (
        split_im(im)[0] == "SA"
        and same_im(im, f"SA({period})")
        and min(names, default=0) < period < max(names, default=0)
    )
    if not is_between or period in names:
        return shakemap.get_values(im)
    low, high = max(t for t in names if t < period), min(t for t in names if t > period)
    (low_medians, low_betas), (high_medians, high_betas) = (
        shakemap.get_values(names[low]),
        shakemap.get_values(names[high]),
    )
    fraction = np.log(period / low) / np.log(high / low)
    message = f"it has no {im}, which is interpolated between {names[low]} and {names[high]}"
    advice = "for the exact value, use a map that has that period"
    warnings.append(caution(message, advice, SMALL, "shakemap-period-interpolated", location=shakemap.source))
    medians = low_medians ** (1 - fraction) * high_medians**fraction
    return medians, None if low_betas is None or high_betas is None else low_betas + fraction * (high_betas - low_betas)
