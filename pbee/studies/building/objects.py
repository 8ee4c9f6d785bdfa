"""`pbee.run` for a `BuildingModel` that was assembled in Python."""

from collections.abc import Mapping
from typing import Any

import attrs

from pbee._internal.execution import Execution
from pbee.damage import Inventory
from pbee.errors import InputError, format_value, suggest
from pbee.hazard import HazardCurve, Shaking
from pbee.loss import BuildingModel, LossModel
from pbee.names import same_im
from pbee.options import structure
from pbee.registry import Registry
from pbee.studies.building.result import BuildingResult
from pbee.studies.building.schema import BuildingFile
from pbee.studies.building.study import BuildingStudy
from pbee.studies.building.uncertainty import read_uncertainty
from pbee.studies.document import Document, split_key

SETTABLE_SECTIONS = ("name", "im", "screening", "analysis", "lifetime", "uncertainty", "pml", "exports")


def run_model(
    model: object,
    settings: Mapping[str, Any] | None = None,
    *,
    hazard: HazardCurve | None = None,
    scenario: Shaking | None = None,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> BuildingResult:
    """Run `model` as a building study. `settings` are the dotted keys of SETTABLE_SECTIONS."""
    if not isinstance(model, BuildingModel):
        hint = "; wrap it as BuildingModel(loss, demands, collapse)" if isinstance(model, LossModel) else ""
        raise InputError(
            f"expected a study's path, a dictionary of its keys, or a BuildingModel; got {format_value(model)}{hint}"
        )
    if not isinstance(hazard, HazardCurve | None):
        raise InputError(f"hazard = {format_value(hazard)}: expected a pbee.hazard.HazardCurve")
    if not isinstance(scenario, Shaking | None):
        raise InputError(f"scenario = {format_value(scenario)}: expected a pbee.hazard.Shaking")
    for key in settings or {}:
        if (section := split_key(key)[0]) not in SETTABLE_SECTIONS:
            raise InputError(
                f"cannot set {key} of a BuildingModel: change its objects; {suggest(section, SETTABLE_SECTIONS)}"
            )
    data = {"analysis": _get_solver_keys(model), "model": model, "hazard": hazard, "scenario": scenario}
    return _ModelStudy.load(Document.load(data).changed(settings or {}), registry).run(execution)


def _get_solver_keys(model: BuildingModel) -> dict[str, Any]:
    return attrs.asdict(model.loss.solver, filter=lambda _, value: value is not None)


class _ModelStudy(BuildingStudy):
    """A building study whose document holds the objects of `run_model`."""

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        data = dict(document.data)
        model, shaking, hazard = data.pop("model"), data.pop("scenario"), data.get("hazard") and data["hazard"]["file"]
        ims = {
            "settings": data.get("im"),
            "the LossModel": model.loss.im,
            "the demands": model.demands and model.demands.im,
            "the hazard": hazard and hazard.im,
        }
        ims = {source: im for source, im in ims.items() if im}
        data |= {"im": next(iter(ims.values()), "IM"), "building": model.loss.building}
        if isinstance(data["analysis"], Mapping):
            data["analysis"] = _get_solver_keys(model) | dict(data["analysis"])
        options = structure(BuildingFile, {key: value for key, value in data.items() if value is not None})
        if not all(same_im(im, options.im) for im in ims.values()):
            conflict = ", ".join(f"{im} in {source}" for source, im in ims.items())
            raise InputError(f"im: expected one intensity measure, and there is {conflict}")
        loss = attrs.evolve(model.loss, solver=options.analysis, im=model.loss.im or options.im)
        inventory = Inventory(items=tuple(loss.items))
        model = attrs.evolve(model, loss=loss)
        uncertainty = read_uncertainty(options.uncertainty, registry)
        if uncertainty and (uncertainty.options.parameters or uncertainty.propagator):
            raise InputError("uncertainty.parameters: a BuildingModel has no keys to vary; expected a study")
        fields = {"options": options, "hazard": hazard, "shaking": shaking, "inventory": inventory}
        return fields | {"model": model, "uncertainty": uncertainty}
