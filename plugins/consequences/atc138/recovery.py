"""Sends a batch of realizations to atc138 in jobs, and splits the results by their causes."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.errors import InputError
from pbee.loss import Batch, Split
from pbee.options import option
from pbee_plugins.consequences.atc138 import processes
from pbee_plugins.consequences.atc138.columns import Columns
from pbee_plugins.consequences.atc138.worker import Job, JobResult

GOALS = {"reoccupancy": "Days to reoccupancy", "functional": "Days to function", "full": "Days to full repair"}

# atc138 keeps about fifty arrays of realizations × columns × stories.
_MIN_JOB_SIZE, _MAX_JOB_SIZE, _MAX_JOB_VALUES = 50, 1000, 1_000_000
_DEFAULT_PROCESS_COUNT = 8
UTILITIES = ("electrical", "water", "gas")
# A cause precedes what depends on it, and so wins a tie: HVAC that waits for power counts as electrical.
_CHECK_LABELS = {
    "building_safety.red_tag": "red tag",
    "building_safety.shoring": "shoring",
    "building_safety.hazardous_material": "hazardous material",
    "tenant_safety.hazardous_material": "hazardous material",
    "building_safety.fire_suppression": "fire suppression",
    "building_safety.falling_hazard": "falling hazards at entrances",
    "building_safety.entry_door_access": "falling hazards at entrances",
    "story_access.stairs": "stairs",
    "story_access.stair_doors": "stairs",
    "story_access.horizontal_egress": "fire partitions",
    "story_access.flooding": "flooding",
    "tenant_safety.exterior": "exterior safety",
    "tenant_safety.interior": "interior falling hazards",
    "tenant_function.flooding": "flooding",
    "tenant_function.exterior": "exterior seal",
    "tenant_function.roof": "roof",
    "tenant_function.interior": "interior space",
    "tenant_function.electrical": "electrical power",
    "tenant_function.elevators": "elevators",
    "tenant_function.water_potable": "potable water",
    "tenant_function.water_sanitary": "sanitary plumbing",
    "tenant_function.hvac_ventilation": "ventilation",
    "tenant_function.hvac_heating": "heating",
    "tenant_function.hvac_cooling": "cooling",
    "tenant_function.hvac_exhaust": "exhaust",
    "tenant_function.data": "data",
}


@attrs.frozen
class Surge:
    design_pga: float = option("The PGA of the design earthquake, in g. Surge starts there.", above=0, below=10)
    pga_ratio: float = option("The site's PGA in g over the study's intensity: 1 if that is PGA.", above=0)
    dense_urban: bool = option("Delays grow up to threefold in a dense city, and else by half.", default=True)

    def evaluate(self, im: float | None) -> dict[str, Any]:
        """Return atc138's `demand_surge` at the intensity `im`."""
        return {
            "include_surge": 1,
            "is_dense_urban_area": self.dense_urban,
            "site_pga": self.pga_ratio * _require_intensity(im, "surge"),
            "pga_de": self.design_pga,
        }


@attrs.frozen
class Utilities:
    intensities: tuple[float, ...] = option(
        "Rising intensities. An outage is 0 below the first, linear between them and constant above.", at_least=0
    )
    electrical: tuple[float, ...] | None = option("Days without power at each.", default=None, at_least=0, below=1e6)
    water: tuple[float, ...] | None = option("Days without water at each.", default=None, at_least=0, below=1e6)
    gas: tuple[float, ...] | None = option("Days without gas at each.", default=None, at_least=0, below=1e6)

    def __attrs_post_init__(self) -> None:
        if not self.intensities or any(low >= high for low, high in pairwise(self.intensities)):
            raise InputError(f"intensities = {list(self.intensities)}: expected one or more, rising")
        for name, days in self._get_curves().items():
            if len(days) != len(self.intensities):
                raise InputError(f"{name} = {list(days)}: expected {len(self.intensities)} values, as in intensities")

    def _get_curves(self) -> dict[str, tuple[float, ...]]:
        curves = zip(UTILITIES, (self.electrical, self.water, self.gas), strict=True)
        return {name: days for name, days in curves if days is not None}

    def evaluate(self, im: float | None) -> dict[str, float]:
        """Return the days of each outage at the intensity `im`."""
        im = _require_intensity(im, "utilities")
        return {name: float(np.interp(im, self.intensities, days, left=0)) for name, days in self._get_curves().items()}


def _require_intensity(im: float | None, key: str) -> float:
    if im is None:
        raise InputError(f"{key} depends on the intensity, and these demands have none: remove it")
    return im


