"""Integrates OpenQuake's classical demos on its curves: finely, as pbee should, and on bins, as OpenQuake does.

Of pbee, only the readers of NRML and the functions' values are used. The bins were inferred from OpenQuake's results.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr

from pbee.vulnerability import read_model

POINT_COUNT = 4001
# The exports have seven figures, and so round a frequent level's probability to 1.
MAX_PROBABILITY = 1 - 5e-8


class Curve:
    """One site's probabilities of exceeding `levels` in `years`."""

    def __init__(self, levels: np.ndarray, probabilities: np.ndarray, years: float) -> None:
        self.levels, self.probabilities, self.years = levels, probabilities, years

    def integrate(self, evaluate) -> np.ndarray:
        """Return the annual value. Rates are linear in logarithms, and the last level has all of its rate."""
        has_rate = (self.probabilities > 0) & (self.probabilities < 1)
        levels, rates = self.levels[has_rate], -np.log1p(-self.probabilities[has_rate])
        edges = np.union1d(np.geomspace(levels[0], levels[-1], POINT_COUNT), levels)
        edge_rates = np.exp(np.interp(np.log(edges), np.log(levels), np.log(rates / self.years)))
        return -np.diff(edge_rates, append=0) @ evaluate(np.append(np.sqrt(edges[1:] * edges[:-1]), levels[-1]))

    def interpolate_linearly(self, levels: np.ndarray) -> np.ndarray:
        """Return the annual rates from probabilities that are linear between levels, and constant beyond."""
        return -np.log1p(-np.interp(levels, self.levels, self.probabilities).clip(max=MAX_PROBABILITY)) / self.years


def subdivide(values: np.ndarray, step_count: int) -> np.ndarray:
    return np.interp(np.arange((len(values) - 1) * step_count + 1) / step_count, np.arange(len(values)), values)


def compute_losses(function, curve: Curve) -> dict[str, float]:
    """Return the loss ratio in the curve's years, by each method."""

    def compute_exceedance(ratios: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the lognormal probabilities as [level, ratio]."""
        betas = np.sqrt(np.log1p(np.interp(levels, function.levels, function.covs) ** 2))[:, None]
        return ndtr(np.log(function.at(levels)[:, None] / ratios.clip(1e-300)) / betas - betas / 2)

    def average_largest(ratios: np.ndarray, rates: np.ndarray) -> float:
        return np.trapezoid(-np.expm1(-rates * curve.years), ratios)

    levels, fine_ratios = function.levels, np.append(0, np.geomspace(1e-4, 3, 200))
    fine_rates = curve.integrate(lambda intensities: compute_exceedance(fine_ratios, intensities))
    edges = subdivide(np.pad(levels, 1, "reflect", reflect_type="odd"), 2)[1::2]
    ratios = np.unique([0, *function.means, 1])
    binned_rates = -np.diff(curve.interpolate_linearly(edges)) @ compute_exceedance(ratios, levels)
    return {
        "sum of losses": curve.integrate(function.at) * curve.years,
        "largest loss": average_largest(fine_ratios, fine_rates),
        "largest loss, on bins": average_largest(ratios, binned_rates),
    }


def compute_damage(function, curve: Curve, step_count: int = 4) -> dict[str, np.ndarray]:
    """Return the probability of each worst state in a year, by each method."""
    levels = subdivide(function.levels, step_count)
    rates = np.pad(curve.interpolate_linearly(levels), 1, "edge")
    bin_rates = -np.diff(rates[1:] + rates[:-1]) / 2
    # The level at noDamageLimit has the damage of one just above it, and half of the rate of all weaker shaking.
    reached = {
        "integral": curve.integrate(function.at),
        "on bins, with none at noDamageLimit": bin_rates @ function.at(levels * (1 - 1e-9)),
        "on bins": bin_rates @ function.at(levels * (1 + 1e-9)),
    }
    return {name: np.diff(np.expm1(-state_rates), append=0) for name, state_rates in reached.items()}


def iterate_assets(directory: Path, model_name: str, assets: pd.DataFrame) -> Iterator[tuple]:
    """Yield each asset's row, function and curve."""
    functions, hazards = {function.id: function for function in read_model(directory / model_name).functions}, {}
    for path in directory.glob("hazard_curve-mean-*.csv"):
        years, im = re.search(r"investigation_time=([\d.]+), imt='(.*?)'", path.read_text()).groups()
        table = pd.read_csv(path, comment="#")
        hazards[im] = KDTree(table[["lon", "lat"]]), table.filter(like="poe-"), float(years)
    for row in assets.itertuples():
        tree, table, years = hazards[(function := functions[row.taxonomy]).im]
        levels = np.array([float(name.removeprefix("poe-")) for name in table.columns])
        yield row, function, Curve(levels, table.iloc[tree.query([row.lon, row.lat])[1]].to_numpy(), years)


def compute_totals(directory: Path, assets: pd.DataFrame, is_damage: bool) -> dict[str, np.ndarray]:
    """Return the structural loss, or the buildings in each state, of `assets` by each method."""
    totals = {}
    model_name = f"structural_{'fragility' if is_damage else 'vulnerability'}_model.xml"
    for row, function, curve in iterate_assets(directory, model_name, assets):
        for name, value in (compute_damage if is_damage else compute_losses)(function, curve).items():
            totals[name] = totals.get(name, 0) + value * row.number * (1 if is_damage else row.structural)
    return totals
