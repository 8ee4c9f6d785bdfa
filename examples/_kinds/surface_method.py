"""A method that chooses which simulated motions to analyse."""

import attrs
import numpy as np

import pbee
from pbee.surfaces import Candidates, Choice


@attrs.frozen
class Stratified:
    """One motion at random from each slice of the motions, in order of their peak acceleration."""

    samples: int = pbee.option("Motions to simulate at each magnitude and distance.", default=500, at_least=2)
    analysed: int = pbee.option("How many of them to analyse.", default=25, at_least=2)

    def choose(self, candidates: Candidates) -> Choice:
        peaks = [np.abs(record.acceleration).max() for record in candidates.records()]
        slices, rng = np.array_split(np.argsort(peaks), min(self.analysed, self.samples)), candidates.rng()
        weights = np.array([len(indices) for indices in slices]) / len(peaks)
        return Choice(np.array([rng.choice(indices) for indices in slices]), weights)
