"""The uncertainty of results: how well the records, the hazard and the fragilities determine them."""

from pbee.uncertainty.figures import Figure
from pbee.uncertainty.records import draw_record_weights
from pbee.uncertainty.result import Uncertainty
from pbee.uncertainty.statistics import Interval, SobolIndex, compute_fractiles

__all__ = ["Figure", "Interval", "SobolIndex", "Uncertainty", "compute_fractiles", "draw_record_weights"]
