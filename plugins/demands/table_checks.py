"""Plausibility checks of a demand table: magnitudes that another unit explains, and misnumbered or missing rows."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Bools, Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.demand import DemandTable
from pbee.errors import InputError, Problems
from pbee.io import Field, Metadata, Table, name_key
from pbee.names import Edp, im_period, im_unit, same_im
from pbee.text import listed
from pbee_plugins.demands.table_headings import ABSOLUTE_ACCELERATION_ADVICE, DRIFT_TYPES, INTENSITY

# The bounds of plausible values in the standard units, beyond which an assumed unit is rejected.
MAX_DRIFT = 0.2
MAX_OUTLIER_DRIFT = 0.5
MAX_MEDIAN_DRIFT = 0.06
MAX_MEDIAN_PGA = 3.0
MAX_MEDIAN_ACCELERATION = 5.0
MAX_MEDIAN_BY_TYPE = {"PFA": MAX_MEDIAN_ACCELERATION, "PFV": 4.0, "PFD": 3.0}
MAX_INTENSITY_OVER_MEDIAN_BOUND = 4.0
MAX_ACCELERATION = 30.0
MIN_LARGEST_PGV = 3.0
MIN_AMPLIFICATION, MAX_AMPLIFICATION = 0.2, 5.0

_LIKELY_UNITS = {kind: ["%"] for kind in DRIFT_TYPES} | {
    "PFA": ["m/s2", "cm/s2", "in/s2"],
    "PFV": ["cm/s", "in/s"],
    "PFD": ["mm", "cm", "in"],
    INTENSITY: ["%g", "m/s2", "cm/s2"],
}
_ZERO_FRACTION = 1e-6
_FLOOR_TYPES = ("PFA", "PFV", "PFD")
_ANALYSIS_NOUNS = "records|groundmotions|motions|gms|analyses|runs|accelerograms|realizations"
_COUNT_NAME = re.compile(rf"counts?|repeats|(n|no\.?|num|number)(of)?({_ANALYSIS_NOUNS}|collapses)")
_WEIGHT_NAME = re.compile(r"(record|gm|row)?weights?")


@attrs.frozen
class PlausibilityChecks:
    """Checks `demands`, as read from `table`, for a building with `stories`.

    `columns` holds the index of each demand. `unlabelled` are the demands whose unit is assumed, and
    `unlabelled_intensity` is the heading of the intensity if its unit is assumed. `marked_collapsed` [row] are the
    collapses that the file itself marks, before any drift limit.
    """

    demands: DemandTable
    table: Table
    columns: Mapping[Edp, int]
    unlabelled: Collection[Edp]
    unlabelled_intensity: str | None
    marked_collapsed: Bools
    stories: int | None

    def run(self) -> list[Diagnostic]:
        """Return the warnings, or raise `InputError` if an assumed unit or numbering is implausible."""
        problems, warnings = Problems(), list[Diagnostic]()
        with problems.gather():
            self._check_intensity_unit()
        for edp in self.columns:
            with problems.gather():
                warnings += self._check_magnitude(edp)
        problems.raise_any()
        warnings += self._check_mixed_units()
        self._check_accelerations()
        return [*warnings, *self._check_simcenter_units(), *self._check_numbering(), *self._check_rows()]

    def _get_name(self, edp: Edp) -> str:
        return self.table.columns[self.columns[edp]]

    def _select_edps(self, kind: str) -> list[Edp]:
        return [edp for edp in self.columns if edp.type == kind]

    def _get_values(self, edps: Sequence[Edp], rows: Bools | None = None) -> Floats:
        """Return the values [row, edp] of `rows`, by default the non-collapsed ones."""
        indices = [self.demands.edps.index(edp) for edp in edps]
        return self.demands.values[:, indices][~self.demands.collapsed if rows is None else rows]

    def _create_unit_error(self, message: str, edp: Edp | None, likely_units: Sequence[str] = ()) -> InputError:
        """Return the error for the assumed unit of `edp`, or of the intensity if that is None."""
        name, kind = (self._get_name(edp), edp.type) if edp else (self.unlabelled_intensity, INTENSITY)
        assumed_unit = self.demands.units[kind] if edp else im_unit(self.demands.im)
        likely_units = likely_units or _LIKELY_UNITS[kind]
        return InputError(
            f"{message}. State the unit in the heading, as in {' or '.join(f'{name} [{u}]' for u in likely_units)}, "
            f'or as demands.units.{kind} = "{likely_units[0]}"; if {assumed_unit} is meant, state "{assumed_unit}"',
            code="demand-unit-implausible",
        )

    def _check_intensity_unit(self) -> None:
        name, im, values = self.unlabelled_intensity, self.demands.im, self.demands.intensities
        if name is None or not (unit := im_unit(im)):
            return
        levels = np.unique(values)
        span = f"{levels[0]:g} to {levels[-1]:g}" if len(levels) > 1 else f"{levels[0]:g}"
        message = f"{name} has no unit and would be read as {span} {unit}"
        bound = MAX_MEDIAN_PGA if same_im(im, "PGA") or (im_period(im) or 0) >= 1 else MAX_MEDIAN_ACCELERATION
        if unit == "g" and (np.median(values) > bound or levels[-1] > MAX_INTENSITY_OVER_MEDIAN_BOUND * bound):
            raise self._create_unit_error(f"{message}, beyond recorded shaking", None)
        if same_im(im, "PGV") and levels[-1] <= MIN_LARGEST_PGV:
            raise self._create_unit_error(f"{message}, too weak to do damage", None, ["m/s"])
        if len(levels) > 3 and np.array_equal(levels, np.arange(len(levels)) + 1):
            raise InputError(
                f"{message}. If these are the stripes' numbers, give their intensities instead; if not, head the "
                f'column {name} [{unit}], or set demands.units.{INTENSITY} = "{unit}"'
            )

    def _check_magnitude(self, edp: Edp) -> Iterator[Diagnostic]:
        name, values, intensities = self._get_name(edp), self._get_values([edp]), self.demands.intensities
        largest, median = values.max(initial=0), _compute_median(values)
        if edp in self.unlabelled and edp.type in DRIFT_TYPES:
            # A drift limit marks every row of a table in percent, so the weakest rows count whether or not it does.
            weakest_rows = ~self.marked_collapsed & (intensities <= np.quantile(intensities, 0.25))
            weak_median = _compute_median(self._get_values([edp], weakest_rows))
            # A few large drifts among ordinary ones indicate unmarked collapses, and not another unit.
            is_outlier = largest <= MAX_OUTLIER_DRIFT and max(median, weak_median) <= MAX_MEDIAN_DRIFT
            if max(largest, weak_median) > MAX_DRIFT and not is_outlier:
                raise self._create_unit_error(
                    f"{name} has no unit and reaches {max(largest, weak_median):g} without collapse, as percentages "
                    "do. If such rows collapsed, mark them in a column collapsed or set collapse.drift_limit",
                    edp,
                )
        if edp in self.unlabelled and median > MAX_MEDIAN_BY_TYPE.get(edp.type, np.inf):
            message = f"{name} has no unit and is about {median:.3g}, which is implausible"
            raise self._create_unit_error(f"{message} in {self.demands.units[edp.type]}", edp)
        if (edp.type in DRIFT_TYPES and largest > MAX_DRIFT) or (edp.type == "PFA" and largest > MAX_ACCELERATION):
            amount = f"{largest:g} g" if edp.type == "PFA" else f"a drift of {largest:.0%}"
            message = f"{name} reaches {amount} in a row that is not marked as collapsed"
            advice = "if it did collapse, mark it in a column collapsed, or set collapse.drift_limit"
            yield caution(message, advice, MODERATE, "collapse-unmarked")

    def _check_mixed_units(self) -> Iterator[Diagnostic]:
        """Reject unlabelled columns that fit the unit of the other columns of their type better than the standard."""
        labels = {edp.type: label for edp, i in self.columns.items() if (label := self.table.units[i])}
        for kind, label in labels.items():
            unlabelled = [edp for edp in self._select_edps(kind) if edp in self.unlabelled]
            labelled = [edp for edp in self._select_edps(kind) if edp not in self.unlabelled]
            if not unlabelled or (factor := units.factor(label, self.demands.units[kind])) == 1:
                continue
            name, unit = self._get_name(unlabelled[0]), self.demands.units[kind]
            message = f"{name} has no unit and is read in {unit}, though other {kind} columns are in {label}"
            sums = [self._get_values(edps).sum(axis=0).mean() for edps in (unlabelled, labelled)]
            with np.errstate(divide="ignore", invalid="ignore"):
                log_ratio = np.log(sums[0] / sums[1])
            if abs(log_ratio + np.log(factor)) < abs(log_ratio):
                raise self._create_unit_error(message, unlabelled[0], [label])
            yield caution(message, f"put a unit in every heading, as in {name} [{label}]", LARGE, "demand-units-mixed")

    def _check_accelerations(self) -> None:
        """Reject floor accelerations that are zero at the ground, or of another order than the intensity."""
        floors, im = self._select_edps("PFA"), self.demands.im
        for ground in (edp for edp in floors if edp.location == 0):
            largest = self._get_values([edp for edp in floors if edp.direction == ground.direction]).max(initial=0)
            if self._get_values([ground]).max(initial=0) < _ZERO_FRACTION * largest:
                raise InputError(
                    f"{self._get_name(ground)} is 0 in every row, as accelerations relative to the ground are: "
                    f"{ABSOLUTE_ACCELERATION_ADVICE}. If the other floors' are absolute, enter the ground's"
                )
        intensities = self.demands.intensities[~self.demands.collapsed]
        if im_unit(im) != "g" or not floors or not len(intensities):
            return
        with np.errstate(over="ignore"):
            ratios = self._get_values(floors) / intensities[:, None]
            median, weak_median = np.median(ratios), np.median(ratios[intensities <= np.quantile(intensities, 0.25)])
        unlabelled = [edp for edp in floors if edp in self.unlabelled]
        # At long periods the spectrum falls well below the ground's acceleration.
        if unlabelled and median > MAX_AMPLIFICATION * np.sqrt(max(1, im_period(im) or 1)):
            message = f"the floor accelerations have no unit and, read in g, are about {median:.3g} times {im}"
            raise self._create_unit_error(message, unlabelled[0])
        if self.unlabelled_intensity and 0 < weak_median < MIN_AMPLIFICATION:
            message = f"{self.unlabelled_intensity} has no unit and, read in g, is about {1 / weak_median:.3g} times"
            raise self._create_unit_error(f"{message} the floor accelerations", None)

    def _check_simcenter_units(self) -> Iterator[Diagnostic]:
        edps = [edp for edp in self.unlabelled if self._get_name(edp)[0].isdigit()]
        if kinds := dict.fromkeys(edp.type for edp in edps if edp.type in (*_FLOOR_TYPES, "PGA", "PGV", "PGD")):
            assumptions = ", ".join(f"{kind} is read in {self.demands.units[kind]}" for kind in kinds)
            message = (
                f"SimCenter's layout with no row of units, so {assumptions}. SimCenter's tools write in the model's "
                "length unit, such as in/s2 or m/s2"
            )
            yield caution(message, 'state it, as in demands.units = { PFA = "m/s2" }', LARGE, "demand-unit-assumed")

    def _check_numbering(self) -> Iterator[Diagnostic]:
        """Check that stories are numbered from 1, and floors from 0."""
        drifts = self._select_edps("PID")
        if drifts and drifts[0].location == 0:
            first, last = self._get_name(drifts[0]), self._get_name(drifts[-1])
            if drifts[-1].location + 1 == self.stories:
                raise InputError(
                    f"the drifts run from {first} to {last}, but building.stories is {self.stories}: expected the "
                    "stories numbered from 1"
                )
            message = f"{first} is for a story 0 and is not used"
            yield caution(message, "give the stories numbered from 1", MODERATE, "story-numbering")
        roof = self.stories or max((edp.location for edp in drifts), default=0)
        for floors in filter(None, map(self._select_edps, _FLOOR_TYPES)):
            lowest, highest = floors[0], floors[-1]
            if lowest.location != 1:
                continue
            message = f"{self._get_name(highest)} is above the roof, floor {highest.location - 1}"
            remedy = (
                "and there is no floor 0: expected the floors numbered from 0, the ground. If the numbers are right, "
                f"add the column {lowest._replace(location=0)}"
            )
            # The ground's displacement is 0, and often omitted.
            if drifts and lowest.type != "PFD" and highest.location == drifts[-1].location + 1:
                raise InputError(f"{message}, {remedy}")
            if self.stories and lowest.type == "PFA" and highest.location > 1 and self._equals_pga(lowest):
                raise InputError(
                    f"{self._get_name(lowest)} equals the PGA, the floors run to {self._get_name(highest)}, {remedy}"
                )
            if roof and highest.location == roof + 1:
                message += ", and there is no floor 0. If these count from 1, each is read one floor too high"
                yield caution(message, "number the floors from 0, the ground", MODERATE, "floor-numbering")

    def _equals_pga(self, edp: Edp) -> bool:
        values, intensities = self._get_values([edp])[:, 0], self.demands.intensities[~self.demands.collapsed]
        return same_im(self.demands.im, "PGA") and len(values) > 2 and np.allclose(values, intensities, rtol=1e-3)

    def _check_rows(self) -> Iterator[Diagnostic]:
        """Warn of rows that are zero or missing, and may be collapses."""
        demands, is_zero = self.demands, np.zeros(len(self.table), dtype=bool)
        for kind in ("PID", "PRD", *_FLOOR_TYPES):
            if above_ground := [edp for edp in self._select_edps(kind) if edp.location or kind not in _FLOOR_TYPES]:
                is_zero[~demands.collapsed] |= (self._get_values(above_ground) == 0).all(axis=1)
        if is_zero.any():
            row_names = listed(map(self.table.format_row_location, np.flatnonzero(is_zero).tolist()))
            message = f"{row_names}: the response is zero, and is read as no damage"
            advice = "if these are collapses, mark them in a column collapsed; if they are failed runs, delete them"
            yield caution(message, advice, max(MODERATE, is_zero.mean()), "demand-rows-zero")
        if demands.records and not demands.collapsed.any():
            stripes = demands.stripes()
            first, last = ({demands.records[row] for row in stripes[end][1]} for end in (0, -1))
            if len(first) > 2 and last < first:
                yield caution(
                    f"{listed(sorted(first - last))}: no row at {demands.im} = {stripes[-1][0]:g}, and no row is "
                    "marked as collapsed",
                    "if they collapsed, add their rows and mark them in a column collapsed",
                    max(MODERATE, 1 - len(last) / len(first)),
                    "demand-rows-missing",
                )


def _compute_median(values: Floats) -> float:
    return float(np.median(values)) if values.size else 0.0


def reject_weighted_rows(table: Table, demands: DemandTable, unused: Collection[int]) -> None:
    """Raise `InputError` if one of the `unused` columns counts or weighs the rows."""
    stripes = [rows for _, rows in demands.stripes()]
    for i in unused:
        name = name_key(table.columns[i])
        is_count = bool(_COUNT_NAME.fullmatch(name))
        if not (is_count or _WEIGHT_NAME.fullmatch(name)):
            continue
        cells = np.array(table.text(i))
        if "collapses" in name:
            is_redundant = all(set(cells[rows]) == {str(demands.collapsed[rows].sum())} for rows in stripes)
        else:
            is_redundant = all(set(cells[rows]) <= {"1", str(len(rows))} for rows in stripes)
        if any(len(set(cells[rows])) > 1 for rows in stripes) or (is_count and not is_redundant):
            raise InputError(
                f"the column {table.columns[i]!r} counts or weighs rows: expected one row for each analysis, all of "
                "equal weight, and collapses marked in a column collapsed"
            )


def check_titles(metadata: Metadata, demands: DemandTable, failed_count: int) -> Iterator[Diagnostic]:
    """Check titles that count or qualify the analyses against the rows, of which `failed_count` were left out."""
    stripe_sizes = [len(rows) for _, rows in demands.stripes()]
    sizes = {*stripe_sizes, len(stripe_sizes), sum(stripe_sizes), len(set(demands.records))}
    sizes |= {size + failed_count for size in sizes}
    counts = {statement: float(statement.value or 0) for statement in metadata.select(Field.COUNT, ["record"])}
    # Records come in pairs, and are each run once or twice.
    matching = [statement for statement, count in counts.items() if sizes & {count / 2, count, 2 * count}]
    metadata.mark_used(matching, "the count of analyses")
    is_explained = matching or failed_count or metadata.select(Field.QUALIFIER, value="collapses omitted")
    if not is_explained and min(counts.values(), default=0) > max(stripe_sizes):
        statement = next(iter(counts))
        raise InputError(
            f"{statement.text[:200]!r} counts {counts[statement]:g}, but there are {sum(stripe_sizes)} rows, and at "
            f"most {max(stripe_sizes)} at an intensity: expected a row for each analysis, collapsed ones too"
        )
    qualifiers = ("collapses omitted", "average demands", "quantile")
    for title in [*dict.fromkeys(s.text for s in metadata.select(Field.QUALIFIER) if s.value in qualifiers)][:3]:
        message = f"{title[:200]!r} is not used. Each row is read as the plain peaks of one analysis"
        advice = "give every analysis, collapsed ones too, or delete that line if the rows already do"
        yield caution(message, advice, MODERATE, "demand-title-unused")
