"""The joint distribution of an earthquake's spectral accelerations, from any scenario model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.errors import InputError, located
from pbee.hazard import Shaking
from pbee.plugin import ScenarioModel
from pbee.registry import Registry

MIN_PERIOD, MAX_PERIOD = 0.01, 10.0


@attrs.frozen(eq=False)
class SpectrumMoments:
    """The means [period] and the covariance [period, period] of ln SA, with SA in g."""

    log_medians: Floats
    covariance: Floats
    warnings: tuple[str, ...] = ()


@attrs.frozen
class _ModelAdapter:
    shaking: Callable[[str], Shaking]
    shaking_many: Callable[[Sequence[str]], Sequence[Shaking]] | None = None
    correlate_periods: Callable[[Floats], Floats] | None = None


def correlate_periods(periods: ArrayLike) -> Floats:
    """Return Baker and Jayaram's (2008) correlation [period, period] of ln SA. A period of 0, PGA, counts as 0.01 s."""
    from pbee_plugins.hazard.pygmm_corrections import calc_correls

    values = np.asarray(periods, dtype=float).ravel()
    values = np.where(values == 0, MIN_PERIOD, values)
    for period in values[(values < MIN_PERIOD) | (values > MAX_PERIOD)]:
        raise InputError(
            f"a period of {period:g} s: expected {MIN_PERIOD:g} to {MAX_PERIOD:g} s, where Baker and Jayaram's "
            "correlation holds"
        )
    correlation: Floats = calc_correls(values[:, None], values)
    correlation[values[:, None] == values] = 1
    return correlation


def predict_spectrum(
    section: Mapping[str, Any], periods: ArrayLike, registry: Registry, where: str = "scenario"
) -> SpectrumMoments:
    """Return the moments at `periods` for a `section` like [scenario], whose key in messages is `where`."""
    model = adapt(_ModelAdapter, registry.create(ScenarioModel, section, where))
    ims = [f"SA({period!r})" if period else "PGA" for period in np.asarray(periods, dtype=float).ravel().tolist()]
    with located(where):
        correlation = (model.correlate_periods or correlate_periods)(np.asarray(periods, dtype=float))
        shakings = model.shaking_many(ims) if model.shaking_many else [model.shaking(im) for im in ims]
    medians, betas = np.array([(shaking.median, shaking.beta) for shaking in shakings]).T
    if not (np.isfinite(medians + betas).all() and medians.min() > 0 and betas.min() > 0):
        raise InputError(f"{where}: {section['type']} gives a median or a beta that is not a finite number above 0")
    warnings = tuple(dict.fromkeys(warning for shaking in shakings for warning in shaking.warnings))
    return SpectrumMoments(np.log(medians), correlation * np.outer(betas, betas), warnings)
