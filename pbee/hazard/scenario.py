"""The uncertain shaking of one earthquake."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems, located
from pbee.names import im_unit
from pbee.options import get_option_fields, option, structure
from pbee.plugin import ScenarioModel
from pbee.registry import Registry

DEFAULT_MODEL = "BSSA14"
_MAX_DEVIATIONS, _DEVIATION_STEP = 5.0, 0.25


@attrs.frozen
class Shaking:
    """A lognormal intensity, or a mixture of the (weight, shaking) pairs in `parts` with these log moments."""

    median: float
    beta: float
    description: str = attrs.field(default="", repr=False)
    warnings: tuple[str, ...] = attrs.field(default=(), repr=False)
    parts: tuple[tuple[float, Shaking], ...] = attrs.field(default=(), repr=False)

    def nodes(self) -> tuple[Floats, Floats]:
        """Return intensities 0.25 standard deviations apart, within 5 of the median, and weights that sum to 1."""
        if not self.beta:
            return np.array([self.median]), np.ones(1)
        weights, centres, betas = np.array(
            [[weight, np.log(part.median), part.beta] for weight, part in self.parts or [(1.0, self)]]
        ).T
        low, high = (centres - _MAX_DEVIATIONS * betas).min(), (centres + _MAX_DEVIATIONS * betas).max()
        logs = np.linspace(low, high, 1 + round((high - low) / (_DEVIATION_STEP * betas.min())))
        density = np.exp(-(((logs[:, None] - centres) / betas) ** 2) / 2) @ (weights / betas)
        return np.exp(logs), density / density.sum()


class ShakingModel(Protocol):
    """The class of a `ScenarioModel` plugin. Its options describe the earthquake and the site."""

    def shaking(self, im: str, /) -> Shaking:
        """Return the median of an intensity measure, in pbee's unit for it, and its total dispersion."""


@attrs.frozen
class DeclaredShaking:
    """A scenario's intensity, in the study's measure."""

    median: float = option("The median intensity.", above=0, below=1e9)
    beta: float = option("Its total dispersion.", at_least=0, at_most=2)


@attrs.frozen
class ScenarioMixture:
    """Several models of one earthquake."""

    types: dict[str, float] | None = option(
        "In place of type: several ground-motion models, each with its weight.", default=None
    )


def scenario_shaking(
    section: Mapping[str, Any], im: str, registry: Registry | None = None, base: Path | None = None
) -> Shaking:
    """Return the shaking of a study's `[scenario]`, from a `median` and `beta` or from an earthquake and a model."""
    registry, keys = registry or Registry(), {key: value for key, value in section.items() if key != "types"}
    if not {"type", "types", "magnitude"} & section.keys():
        declared = structure(DeclaredShaking, section, "scenario", also=["type", "magnitude", "distance", "vs30"])
        median = f"{declared.median:g} {im_unit(im) or ''}".rstrip()
        return Shaking(declared.median, declared.beta, f"{im} has median {median} and dispersion {declared.beta:g}.")
    if "types" not in section:
        return _evaluate_model({"type": DEFAULT_MODEL, **keys}, im, registry, base)
    weights = structure(ScenarioMixture, {"types": section["types"]}, "scenario").types or {}
    if "type" in section or min(weights.values(), default=0) <= 0 or abs(sum(weights.values()) - 1) > 0.011:
        raise InputError(f"scenario.types = {weights}: expected weights above 0 that sum to 1, and no type beside them")
    problems, parts = Problems(), []
    for name, weight in weights.items():
        with problems.gather():
            parts.append((weight / sum(weights.values()), _evaluate_model({"type": name, **keys}, im, registry, base)))
    problems.raise_any()
    centre = sum(weight * np.log(part.median) for weight, part in parts)
    variance = sum(weight * (part.beta**2 + (np.log(part.median) - centre) ** 2) for weight, part in parts)
    return Shaking(
        float(np.exp(centre)),
        float(variance**0.5),
        " ".join(f"With weight {weight:.2g}: {part.description}" for weight, part in parts),
        tuple(dict.fromkeys(warning for _, part in parts for warning in part.warnings)),
        tuple(parts),
    )


def _evaluate_model(section: Mapping[str, Any], im: str, registry: Registry, base: Path | None) -> Shaking:
    model: ShakingModel = registry.create(ScenarioModel, section, "scenario", base, get_option_fields(ScenarioMixture))
    with located("scenario"):
        shaking = model.shaking(im)
        if not (0 < shaking.median < np.inf and 0 < shaking.beta < 5):
            raise InputError(f"{section['type']} gives a median of {shaking.median:g} and a beta of {shaking.beta:g}")
    return shaking
