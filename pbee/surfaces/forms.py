"""Parametric forms that are fitted to a surface."""

from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee._internal.progress import reports_progress
from pbee.arrays import Bools, Floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.plugin import SurfaceForm
from pbee.registry import Registry

_PARAMETER_COUNT = 5
_MIN_INFORMATIVE_PROBABILITY = 0.002


class FittedForm(Protocol):
    """A fitted formula. It may have `leeway`: how far equally good fits can differ from it between the cells."""

    @property
    def rms_error(self) -> float:
        """The root-mean-square error in probability over the fitted cells."""

    @property
    def max_error(self) -> float:
        """The largest absolute error in probability over the fitted cells."""

    def probability(self, magnitude: ArrayLike, distance: ArrayLike) -> Floats:
        """Return the probability at distances in km. The two arguments broadcast."""

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters and the errors, as numbers by name."""


class FitsSurface(Protocol):
    """The class of a `SurfaceForm` plugin, which is instantiated with no arguments.

    A study fits every installed form. The optional attribute `key` names it in results (by default NAME_fit), and
    `title` in sentences (by default "NAME form").
    """

    def fit(self, magnitudes: Floats, distances: Floats, probability: Floats) -> FittedForm:
        """Fit `probability[magnitude, distance]`. Raise InputError if the grid cannot determine the form."""


@attrs.frozen
class SurfaceFit(Shown):
    """The bivariate lognormal surface P(M* ≤ m, R* ≥ r) of Radu and Grigoriu, eq. 15 and 16.

    The fields are the means, standard deviations and correlation of ln M* (1) and ln R* (2), and the errors of the fit.
    As printed, eq. 15 makes the probability grow with distance, so `rho` has the opposite sign here.
    """

    _shown_by = "surface-form"

    mu_1: float
    sigma_1: float
    mu_2: float
    sigma_2: float
    rho: float
    rms_error: float = 0.0
    max_error: float = 0.0

    def _facts(self) -> dict[str, str]:
        return {name: f"{value:.4g}" for name, value in self.to_dict().items()}

    def probability(self, magnitude: ArrayLike, distance: ArrayLike) -> Floats:
        """Return the probability at distances in km. The two arguments broadcast."""
        x = (np.log(np.asarray(magnitude, dtype=float)) - self.mu_1) / self.sigma_1
        y = (self.mu_2 - np.log(np.asarray(distance, dtype=float))) / self.sigma_2
        return compute_bivariate_cdf(x, y, -self.rho)

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters and the errors by name."""
        return attrs.asdict(self)


def compute_normal_density(scores: Floats) -> Floats:
    return np.asarray(np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi))


def compute_bivariate_cdf(x: Floats, y: Floats, correlation: Floats | float) -> Floats:
    """Return the standard bivariate normal distribution function, by Owen's T. The arguments broadcast."""
    from scipy.special import ndtr, owens_t

    x, y = (np.where(np.abs(score) < 1e-12, 1e-12, score) for score in (x, y))
    root = np.sqrt(1 - correlation**2)
    wedges = owens_t(x, (y / x - correlation) / root) + owens_t(y, (x / y - correlation) / root)
    return np.clip((ndtr(x) + ndtr(y)) / 2 - wedges - np.where(x * y < 0, 0.5, 0), 0, 1)


@reports_progress("Fitting the surface")
def fit_surface(
    magnitudes: ArrayLike,
    distances: ArrayLike,
    probability: ArrayLike,
    form: str = "bivariate",
    registry: Registry | None = None,
) -> Any:
    """Fit the `SurfaceForm` named `form` to `probability[magnitude][distance]`; the default returns a `SurfaceFit`.

    Distances are in km. Raise InputError if the grid cannot determine the form.
    """
    m, r, p = (np.array(values, dtype=float) for values in (magnitudes, distances, probability))
    if m.ndim != 1 or r.ndim != 1 or p.shape != (len(m), len(r)):
        raise InputError(f"probability has the shape {p.shape}: expected a row per magnitude and a column per distance")
    if not (((p >= 0) & (p <= 1)).all() and all(((x > 0) & (x < np.inf)).all() for x in (m, r))):
        raise InputError("expected probabilities from 0 to 1, and finite magnitudes and distances above 0")
    return (registry or Registry()).load(SurfaceForm, form)().fit(m, r, p)


@attrs.frozen
class _FormExtras:
    """The optional members of a form's class (`key`, `title`) or of its fit (`leeway`)."""

    key: str = ""
    title: str = ""
    leeway: float = 0.0


class FitAttempt(NamedTuple):
    """A form's `fit` and its `leeway`, or the `error` that prevented it: the grid's, unless `is_plugin_error`."""

    title: str
    fit: FittedForm | None
    leeway: float
    error: str
    is_plugin_error: bool


def fit_all_forms(m: Floats, r: Floats, probability: Floats, registry: Registry) -> dict[str, FitAttempt]:
    """Fit every installed form. Return them by key, with the built-in ones first."""
    attempts = {}
    for entry in sorted(registry.provided(SurfaceForm), key=lambda entry: not entry.is_built_in):
        name, form, fit, message, is_plugin_error = entry.plugin.name, None, None, "", False
        try:
            form = registry.load(SurfaceForm, name)
            fit = fit_surface(m, r, probability, name, registry)
        except InputError as error:
            message, is_plugin_error = str(error), form is None
        except Exception as error:
            # No other result depends on a form, so its failure must not discard the analyses.
            message, is_plugin_error = f"the plugin of {entry.provider} failed: {type(error).__name__}: {error}", True
        names, leeway = adapt(_FormExtras, form), adapt(_FormExtras, fit).leeway
        title = names.title or f"{name} form"
        attempts[names.key or f"{name}_fit"] = FitAttempt(title, fit, leeway, message, is_plugin_error)
    return attempts


def is_informative(probability: Floats) -> Bools:
    """Return whether each cell is far enough from 0 and 1 to constrain a form."""
    return (probability > _MIN_INFORMATIVE_PROBABILITY) & (probability < 1 - _MIN_INFORMATIVE_PROBABILITY)


def validate_grid(m: Floats, r: Floats, probability: Floats, min_count: int) -> None:
    """Reject a grid that cannot determine five parameters, which need `min_count` magnitudes and distances."""
    if probability.size <= _PARAMETER_COUNT or min(len(set(m)), len(set(r))) < min_count:
        raise InputError(
            f"a grid of {len(m)} by {len(r)} cannot determine five parameters; expected {min_count} by 3 or more"
        )
    rows, columns = np.nonzero(is_informative(probability))
    if len(rows) < _PARAMETER_COUNT or min(len(set(rows)), len(set(columns))) < min_count:
        raise InputError(
            f"{len(rows)} of its cells lie between 0 and 1; expected at least {_PARAMETER_COUNT}, over {min_count} "
            f"magnitudes and {min_count} distances"
        )


def compute_fit_errors(residuals: Floats) -> dict[str, float]:
    return {"rms_error": float(np.sqrt(np.square(residuals).mean())), "max_error": float(np.abs(residuals).max())}
