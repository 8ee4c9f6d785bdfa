"""Demand: the drifts, accelerations and other responses of a building at each intensity."""

from pbee.demand.demolition import (
    Demolition,
    DemolitionRule,
    Standing,
    describe_stories,
    residual_drift,
    select_residuals,
    select_stories,
)
from pbee.demand.distribution import LARGEST_RESIDUAL, DemandDistribution, Marginal, normal_scores
from pbee.demand.locations import LocationSelection
from pbee.demand.model import DemandContext, Demands, Limit
from pbee.demand.neighbors import LikeRows
from pbee.demand.table import DemandTable, read_demands

__all__ = [
    "LARGEST_RESIDUAL",
    "DemandContext",
    "DemandDistribution",
    "DemandTable",
    "Demands",
    "Demolition",
    "DemolitionRule",
    "LikeRows",
    "Limit",
    "LocationSelection",
    "Marginal",
    "Standing",
    "describe_stories",
    "normal_scores",
    "read_demands",
    "residual_drift",
    "select_residuals",
    "select_stories",
]