@attrs.frozen(kw_only=True, eq=False)
class Recovery:
    columns: Columns
    files: Mapping[str, str]
    version: str
    replacement_cost: float
    replacement_days: float
    engineering_share: float
    surge: Surge | None
    utilities: Utilities | None

    def evaluate(self, batch: Batch) -> dict[str, Split]:
        if_replaced = dict.fromkeys(GOALS, self.replacement_days) | {"red_tag": 1.0}
        values = {name: np.where(batch.replaced, value, 0.0) for name, value in if_replaced.items()}
        parts: dict[str, dict[str, Floats]] = {name: {} for name in values}
        groups = self._split_batch(batch)
        for realizations, result in zip(groups, self._run_jobs(batch, groups), strict=True):
            for name, split in self._split_result(result).items():
                values[name][realizations] = split.values
                for cause, part in split.parts.items():
                    parts[name].setdefault(cause, np.zeros(batch.count))[realizations] = part
        return {f"atc138_{name}": Split(values[name], parts=parts[name]) for name in values}

    def _split_batch(self, batch: Batch) -> list[Ints]:
        """Return the realizations of each job, without total losses and those with no damage and no outage."""
        damaged = (batch.cells["quantity"] > 0)[[link.cell for link in self.columns.links]].any(axis=0)
        realizations = np.flatnonzero((damaged | any(self._compute_outages(batch).values())) & ~batch.replaced)
        values_per_realization = len(self.columns.indices) * self.columns.stories
        size = np.clip(_MAX_JOB_VALUES // values_per_realization, _MIN_JOB_SIZE, _MAX_JOB_SIZE)
        return np.array_split(realizations, math.ceil(len(realizations) / size)) if len(realizations) else []

    def _compute_outages(self, batch: Batch) -> dict[str, float]:
        return dict.fromkeys(UTILITIES, 0.0) | (self.utilities.evaluate(batch.im) if self.utilities else {})

    def _run_jobs(self, batch: Batch, groups: list[Ints]) -> list[JobResult]:
        if not groups:
            return []
        execution, seeds = batch.execution, batch.rng.integers(2**32, size=len(groups)).tolist()
        build_job = partial(self._build_job, batch)
        if execution.scheduler:
            return processes.run_on_cluster(map(build_job, groups, seeds, strict=True), execution)
        max_processes = execution.workers or min(execution.threads, _DEFAULT_PROCESS_COUNT)
        with ThreadPoolExecutor(max_processes) as pool:
            return list(pool.map(lambda *job: processes.run_job(build_job(*job), max_processes), groups, seeds))

    def _build_job(self, batch: Batch, realizations: Ints, seed: int) -> Job:
        quantities, worker_days = self.columns.collect_damage(batch.cells, realizations)
        ratio = batch.repairs["cost"][realizations] / self.replacement_cost
        return {
            "files": self.files,
            "version": self.version,
            "seed": seed,
            "quantities": quantities,
            "worker_days": worker_days,
            "cost_ratio": ratio,
            "engineering_ratio": self.engineering_share * ratio,
            "outages": self._compute_outages(batch),
            "surge": self.surge.evaluate(batch.im) if self.surge else {"include_surge": 0},
        }

    def _split_result(self, result: JobResult) -> dict[str, Split]:
        days, delays, tags = result["days"], result["delays"], result["red_tag"]
        # A building that may not be entered does not function.
        delays = delays | {"functional": delays["reoccupancy"] | delays["functional"]}
        splits = {goal: Split(days[goal], parts=split_by_last_cause(days[goal], delays[goal])) for goal in GOALS}
        ids = [column.id for column in self.columns.indices]
        return splits | {"red_tag": Split(tags, parts=_split_by_component(tags, result["red_tag_columns"], ids))}


def split_by_last_cause(days: Floats, delays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Assign each realization's `days` to the check or system that ends last."""
    names = [name for name in {**_CHECK_LABELS, **delays} if name in delays]
    ends = np.array([delays[name] for name in names])
    last = (ends >= ends.max(axis=0) - 1e-6).argmax(axis=0)
    parts: dict[str, Floats] = {}
    for index in np.unique(last[days > 0]):
        label = _CHECK_LABELS.get(names[index], names[index])
        parts[label] = parts.get(label, 0) + days * (last == index)
    return parts


def _split_by_component(tags: Floats, causes: Bools, ids: Sequence[str]) -> dict[str, Floats]:
    """Divide each red tag equally among the components that cause it. `causes` is [column, realization]."""
    causing = {name: causes[np.equal(ids, name)].any(axis=0) * tags for name in dict.fromkeys(ids)}
    count = np.maximum(np.sum(list(causing.values()), axis=0), 1)
    return {name: is_cause / count for name, is_cause in causing.items() if is_cause.any()}
