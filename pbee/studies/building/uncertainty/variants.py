"""Runs a study with its uncertain keys changed: at a few of the samples, with the others interpolated.

A sample takes the nearest rerun, with its own hazard, records and fragilities. A polynomial in the normal scores of the
parameters, fitted to the logarithms of the reruns' figures, corrects for the distance.
"""

import itertools
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.progress import Progress
from pbee.arrays import Floats, Ints
from pbee.errors import InputError, located
from pbee.hazard import HazardCurve
from pbee.loss import BuildingModel
from pbee.studies.building.uncertainty.options import UncertaintySection
from pbee.studies.building.uncertainty.samples import Settings
from pbee.studies.section_cache import reusing_sections
from pbee.uncertainty.draws import Draws
from pbee.uncertainty.sources import ModelSources

if TYPE_CHECKING:
    from pbee.demand import DemandTable
    from pbee.fitting import Fit

_MIN_RERUNS_PER_TERM = 1.5
# The fraction of a figure's log variance that the polynomial may fail to predict for a rerun that is left out.
_MAX_UNEXPLAINED_FRACTION = 0.2


class VariableStudy(Protocol):
    """What the uncertainty needs of a building study."""

    @property
    def hazard(self) -> HazardCurve | None: ...

    def load_variant(self, settings: Settings) -> VariableStudy: ...

    def build(self, execution: Execution | None = None) -> BuildingModel: ...

    def get_collapse_estimator(self, model: BuildingModel) -> Callable[[DemandTable], Fit] | None: ...


class Variant(NamedTuple):
    """A built study. `settings` are its changed keys."""

    settings: Settings
    model: BuildingModel
    hazard: HazardCurve | None
    sources: ModelSources


type Evaluate = Callable[[Variant, Draws], tuple[Floats, Floats]]
"""Returns the figures [sample, figure] of a variant, and the value [figure] at which each stops growing."""


