"""The site's hazard curves at several periods, and the hazard that scaled records imply at those periods."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.hazard import HazardCurve, hazard_curve
from pbee.hazard.reading import hazard_measures
from pbee.io import TableSource
from pbee.names import im_period, split_im
from pbee.options import convert_value
from pbee.registry import Registry


def read_site_curves(
    entries: Sequence[Path | Mapping[str, Any]], hazard: Mapping[str, Any] | None, registry: Registry, base: Path
) -> dict[float, HazardCurve]:
    """Return the curves by rising period, 0 being PGA: those of `entries`, and any in the file of `hazard`."""
    problems, curves = Problems(), dict[float, HazardCurve]()
    if hazard and isinstance(hazard.get("file"), str | Path):
        # The study asked only for the curve of its own measure, which it has validated.
        with suppress(InputError):
            curves |= _read_curves(hazard, registry, base)
    for number, entry in enumerate(entries, 1):
        with problems.gather(f"selection.hazard_curves[{number}]"):
            if isinstance(entry, Path):
                entry_curves = dict(_read_curves({"file": entry}, registry, Path()))
            else:
                entry_curves = dict(_read_curves(entry, registry, base))
            if not entry_curves:
                raise InputError('it names neither PGA nor SA at a period: expected { file = "...", im = "SA(2.0)" }')
            curves |= entry_curves
    problems.raise_any()
    return dict(sorted(curves.items()))


def _read_curves(section: Mapping[str, Any], registry: Registry, base: Path) -> Iterator[tuple[float, HazardCurve]]:
    """Yield the period and the curve of `section["im"]`, or else of each spectral measure in the section's file."""
    keys = {key: value for key, value in section.items() if key != "im"}
    ims: Sequence[str | None] = [convert_value(str, section["im"], "im")] if "im" in section else []
    if not ims and "file" in section:
        file = convert_value(TableSource, section["file"], "file", base)
        ims = hazard_measures(file, registry, sheet=section.get("sheet"))
    for im in filter(None, ims):
        name, period = split_im(im)[0], im_period(im)
        if name == "PGA" or (name in ("SA", "RotD50") and period is not None):
            yield period or 0.0, hazard_curve(keys, im, registry, base)


def compute_implied_rates(
    hazard: HazardCurve, intensities: Sequence[float], accelerations: Sequence[Floats], levels: Floats
) -> Floats:
    """Return the annual rates [level] at which SA at one period exceeds `levels`, as the stripes' records imply them.

    `accelerations` holds the scaled SA [record] at each of the rising `intensities`. Shaking of any intensity has the
    spectral shapes of the stripe that is nearest in logarithms, which makes the integral over `hazard` exact.
    """
    stripes = np.array(intensities)
    bounds = np.concatenate([[0], np.sqrt(stripes[1:] * stripes[:-1]), [np.inf]])
    rates = np.zeros(len(levels))
    for im, values, low, high in zip(intensities, accelerations, bounds[:-1], bounds[1:], strict=True):
        thresholds = np.maximum(im * levels[:, None] / values, low)
        rates += (hazard.rate(thresholds) - (hazard.rate(high) if high < np.inf else 0)).clip(0).mean(axis=1)
    return rates
