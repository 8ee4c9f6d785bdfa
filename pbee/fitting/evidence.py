"""The observations that a fragility is fitted to, and their likelihood."""

from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints, frozen_floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.fitting.curve import NORMAL, Curve, Form
from pbee.fitting.likelihood import Sample, compute_log_likelihood, has_overlap, has_positive_trend, maximize_likelihood

type Degeneracy = Literal["no failures", "all failed", "one level", "separated", "falling"]

SHIFT_GRID_SIZE = 400
_ZEROS = attrs.Factory(lambda self: np.zeros(len(self.x)), takes_self=True)


@attrs.frozen(eq=False, kw_only=True)
class Evidence(Shown):
    """At each demand `x`: how many had failed by then, had not, and failed exactly there (`onsets`).

    Each array has a value for each row. Rows with the same index in `records` come from one ground motion or
    specimen, and are not independent. `name` and `unit` are those of `x`.
    """

    x: Floats = attrs.field(converter=frozen_floats)
    failures: Floats = attrs.field(default=_ZEROS, converter=frozen_floats)
    survivals: Floats = attrs.field(default=_ZEROS, converter=frozen_floats)
    onsets: Floats = attrs.field(default=_ZEROS, converter=frozen_floats)
    records: Ints | None = None
    name: str = "edp"
    unit: str | None = None
    warnings: tuple[str, ...] = ()

    def _facts(self) -> Mapping[str, str]:
        span = {self.name: f"{self.x.min():.3g} to {self.x.max():.3g} {self.unit or ''}"} if len(self.x) else {}
        return {"failed": f"{(self.failures + self.onsets).sum():,.0f} of {self.specimens:,}"} | span

    @property
    def n(self) -> Floats:
        """The number observed in each row."""
        return self.failures + self.survivals + self.onsets

    @property
    def specimens(self) -> int:
        """The number observed in all rows."""
        return round(self.n.sum())

    @property
    def record_count(self) -> int:
        """The number of distinct records, or 0 if the rows name none."""
        return 0 if self.records is None else len(np.unique(self.records))

    @property
    def has_repeated_records(self) -> bool:
        """Whether some record has more than one row."""
        return 0 < self.record_count < len(self.x)

    def select_rows(self, rows: Bools | Ints) -> Evidence:
        """Return the rows that a mask or an array of indices selects."""
        x, failures, survivals, onsets = (c[rows] for c in (self.x, self.failures, self.survivals, self.onsets))
        records = None if self.records is None else self.records[rows]
        return attrs.evolve(self, x=x, failures=failures, survivals=survivals, onsets=onsets, records=records)

    def pool_rows(self, bins: Ints | None = None) -> Evidence:
        """Return one row for each demand in increasing order, or for each index in `bins` at its mean demand."""
        levels, indices = np.unique(self.x if bins is None else bins, return_inverse=True)
        x = levels if bins is None else np.bincount(indices, self.n * self.x) / np.bincount(indices, self.n)
        failures, survivals, onsets = (np.bincount(indices, c) for c in (self.failures, self.survivals, self.onsets))
        return attrs.evolve(self, x=x, failures=failures, survivals=survivals, onsets=onsets, records=None)

    def to_sample(self, form: Form) -> Sample:
        """Return the rows on the axis of `form`, without survivals at or below its shift, which are certain."""
        is_above = self.x > form.shift
        if (is_invalid := ~is_above & (self.survivals < self.n)).any():
            raise InputError(
                f"shift = {form.shift:g}: expected less than the lowest failure, {self.x[is_invalid].min():g}"
            )
        columns = (form.transform(self.x), self.failures, self.survivals, self.onsets)
        return Sample(*(values[is_above, None] for values in columns))

    def find_degeneracy(self, form: Form | None = None) -> Degeneracy | None:
        """Return why the likelihood has no finite maximum, or None if it has one."""
        if not (self.failures.any() or self.onsets.any()):
            return "no failures"
        if not (self.survivals.any() or self.onsets.any()):
            return "all failed"
        sample = self.to_sample(form or Form())
        if not np.ptp(sample.x):
            return "one level"
        if not has_overlap(sample)[0]:
            return "separated"
        return None if has_positive_trend(sample)[0] else "falling"

    def fit_max_likelihood(self, form: Form | None = None) -> Curve:
        """Return the maximum likelihood curve of `form`, which is lognormal by default."""
        form = form or Form()
        if degeneracy := self.find_degeneracy(form):
            raise InputError(f"beta cannot be estimated: the likelihood has no finite maximum ({degeneracy})")
        sample = self.pool_rows().to_sample(form)
        location, scale = maximize_likelihood(form.link, *(values.T for values in sample if values is not None))
        if not np.isfinite(location + scale).all():
            raise InputError("beta cannot be estimated: the search for the most likely curve did not converge")
        return Curve(float(location[0]), float(scale[0]), form)

    def log_likelihood(self, curve: Curve) -> float:
        """Return the log-likelihood of `curve`, without binomial coefficients.

        Densities are per unit of demand, so that forms can be compared.
        """
        sample = self.pool_rows().to_sample(curve.form)
        a, b = np.array([-curve.location / curve.scale]), np.array([1 / curve.scale])
        log_jacobian = np.sum(sample.x * sample.onsets) if curve.form.logarithmic and sample.onsets is not None else 0
        return float(compute_log_likelihood(curve.form.link, sample, a, b)[0] - log_jacobian)

    def estimate_shift(self) -> float:
        """Return the shift of a lognormal at the best local maximum of the likelihood, from 0 to the lowest failure.

        The global maximum is useless: with onsets, the likelihood is unbounded at the lowest failure itself.
        """
        levels = self.pool_rows()
        lowest = levels.x[levels.survivals < levels.n].min()
        shifts = lowest * (1 - np.linspace(1, 0, SHIFT_GRID_SIZE, endpoint=False) ** 2)
        is_above = levels.x > shifts[:, None]
        x = np.log(np.where(is_above, levels.x - shifts[:, None], lowest))
        counts = [is_above * values for values in (levels.failures, levels.survivals, levels.onsets)]
        location, scale = maximize_likelihood(NORMAL, x, *counts)
        sample = Sample(x.T, *(values.T for values in counts))
        value = compute_log_likelihood(NORMAL, sample, -location / scale, 1 / scale) - x @ levels.onsets
        peaks = np.flatnonzero((value[:-1] >= value[1:] - 1e-9) & np.append(True, value[1:-1] > value[:-2] + 1e-9))
        if not len(peaks):
            raise InputError(
                f"the shift cannot be estimated: the likelihood keeps rising up to the lowest failure, {lowest:g}. "
                "Give shift"
            )
        return float(shifts[peaks[np.argmax(value[peaks])]])
