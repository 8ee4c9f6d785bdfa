"""Loss: what damage, demolition and collapse cost at an intensity, by simulation or by integration."""

from pbee.loss.assessment import BuildingModel, assess
from pbee.loss.consequences import Batch, Cell, Consequence, ConsequenceContext, ConsequenceRule, Consequences, Split
from pbee.loss.distribution import Distribution
from pbee.loss.forcing import ForcedDamage
from pbee.loss.inputs import Building, DamageCorrelation, Solver, has_units
from pbee.loss.measures import Measure
from pbee.loss.model import Case, LossModel
from pbee.loss.results import Loss, MeanLoss, MeasureLoss
from pbee.loss.story_loss import StoryFunction, story_functions

__all__ = [
    "Batch",
    "Building",
    "BuildingModel",
    "Case",
    "Cell",
    "Consequence",
    "ConsequenceContext",
    "ConsequenceRule",
    "Consequences",
    "DamageCorrelation",
    "Distribution",
    "ForcedDamage",
    "Loss",
    "LossModel",
    "MeanLoss",
    "Measure",
    "MeasureLoss",
    "Solver",
    "Split",
    "StoryFunction",
    "assess",
    "has_units",
    "story_functions",
]
