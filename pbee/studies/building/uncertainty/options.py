"""The keys of [uncertainty]."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems, format_value, located
from pbee.options import get_option_fields, option, split_section, structure
from pbee.plugin import Propagator
from pbee.registry import Registry
from pbee.studies.document import split_key

if TYPE_CHECKING:
    from pbee.vulnerability.design import Design, Variable

DEFAULT_SAMPLE_COUNT, DEFAULT_SOBOL_SAMPLE_COUNT = 512, 2048
MAX_SAMPLE_COUNT, MAX_PARAMETER_COUNT = 2**16, 50

_FIXED_KEYS = (["format"], ["im"], ["uncertainty"], ["analysis", "seed"], ["analysis", "return_periods"])
_WEIGHT_SUM_TOLERANCE = 1.001e-3


@attrs.frozen
class UncertaintyOptions:
    """The sources of uncertainty in annual results. A `type` names the propagator that samples the `parameters`."""

    samples: int | None = option(
        "The number of samples: 512 by default, or 2,048 with sobol.",
        default=None,
        at_least=20,
        at_most=MAX_SAMPLE_COUNT,
    )
    records: bool = option("Resample whole records, and refit demands, collapse and residual drift.", default=True)
    hazard_beta: float = option(
        "The dispersion of a lognormal factor with mean 1 on all of the hazard's rates.",
        default=0.0,
        at_least=0,
        at_most=2,
    )
    fragility_beta: float = option(
        "The dispersion of a lognormal factor with median 1 on each component's medians, independent between "
        "components. Its square adds to that of a component's own median_beta.",
        default=0.0,
        at_least=0,
        at_most=2,
    )
    parameters: tuple[dict[str, Any], ...] = option(
        "Uncertain keys of the study. Each is a `key` with a distribution, written as a class's features are, or with "
        "`alternatives`, each a `value` and its `weight`.",
        default=(),
    )
    sobol: bool = option("Compute the Sobol indices of each source.", default=False)
    reruns: int | None = option(
        "The number of sets of the parameters' values at which the study is run; the other samples are interpolated. "
        "By default 4, and 6 more for each distribution. With as many as there are samples, none is interpolated.",
        default=None,
        at_least=4,
        at_most=100 * MAX_SAMPLE_COUNT,
    )

    @property
    def sample_count(self) -> int:
        """`samples`, or its default."""
        return self.samples or (DEFAULT_SOBOL_SAMPLE_COUNT if self.sobol else DEFAULT_SAMPLE_COUNT)


@attrs.frozen
class Alternative:
    """One value of an uncertain key."""

    value: Any = option("The key's value, which may be a whole section.")
    weight: float = option("Its probability.", at_least=0, at_most=1)


@attrs.frozen
class Choice:
    """An uncertain key with weighted alternatives."""

    key: str = option("A dotted key of the study, such as demands.type.")
    alternatives: tuple[Alternative, ...] = option("Its values, with weights that sum to 1.")

    def __attrs_post_init__(self) -> None:
        if abs((total := sum(entry.weight for entry in self.alternatives)) - 1) > _WEIGHT_SUM_TOLERANCE:
            raise InputError(f"alternatives = weights that sum to {total:g}: expected 1")

    @property
    def weights(self) -> Floats:
        """The weights, normalized to sum to exactly 1."""
        weights = np.array([entry.weight for entry in self.alternatives])
        return np.asarray(weights / weights.sum())


@attrs.frozen(kw_only=True, eq=False)
class UncertaintySection:
    """The validated section. `variables` are the parameters with a distribution, and `choices` those with alternatives.

    `propagator` is the plugin that `type` names. `is_declared` says that the study has the section.
    """

    options: UncertaintyOptions = attrs.Factory(UncertaintyOptions)
    variables: tuple[Variable, ...] = ()
    choices: tuple[Choice, ...] = ()
    propagator: Any = None
    is_declared: bool = False

    def create_design(self, seed: int) -> Design | None:
        """Return the propagator's design, if there is one."""
        if self.propagator is None:
            return None
        with located("uncertainty"):
            design: Design = self.propagator.design(np.random.default_rng(seed))
            if any(building.study is not None for building in design.buildings):
                raise InputError("the propagator lists a separate study: expected only changes to this one's keys")
        return design


def read_uncertainty(section: Any, registry: Registry, base: Path | None = None) -> UncertaintySection | None:
    """Validate [uncertainty]. True gives the defaults, and false gives None."""
    if not isinstance(section, Mapping):
        return UncertaintySection() if section else None
    common_keys, other_keys = split_section(UncertaintyOptions, section)
    keys = common_keys if "type" in other_keys else section
    options, problems = structure(UncertaintyOptions, keys, "uncertainty", also=["type"]), Problems()
    if len(options.parameters) > MAX_PARAMETER_COUNT:
        raise InputError(
            f"uncertainty.parameters = {len(options.parameters)} entries: expected at most {MAX_PARAMETER_COUNT}"
        )
    variables, choices, features, paths = [], [], [], list[list[str]]()
    for number, entry in enumerate(options.parameters, 1):
        location = f"uncertainty.parameters[{number}]"
        with problems.gather():
            if "alternatives" in entry:
                choices.append(structure(Choice, entry, location))
            else:
                variables.append(_read_variable(entry, location))
                features.append(entry)
            with located(f"{location}.key = {format_value(entry['key'])}"):
                paths.append(_validate_key(entry["key"], paths))
    problems.raise_any()
    propagator = _create_propagator(other_keys, features, options, registry, base) if other_keys else None
    return UncertaintySection(
        options=options, variables=tuple(variables), choices=tuple(choices), propagator=propagator, is_declared=True
    )


def _read_variable(entry: Mapping[str, Any], location: str) -> Variable:
    from pbee.vulnerability.features import Feature

    feature = structure(Feature, entry, location, also=["alternatives"])
    if feature.distribution == "survey":
        raise InputError(
            f'{location}.distribution = "survey": a survey describes a class; expected another distribution'
        )
    with located(location):
        return feature.variable()


def _validate_key(key: str, earlier_paths: list[list[str]]) -> list[str]:
    path = split_key(key)
    if any(path[: len(fixed)] == fixed for fixed in _FIXED_KEYS):
        raise InputError("it is the same in every sample; expected another key of the study")
    if path in earlier_paths:
        raise InputError("an earlier parameter has this key; expected one parameter for each key")
    return path


def _create_propagator(
    keys: Mapping[str, Any],
    features: list[dict[str, Any]],
    options: UncertaintyOptions,
    registry: Registry,
    base: Path | None,
) -> Any:
    """Create the propagator that `keys` name, with these `features`. Return None if it has nothing to vary."""
    also = get_option_fields(UncertaintyOptions)
    if not isinstance(keys["type"], str):
        return registry.create(Propagator, keys, "uncertainty", base, also)
    with located("uncertainty.type"):
        fields = get_option_fields(registry.load(Propagator, keys["type"]))
    if "features" in keys:
        raise InputError("uncertainty.features: expected them under uncertainty.parameters")
    if features and "features" not in fields:
        raise InputError(
            f"uncertainty.type = {keys['type']!r}: it samples no distributions; expected a propagator that has features"
        )
    if "features" in fields and not features:
        return None
    supplied = {"features": features, "samples": options.sample_count}
    section = {**keys, **{key: value for key, value in supplied.items() if key in fields}}
    return registry.create(Propagator, section, "uncertainty", base, also)
