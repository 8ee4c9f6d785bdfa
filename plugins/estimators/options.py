"""Options that several estimators share, with the quality levels and warnings that follow from them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import attrs

from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.errors import InputError
from pbee.fitting import Curve, Distribution, Evidence, Fit, Form, Quality
from pbee.options import option

MIN_TYPICAL_BETA, MAX_TYPICAL_BETA = 0.2, 0.6
SIGNIFICANT_CHANGE = 0.2
MIN_SPECIMEN_COUNT = 5
DEFAULT_BETA_U = 0.25

type Grade = tuple[Quality, str]
"""A quality level by Porter et al. 2006, table 3-3, and the reason for it."""


@attrs.frozen
class ReviewOptions:
    """The base of every built-in estimator that ATC-58 grades."""

    own_columns: ClassVar[Mapping[str, str]] = {}

    peer_reviewed: bool = option("The data and the derivation are published in a peer-reviewed journal.", default=False)

    def grade_quality(self, best: Quality, basis: str, requirements: Mapping[str, bool]) -> Grade:
        """Return `best` with peer review and all `requirements` met, and else the level below. `basis` is the data."""
        requirements = {"peer review": self.peer_reviewed, **requirements}
        if unmet := [name for name, is_met in requirements.items() if not is_met]:
            return "moderate" if best == "high" else "low", f"{basis}; {best} needs {' and '.join(unmet)}"
        return best, f"{basis}, peer reviewed" + ("" if best == "high" else "; this method goes no higher")


@attrs.frozen
class EmpiricalOptions(ReviewOptions):
    """What table 3-3 asks of a fit to tests or observations."""

    past_median: float | None = option("An earlier estimate of the median, to compare with.", default=None, above=0)
    past_beta: float | None = option("An earlier estimate of beta, to compare with.", default=None, above=0)
    justification: str = option("Why an atypical beta, or a change from earlier estimates, is right.", default="")

    def grade_capacities(self, count: int, passed_lilliefors: bool | None) -> Grade:
        """Apply row A of the table. `passed_lilliefors` is None if the test does not apply."""
        if count < 3:
            return "low", f"{count} specimens, where moderate needs 3"
        test = "a Lilliefors test passed at 5%" + (", which does not apply here" if passed_lilliefors is None else "")
        requirements = {"5 specimens": count >= 5, test: bool(passed_lilliefors)}
        return self.grade_quality("high", f"{count} specimens", requirements)

    def grade_counts(self, count: int) -> Grade:
        """Apply row B of the table."""
        if count < 16:
            return "low", f"{count} observations, where moderate needs 16"
        return self.grade_quality("high", f"{count} observations", {"20 observations": count >= 20})

    def build_fit(
        self, curve: Curve, evidence: Evidence, grade: Grade, warnings: Iterable[str], steps: list[str], **details: Any
    ) -> Fit:
        """Return the fit of `curve`, with the warnings of the data, of the method and of `check_parameters`."""
        warnings = (*evidence.warnings, *warnings, *self.check_parameters(curve.median, curve.beta))
        fields = {"evidence": evidence, "warnings": warnings, "steps": steps, "details": details}
        return Fit.of(curve, quality=grade[0], quality_reason=grade[1], **fields)

    def check_parameters(self, median: float, beta: float) -> Iterator[Diagnostic]:
        """Warn of the values that the table says to examine, unless there is a `justification`."""
        if self.justification:
            return
        advice = "examine this and give a justification, as the quality level asks"
        if not MIN_TYPICAL_BETA <= round(beta, 3) <= MAX_TYPICAL_BETA:
            message = f"beta = {beta:.3g} is outside the typical {MIN_TYPICAL_BETA} to {MAX_TYPICAL_BETA}"
            yield caution(message, advice, SMALL, "beta-atypical")
        for name, value, past in (("median", median, self.past_median), ("beta", beta, self.past_beta)):
            if past and abs(change := value / past - 1) > SIGNIFICANT_CHANGE:
                message = f"{name} differs by {change:+.0%} from the earlier {past:g}"
                yield caution(message, advice, abs(change), f"{name}-differs-from-past")


@attrs.frozen
class SpecimenOptions(EmpiricalOptions):
    """The conditions under which tests understate beta (Porter et al. section 2.1)."""

    beta_u: float | None = option(
        "Dispersion to add in quadrature. By default 0.25 below five specimens or with a `same` option, else 0.",
        default=None,
        at_least=0,
        at_most=5,
    )
    same_configuration: bool = option("All specimens were in the same configuration.", default=False)
    same_installation: bool = option("All specimens had the same installation conditions.", default=False)
    same_loading: bool = option("All specimens had the same loading history.", default=False)
    low_tail: bool = option("Use the fit to the data below the median if eq. 49 prefers it.", default=False)

    def build_fit(
        self, curve: Curve, evidence: Evidence, grade: Grade, warnings: Iterable[str], steps: list[str], **details: Any
    ) -> Fit:
        """Return the fit of `curve` with beta_u added."""
        has_few_specimens, warnings = evidence.specimens < MIN_SPECIMEN_COUNT, list(warnings)
        is_required = has_few_specimens or self.same_configuration or self.same_installation or self.same_loading
        required_beta_u = DEFAULT_BETA_U if is_required else 0.0
        beta_u = required_beta_u if self.beta_u is None else self.beta_u
        if self.beta_u is None and has_few_specimens:
            message = f"beta includes beta_u = {beta_u}, as there are fewer than five specimens"
            warnings.append(caution(message, "test more, or set beta_u", MODERATE, "beta-u-added"))
        elif beta_u < required_beta_u:
            message = f"beta_u = {beta_u:g} is less than the {required_beta_u} that such specimens require"
            warnings.append(caution(message, "raise it, or leave it out", MODERATE, "beta-u-too-small"))
        if beta_u and curve.form.distribution not in ("lognormal", "shifted-lognormal"):
            raise InputError(f"beta_u = {beta_u:g}: it adds to a lognormal only, so expected 0 or that distribution")
        total = curve.add_dispersion(beta_u)
        if beta_u:
            steps = [*steps, f"With beta_u = {beta_u:g} added in quadrature, beta is {total.beta:.4g}."]
        fit = super().build_fit(total, evidence, grade, warnings, steps, **details | {"beta_r": curve.beta})
        return attrs.evolve(fit, beta_u=beta_u)


@attrs.frozen(slots=False)
class DistributionOptions:
    """The family of the fitted curve."""

    distribution: Distribution = option(
        "The form of the curve. `normal` and `logistic` are in the demand itself, the others in its logarithm.",
        default="lognormal",
    )
    shift: float | None = option(
        "For `shifted-lognormal`, the demand below which nothing fails. Estimated if absent.", default=None, at_least=0
    )

    def resolve_form(self, evidence: Evidence) -> tuple[Form, list[Diagnostic]]:
        """Return the form, and a warning if its shift was estimated from `evidence`."""
        if self.distribution != "shifted-lognormal" and self.shift is not None:
            raise InputError(f'shift = {self.shift:g}: expected distribution = "shifted-lognormal" with it')
        if self.distribution != "shifted-lognormal" or self.shift is not None:
            return Form(self.distribution, self.shift or 0.0), []
        shift = evidence.estimate_shift()
        message = f"the shift, {shift:.3g}, is estimated; the intervals treat it as known and are too narrow"
        return Form(self.distribution, shift), [caution(message, "give shift if you know it", SMALL, "shift-estimated")]


@attrs.frozen(slots=False)
class ThresholdOptions:
    """A demand threshold, so that a table of analyses gives its fragility and not only that of collapse."""

    per_state = "threshold"

    threshold: float | None = option(
        "An analysis also fails when `edp` reaches this, as a ratio or in g, m/s or m.", default=None, above=0
    )
    edp: str | None = option(
        "The demand for `threshold`: a column, or a type such as PID for the largest of its columns. "
        "By default the column edp, or else PID.",
        default=None,
    )

    def __attrs_post_init__(self) -> None:
        if self.edp is not None and self.threshold is None:
            raise InputError(f"edp = {self.edp!r}: expected a threshold with it")
