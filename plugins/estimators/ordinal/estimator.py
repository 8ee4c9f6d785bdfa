"""The estimator `ordinal`: all damage states of a survey at once, with one beta."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Literal

import attrs
import numpy as np

from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting import Distribution, Evidence, Fit, Form
from pbee.fitting.scales import parse_state_number
from pbee.io import Table
from pbee.options import option
from pbee.text import format_count, listed
from pbee_plugins.estimators.options import ReviewOptions
from pbee_plugins.estimators.ordinal.damage import read_damage
from pbee_plugins.estimators.ordinal.model import OrdinalModel
from pbee_plugins.estimators.ordinal.table import Survey, SurveyOptions

DISTRIBUTIONS: dict[str, Distribution] = {"probit": "lognormal", "logit": "loglogistic", "cloglog": "weibull"}
MIN_CLUSTER_COUNT = 15
MIN_EXCEEDING_COUNT = 5
WARNING_P_VALUE, WARNING_DIFFERENCE = 0.01, 0.05
WARNING_ERROR_FRACTION = 0.75
"""The fraction of the data's variance above which the shaking's error makes beta sensitive to its value."""


@attrs.frozen
class Ordinal(ReviewOptions, SurveyOptions):
    """The damage states of surveyed buildings, by maximum likelihood. All have one beta, so no curves cross.

    Columns: `im` or a measure such as PGA, and `damage_state`, with `n` if a row holds several buildings; or in place
    of those two, the number of buildings in each state, as `ds0`, `ds1` and so on. With a ShakeMap, `lon` and `lat`
    take the place of the intensity.
    """

    link: Literal["probit", "logit", "cloglog"] = option(
        "The link function of ln intensity. They give lognormal, log-logistic and Weibull curves.", default="probit"
    )
    min_count: int = option("The least number of buildings that is fitted.", default=20, at_least=3)

    def fit(self, table: Table) -> Fit:
        """Return the fragility of the worst state."""
        return list(self.fit_states(table).values())[-1]

    def prepare(self, table: Table) -> Ordinal:
        """Return the estimator for a part of `table`. It has the whole table's scale, as a part may lack states."""
        damage = read_damage(table, self.state_column, self.scale)
        options: dict[str, Any] = attrs.asdict(self, recurse=False) | {"shakemap": self.load_shakemap()}
        return _OrdinalOnScale(**options, table_scale=damage.scale)

    def fit_states(self, table: Table) -> dict[str, Fit]:
        survey = self.read_survey(table)
        totals, names = survey.state_totals, survey.state_names
        observed, total = np.flatnonzero(totals), round(totals.sum())
        with located(table.source):
            if total < self.min_count:
                message = f"{format_count(total, 'building')}: expected at least {self.min_count}, which is min_count"
                raise InputError(message, code="too-few-buildings")
            if len(observed) == 1:
                message = f"all {total:,} buildings are in the state {names[observed[0]]}: expected two states or more"
                raise InputError(message, code="one-state")
            model = OrdinalModel.fit(survey, Form(DISTRIBUTIONS[self.link]))
        # An empty state has the curve of the next one.
        indices = {
            state: int(np.searchsorted(observed, state)) - 1 for state in range(observed[0] + 1, observed[-1] + 1)
        }
        medians = {state: float(model.get_curve(index).median) for state, index in indices.items()}
        details: dict[str, Any] = self._build_details(model) | ({"im": survey.name} if self.im else {})
        warnings = [*survey.warnings, *self._check_states(survey), *_check_support(survey, medians)]
        warnings += _check_model(model, details["goodness_of_fit"])
        quality, reason = self.grade_quality("high", f"{total:,} buildings", {"20 buildings": total >= 20})
        intensities, in_state, expected = model.bins
        bin_totals, fits = in_state.sum(axis=1), {}
        for state, index in indices.items():
            curve, reached = model.get_curve(index), in_state[:, index + 1 :].sum(axis=1)
            fractions = expected[:, index + 1 :].sum(axis=1) / bin_totals
            marks = {"expected with the shaking's error": list(zip(intensities, fractions, strict=True))}
            fits[names[state]] = Fit.of(
                curve,
                evidence=Evidence(
                    x=intensities, failures=reached, survivals=bin_totals - reached, name=survey.name, unit=survey.unit
                ),
                uncertainty=partial(model.compute_spread, index),
                warnings=warnings,
                quality=quality,
                quality_reason=reason,
                details={"buildings_in_state": round(totals[state]), **details},
                marks=marks if model.mean_variance else {},
                steps=_describe_calculation(model, self.link),
            )
        return fits

    def _build_details(self, model: OrdinalModel) -> dict[str, Any]:
        details = {
            "link": self.link,
            "log_likelihood": model.maximum.log_likelihood,
            "goodness_of_fit": model.test_fit(),
        }
        if model.mean_variance:
            details |= {"im_dispersion": model.mean_variance**0.5, "apparent_beta": model.apparent_beta}
        return details | ({"clusters": model.cluster_count} if model.cluster_count else {})

    def _check_states(self, survey: Survey) -> Iterator[Diagnostic]:
        totals, names = survey.state_totals, survey.state_names
        first, last = np.flatnonzero(totals)[[0, -1]]
        if self.states is None and parse_state_number(survey.scale[0]) != 0:
            message = (
                f"the lowest state is {names[0]}, so the curves start at {names[1]}. If undamaged buildings were left "
                "out of the survey, they overstate the damage"
            )
            advice = f"add those buildings, or confirm the scale with --states {','.join(survey.scale)}"
            yield caution(message, advice, MODERATE, "no-undamaged-state")
        advice = "add buildings, or merge it with a neighbouring state"
        if states := listed(names[1 : first + 1], 6):
            yield caution(f"every building reached {states}, which has no curve", advice, MODERATE, "state-certain")
        if states := listed(names[last + 1 :], 6):
            yield caution(f"no building reached {states}, which has no curve", advice, MODERATE, "state-unreached")
        if states := listed((names[i] for i in range(first, last) if not totals[i]), 6):
            yield caution(f"no building is in {states}, which has the next state's curve", advice, 0.1, "state-empty")


