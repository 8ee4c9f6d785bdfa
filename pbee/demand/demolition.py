"""Demolition of a non-collapsed building: the plugin contract, and the default rule on residual drift."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.demand.distribution import LARGEST_RESIDUAL, name_largest_residual
from pbee.demand.locations import LocationSelection, parse_story_numbers
from pbee.errors import InputError, located
from pbee.fragility import Fragility
from pbee.names import Edp
from pbee.options import option
from pbee.text import listed, percent


@attrs.frozen(kw_only=True, eq=False)
class Standing:
    """The input of a demolition rule: `count` responses of a building that has not collapsed.

    `demands` holds those that the rule `needs`, in the `units` of each type. `im` is None in a surface study, and
    `p_collapse` is the probability of collapse. If the rule `scatters`, `scores` [demand, response] are independent
    standard normals for it.
    """

    count: int
    demands: Mapping[Edp, Floats] = attrs.field(repr=False)
    units: Mapping[str, str]
    im: float | None
    p_collapse: float
    scores: Floats | None = attrs.field(default=None, repr=False)


@runtime_checkable
class DemolitionRule(Protocol):
    """The class of a `DemolitionModel` plugin.

    It may also have `scatters`, which requests `Standing.scores`, and a `description` for the report.
    """

    def needs(self, edps: Sequence[Edp], /) -> Sequence[Edp]:
        """Return those of the building's demands that determine demolition."""

    def chance(self, standing: Standing, /) -> Floats | float:
        """Return the probability of demolition for each response, or one for all."""


@attrs.frozen(kw_only=True)
class DemolitionAdapter:
    """The optional members of a `DemolitionRule`, with defaults."""

    scatters: bool = False
    description: str = "Demolition follows a plugin's model."
    stories: LocationSelection | None = None
    yield_drift: float | None = None


def adapt_demolition(rule: DemolitionRule | None) -> DemolitionAdapter:
    """Resolve the optional members of `rule`. Without a rule, all have their defaults."""
    return adapt(DemolitionAdapter, rule)


def select_stories(edps: Sequence[Edp], stories: LocationSelection | None) -> list[Edp]:
    """Return those of `edps`, all of one type, that are on `stories`; all of them if `stories` is None.

    Raises `InputError` if a story has no demand.
    """
    if stories is None or not edps:
        return list(edps)
    available = {edp.location for edp in edps}
    with located("demolition"):
        selected = parse_story_numbers(stories, max(available))
    if missing := [story for story in selected if story not in available]:
        raise InputError(
            f"demolition.stories: the demands hold no {edps[0].type} for story {listed(map(str, missing))}; expected "
            f"stories among {listed(map(str, sorted(available)))}"
        )
    return [edp for edp in edps if edp.location in selected]


def select_largest_residual(edps: Sequence[Edp], stories: LocationSelection | None) -> tuple[Edp, list[Edp]]:
    """Return the variable for the largest residual drift of `stories`, and those of `edps` that it is taken over."""
    residuals = [edp for edp in edps if edp.type == "RID"]
    selected = select_stories(residuals, stories)
    if selected == residuals:
        return LARGEST_RESIDUAL, selected
    return name_largest_residual({edp.location for edp in selected}), selected


def select_residuals(edps: Sequence[Edp], stories: LocationSelection | None) -> list[Edp]:
    """Return the demands whose maximum is the largest residual drift of `stories`: one variable if `edps` has it."""
    largest, selected = select_largest_residual(edps, stories)
    return [largest] if largest in edps else selected


def describe_stories(stories: LocationSelection | None) -> str:
    """Return " of stories ..." for a description, or "" if `stories` is None."""
    if stories is None:
        return ""
    return f" of stories {', '.join(map(str, stories)) if isinstance(stories, tuple | list) else stories}"


