"""A given design spectrum, with a code's rule for the mean spectrum of a suite."""

from typing import ClassVar

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution, note
from pbee.errors import InputError, located
from pbee.io import Table, TableSource, read_table
from pbee.options import option
from pbee.selection import Target, TargetContext
from pbee.text import percent

_DEFAULT_PERIOD_RANGE = (0.2, 2.0)
_PERIOD_COUNT = 40
_MAX_ACCELERATION_IN_G = 20
_PERIOD_NAMES = ("period", "T", "periods")
_ACCELERATION_NAMES = ("SA", "PSA", "Se", "spectral acceleration", "acceleration")


@attrs.frozen
class DesignSpectrum:
    """Each record is fitted to the spectrum over the range, and the suite is scaled up until its mean meets the rule.

    With stripes, the spectrum is scaled to each of them.
    """

    default_count: ClassVar[int] = 11

    spectrum: tuple[tuple[float, float], ...] | TableSource = option(
        "Pairs of [period in s, SA in g] at 5% damping, or a table with those two columns."
    )
    period_range: tuple[float, float] | None = option(
        "The periods in s over which the rule holds; by default 0.2 to 2 times the measure's.",
        default=None,
        at_least=0.01,
        at_most=20,
    )
    min_mean_ratio: float = option(
        "The suite's mean is at least this fraction of the spectrum.", default=0.9, above=0, at_most=3
    )

    def __attrs_post_init__(self) -> None:
        if self.period_range and self.period_range[0] >= self.period_range[1]:
            raise InputError(f"period_range = {list(self.period_range)}: expected the shorter period first")

    def compute_targets(self, context: TargetContext) -> list[Target]:
        if context.declared_periods:
            raise InputError("selection.periods: a code's rule holds over a whole range; expected period_range instead")
        low, high = self.period_range or np.multiply(_DEFAULT_PERIOD_RANGE, context.im_periods[[0, -1]]).tolist()
        if not low:
            raise InputError(f"selection.period_range is missing: expected it, as {context.im} gives no period")
        with located("selection.spectrum"):
            known_periods, accelerations, warnings = self._read_spectrum()
            corners = known_periods[(known_periods > low) & (known_periods < high)]
            periods = np.geomspace(low, high, _PERIOD_COUNT).round(6)
            periods = np.union1d(periods, corners.round(6)) if len(corners) <= _PERIOD_COUNT else periods
            median = interpolate_spectrum(known_periods, accelerations, periods, "it")
            im = np.exp(np.log(interpolate_spectrum(known_periods, accelerations, context.im_periods, "it")).mean())
        if not self.period_range:
            text = f"the rule holds from {low:g} to {high:g} s, which is 0.2 to 2 times the period. That is unconfirmed"
            warnings.append(note(f"{text}: check your code, and set selection.period_range", "design-rule-default"))
        if context.hazard:
            message = (
                "a design spectrum's records are not scaled to the stripe's intensity, nor consistent with [hazard]"
            )
            advice = 'for annual results, use selection.type = "conditional"'
            warnings.append(caution(message, advice, MODERATE, "design-suite-with-hazard"))
        description = f"the design spectrum, of which the mean must reach {percent(self.min_mean_ratio)}"
        return [
            Target(level, periods, median * level / im, None, description, self.min_mean_ratio, warnings=(*warnings,))
            for level in context.intensities or (float(f"{im:.9g}"),)
        ]

    def _read_spectrum(self) -> tuple[Floats, Floats, list[str]]:
        """Return the rising periods in s, SA in g, and the warnings of a file."""
        if isinstance(self.spectrum, tuple):
            columns = np.reshape(self.spectrum, (-1, 2)).T
            table = Table.from_columns({"period": columns[0], "SA": columns[1]}, "the list")
        else:
            table = read_table(self.spectrum)
        indices = [table.find(*_PERIOD_NAMES), table.find(*_ACCELERATION_NAMES)]
        if len(table.columns) == 2 and not any(table.columns):
            period_index, value_index = 0, 1
        elif len(table.columns) == 2 and indices[0] is not None and table.units[1 - indices[0]]:
            period_index, value_index = indices[0], 1 - indices[0]
        else:
            period_index, value_index = table.require(*_PERIOD_NAMES), table.require(*_ACCELERATION_NAMES)
        if len(table) < 2:
            raise InputError(f"{table.source} has {len(table)} periods: expected two or more")
        periods, values = table.numbers(period_index, "s"), table.numbers(value_index, "g")
        table.reject_cells(period_index, (np.diff(periods, prepend=-1) <= 0) | (periods < 0), "expected rising periods")
        is_invalid = (values <= 0) | (values > _MAX_ACCELERATION_IN_G)
        table.reject_cells(value_index, is_invalid, f"expected SA above 0 and up to {_MAX_ACCELERATION_IN_G} g")
        if not isinstance(self.spectrum, tuple):
            used = {period_index: ("the period", "s"), value_index: ("SA", table.units[value_index] or "g")}
            table.reading("a design spectrum", used, [] if table.units[value_index] else ["SA is in g"]).filed()
        return periods, values, list(table.warnings)


def interpolate_spectrum(known_periods: Floats, accelerations: Floats, periods: Floats, name: str) -> Floats:
    """Return SA at `periods`: linear in logarithms, which is exact on a 1/T branch, but linear from a period of 0."""
    low, high = known_periods[0], known_periods[-1]
    for period in periods[(periods < low * (1 - 1e-6)) | (periods > high * (1 + 1e-6))]:
        raise InputError(f"{name} covers {low:g} to {high:g} s: expected {period:g} s too, or periods within those")
    is_positive = known_periods > 0
    first_period = known_periods[is_positive][0]
    logs = np.log(np.maximum(periods, first_period)), np.log(known_periods[is_positive])
    values = np.exp(np.interp(*logs, np.log(accelerations[is_positive])))
    return np.where(periods < first_period, np.interp(periods, known_periods, accelerations), values)