@attrs.frozen(kw_only=True)
class _OrdinalOnScale(Ordinal):
    """An `Ordinal` whose scale was read from a larger table."""

    table_scale: list[str]

    @property
    def scale(self) -> list[str]:
        return self.table_scale


def _check_model(model: OrdinalModel, test: Mapping[str, float] | None) -> Iterator[Diagnostic]:
    if test and test["p_value"] < WARNING_P_VALUE and (difference := test["largest_difference"]) > WARNING_DIFFERENCE:
        message = f"the curves differ from the observed fractions by up to {difference:.2f}, which is more than chance"
        advice = "see the plot, and try another link or intensity measure, or finer building classes"
        yield caution(message, advice, difference, "survey-misfit")
    if 0 < model.cluster_count < MIN_CLUSTER_COUNT:
        message = f"the intervals come from only {model.cluster_count} clusters, and may be too narrow"
        yield caution(message, f"survey {MIN_CLUSTER_COUNT} or more", 0.1, "few-clusters")
    if (fraction := model.mean_variance / model.apparent_beta**2) > WARNING_ERROR_FRACTION:
        message = f"the shaking's error is {fraction:.0%} of the data's variance, so beta is very sensitive to its size"
        yield caution(message, "check im_dispersion", MODERATE, "im-dispersion-dominant")


def _check_support(survey: Survey, medians: Mapping[int, float]) -> Iterator[Diagnostic]:
    """Warn of the `medians`, by state, that lie outside the surveyed shaking or depend on few buildings."""
    low, high, names = survey.intensities.min(), survey.intensities.max(), survey.state_names
    if outside := {names[state]: median for state, median in medians.items() if not low <= median <= high}:
        message = f"the survey runs from {low:.3g} to {high:.3g}, so the median of {listed(outside, 6)} is extrapolated"
        weight = MODERATE * (1 - min(min(median / low, high / median) for median in outside.values()))
        yield caution(message, "use the curves with care outside that range", weight, "median-extrapolated")
    if sparse := [state for state in medians if survey.state_totals[state:].sum() < MIN_EXCEEDING_COUNT]:
        count = format_count(round(survey.state_totals[sparse[0] :].sum()), "building")
        message = f"only {count} reached {names[sparse[0]]}, so the medians from that state on are uncertain"
        yield caution(message, "see their intervals, or merge the worst states", LARGE / 2, "state-sparse")


def _describe_calculation(model: OrdinalModel, link: str) -> list[str]:
    beta = model.get_curve(0).beta
    steps = [
        f"The probability of reaching each state is a {link} curve in ln intensity, and all have one slope. The "
        f"log-likelihood of the buildings' states is greatest at {model.maximum.log_likelihood:,.2f}, for a beta of "
        f"{beta:.4g}."
    ]
    if model.mean_variance:
        steps.append(
            f"Against the estimated intensity beta is {model.apparent_beta:.4g}. The error of "
            f"{model.mean_variance**0.5:.3g} is removed from it in quadrature."
        )
    return steps
