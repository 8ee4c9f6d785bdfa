"""A propagator, which chooses the index buildings of a class."""

from itertools import product

import attrs
import numpy as np

import pbee
from pbee.vulnerability import Design, IndexBuilding, Population


@attrs.frozen(eq=False)
class FullGrid(Population):
    """Every combination of equally likely values of the features."""

    # Population brings the options features and survey.
    levels: int = pbee.option("The values of each feature.", default=3, at_least=2, at_most=9)

    def design(self, rng: np.random.Generator) -> Design:
        variables, warnings = self.variables(independent=True)
        probabilities = (np.arange(self.levels) + 0.5) / self.levels
        central_first = probabilities[np.argsort(np.abs(probabilities - 0.5))]
        axes = [
            [(variable.key, variable.setting(value)) for value in variable.quantile(central_first)]
            for variable in variables
        ]
        buildings = [IndexBuilding(weight=self.levels ** -len(axes), features=dict(row)) for row in product(*axes)]
        return Design(buildings=buildings, variables=variables, warnings=warnings, description="A full grid.")
