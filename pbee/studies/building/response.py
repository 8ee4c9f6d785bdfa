"""The sections [demands] and [collapse], which share the demand table."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.cautions import note
from pbee.demand import DemandContext, Demands, DemandTable
from pbee.demand.model import DemandModelAdapter, adapt_demand_model
from pbee.errors import InputError, Problems, located
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.io import Table
from pbee.names import im_unit
from pbee.options import get_option_fields, split_section, structure
from pbee.plugin import DemandModel, Estimator
from pbee.registry import Registry
from pbee.studies.building.schema import CollapseOptions, DemandOptions
from pbee.studies.document import Document
from pbee.studies.section_cache import reuse_section

if TYPE_CHECKING:
    from pbee.fitting import Fit

OBJECT_KEY = "given"
COLLAPSE_ADVICE = "give collapse.median and collapse.beta, or name an estimator in collapse.type"
NORMAL_SCORES = np.linspace(-6, 6, 193)
NORMAL_WEIGHTS = np.exp(-(NORMAL_SCORES**2) / 2) / np.exp(-(NORMAL_SCORES**2) / 2).sum()


@attrs.frozen
class _CollapseObject:
    """The members that identify a result of `pbee.fit`, and a fragility or a fit."""

    fits: Sequence[Fit] | None = None
    probability: Callable[[ArrayLike], Floats] | None = None


@attrs.frozen
class _EstimatorAdapter:
    fit: Callable[[Table], Fit]
    takes_data: bool = True


def wrap_objects(document: Document) -> Document:
    """Return the study with each section that is one of pbee's objects as a table that holds it."""
    data = dict(document.data)
    if isinstance(curve := data.get("hazard"), HazardCurve):
        data["hazard"] = {"file": curve}
    if isinstance(demands := data.get("demands"), Demands):
        data["demands"] = {"type": OBJECT_KEY, OBJECT_KEY: demands}
    elif isinstance(demands, Mapping) and isinstance(table := demands.get("file"), DemandTable):
        headings = {str(edp): f"{edp} [{table.units[edp.type]}]" for edp in table.edps if edp.type in table.units}
        if unit := im_unit(table.im):
            headings[table.im] = f"{table.im} [{unit}]"
        data["demands"] = {**demands, "file": table.to_frame().rename(columns=headings)}
    if _is_collapse_object(collapse := data.get("collapse")):
        data["collapse"] = {OBJECT_KEY: collapse}
    return attrs.evolve(document, data=data)


def _is_collapse_object(value: object) -> bool:
    members = adapt(_CollapseObject, value)
    return members.fits is not None or members.probability is not None


@attrs.frozen(kw_only=True)
class ResponseSections:
    """The validated sections. With neither `fragility` nor `estimator`, the demand model's estimator applies."""

    demand_model: DemandModelAdapter | None = None
    demand_options: DemandOptions = attrs.Factory(DemandOptions)
    collapse_options: CollapseOptions = attrs.Factory(CollapseOptions)
    fragility: Any = None
    estimator: _EstimatorAdapter | None = None
    requires_collapse: bool = False

    @classmethod
    def read(cls, document: Document, registry: Registry) -> ResponseSections:
        problems, fields = Problems(), dict[str, Any]()
        if isinstance(section := document.data.get("demands"), Mapping):
            common, rest = split_section(DemandOptions, section)
            with problems.gather():
                fields["demand_options"] = structure(DemandOptions, common, "demands")
            with problems.gather():
                if isinstance(demands := rest.get(OBJECT_KEY), Demands):
                    fields["demand_model"] = DemandModelAdapter(build=lambda context: demands)
                else:
                    model = registry.create(
                        DemandModel, rest, "demands", document.base, also=get_option_fields(DemandOptions)
                    )
                    fields["demand_model"] = adapt_demand_model(model)
        if isinstance(section := document.data.get("collapse"), Mapping):
            (common, rest), options = split_section(CollapseOptions, section), CollapseOptions()
            with problems.gather():
                options = structure(CollapseOptions, common, "collapse")
            with problems.gather():
                if _is_collapse_object(rest.get(OBJECT_KEY)):
                    fields["fragility"] = _select_single_fit(rest[OBJECT_KEY])
                elif "type" in rest:
                    fields["estimator"] = _create_estimator(rest, options.drift_limit, registry, document.base)
                elif rest:
                    other_keys = ("type", *get_option_fields(CollapseOptions))
                    fields["fragility"] = structure(Fragility, rest, "collapse", also=other_keys)
            fields |= {"collapse_options": options, "requires_collapse": True}
        problems.raise_any()
        return cls(**fields)

    def build_demands(self, context: DemandContext) -> Demands | None:
        if self.demand_model is None:
            return None
        demands = reuse_section("demands", context.study, partial(self.demand_model.build, context))
        dispersion = self.demand_options.added_dispersion
        if not dispersion:
            return demands
        description = f"{demands.description} A dispersion of {dispersion:g} is added for modelling."
        return attrs.evolve(demands.transform(lambda joint: joint.widened(dispersion)), description=description)

    def build_collapse(self, demands: Demands | None, registry: Registry) -> Fragility | Fit | None:
        """Return the declared or fitted collapse fragility, with its modelling uncertainty."""
        collapse, dispersion = self._fit_collapse(demands, registry), self.collapse_options.added_dispersion
        if dispersion is None and self.demand_options.added_dispersion and self._is_fitted_to_data():
            dispersion = self.demand_options.added_dispersion
        return _add_dispersion(collapse, dispersion) if collapse and dispersion else collapse

    def get_collapse_estimator(
        self, demands: Demands | None, registry: Registry
    ) -> Callable[[DemandTable], Fit] | None:
        """Return a function that fits another table as that of `demands` is fitted, or None if collapse is declared."""
        if demands is None or self.fragility is not None or not self._is_fitted_to_data():
            return None
        if estimator := self.estimator:
            return lambda table: estimator.fit(table.outcomes())
        return lambda table: _fit_by_default(
            table, demands.collapse_estimator, self.collapse_options.drift_limit, registry
        )

    def _is_fitted_to_data(self) -> bool:
        """Return whether the collapse beta comes from data alone, and so lacks modelling uncertainty."""
        if self.fragility is None:
            return self.estimator is None or self.estimator.takes_data
        from pbee.fitting import Fit

        fit = self.fragility
        return isinstance(fit, Fit) and fit.evidence is not None and "added_dispersion" not in fit.details

    def _fit_collapse(self, demands: Demands | None, registry: Registry) -> Fragility | Fit | None:
        table, drift_limit = demands.table if demands else None, self.collapse_options.drift_limit
        if table is None and drift_limit is not None:
            raise InputError(f"collapse.drift_limit = {drift_limit}: it marks rows, but there is no demand table")
        if self.fragility is not None:
            return self.fragility
        if self.estimator and not self.estimator.takes_data:
            with located("collapse"):
                fit = self.estimator.fit(Table.from_columns({}, source="no data"))
            # It rests on no analysis, so results treat it as declared.
            return fit if fit.curve or fit.warnings else fit.lognormal()
        if demands is None or table is None:
            if self.estimator:
                raise InputError(
                    "collapse.type: an estimator needs a demand table; without one, give collapse.median and beta"
                )
            if self.requires_collapse:
                raise InputError("collapse: there is no demand table to fit; give collapse.median and collapse.beta")
            return None
        if self.estimator:
            with located("collapse"):
                return self.estimator.fit(table.outcomes())
        if self.requires_collapse or table.collapsed.any():
            return _fit_by_default(table, demands.collapse_estimator, drift_limit, registry)
        return None


