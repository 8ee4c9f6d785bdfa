"""The section `[records]`: its keys, and the ground motions that they select."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from pbee import limits
from pbee.cautions import LARGE, MODERATE, caution
from pbee.demand import DemandContext
from pbee.errors import InputError, Problems
from pbee.options import option
from pbee.records import Measure, Record, load_suite
from pbee.records.measured import format_records_without_unit
from pbee.records.patterns import find_files
from pbee.records.reading import (
    pair_records,
    reject_option_conflicts,
    validate_sample_count,
)
from pbee.records.sources import MotionSimulator, RecordFormatOptions, read_horizontal_records
from pbee.text import listed

_MIN_STRIPE_RATIO = 1.002
_METHODS_BY_KEY = {
    "stripes": ("stripes", "ida"),
    "sets": ("stripes",),
    "step": ("ida", "hunt-and-fill"),
    "max_im": ("ida", "hunt-and-fill"),
    "runs": ("hunt-and-fill",),
    "tolerance": ("hunt-and-fill",),
    "scale_factors": ("cloud",),
}


@attrs.frozen
class RecordSourceOptions(RecordFormatOptions):
    """The source of a set of records: files, a suite, simulation, or several of these."""

    files: Path | tuple[Path | Record, ...] = option("Record files; * and ? are wildcards.", default=())
    suite: str | None = option("A named set, such as fema-p695-far-field.", default=None)
    magnitude: float | None = option(
        "The magnitude of motions simulated by [ground_motion].", default=None, above=0, at_most=10
    )
    distance: float | None = option("Their hypocentral distance in km.", default=None, above=0, at_most=20_000)
    count: int | None = option("The number of motions to simulate.", default=None, at_least=1, at_most=100_000)

    @property
    def has_records(self) -> bool:
        """Whether any source is given."""
        return bool(self.files or self.suite or self.count)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        scenario = {"magnitude": self.magnitude, "distance": self.distance, "count": self.count}
        missing = [key for key, value in scenario.items() if value is None]
        if 0 < len(missing) < len(scenario):
            raise InputError(f"simulated motions need magnitude, distance and count; give {' and '.join(missing)} too")


@attrs.frozen
class StripeSet(RecordSourceOptions):
    """One stripe with its own records. `dt`, `unit` and `column` default to those of [records]."""

    im: float = option("The intensity that these records are scaled to.", above=0, below=1e9)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not self.has_records:
            raise InputError("no records: expected files, suite, or magnitude, distance and count")


@attrs.frozen
class RecordsOptions(RecordSourceOptions):
    """The records, and the analyses to run with them."""

    method: Literal["stripes", "ida", "hunt-and-fill", "cloud"] = option(
        "`stripes` runs every record at every stripe. `ida` raises each record in fixed steps until it causes "
        "collapse, and `hunt-and-fill` in adaptive steps. `cloud` runs the records as they are.",
        default="stripes",
    )
    selection: bool = option(
        "Take each stripe's records and scale factors from [selection], in place of files or a suite.", default=False
    )
    stripes: float | tuple[float, ...] | None = option(
        "The intensities that the records are scaled to.", default=None, above=0, below=1e9
    )
    sets: tuple[StripeSet, ...] | None = option("Stripes that each have their own records.", default=None)
    step: float | None = option(
        "An IDA's first intensity and step. For a measure in g, by default 0.1, or 0.05 for hunt-and-fill.",
        default=None,
        at_least=1e-9,
        below=1e9,
    )
    max_im: float | None = option(
        "An IDA's highest intensity: by default 100 steps, or 200 for hunt-and-fill.", default=None, above=0, below=1e12
    )
    runs: int | None = option(
        "Hunt-and-fill's analyses per record, 20 by default; more are run if finding collapse takes more.",
        default=None,
        at_least=1,
        at_most=limits.INTENSITIES,
    )
    tolerance: float | None = option(
        "Hunt-and-fill's relative tolerance on the collapse intensity; 0.05 by default.",
        default=None,
        at_least=0.002,
        below=1,
    )
    scale_factors: tuple[float, ...] | None = option(
        "A cloud runs each record at each of these factors; [1] by default.", default=None, at_least=1e-6, at_most=1e6
    )
    pairs: bool | None = option(
        "Each two records are one recording's components, scaled together and run as directions 1 and 2. "
        "By default only if the intensity measure needs both.",
        default=None,
    )
    seed: int | None = option("The seed of simulated motions; the study's by default.", default=None, at_least=0)
    large_scale_factor: float = option("Warn of scale factors above this.", default=5.0, at_least=1, infinite=True)
    unconverged: Literal["refuse", "skip"] = option(
        "What to do when an analysis fails at every step size: stop, or leave it out with a warning.", default="refuse"
    )

    @property
    def levels(self) -> tuple[float, ...]:
        """The intensities of `stripes` in ascending order."""
        return () if self.stripes is None else tuple(sorted(np.atleast_1d(self.stripes).tolist()))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        problems, values = Problems(), attrs.asdict(self, recurse=False)
        for key, methods in _METHODS_BY_KEY.items():
            if values[key] is not None and self.method not in methods:
                expected = " or ".join(f'"{method}"' for method in methods)
                problems.add(f'{key} goes with method = {expected}, but the method is "{self.method}"')
        problems.raise_any()
        if self.selection:
            if self.has_records or self.sets:
                problems.add("selection = true: expected no files, suite, sets or count here; [selection] has them")
            if self.method != "stripes":
                problems.add(f'selection = true: expected method = "stripes", but it is "{self.method}"')
        elif self.sets and self.has_records != bool(self.levels):
            problems.add("beside sets, the section's own stripes and records go together: give both or neither")
        elif not (self.sets or self.has_records):
            problems.add("no records: expected files, suite, sets, selection = true, or magnitude, distance and count")
        elif self.method == "stripes" and not (self.levels or self.sets):
            problems.add('expected stripes, such as [0.1, 0.2, 0.4], or method = "ida", "hunt-and-fill" or "cloud"')
        if self.stripes is not None and (self.step or self.max_im):
            problems.add("an IDA's intensities come from stripes, or from step and max_im: give one or the other")
        _check_distinct("stripes", [*self.levels, *(stripe.im for stripe in self.sets or ())], problems)
        _check_distinct("scale_factors", self.scale_factors or (), problems)
        if self.scale_factors == ():
            problems.add("scale_factors = []: expected at least one factor")
        problems.raise_any()


def _check_distinct(key: str, values: Sequence[float], problems: Problems) -> None:
    if len(values) > limits.INTENSITIES:
        problems.add(f"{key} = {len(values):,} values: expected at most {limits.INTENSITIES:,}")
    elif duplicates := [high for low, high in pairwise(sorted(values)) if high < low * _MIN_STRIPE_RATIO]:
        problems.add(f"{key} = {duplicates[0]:g} is given twice, or within 0.2% of another: expected distinct values")


@attrs.frozen(eq=False)
class Motion:
    """The input of one analysis: a record, or a pair of records for directions 1 and 2."""

    name: str
    records: tuple[Record, ...] = attrs.field(repr=False)


@attrs.define
class MotionLoader:
    """Loads the motions of `[records]`, and collects their `warnings`."""

    options: RecordsOptions
    measure: Measure
    context: DemandContext
    warnings: list[str] = attrs.field(factory=list)
    _digests_by_name: dict[str, tuple[str, ...]] = attrs.field(factory=dict)

    def validate_pairs(self) -> None:
        """Raise InputError if `records.pairs` contradicts the measure."""
        if self.measure.needs_pair and self.options.pairs is False:
            raise InputError(f"records.pairs = false, but {self.measure.name} needs both horizontal components")

    def load(self) -> dict[Motion, tuple[float, ...]]:
        """Return each motion with the intensities of its stripes, if the section has any."""
        options, needs_pair = self.options, self.measure.needs_pair
        self.validate_pairs()
        sources: list[tuple[str, RecordSourceOptions, tuple[float, ...]]] = [("records", options, options.levels)]
        for number, stripe in enumerate(options.sets or (), 1):
            column = options.column if stripe.column is None else stripe.column
            stripe = attrs.evolve(stripe, dt=stripe.dt or options.dt, unit=stripe.unit or options.unit, column=column)
            sources.append((f"records.sets[{number}]", stripe, (stripe.im,)))
        seed = self.context.seed if options.seed is None else options.seed
        problems, levels_by_motion, all_records = Problems(), dict[Motion, tuple[float, ...]](), dict[Record, None]()
        for index, (key, source, levels) in enumerate(sources):
            with problems.gather(key):
                records = self._load_records(source, (seed, index)) if source.has_records else []
                motions = self.create_motions(self._group_records(records, options.pairs or needs_pair))
                levels_by_motion |= dict.fromkeys(motions, levels)
                all_records |= dict.fromkeys(records)
            validate_sample_count(sum(len(record.acceleration) for record in all_records))
        problems.raise_any()
        # Scaling to an intensity cancels a wrong unit, but a cloud is not scaled.
        if options.method == "cloud" and (names := format_records_without_unit(all_records)):
            message = f"No unit is stated for {names}: taken to be in g"
            self.warnings.append(caution(message, "give records.unit if that is wrong", LARGE, "record-unit-assumed"))
        return levels_by_motion

    def _load_records(self, source: RecordSourceOptions, seed: tuple[int, int]) -> list[Record]:
        problems, records, context = Problems(), list[Record](), self.context
        for entry in source.files if isinstance(source.files, tuple) else (source.files,):
            if isinstance(entry, Record):
                records.append(entry)
                continue
            with problems.gather("files"):
                matches, warnings = read_horizontal_records(find_files([entry]), source, context.registry)
                records += matches
                self.warnings += warnings
                validate_sample_count(sum(len(record.acceleration) for record in records))
        if source.suite is not None:
            with problems.gather("suite"):
                records += load_suite(source.suite, context.registry)
        if source.magnitude and source.distance and source.count:
            with problems.gather():
                keys = "magnitude, distance and count"
                simulator = MotionSimulator.load(context.study, context.registry, context.base, keys)
                self.warnings += simulator.warnings(source.magnitude, source.distance)
                records += simulator.simulate(source.magnitude, source.distance, source.count, seed)
        problems.raise_any()
        reject_option_conflicts(records)
        self.warnings += (warning for record in records for warning in record.warnings)
        return records

    def _group_records(self, records: Sequence[Record], as_pairs: bool) -> list[tuple[Record, ...]]:
        groups, warnings = pair_records(records) if as_pairs and records else ([(record,) for record in records], [])
        self.warnings += warnings
        if vertical := [record.name for record in records if record.metadata.get("vertical")]:
            message = f"vertical components are applied as horizontal shaking: {listed(vertical, 5)}"
            weight = len(vertical) / len(records)
            self.warnings.append(caution(message, "leave them out of records.files", weight, "record-vertical"))
        counts = Counter(group[0].digest for group in groups)
        if duplicates := [group[0].name for group in groups if counts[group[0].digest] > 1]:
            message = f"the same samples appear more than once, and count each time: {listed(duplicates, 6)}"
            weight = MODERATE * len(duplicates) / len(groups)
            self.warnings.append(caution(message, "keep one of each in records.files", weight, "record-duplicated"))
        return groups

    def create_motions(self, groups: Sequence[tuple[Record, ...]]) -> list[Motion]:
        """Name the motions. Estimators identify a motion by its name, so different samples get different names."""
        motions: dict[str, Motion] = {}
        for group in groups:
            digests, number = tuple(record.digest for record in group), 1
            name = stem = " + ".join(record.name.strip() or "record" for record in group)
            directory = Path(str(group[0].metadata.get("file", ""))).parent.name
            while name in motions or self._digests_by_name.setdefault(name.casefold(), digests) != digests:
                number += 1
                name = f"{directory}/{stem}" if directory and number == 2 else f"{stem} #{number}"
            motions[name] = Motion(name, group)
        return list(motions.values())