@contextmanager
def sharing_analyses(execution: Execution) -> Iterator[Execution]:
    """Yield an execution with which variants reuse the sections and analyses that their keys do not affect."""
    with reusing_sections(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        yield attrs.evolve(execution, cache=execution.cache or Path(directory))


def format_settings(settings: Settings) -> str:
    """Return the location of an error in a variant."""
    values = (f"{key} = {x:.4g}" if isinstance(x, float) else f"{key} = {x!r:.200}" for key, x in settings.items())
    return f"uncertainty, with {', '.join(values)}" if settings else ""


def validate_parameters(study: VariableStudy, section: UncertaintySection) -> None:
    """Load the study with each alternative, and with each distribution's median. Nothing is run."""
    medians = {v.key: v.setting(v.quantile(np.array([0.5]))[0]) for v in section.variables}
    choices = [{choice.key: entry.value} for choice in section.choices for entry in choice.alternatives]
    first_choices = {choice.key: choice.alternatives[0].value for choice in section.choices}
    with reusing_sections():
        for settings in [first_choices | choice | medians for choice in choices] or ([medians] if medians else []):
            with located(format_settings(settings)):
                study.load_variant(settings)


def create_variant(
    study: VariableStudy, model: BuildingModel, section: UncertaintySection, settings: Settings
) -> Variant:
    sources = ModelSources.find(
        model,
        resamples_records=section.options.records,
        fragility_beta=section.options.fragility_beta,
        refit_collapse=study.get_collapse_estimator(model),
    )
    return Variant(settings, model, study.hazard, sources)


class Variants:
    """Builds and evaluates the variants of `study`, of which `base` is the unchanged one."""

    def __init__(self, study: VariableStudy, base: Variant, section: UncertaintySection, execution: Execution) -> None:
        self._study, self._section, self._execution, self.base = study, section, execution, base
        self.sources: list[ModelSources] = []
        """The sources of every variant that was evaluated."""
        self.hazards: list[HazardCurve] = []
        self.is_interpolated = False

    def build(self, settings: Settings) -> Variant:
        if not settings:
            return self.base
        with located(format_settings(settings)):
            try:
                study = self._study.load_variant(settings)
            except InputError as error:
                if not self._section.variables:
                    raise
                raise InputError(f"{error}. A distribution's min and max keep it within its key's range") from None
            return create_variant(study, study.build(self._execution), self._section, settings)

    def evaluate(self, settings: Sequence[Settings], draws: Draws, evaluate: Evaluate) -> Floats:
        """Return the figures [sample, figure] of the samples with these `settings` and `draws`."""
        groups = [self._plan_group(settings, rows) for rows in _group_by_choices(settings, self._list_variable_keys())]
        parts = []
        with Progress("Running the uncertain keys", self._execution.progress if any(settings) else False) as progress:
            progress.set_remaining(sum(len(group.reruns) for group in groups))
            for group in groups:
                parts.append(self._evaluate_group(group, settings, draws, evaluate, progress))
        values = np.empty((len(settings), parts[0].shape[1]))
        values[np.concatenate([group.rows for group in groups])] = np.concatenate(parts)
        return values

    def _list_variable_keys(self) -> list[str]:
        return [variable.key for variable in self._section.variables]

    def _plan_group(self, settings: Sequence[Settings], rows: Ints) -> _Group:
        keys = [key for key in self._list_variable_keys() if isinstance(settings[rows[0]].get(key), Real)]
        values = np.array([[settings[row][key] for key in keys] for row in rows], dtype=float)
        distinct = np.sort(np.unique(values, axis=0, return_index=True)[1]) if keys else np.zeros(1, dtype=np.int64)
        count = self._section.options.reruns or 4 + 6 * len(keys)
        if len(distinct) <= count:
            index_by_values = {tuple(values[row]): index for index, row in enumerate(distinct)}
            return _Group(rows, distinct, np.array([index_by_values[tuple(row)] for row in values]), None)
        self.is_interpolated, variables = True, {variable.key: variable for variable in self._section.variables}
        scores = np.column_stack([variables[key].score(column) for key, column in zip(keys, values.T, strict=True)])
        # The extremes keep the polynomial from extrapolating, and show whether the study accepts them.
        candidates = dict.fromkeys([*np.append(scores.argmin(axis=0), scores.argmax(axis=0))[: count // 2], *distinct])
        reruns = np.array(list(candidates)[:count])
        distances = (scores[reruns] ** 2).sum(axis=1) - 2 * scores @ scores[reruns].T
        return _Group(rows, reruns, distances.argmin(axis=1), scores)

    def _evaluate_group(
        self, group: _Group, settings: Sequence[Settings], draws: Draws, evaluate: Evaluate, progress: Progress
    ) -> Floats:
        parts, centres, plateaus = [], [], []
        for index, rerun in enumerate(group.reruns):
            variant = self.build(settings[group.rows[rerun]])
            self.sources.append(variant.sources)
            self.hazards += [variant.hazard] if variant.hazard else []
            selected = draws.select(group.rows[group.nearest == index])
            with located(format_settings(variant.settings)):
                values, plateau = evaluate(
                    variant, Draws.concatenate([Draws.create_unperturbed(draws.streams), selected])
                )
            parts.append(values[1:])
            centres.append(values[0])
            plateaus.append(plateau)
            progress.advance(1)
        values = np.empty((len(group.rows), len(centres[0])))
        values[np.argsort(group.nearest, kind="stable")] = np.concatenate(parts)
        if group.scores is None:
            return values
        predictions = _fit_polynomials(group.scores, group.reruns, np.array(centres))
        factors = np.exp(predictions - predictions[group.reruns][group.nearest])
        limits = np.array(plateaus)[group.nearest]
        # A plateau moves only where the parameters change the replacement value itself.
        return np.where(
            np.ptp(np.minimum(plateaus, 1e300), axis=0) > 0, values * factors, scale_below(values, factors, limits)
        )


class _Group(NamedTuple):
    """The `rows` of the samples with the same alternatives. `reruns` index them, and `nearest` [row] indexes `reruns`.

    `scores` [row, parameter] are None if every row has a rerun with its own values.
    """

    rows: Ints
    reruns: Ints
    nearest: Ints
    scores: Floats | None


def scale_below(values: Floats, factors: Floats, plateaus: Floats) -> Floats:
    """Multiply the `values` that are below their `plateaus` by `factors`, up to those plateaus."""
    return np.where(values < plateaus * (1 - 1e-6), np.minimum(values * factors, plateaus), values)


def _group_by_choices(settings: Sequence[Settings], variable_keys: Collection[str]) -> list[Ints]:
    """Return the indices of the samples that differ only in the numbers of `variable_keys`."""

    def identify(key: str, value: Any) -> object:
        if key in variable_keys and isinstance(value, Real):
            return None
        return repr(value) if isinstance(value, Real | str) else id(value)

    groups = defaultdict[tuple[object, ...], list[int]](list)
    for index, sample in enumerate(settings):
        groups[tuple((key, identify(key, value)) for key, value in sample.items())].append(index)
    return [np.array(rows) for rows in groups.values()]


def _fit_polynomials(scores: Floats, reruns: Ints, values: Floats) -> Floats:
    """Return the predicted logarithms [sample, figure] from `values` [rerun, figure], or 0 where they are unreliable.

    Each figure takes the polynomial that best predicts a rerun which is left out.
    """
    logs, is_positive = np.log(np.maximum(values, 1e-300)), (values > 0).all(axis=0)
    predictions, best_errors = np.zeros((len(scores), values.shape[1])), _MAX_UNEXPLAINED_FRACTION * logs.var(axis=0)
    for terms in _list_polynomial_terms(scores):
        if _MIN_RERUNS_PER_TERM * terms.shape[1] > len(reruns):
            continue
        inverse = np.linalg.pinv(terms[reruns])
        coefficients, leverages = inverse @ logs, np.einsum("ij,ji->i", terms[reruns], inverse)
        residuals = (logs - terms[reruns] @ coefficients) / np.maximum(1 - leverages, 0.05)[:, None]
        errors = (residuals**2).mean(axis=0)
        is_better = is_positive & (errors < best_errors)
        predictions[:, is_better], best_errors[is_better] = terms @ coefficients[:, is_better], errors[is_better]
    return predictions


def _list_polynomial_terms(scores: Floats) -> Iterator[Floats]:
    """Yield the terms [sample, term] of polynomials up to degree 4 in each score, with and without products."""
    products = [first * second for first, second in itertools.combinations(scores.T, 2)] if scores.shape[1] < 12 else []
    for degree in range(1, 5):
        powers = [np.ones(len(scores)), *(column**power for power in range(1, degree + 1) for column in scores.T)]
        yield np.column_stack(powers)
        if products:
            yield np.column_stack([*powers, *products])
