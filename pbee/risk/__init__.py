"""Risk: loss and collapse over a hazard curve, over one earthquake's shaking, and over a building's life."""

from pbee.risk.annual import RETURN_PERIODS, Annual, AnnualLoss, annual_loss
from pbee.risk.economics import Difference, Life, Lifetime, Savings, lifetime_loss
from pbee.risk.estimator import Estimate, LossEstimator
from pbee.risk.scenario import Scenario, scenario_loss

__all__ = [
    "RETURN_PERIODS",
    "Annual",
    "AnnualLoss",
    "Difference",
    "Estimate",
    "Life",
    "Lifetime",
    "LossEstimator",
    "Savings",
    "Scenario",
    "annual_loss",
    "lifetime_loss",
    "scenario_loss",
]
