"""The section [uncertainty] of a study: its keys, its samples, and the reruns of its uncertain keys."""

from pbee.studies.building.uncertainty.intensities import IntensitySamples, sample_intensities
from pbee.studies.building.uncertainty.options import UncertaintyOptions, UncertaintySection, read_uncertainty
from pbee.studies.building.uncertainty.sampler import UncertaintySampler
from pbee.studies.building.uncertainty.savings import SavingsUncertainty, sample_savings
from pbee.studies.building.uncertainty.variants import validate_parameters

__all__ = [
    "IntensitySamples",
    "SavingsUncertainty",
    "UncertaintyOptions",
    "UncertaintySampler",
    "UncertaintySection",
    "read_uncertainty",
    "sample_intensities",
    "sample_savings",
    "validate_parameters",
]
