"""REDi's compiled loops: repair classes, crews, and the schedule of the sequences that share the site's workers."""

import math
from typing import NamedTuple

import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.compiled import borrow
from pbee.loss.vector_math import fill, internal, maximum, minimum, vectorized

BLOCK_SIZE = 328
"""The number of realizations that are classified at a time. With a power of two, rows would compete for the cache."""
DELAY_COUNT = 5
INSPECTION, FINANCING, ENGINEERING, PERMIT, LONG_LEAD = range(DELAY_COUNT)
"""The first rows of `parts`. Each sequence's contractor follows, and then each sequence's repair."""
# The columns of a row of `queue`.
REMAINING, CREW, ASSIGNED, START, SEQUENCE = range(5)
# The rows of `sums` are the worker-days to each goal, and then the damaged units.
_UNITS = 3
_TINY, _MARGIN = 1e-10, 1 + 1e-9


class Scratch(NamedTuple):
    """`sums[row, job]` and the highest `classes[sequence]`, up to 2, are of a block of realizations."""

    sums: Floats
    classes: Floats
    in_class: Floats
    queue: Floats
    crews: Floats

    @classmethod
    def allocate(cls, job_count: int, sequence_count: int) -> Scratch:
        shapes = (_UNITS + 1, job_count, BLOCK_SIZE), (sequence_count, BLOCK_SIZE), (4, BLOCK_SIZE)
        return cls(*map(np.empty, (*shapes, (job_count, 5), (job_count,))))


@vectorized
def classify_damage(
    cells: Ints,
    starts: Ints,
    sequences: Ints,
    quantity: Floats,
    time: Floats,
    limits: Floats,
    first: int,
    sums: Floats,
    classes: Floats,
    in_class: Floats,
) -> None:
    """Add to `sums` and `classes` of a `Scratch`, for the block of realizations from `first` on.

    `limits[component, realization]` is the quantity that must be exceeded for a class above 1.
    """
    quantity, time, limits, sums, classes, in_class = borrow((quantity, time, limits, sums, classes, in_class))
    last = first + BLOCK_SIZE
    for k in range(len(limits)):
        for row in range(4):
            fill(in_class[row], 0.0)
        for c in range(starts[k], starts[k + 1]):
            damaged, units = quantity[cells[c, 0]][first:last], sums[_UNITS, cells[c, 1]]
            class_quantity = in_class[cells[c, 2]]
            for b in range(len(damaged)):
                class_quantity[b] += damaged[b]
                units[b] += damaged[b]
        limit, highest, level_sum = limits[k][first:last], classes[sequences[cells[starts[k], 1]]], 0
        levels, first_class, second_class, third_class = in_class[0], in_class[1], in_class[2], in_class[3]
        for b in range(len(limit)):
            upper = second_class[b] + third_class[b]
            level = (first_class[b] + upper > 0) + (upper > limit[b]) + (third_class[b] > limit[b])
            levels[b] = level
            highest[b] = maximum(highest[b], minimum(levels[b], 2.0))
            level_sum += level
        for c in range(starts[k], starts[k + 1] if level_sum else 0):
            worker_days, job = time[cells[c, 0]][first:last], cells[c, 1]
            for goal in range(_UNITS):
                work, max_excluded = sums[goal, job], 2.0 - goal
                for b in range(len(worker_days)):
                    work[b] += worker_days[b] if levels[b] > max_excluded else 0.0


