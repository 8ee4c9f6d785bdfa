"""Hazard: annual rates of exceeding intensities, and the shaking of one earthquake."""

from pbee.hazard.branches import attach_fractiles, mix_hazard_curves
from pbee.hazard.curve import HazardBranches, HazardCurve
from pbee.hazard.rates import DeclaredQuantity
from pbee.hazard.reading import (
    AmbiguousMeasureError,
    MeasureMismatchError,
    hazard_measures,
    read_hazard,
)
from pbee.hazard.scenario import Shaking, scenario_shaking
from pbee.hazard.section import HazardFile, hazard_curve
from pbee.hazard.sites import HazardSites
from pbee.hazard.source import HazardSource, StatedCurves

__all__ = [
    "AmbiguousMeasureError",
    "DeclaredQuantity",
    "HazardBranches",
    "HazardCurve",
    "HazardFile",
    "HazardSites",
    "HazardSource",
    "MeasureMismatchError",
    "Shaking",
    "StatedCurves",
    "attach_fractiles",
    "hazard_curve",
    "hazard_measures",
    "mix_hazard_curves",
    "read_hazard",
    "scenario_shaking",
]
