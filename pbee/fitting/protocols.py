"""The contract of an estimator plugin: its class, and the `Fit` that it returns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee.arrays import Floats, to_json_value
from pbee.display import Shown
from pbee.errors import InputError
from pbee.fitting.curve import Curve
from pbee.fitting.evidence import Evidence
from pbee.fitting.uncertainty import Sampling, Spread
from pbee.fragility import Fragility
from pbee.io import Table

Quality = Literal["low", "moderate", "high"]
"""The quality level of a fragility by ATC-58."""
QUALITY_LEVELS = get_args(Quality)


class FragilityEstimator(Protocol):
    """The class of an `Estimator` plugin. Its options are flags of `pbee fit NAME` and keys of `[collapse]`.

    It may also have `takes_data = False`, for a method of options alone; `per_state`, the name of an option that may
    hold a value for each damage state; and `own_columns`, the meaning of each further column, if it reads its table
    through `read_evidence` or `read_peaks`. An option named `threshold` says that the table holds peak demands.

    `fits_capacities = True` says that each value is that at which a specimen failed, so that a survey is rejected.
    `fit_states(table)` fits all damage states together, and returns a `Fit` by name in order of increasing severity.
    With `--by`, `prepare(table)` receives the whole table, and returns the estimator that fits each group's rows.
    """

    def fit(self, table: Table, /) -> Fit:
        """Return the fragility of one damage state."""


@attrs.frozen
class EstimatorAdapter:
    """The optional members of a `FragilityEstimator`. Only an instance has a meaningful `threshold`."""

    takes_data: bool = True
    per_state: str = ""
    own_columns: Mapping[str, str] | None = None
    threshold: object = None
    fits_capacities: bool = False
    fit_states: Callable[[Table], Mapping[str, Fit]] | None = None
    prepare: Callable[[Table], FragilityEstimator] | None = None


class FragilityFunction(Protocol):
    """Any fragility curve."""

    def probability(self, x: ArrayLike) -> Floats: ...


@attrs.frozen
class FunctionAdapter:
    """The optional members of a `FragilityFunction`."""

    distribution: str = "other"
    to_dict: Callable[[], dict[str, Any]] | None = None


def _to_tuple(texts: Iterable[str]) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(texts)


@attrs.frozen(eq=False, kw_only=True)
class Fit(Shown):
    """A fitted fragility. `Fit(median=..., beta=...)` is a lognormal, and all that an estimator must give.

    `curve` is the fitted function if that is not lognormal. `evidence` is plotted, and gives the confidence
    intervals unless `uncertainty` is None or a function that draws plausible curves on demand. `details` join the
    result's keys, `marks` are named (demand, probability) points for its plot, and `steps` describe the calculation.
    """

    _shown_by = "fragility"

    median: float = attrs.field(converter=float, kw_only=False)
    beta: float = attrs.field(converter=float, kw_only=False)
    curve: FragilityFunction | None = None
    warnings: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)
    quality: Quality = attrs.field(default="low", validator=attrs.validators.in_(QUALITY_LEVELS))
    quality_reason: str = "the estimator gives no reason for a higher level"
    evidence: Evidence | None = None
    uncertainty: Callable[[Sampling], Spread] | Literal["evidence"] | None = "evidence"
    unit: str | None = attrs.Factory(lambda self: self.evidence and self.evidence.unit, takes_self=True)
    beta_u: float = 0.0
    details: Mapping[str, Any] = attrs.Factory(dict)
    marks: Mapping[str, Sequence[tuple[float, float]]] = attrs.Factory(dict)
    steps: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)

    def __attrs_post_init__(self) -> None:
        if not (0 < self.median < math.inf and 0 <= self.beta < math.inf):
            raise InputError(
                f"the data give a median of {self.median:g} and a beta of {self.beta:g}, which is no fragility: "
                "expected a finite median above 0 and a finite beta"
            )

    def _format_parameters(self) -> str:
        return f"median {self.median:.3g}{f' {self.unit}' if self.unit else ''}, beta {self.beta:.3g}"

    def _facts(self) -> Mapping[str, str]:
        return {self.distribution: self._format_parameters(), "quality": self.quality}

    @classmethod
    def of(cls, curve: Curve, **fields: Any) -> Fit:
        """Create the fit of `curve`, with any other `fields`."""
        return cls(curve.median, curve.beta, curve=None if curve.form.distribution == "lognormal" else curve, **fields)

    @property
    def distribution(self) -> str:
        """The name of the curve's family."""
        if isinstance(self.curve, Curve):
            return self.curve.form.distribution
        return "lognormal" if self.curve is None else str(adapt(FunctionAdapter, self.curve).distribution)

    def probability(self, x: ArrayLike) -> Floats:
        """Return the probability of failure at each intensity or demand `x`, in the fit's `unit`."""
        with np.errstate(over="ignore"):
            return np.asarray((self.curve or self.lognormal()).probability(x), dtype=float)

    def lognormal(self) -> Fragility:
        """Return the equivalent lognormal fragility."""
        median = float(self.curve.lognormal().median) if isinstance(self.curve, Curve) else self.median
        return Fragility(median=median, beta=self.beta)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit's keys in result.json."""
        keys: dict[str, Any] = {"median": self.median, "beta": self.beta, "distribution": self.distribution}
        if self.unit:
            keys["unit"] = self.unit
        if isinstance(self.curve, Curve):
            keys["parameters"] = self.curve.to_dict()
        if self.curve is not None:
            keys["lognormal"] = attrs.asdict(self.lognormal())
        if self.evidence is not None:
            keys["specimens"] = self.evidence.specimens
        keys |= {"beta_u": self.beta_u, "quality": self.quality, "quality_reason": self.quality_reason}
        return dict(to_json_value(keys | dict(self.details)))
