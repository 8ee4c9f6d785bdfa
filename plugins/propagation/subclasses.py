"""Subclass partitioning (Vamvatsikos and Porter, section 3), of listed buildings or of a file's capacity curves."""

from pathlib import Path

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.options import option
from pbee.vulnerability import Design, IndexBuilding, ListedBuilding
from pbee_plugins.structures.curve_files import list_curve_names


@attrs.frozen(eq=False)
class Subclass(ListedBuilding):
    """The index building of one subclass."""

    weight: float = option("The subclass's fraction of the class. The weights sum to 1.", at_least=0)


@attrs.frozen(eq=False)
class Subclasses:
    """A class split into subclasses that exclude each other, for correlated or bimodal features."""

    buildings: tuple[Subclass, ...] = option("One index building for each subclass.")

    def design(self, rng: np.random.Generator) -> Design:
        return Design(
            buildings=[building.index_building(building.weight) for building in self.buildings],
            description="Subclass partitioning: each index building has the weight of its subclass.",
        )


@attrs.frozen(eq=False)
class CapacityCurves:
    """A subclass for each curve of a file, which replaces the template's capacity curve."""

    file: Path = option("The capacity curves, in any layout that the structure capacity-curve reads.")
    shares: tuple[float, ...] | None = option(
        "Each curve's weight, in the file's order. They sum to 1, and are equal by default.", default=None, at_least=0
    )

    def design(self, rng: np.random.Generator) -> Design:
        names = list_curve_names(self.file)
        weights = [1 / len(names)] * len(names) if self.shares is None else self.shares
        if len(weights) != len(names):
            raise InputError(f"class.shares = {len(weights)} values: expected one for each of {len(names)} curves")
        file = {"structure.file": self.file.absolute().as_posix()}
        buildings = [
            IndexBuilding(name=f"curve {name}", weight=weight, settings=file | {"structure.curve": number})
            for number, (name, weight) in enumerate(zip(names, weights, strict=True), 1)
        ]
        weighted = "equally likely" if self.shares is None else "weighted by class.shares"
        return Design(buildings=buildings, description=f"Each curve of {self.file.name} is a building, {weighted}.")