def _fit_by_default(
    table: DemandTable, section: Mapping[str, Any] | None, drift_limit: float | None, registry: Registry
) -> Fit:
    """Fit the table's collapses with the estimator that the demand model's `section` names."""
    counts = f"{table.collapsed.sum():,} of {len(table.collapsed):,} analyses collapsed"
    if section is None:
        raise InputError(f"collapse: {counts}, and the demand model has no default estimator; {COLLAPSE_ADVICE}")
    estimator, name = _create_estimator(section, drift_limit, registry), section["type"]
    try:
        fit = estimator.fit(table.outcomes())
    except InputError as error:
        raise InputError(
            f"collapse: {counts}, and the default estimator, {name}, cannot fit them: {error}. "
            f"Otherwise {COLLAPSE_ADVICE}"
        ) from None
    text = f"{counts}, so the fragility is fitted to them by the default estimator, {name}"
    diagnostic = note(f"{text}: median {fit.median:.3g}, beta {fit.beta:.3g}", "collapse-default-estimator")
    return attrs.evolve(fit, details={**fit.details, "default_estimator": name}, warnings=(*fit.warnings, diagnostic))


def _create_estimator(
    section: Mapping[str, Any], drift_limit: float | None, registry: Registry, base: Path | None = None
) -> _EstimatorAdapter:
    """Create the estimator that `section` names. One with an option `drift_limit` receives the study's."""
    estimator = registry.create(Estimator, section, "collapse", base, also=get_option_fields(CollapseOptions))
    if drift_limit is not None and "drift_limit" in attrs.fields_dict(type(estimator)):
        estimator = registry.create(Estimator, {**section, "drift_limit": drift_limit}, "collapse", base)
    return adapt(_EstimatorAdapter, estimator)


def _select_single_fit(collapse: Any) -> Any:
    """Return a fragility or a fit itself, or the only fit of a result of `pbee.fit`."""
    fits = adapt(_CollapseObject, collapse).fits or [collapse]
    if len(fits) != 1:
        raise InputError(f"collapse: the fit has {len(fits)} damage states; expected one, such as fit.fits[-1]")
    return fits[0]


@attrs.frozen
class _DispersedCurve:
    """A fragility of any form whose capacity is multiplied by a lognormal factor with median 1."""

    fit: Fit
    dispersion: float

    @property
    def distribution(self) -> str:
        return f"{self.fit.distribution} times lognormal"

    def probability(self, x: ArrayLike) -> Floats:
        scaled = np.multiply.outer(np.asarray(x, dtype=float), np.exp(self.dispersion * NORMAL_SCORES))
        return np.asarray(self.fit.probability(scaled.ravel()).reshape(scaled.shape) @ NORMAL_WEIGHTS)


def _add_dispersion(collapse: Fragility | Fit, dispersion: float) -> Fragility | Fit:
    """Add the square of `dispersion` to the variance of the capacity's logarithm."""
    beta = math.hypot(collapse.beta, dispersion)
    if isinstance(collapse, Fragility):
        return attrs.evolve(collapse, beta=beta)
    details = {**collapse.details, "fitted_beta": collapse.beta, "added_dispersion": dispersion}
    curve = collapse.curve and _DispersedCurve(collapse, dispersion)
    return attrs.evolve(collapse, beta=beta, curve=curve, details=details, uncertainty=None)