@vectorized
def trace_recovery(
    job_starts: Ints,
    is_by_unit: Bools,
    is_skipped: Bools,
    crew_factors: Floats,
    max_workers: Floats,
    delays: Floats,
    max_days: float,
    first: int,
    sums: Floats,
    classes: Floats,
    queue: Floats,
    crews: Floats,
    days: Floats,
    parts: Floats,
) -> None:
    """Set `days[goal]` and its `parts[goal, part]` along the chain that ends last, in the block from `first` on.

    Realizations are the last axis. A sequence's jobs begin at its entry of `job_starts`. A job's crew is its row of
    `crew_factors`, times its damaged units if its sequence `is_by_unit`. `max_workers` has a row for each sequence and
    then the site's. `delays` is [part, repair class], with a row of long leads in place of each sequence's repair.
    """
    crew_factors, max_workers, delays, sums, queue, parts = borrow(
        (crew_factors, max_workers, delays, sums, queue, parts)
    )
    sequence_count = len(is_by_unit)
    contractors, repairs = DELAY_COUNT, DELAY_COUNT + sequence_count
    for b in range(minimum(BLOCK_SIZE, len(is_skipped) - first)):
        r, class_sum = first + b, 0.0
        for s in range(sequence_count):
            class_sum += classes[s, b]
        if is_skipped[r] or class_sum == 0:
            continue
        site, structure_workers = max_workers[sequence_count, r], 0.0
        for s in range(sequence_count):
            requested, job_count = 0.0, 0
            for j in range(job_starts[s], job_starts[s + 1]):
                units = sums[_UNITS, j, b]
                crews[j] = crew_factors[j, r] * (units if is_by_unit[s] else 1.0 * (units > 0))
                requested += crews[j]
                job_count += units > 0
            if s == 0:
                structure_workers = maximum(minimum(minimum(requested, max_workers[0, r]), site), 1e-100)
            elif requested > max_workers[s, r] * _MARGIN:
                for j in range(job_starts[s], job_starts[s + 1]):
                    crews[j] = max_workers[s, r] / job_count

        level = int(classes[0, b])
        inspection, financing = delays[INSPECTION, 0, r], delays[FINANCING, 0, r]
        engineering, permit = delays[ENGINEERING, level, r], delays[PERMIT, level, r]
        contractor, long_lead = delays[contractors, level, r], delays[repairs, 0, r]
        if contractor + long_lead > maximum(financing, engineering + permit):
            financing = engineering = permit = 0.0
        elif financing > engineering + permit:
            contractor = long_lead = engineering = permit = 0.0
        else:
            contractor = long_lead = financing = 0.0
        previous_total, end, last = -1.0, 0.0, 0
        for goal in range(_UNITS):
            total = 0.0
            for j in range(job_starts[1]):
                total += sums[goal, j, b]
            structure = total / structure_workers
            structure_end = inspection + financing + engineering + permit + long_lead + contractor + structure
            # A count that began as a literal 0 would compile what it is passed to twice.
            n = job_starts[0]
            for s in range(1, sequence_count):
                ready = delays[contractors + s, int(classes[s, b]), r] + delays[repairs + s, 0, r]
                for j in range(job_starts[s], job_starts[s + 1]):
                    if sums[goal, j, b] > 0:
                        queue[n, REMAINING] = sums[goal, j, b]
                        queue[n, CREW] = crews[j]
                        queue[n, START] = maximum(structure_end, ready)
                        queue[n, SEQUENCE] = s
                        total += sums[goal, j, b]
                        n += 1
            if total == 0:
                continue
            # A goal's work includes that of the one before, so an equal sum is the same work.
            if total != previous_total:
                end, last = schedule_jobs(queue, n, site)
                end, previous_total = maximum(end, structure_end), total
            days[goal, r] = minimum(end, max_days)
            scale = days[goal, r] / end
            if last:
                last_contractor, last_lead = (
                    delays[contractors + last, int(classes[last, b]), r],
                    delays[repairs + last, 0, r],
                )
                parts[goal, repairs + last, r] = scale * (end - maximum(structure_end, last_contractor + last_lead))
                # The last sequence starts either when its contractor and parts are ready, or after the structure.
                if last_contractor + last_lead > structure_end:
                    parts[goal, contractors + last, r] = scale * last_contractor
                    parts[goal, LONG_LEAD, r] = scale * last_lead
                    continue
            parts[goal, INSPECTION, r] = scale * inspection
            parts[goal, FINANCING, r] = scale * financing
            parts[goal, ENGINEERING, r] = scale * engineering
            parts[goal, PERMIT, r] = scale * permit
            parts[goal, LONG_LEAD, r] = scale * long_lead
            parts[goal, contractors, r] = scale * contractor
            parts[goal, repairs, r] = scale * structure


@vectorized
def schedule_jobs(queue: Floats, n: int, site: float) -> tuple[float, int]:
    """Return the end of the last of the first `n` jobs of `queue`, which share `site` workers, and its sequence."""
    queue = borrow(queue)
    # Jobs before `active` are in progress, and those from `pending` on are not ready.
    now, end, last, active, pending = 0.0, 0.0, 0.0, n - n, 0
    while True:
        arrival, later_crews = math.inf, 0.0
        for j in range(pending, n):
            arrival = minimum(arrival, queue[j, START])
            later_crews += queue[j, CREW]
        while True:
            requested = 0.0
            for j in range(active):
                requested += queue[j, CREW]
            if requested + later_crews <= site:
                # No job will wait for workers.
                for k in range(active + n - pending):
                    j = k if k < active else k - active + pending
                    finish = maximum(now, queue[j, START]) + queue[j, REMAINING] / queue[j, CREW]
                    if finish > end:
                        end, last = finish, queue[j, SEQUENCE]
                return end, int(last)
            if active == 0 or now >= arrival:
                break
            _allocate_workers(queue, active, site)
            step = arrival - now
            for j in range(active):
                step = minimum(step, queue[j, REMAINING] / queue[j, ASSIGNED])
            now, max_assigned = arrival if step == arrival - now else now + step, 0.0
            for j in range(active - 1, -1, -1):
                rest = queue[j, REMAINING] - step * queue[j, ASSIGNED]
                if rest > _TINY * queue[j, REMAINING]:
                    queue[j, REMAINING] = rest
                    continue
                if queue[j, ASSIGNED] >= max_assigned:
                    end, last, max_assigned = now, queue[j, SEQUENCE], queue[j, ASSIGNED]
                active -= 1
                for column in range(5):
                    queue[j, column] = queue[active, column]
        now = arrival
        for j in range(pending, n):
            if not queue[j, START] > now:
                for column in range(5):
                    value = queue[j, column]
                    queue[j, column] = queue[pending, column]
                    queue[active, column] = value
                active += 1
                pending += 1
        for j in range(active):
            queue[j, ASSIGNED] = 0.0


@internal
def _allocate_workers(queue: Floats, n: int, site: float) -> None:
    """Give idle workers to the first `n` jobs, in proportion to their remaining work and up to their crews."""
    rate, is_filled = 0.0, True
    while is_filled:
        idle, open_work, is_filled = site, 0.0, rate == 0
        for j in range(n):
            assigned, crew = queue[j, ASSIGNED], queue[j, CREW]
            offered = assigned + rate * queue[j, REMAINING]
            is_filled |= (assigned < crew) & (offered >= crew)
            queue[j, ASSIGNED] = minimum(offered, crew)
            idle -= minimum(offered, crew)
            open_work += queue[j, REMAINING] if offered < crew else 0.0
        if idle <= _TINY * site or open_work == 0:
            return
        rate = idle / open_work
