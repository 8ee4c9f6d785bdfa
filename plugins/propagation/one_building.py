"""One index building (Vamvatsikos and Porter, section 7)."""

import re
from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np
from scipy.special import ndtr

from pbee.arrays import Floats
from pbee.cautions import SMALL, caution
from pbee.errors import InputError, suggest
from pbee.io import read_table
from pbee.options import option
from pbee.vulnerability import Combined, Design, IndexBuilding
from pbee_plugins.propagation.variance_rules import MAX_STD_FRACTION, warn_if_understated

_MIXTURE_ADVICE = "to keep the template's distribution, use type = 'subclasses' with one building"

_HAZUS_DATASET = "seismic/building/portfolio/Hazus v6.1"
_HAZUS_STATES = (1, 2, 3, 4)


@attrs.frozen
class OneBuilding:
    """The template's mean loss, with a published dispersion."""

    dispersion: Literal["hazus", "silva-2019"] = option(
        "The dispersion that Hazus implies for a similar class at the same mean, or Silva's formula.", default="hazus"
    )
    hazus_type: str | None = option("A Hazus type, height and design level, such as C1.H.MC.", default=None)
    occupancy: str | None = option("A Hazus occupancy, such as COM4.", default=None)

    def design(self, rng: np.random.Generator) -> Design:
        compute_std: Callable[[Floats], Floats] = compute_silva_std
        source, warnings = "Silva's (2019) formula gives", []
        if self.dispersion == "hazus":
            if not (self.hazus_type and self.occupancy):
                raise InputError(
                    "the dispersion of Hazus needs class.hazus_type, such as 'C1.H.MC', and class.occupancy, such as "
                    "'COM4'; or set class.dispersion = 'silva-2019'"
                )
            compute_std = _build_hazus_rule(self.hazus_type, self.occupancy)
            source = f"Hazus implies for {self.hazus_type}, {self.occupancy}"
        elif self.hazus_type or self.occupancy:
            message = f"hazus_type and occupancy are not used with dispersion = {self.dispersion!r}"
            warnings.append(caution(message, "remove them, or set class.dispersion = 'hazus'", SMALL, "key-unused"))

        def combine(means: Floats, stds: Floats) -> Combined:
            mean, building_variance = means[0], stds[0] ** 2
            # Neither rule is defined above a total loss.
            variance = np.where(mean > 1 + 1e-9, building_variance, compute_std(mean.clip(0, 1)) ** 2)
            within = np.minimum(building_variance, variance)
            combined = Combined(mean=mean, within=within, between=variance - within, by_rule=True)
            rule_name = f"class.dispersion = {self.dispersion!r}"
            return warn_if_understated(combined.capped(MAX_STD_FRACTION), means, stds, rule_name, _MIXTURE_ADVICE)

        return Design(
            buildings=[IndexBuilding(name="template", weight=1.0)],
            combine=combine,
            description=(
                f"One index building gives the mean and the fragilities. The deviation is what {source} at that mean."
            ),
            warnings=warnings,
        )


def compute_silva_std(mean: Floats) -> Floats:
    """Return the standard deviation of a loss ratio with this mean (Silva 2019)."""
    return np.sqrt(mean * (np.sqrt(6.8 * mean + 0.5) - 2 * mean - 0.7))


def _build_hazus_rule(building_type: str, occupancy: str) -> Callable[[Floats], Floats]:
    """Return the loss ratio's standard deviation as a function of its mean, from Hazus's fragilities in PGA."""
    columns = [f"LS{state}-Theta_{k}" for k in (0, 1) for state in _HAZUS_STATES]
    medians, betas = _read_hazus_row("fragility.csv", r"LF\.(.+)", building_type, "class.hazus_type", columns).reshape(
        2, -1
    )
    columns = [f"DS{state}-Theta_0" for state in _HAZUS_STATES]
    costs = _read_hazus_row("consequence_repair.csv", r"LF\.(.+)-Cost", occupancy, "class.occupancy", columns)
    # Some occupancies' parts add up to 99.9%.
    ratios = np.append(0, costs / costs[-1])
    shaking = np.geomspace(medians[0] * np.exp(-6 * betas[0]), medians[-1] * np.exp(6 * betas[-1]), 2000)
    reached = ndtr(np.log(shaking[:, None] / medians) / betas)
    means, squares = reached @ np.diff(ratios), reached @ np.diff(ratios**2)
    variances = np.maximum(squares - means**2, 0)
    return lambda mean: np.sqrt(np.interp(mean, [0, *means, 1], [0, *variances, 0]))


def _read_hazus_row(file: str, pattern: str, name: str, key: str, columns: list[str]) -> Floats:
    import dlml

    table = read_table(dlml.get_file(_HAZUS_DATASET, file))
    rows = {match[1]: i for i, text in enumerate(table.text(0)) if (match := re.fullmatch(pattern, text))}
    for known, row in rows.items():
        if _normalize_name(known) == _normalize_name(name):
            return np.array([float(table.text(table.require(column))[row]) for column in columns])
    raise InputError(f"{key} = {name!r}: Hazus has no such name; {suggest(name, rows)}")


def _normalize_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()
