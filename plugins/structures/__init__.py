"""Structural models, which `[structure] type` selects, and the views of their results."""

from collections.abc import Iterator

from pbee.plugin import Presenter, Structure, hookimpl

_GEM = "Vamvatsikos and Porter, section 4"
_CURVES = "Martins and Silva 2021"
_STRUCTURES = (
    ("linear", "An elastic oscillator", "oscillators:Linear", ""),
    ("bilinear", "An oscillator that yields, and hardens or degrades", "oscillators:Bilinear", ""),
    ("bouc-wen", "An oscillator with smooth hysteresis", "bouc_wen:BoucWen", "Radu and Grigoriu, eq. 4 and 5"),
    ("shear-stick", "One bilinear or degrading spring per story", "shear_stick:ShearStick", ""),
    ("fishbone", "One column line with yielding columns and beams", "fishbone:Fishbone", _GEM),
    ("design-stick", "A stick from base shear, period, ductility and irregularity", "design:DesignStick", _GEM),
    ("capacity-curve", "A pinched oscillator or stick from a capacity curve", "capacity_curve:CapacityCurve", _CURVES),
    ("opensees", "Your own OpenSeesPy model, as a Python function", "opensees:OpenSees", ""),
)


@hookimpl
def pbee_structures() -> Iterator[Structure]:
    for name, summary, target, citation in _STRUCTURES:
        yield Structure(name, summary, f"{__name__}.{target}", citation)


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("analysis", "Structural analyses", f"{__name__}.analysis_views:AnalysisPresenter")
    yield Presenter("pushover", "A pushover curve", f"{__name__}.model_views:StaticsPresenter")
    yield Presenter("modes", "A structure's modes", f"{__name__}.model_views:StaticsPresenter")
    yield Presenter("capacity-curve", "A capacity curve", f"{__name__}.model_views:StaticsPresenter")
