"""Runs a study and its variants, on common random numbers."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.progress import reports_progress
from pbee.cautions import SMALL, Diagnostic, caution, placed, ranked
from pbee.errors import InputError, Problems, located, suggest
from pbee.io import recording_inputs
from pbee.io.read_report import Inputs
from pbee.loss import Loss
from pbee.loss.diagnostics import collect_loss_warnings
from pbee.loss.reduction import reduce_to_measure
from pbee.registry import Registry
from pbee.results import build_provenance
from pbee.risk import LossEstimator
from pbee.studies.building import BuildingStudy
from pbee.studies.comparison import load_building_study
from pbee.studies.document import Document
from pbee.studies.section_cache import reusing_sections
from pbee.studies.sensitivity.factors import (
    FACTORS,
    Range,
    Subject,
    get_study_value,
    list_default_ranges,
    select_default_keys,
)
from pbee.studies.sensitivity.result import RangeEnd, Sensitivity, Variation

MIN_FACTOR, MAX_FACTOR = 1e-3, 1e3

type Vary = Mapping[str, Sequence[Any] | None]
type Variants = dict[str, list[tuple[Any, BuildingStudy | None]]]
"""Each value of each key with its study, which is None for a factor."""


@reports_progress("Varying the study")
@reusing_sections()
def sensitivity(
    study: str | Path | Mapping[str, Any] | Document,
    vary: Vary | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    measure: str = "cost",
    scenario: bool = False,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> Sensitivity:
    """Compute how a building's annual loss changes as each key alone takes a low and a high value.

    `vary` maps dotted keys, or factors such as `scale.demands`, to (low, high), or to None for the default range.
    Without it, the default keys are varied. With `scenario`, or with no hazard, the loss is the scenario's mean.
    """
    base, execution = (
        load_building_study(Document.load(study).changed(settings or {}), registry),
        execution or Execution(),
    )
    is_annual = bool(base.hazard) and not scenario
    with located(base.document.source), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        if not (is_annual or base.shaking):
            raise InputError(f"there is no loss to vary: expected a {'' if scenario else '[hazard] or a '}[scenario]")
        # Variants reuse the structural analyses that their key does not affect.
        execution = attrs.evolve(execution, cache=execution.cache or Path(directory))
        return _SensitivityRun(base, measure, is_annual, execution).compute_result(_validate_ranges(vary))


@attrs.frozen
class _SensitivityRun:
    base: BuildingStudy
    measure: str
    is_annual: bool
    execution: Execution

    def compute_result(self, vary: Mapping[str, tuple[Any, ...]]) -> Sensitivity:
        base, options = self.base, self.base.options
        # Invalid values are reported before anything runs.
        variants = self._load_variants({key: values for key, values in vary.items() if values})
        with recording_inputs() as inputs:
            subject, study_warnings = self._build_subject(base)
        ranges = list_default_ranges(base, subject)
        default_variants, skipped = self._load_default_variants(vary, ranges, subject)
        variants |= default_variants

        estimator, variations = LossEstimator(*subject, [self.measure], execution=self.execution), []
        result = estimator.full_result
        loss, losses = result[self.measure], [result] if isinstance(result, Loss) else []
        loss_warnings = collect_loss_warnings(subject.model.loss, losses, result.measures if self.is_annual else None)
        warnings = list(ranked(study_warnings, result.warnings, loss_warnings, skipped).with_notes)
        reported = set(map(_identify_warning, warnings))
        for key, pairs in variants.items():
            ends = []
            for value, variant in pairs:
                with located(location := _format_location(key, value)):
                    if variant:
                        varied, variant_warnings = self._build_subject(variant)
                    else:
                        varied, variant_warnings = FACTORS[key].apply(subject, value), ()
                    change = estimator.estimate(*varied).changes[self.measure]
                ends.append(RangeEnd(value, loss.mean + change.mean, change))
                warnings += [placed(location, w) for w in variant_warnings if _identify_warning(w) not in reported]
                reported.update(map(_identify_warning, variant_warnings))
            description = ranges[key].description if key in ranges else ""
            base_value = get_study_value(base, key)
            variations.append(Variation(key, description, base_value, *ends, default_range=not vary.get(key)))
        variant_inputs = [variant.inputs for pairs in variants.values() for _, variant in pairs if variant]
        all_inputs = Inputs(base.inputs, inputs, *variant_inputs)
        provenance = build_provenance(base.registry, all_inputs, options.analysis.seed)
        return Sensitivity(
            name=base.name,
            basis="annual" if self.is_annual else "scenario",
            measure=loss.measure,
            mean=loss.mean,
            mean_error=loss.mean_error,
            variations=sorted(variations, key=lambda variation: -variation.swing),
            screening=options.screening,
            warnings=warnings,
            currency=options.building.currency,
            provenance=provenance | {"settings": base.document.format_settings()},
            _outputs=base._outputs,
        )

    def _load_default_variants(
        self, vary: Mapping[str, tuple[Any, ...]], ranges: Mapping[str, Range], subject: Subject
    ) -> tuple[Variants, list[Diagnostic]]:
        """Load the keys of `vary` that have no values, or else the default keys, with a warning for each that fails."""
        variants: Variants = {}
        warnings = []
        keys = [key for key in vary if not vary[key]] if vary else select_default_keys(ranges, subject, self.measure)
        for key in keys:
            if key not in ranges:
                raise InputError(f"{key} has no default range here, so expected {key}=LOW,HIGH; {suggest(key, ranges)}")
            try:
                variants |= self._load_variants({key: (ranges[key].low, ranges[key].high)})
            except InputError as error:
                if vary:
                    raise
                message = f"{key} is not varied, as the study cannot take its default range: {error}"
                warnings.append(caution(message, f"give a range with --vary {key}=LOW,HIGH", SMALL, "key-not-varied"))
        return variants, warnings

    def _load_variants(self, vary: Mapping[str, Iterable[Any]]) -> Variants:
        problems = Problems()
        variants: Variants = {}
        for key, values in vary.items():
            # One problem for each key, as a misspelt one fails at both ends.
            with problems.gather():
                variants[key] = [(value, None if key in FACTORS else self._load_study(key, value)) for value in values]
        problems.raise_any()
        return variants

    def _load_study(self, key: str, value: Any) -> BuildingStudy:
        with located(_format_location(key, value)):
            document = attrs.evolve(self.base.document.changed({key: value}), source="")
            return BuildingStudy.load(document, self.base.registry)

    def _build_subject(self, study: BuildingStudy) -> tuple[Subject, tuple[str, ...]]:
        """Return the model for the one measure with its shaking, and the warnings of the whole model."""
        model, shaking = study.build(self.execution), study.hazard if self.is_annual else study.shaking
        assert shaking is not None
        return Subject(reduce_to_measure(model, self.measure), shaking), study.collect_model_warnings(model)


def _validate_ranges(vary: Vary | None) -> dict[str, tuple[Any, ...]]:
    """Return the two values of each key, or none for its default range."""
    if not isinstance(vary, Mapping | None):
        raise InputError(f'vary = {vary!r:.80}: expected keys with ranges, such as {{"collapse.median": (1.0, 1.4)}}')
    problems, ranges = Problems(), {}
    for key, values in (vary or {}).items():
        items = values if isinstance(values, list | tuple | np.ndarray) else ()
        ranges[key] = ends = tuple(item.item() if isinstance(item, np.generic) else item for item in items)
        is_numeric = all(isinstance(end, Real) for end in ends)
        if key.split(".")[0] == "scale" and key not in FACTORS:
            problems.add(f"there is no factor {key}; {suggest(key, FACTORS)}")
        elif values is not None and len(ends) != 2:
            problems.add(f"{key} = {values!r:.80}: expected two values, LOW,HIGH, with no commas inside a number")
        elif key in FACTORS and not (is_numeric and all(MIN_FACTOR <= end <= MAX_FACTOR for end in ends)):
            problems.add(f"{key} = {values!r:.80}: expected factors from {MIN_FACTOR:g} to {MAX_FACTOR:g}")
        elif ends and is_numeric and ends[0] > ends[1]:
            problems.add(f"{key} = {values!r:.80}: expected the lower value first, and a point as the decimal mark")
    problems.raise_any()
    return ranges


def _format_location(key: str, value: Any) -> str:
    return f"with {key} = {value!s:.200}"


def _identify_warning(warning: str) -> object:
    """Return a key that is equal for one warning in different variants, whose values differ."""
    diagnostic = Diagnostic.from_text(warning)
    return (diagnostic.code, diagnostic.location) if diagnostic.code else diagnostic