@attrs.frozen
class Demolition:
    """A lognormal fragility on the largest residual drift of any story, or of the given `stories`."""

    median: float = option("The residual drift ratio at which half are demolished.", above=0, below=0.2)
    beta: float = option("The dispersion of that drift.", at_least=0, at_most=5)
    yield_drift: float | None = option(
        "Infer residual from peak drift by FEMA P-58's rule, with this yield drift ratio.",
        default=None,
        above=0,
        below=0.2,
    )
    residual_beta: float = option("The dispersion of the inferred residual drift.", default=0.0, at_least=0, at_most=5)
    stories: LocationSelection | None = option(
        'The stories whose residual drift counts, such as [2, 3] or "2-top" above an isolation story. By default all.',
        default=None,
    )
    independent: bool = option(
        "Each story and direction has an independent capacity, as in pelicun, in place of one for the building.",
        default=False,
    )

    def needs(self, edps: Sequence[Edp]) -> list[Edp]:
        """Return those of `edps` that determine demolition."""
        if self.residual_beta and self.yield_drift is None:
            raise InputError(f"demolition.residual_beta = {self.residual_beta}: applies only together with yield_drift")
        edp_type = "RID" if self.yield_drift is None else "PID"
        if edp_type == "RID" and not self.independent:
            selected = select_residuals(edps, self.stories)
        else:
            selected = select_stories([edp for edp in edps if edp.type == edp_type], self.stories)
        if selected:
            return selected
        advice = ", or demolition.yield_drift to infer them from peak drifts" if edp_type == "RID" else ""
        raise InputError(f"demolition: the demands hold no {edp_type}; expected drifts such as {edp_type}-1-1{advice}")

    @property
    def scatters(self) -> bool:
        """Whether the inferred residual drift is random."""
        return self.residual_beta > 0

    @property
    def description(self) -> str:
        """A sentence for the report's assumptions."""
        inferred = f", inferred from peak drift with yield at {percent(self.yield_drift)}" if self.yield_drift else ""
        parameters = f"median {percent(self.median)}, dispersion {self.beta:g}"
        subject = "each direction's residual drift" if self.independent else "the largest residual drift"
        if self.independent:
            parameters += ", independently for each story and direction"
        return f"Demolition follows {subject}{describe_stories(self.stories)}{inferred}: {parameters}."

    def chance(self, standing: Standing) -> Floats:
        """Return the probability of demolition [response]."""
        with np.errstate(divide="ignore"):
            log_drifts = np.log([*standing.demands.values()])
        if not self.independent:
            return self._compute_probability(self.compute_log_residual(log_drifts, standing.scores))
        return 1 - np.prod(1 - self._compute_probability(self._infer_residuals(log_drifts, standing.scores)), axis=0)

    def _compute_probability(self, log_residuals: Floats) -> Floats:
        return Fragility(median=self.median, beta=self.beta).probability(np.exp(log_residuals) * (1 + 1e-12))

    def compute_log_residual(self, log_drifts: Floats, scores: Floats | None = None) -> Floats:
        """Return the log of the largest residual drift [point], from the `log_drifts` [demand, point] that it `needs`.

        `scores` are standard normals of the same shape, for `residual_beta`.
        """
        if scores is None or not self.residual_beta:
            log_drifts, scores = log_drifts.max(axis=0, keepdims=True), None
        return self._infer_residuals(log_drifts, scores).max(axis=0)

    def _infer_residuals(self, log_drifts: Floats, scores: Floats | None) -> Floats:
        """Return the log residual drifts [demand, point]: `log_drifts` themselves if there is no `yield_drift`."""
        if self.yield_drift is None:
            return log_drifts
        with np.errstate(divide="ignore"):
            log_medians = np.log(residual_drift(np.exp(log_drifts), self.yield_drift))
        return log_medians if scores is None else log_medians + self.residual_beta * scores


def residual_drift(peak: Floats, yield_drift: float) -> Floats:
    """Return FEMA P-58's median residual drift for the `peak` drift ratios D and the `yield_drift` Dy.

    It is 0 up to Dy, 0.3 (D − Dy) up to 4 Dy, and D − 3 Dy beyond.
    """
    return np.where(peak < 4 * yield_drift, 0.3 * np.maximum(peak - yield_drift, 0), peak - 3 * yield_drift)
