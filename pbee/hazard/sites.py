"""The hazard curves of many sites, and the selection of one."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError, located, suggest
from pbee.hazard.branches import attach_fractiles, is_mean_name, parse_fractile
from pbee.hazard.curve import HazardCurve
from pbee.io import Reading, Use
from pbee.text import format_count, listed

Site = int | Sequence[float] | str

_EARTH_RADIUS_KM = 6371.0
_SAME_SITE_DISTANCE_KM = 0.1
_MAX_DISTANCE_KM = 10.0
_MAX_LISTED_SITES = 10


@attrs.frozen(eq=False, repr=False)
class HazardSites(Shown):
    """The annual `rates` [site, level] of one or more sites, as `read_hazard` returns them.

    A rate is infinite where the file gives a probability of 1. Such levels, and those with a rate of 0, are no part of
    that site's curve. `coordinates` is [site, (lon, lat)]. `im_assumed` says that the file does not state `im` in full.
    `rows` and `means` are as in `StatedCurves`, and `extend` as in `HazardCurve`.
    """

    _shown_by = "hazard-curve"

    levels: Floats = attrs.field(converter=frozen_floats)
    rates: Floats = attrs.field(converter=frozen_floats)
    im: str | None = None
    names: Sequence[str] = ()
    coordinates: Floats | None = None
    source: str = "hazard"
    warnings: tuple[str, ...] = ()
    im_assumed: bool = False
    rows: Sequence[int] = ()
    means: Sequence[int] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)
    extend: bool = attrs.field(default=True, kw_only=True)

    def __len__(self) -> int:
        return len(self.rates)

    def __repr__(self) -> str:
        curves = format_count(len(self), "curve")
        return f"<HazardSites {self.source}: {curves} of {self.im or 'an unnamed measure'}>"

    def label(self, index: int) -> str:
        """Return a site's name, or else its coordinates, or else its row from 1."""
        return format_site(self.names, self.coordinates, index)

    @property
    def labels(self) -> list[str]:
        """The `label` of each site."""
        coordinates = None if self.coordinates is None else self.coordinates.tolist()
        return [format_site(self.names, coordinates, index) for index in range(len(self))]

    def select(self, site: Site) -> HazardSites:
        """Return one site alone, selected by name, by row from 1 or by (lon, lat)."""
        with located(self.source):
            index, warnings = self._find_site(site)
        return attrs.evolve(
            self,
            rates=self.rates[[index]],
            names=(self.label(index),),
            coordinates=None if self.coordinates is None else self.coordinates[[index]],
            warnings=(*self.warnings, *warnings),
            rows=(),
            means=(),
            reading=self.reading and self._record_selection(index, self.reading),
        )

    def _record_selection(self, index: int, reading: Reading) -> Reading:
        if len(self) == 1:
            return reading
        used = Use(f"curve {self._get_row(index)}, {self.label(index)}", f"the one chosen of {len(self):,}")
        return attrs.evolve(reading, used=(*reading.used, used)).filed(replacing=reading)

    def _get_row(self, index: int) -> int:
        return self.rows[index] if self.rows else index + 1

    def curve(self, site: Site | None = None, *, fractiles: bool = True) -> HazardCurve:
        """Return the curve of `site`, which is required if there are several. A mean is preferred to fractiles.

        With `fractiles`, a mean curve has `branches` if its site has fractiles on both sides of the median.
        """
        means = self.means or [index for index, name in enumerate(self.names) if is_mean_name(name)]
        if site is None and len(means) == 1 and (self.means or len(self._find_fractiles(means[0])) == len(self) - 1):
            site = self._get_row(means[0])
        curve = self._build_curve(site)
        if not (fractiles and site is not None and (index := self._find_site(site)[0]) in means):
            return curve
        indices = self._find_fractiles(index)
        indices = {p: i for p, i in indices.items() if ((self.rates[i] > 0) & (self.rates[i] < np.inf)).sum() > 1}
        if not (indices and min(indices) < 0.5 < max(indices)):
            return curve
        if reading := curve.reading:
            used = Use(f"the fractiles {listed(f'{p:g}' for p in sorted(indices))}", "the uncertainty of the hazard")
            curve = attrs.evolve(
                curve, reading=attrs.evolve(reading, used=(*reading.used, used)).filed(replacing=reading)
            )
        unrecorded = attrs.evolve(self, reading=None)
        return attach_fractiles(curve, {p: unrecorded._build_curve(self._get_row(i)) for p, i in indices.items()})

    def _find_fractiles(self, mean_index: int) -> dict[float, int]:
        """Return the indices of the fractile curves of the same site as the mean curve, by their probability."""
        means, fractiles = set(self.means), {}
        for index, name in enumerate(self.names):
            if index in means or (
                self.coordinates is not None and (self.coordinates[index] != self.coordinates[mean_index]).any()
            ):
                continue
            if probability := parse_fractile(name, self.names[mean_index], is_statistic=bool(means)):
                fractiles[probability] = index
        return fractiles

    def _build_curve(self, site: Site | None) -> HazardCurve:
        if site is None and len(self) > 1:
            labels = "; ".join(map(self.label, range(min(len(self), _MAX_LISTED_SITES))))
            if len(self) > _MAX_LISTED_SITES:
                labels += f" and {len(self) - _MAX_LISTED_SITES:,} more"
            raise InputError(
                f"{self.source}: holds {len(self):,} curves; choose one with site = a name, a row from 1 or "
                f"[lon, lat]. They are: {labels}"
            )
        selected = self if site is None else self.select(site)
        rates = selected.rates[0]
        name = selected.label(0) if self.names or self.coordinates is not None else ""
        is_finite = (rates > 0) & (rates < np.inf)
        with located(f"{self.source}, site {name}" if name else self.source):
            return HazardCurve(
                self.levels[is_finite],
                rates[is_finite],
                self.im,
                name,
                warnings=(*selected.warnings, *selected.check_saturated_levels()),
                reading=selected.reading,
                extend=self.extend,
                zero_rate_level=next(iter(self.levels[rates == 0].tolist()), None),
            )

    def check_saturated_levels(self) -> list[Diagnostic]:
        """Return a warning if any site has levels with a probability of 1."""
        is_saturated = np.isinf(self.rates)
        if not is_saturated.any():
            return []
        sites = f" at {is_saturated.any(axis=1).sum():,} of {len(self):,} sites" if len(self) > 1 else ""
        message = (
            f"intensities up to {self.levels[is_saturated.any(axis=0)][-1]:g} have a probability of 1{sites}, "
            "which gives no rate, so they are left out"
        )
        advice = "export the hazard for a shorter time span, such as one year, to keep them"
        return [caution(message, advice, MODERATE, "hazard-levels-saturated", location=self.source)]

    def _find_site(self, site: Site) -> tuple[int, list[str]]:
        if isinstance(site, str):
            return self._find_by_text(site)
        if not isinstance(site, int | np.integer):
            return self._find_nearest(site)
        if self.rows:
            if site not in self.rows:
                rows = listed(map(str, self.rows), _MAX_LISTED_SITES)
                raise InputError(f"site = {site}: expected one of the rows for {self.im}: {rows}")
            return self.rows.index(site), []
        if not 1 <= site <= len(self):
            raise InputError(f"site = {site}: expected a row from 1 to {len(self)}, or a name in quotes")
        index = int(site) - 1
        if str(site) not in self.names or self.label(index) == str(site):
            return index, []
        message = f"site = {site} is row {site} of {self.source}, not the site named {site}"
        return index, [caution(message, f'a name needs quotes, as in site = "{site}"', LARGE, "hazard-site-ambiguous")]

    def _find_by_text(self, site: str) -> tuple[int, list[str]]:
        tokens = site.casefold().split()
        matches = [index for index, name in enumerate(self.names) if name.casefold().split() == tokens]
        if len(matches) > 1:
            rows = " and ".join(str(self._get_row(index)) for index in matches[:5])
            raise InputError(f"site = {site!r} names rows {rows}: expected one of those numbers")
        if matches:
            return matches[0], []
        if re.fullmatch(r"\s*\d{1,9}\s*", site):
            return self._find_site(int(site))
        if pair := re.fullmatch(r"[\[( ]*([-+]?\d+(?:\.\d*)?)[, ]+([-+]?\d+(?:\.\d*)?)[\]) ]*", site):
            return self._find_nearest((float(pair[1]), float(pair[2])))
        known = suggest(site, self.names[:5000]) if self.names else "the sites have no names: give a row from 1"
        raise InputError(f"site = {site!r} is not there; {known}")

    def _find_nearest(self, site: Sequence[float]) -> tuple[int, list[str]]:
        setting = f"site = {list(site)}"
        if len(site) != 2 or not (abs(site[0]) <= 360 and abs(site[1]) <= 90):
            raise InputError(f"{setting}: expected [lon, lat] in degrees, longitude first")
        if self.coordinates is None:
            raise InputError(f"{setting}: there are no coordinates; expected a name or a row from 1")
        distances = compute_distances(site, self.coordinates)
        candidates = np.array(self.means or range(len(self)))
        index = int(candidates[distances[candidates].argmin()])
        nearest = (
            f"the nearest site, {self.label(index)} (row {self._get_row(index)}), is {distances[index]:,.1f} km away"
        )
        if distances[index] > _MAX_DISTANCE_KM:
            raise InputError(f"{setting}: {nearest}; expected [lon, lat] within {_MAX_DISTANCE_KM:g} km of one")
        collocated = candidates[(self.coordinates[candidates] == self.coordinates[index]).all(axis=1)]
        if (self.rates[collocated] != self.rates[index]).any():
            raise InputError(f"{setting} has {len(collocated)} different curves: expected a name or a row from 1")
        advice = "check that it has the same ground, or calculate the hazard at the site itself"
        weight = SMALL + MODERATE * distances[index] / _MAX_DISTANCE_KM
        warning = caution(f"{nearest}; its curve is used", advice, weight, "hazard-site-distant", location=setting)
        return index, [warning] if distances[index] > _SAME_SITE_DISTANCE_KM else []


def compute_distances(origin: Sequence[float], points: Floats) -> Floats:
    """Return the great-circle distances in km from `origin` to `points` [n, 2], all as (lon, lat) in degrees."""
    (lon, lat), (lons, lats) = np.radians(origin), np.radians(points.T)
    haversine = np.sin((lats - lat) / 2) ** 2 + np.cos(lat) * np.cos(lats) * np.sin((lons - lon) / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def format_site(names: Sequence[str], coordinates: Floats | list[list[float]] | None, index: int) -> str:
    """Return the name of the site at `index`, or else its coordinates, or else its row from 1."""
    if len(names) and names[index]:
        return names[index]
    return str(index + 1) if coordinates is None else "{:.8g}, {:.8g}".format(*coordinates[index])
