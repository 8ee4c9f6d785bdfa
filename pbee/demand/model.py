"""The input and the output of a demand-model plugin."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import attrs

from pbee._internal.adapters import adapt
from pbee._internal.execution import Execution
from pbee.demand.distribution import DemandDistribution
from pbee.demand.locations import LocationSelection
from pbee.demand.table import DemandTable
from pbee.display import Shown
from pbee.names import Edp
from pbee.registry import Registry
from pbee.text import listed

_MAX_CACHED_COUNT, _MAX_CACHED_VALUES = 1024, 2_000_000


@attrs.frozen(kw_only=True)
class DemandContext:
    """The study that a demand model is built for.

    `study` holds its sections as written, and paths in them are relative to `base`. `drift_limit` is
    `collapse.drift_limit`, and `demolition_stories` is `demolition.stories`.
    """

    im: str
    stories: int
    registry: Registry
    study: Mapping[str, Any] = attrs.field(factory=dict)
    base: Path = Path()
    drift_limit: float | None = None
    seed: int = 0
    execution: Execution = attrs.field(factory=Execution)
    demolition_stories: LocationSelection | None = None

    def __repr__(self) -> str:
        return f"<DemandContext of {self.stories} stories, in {self.im}>"


@attrs.frozen
class Limit:
    """The intensity above which a demand model does not hold. `reason` completes "above it, ..."."""

    im: float
    reason: str


@attrs.frozen(eq=False)
class CachedDistributions:
    """An `at` of `Demands` with a bounded cache, for the variants of a study. Dask can send it.

    `compute(im, edps)` returns a distribution that holds at least `edps`, or all demands if that is None.
    """

    compute: Callable[[float, tuple[Edp, ...] | None], DemandDistribution]
    _cache: dict[object, DemandDistribution] = attrs.field(factory=dict, init=False, repr=False)

    def __call__(self, im: float, edps: tuple[Edp, ...] | None = None) -> DemandDistribution:
        if (distribution := self._cache.get((im, edps))) is None:
            distribution = self.compute(im, edps)
            distribution = distribution if edps is None else distribution.only(edps)
            size = distribution.correlation.size + distribution.log_medians.size
            size += sum(2 * len(marginal.values) for marginal in distribution.marginals.values())
            if len(self._cache) >= min(_MAX_CACHED_COUNT, _MAX_CACHED_VALUES // max(size, 1)):
                self._cache.clear()
            self._cache[im, edps] = distribution
        return distribution


@attrs.frozen(kw_only=True, eq=False)
class Demands(Shown):
    """The demands of a non-collapsed building at any intensity, as a plugin's `build(context)` returns them.

    - `at(im)` is the distribution of `edps`, and `units` has the unit of any type not in `pbee.names.EDP_UNITS`.
    - `stripes` are the analysed intensities, at which `at` may have kinks. `span` is the range that the data cover.
    - `doubts(used)` returns the warnings that apply only if the loss depends on the demands `used`.
    - `yield_drift` is the default for a demolition rule that has none, if there are no residual drifts.
    - `details` is added to the result's JSON, `sections()` to its report and `files()` to its directory.
    - `im` names the intensity measure, for plots.
    - `collapse_estimator` is the `[collapse]` section, such as `{"type": NAME}`, that fits the collapses of `table` if
      the study names neither an estimator nor a median.
    """

    _shown_by = "demands"

    edps: tuple[Edp, ...]
    at: Callable[[float], DemandDistribution]
    description: str = ""
    stripes: tuple[float, ...] = ()
    span: tuple[float, float] | None = None
    table: DemandTable | None = None
    units: Mapping[str, str] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    doubts: Callable[[Collection[Edp]], Iterable[str]] = lambda used: ()
    yield_drift: float | None = None
    limit: Limit | None = None
    details: Mapping[str, Any] = attrs.field(factory=dict)
    sections: Callable[[], Sequence[Any]] = tuple
    files: Callable[[], Mapping[str, str | bytes]] = dict
    im: str = ""
    collapse_estimator: Mapping[str, Any] | None = None

    def select(self, im: float, edps: tuple[Edp, ...] | None) -> DemandDistribution:
        """Return `at(im).only(edps)`, or with None `at(im)`. The other demands need not be calculated."""
        if isinstance(self.at, CachedDistributions):
            return self.at(im, edps)
        return self.at(im) if edps is None else self.at(im).only(edps)

    def transform(self, function: Callable[[DemandDistribution], DemandDistribution]) -> Demands:
        """Return a copy with `function` applied at every intensity. It must treat each demand by itself."""
        return attrs.evolve(self, at=CachedDistributions(lambda im, edps: function(self.select(im, edps))))

    def _facts(self) -> Mapping[str, str]:
        return {"demands": listed(map(str, self.edps)), "model": self.description or "a plugin's"}


@attrs.frozen(kw_only=True)
class DemandModelAdapter:
    """A `DemandModel` plugin with its optional `check`, which is None if the model is cheap to build."""

    build: Callable[[DemandContext], Demands]
    check: Callable[[DemandContext], Iterable[Edp | str]] | None = None


def adapt_demand_model(model: object) -> DemandModelAdapter:
    """Resolve the members of a demand model."""
    return adapt(DemandModelAdapter, model)


class DemandBuilder(Protocol):
    """The class of a `DemandModel` plugin. Its options are the keys of `[demands]`.

    If building is costly, it also has `check(context)`, which runs nothing and returns the names of the demands.
    """

    def build(self, context: DemandContext, /) -> Demands:
        """Return the demands of the non-collapsed building at any intensity."""
