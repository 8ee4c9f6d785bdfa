"""The demand that drives the damage of each item of the inventory."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.damage import Component, Item
from pbee.errors import InputError, located
from pbee.names import EDP_UNITS, Edp, edp_type, im_unit, same_im
from pbee.text import listed

FLOOR_EDP_TYPES = ("PFA", "PFV", "PFD")
BUILDING_EDP_TYPES = ("PRD", "PGA", "PGV", "PGD")


@attrs.frozen
class Driver:
    """`factor` times the largest of `edps`, or the intensity itself if `edps` is empty."""

    type: str
    edps: tuple[Edp, ...]
    unit: str | None
    factor: float = 1.0

    def compute_log_unit(self, component: Component) -> float:
        """Return the log of the component's demand unit, expressed in the unit of this driver."""
        declared = component.demand_unit
        unit = self.unit or (units.base_unit(declared) if units.is_unit(declared) else declared)
        return math.log(units.factor(declared, unit))


def find_drivers(
    items: Sequence[Item],
    edps: Sequence[Edp],
    edp_units: Mapping[str, str],
    im: str | None,
    nondirectional_factor: float,
) -> list[Driver]:
    """Return the driver of each item. One InputError names every required demand that `edps` lacks."""
    available: dict[str, dict[int, list[Edp]]] = defaultdict(lambda: defaultdict(list))
    for edp in edps:
        available[edp.type][edp.location].append(edp)
    drivers, missing = [], defaultdict[str, list[str]](list)
    for item in items:
        demand_type = edp_type(item.component.demand)
        by_location = available[demand_type]
        if im and not by_location and same_im(demand_type, im):
            drivers.append(Driver(im, (), im_unit(im)))
            continue
        location = item.story + item.component.offset - (1 if demand_type in FLOOR_EDP_TYPES else 0)
        if demand_type in BUILDING_EDP_TYPES and len(by_location) == 1:
            (location,) = by_location
        candidates = by_location.get(location, [])
        if item.component.directional and item.direction != 0:
            direction, factor = item.direction, 1.0
            matches = [edp for edp in candidates if edp.direction == direction]
        else:
            direction, factor = 1, item.component.nondirectional_factor or nondirectional_factor
            matches = [edp for edp in candidates if edp.direction in (1, 2)]
            matches = matches or [edp for edp in candidates if edp.direction == 0]
        if not matches:
            missing[str(Edp(demand_type, location, direction))].append(item.id)
        unit = edp_units.get(demand_type, EDP_UNITS.get(demand_type))
        drivers.append(Driver(demand_type, tuple(matches), unit, factor))
    if missing:
        cause = "the demands do not hold it" if edps else "there are no [demands]"
        messages = [f"{edp} is needed by {listed(ids)}, but {cause}" for edp, ids in missing.items()]
        if {edp.direction for edp in edps} == {1} and any(edp.endswith("-2") for edp in missing):
            messages.append(
                "the demands are of direction 1 only: add direction 2, which recorded motions give with "
                "records.pairs = true, or list what lies in direction 2 under direction 1 too"
            )
        raise InputError(*messages, code="demand-missing")
    for item, driver in {item.id: (item, driver) for item, driver in zip(items, drivers, strict=True)}.values():
        with located(f"{item.id}: demand_unit"):
            driver.compute_log_unit(item.component)
    return drivers


def compute_log_drivers(
    drivers: Sequence[Driver], edp_indices: Mapping[Edp, int], log_demands: Floats, im: float | None
) -> Floats:
    """Return the drivers' logarithms, [driver, point], from `log_demands`, [demand, point]."""
    log_drivers = np.empty((len(drivers), log_demands.shape[1]), np.result_type(log_demands, np.float32))
    for row, driver in zip(log_drivers, drivers, strict=True):
        if driver.edps:
            log_maximum = reduce(np.maximum, (log_demands[edp_indices[edp]] for edp in driver.edps))
            np.add(log_maximum, math.log(driver.factor), out=row)
        elif im is None:
            raise InputError(f"the demand of some components is {driver.type} itself, but no intensity is given")
        else:
            row[:] = math.log(im)
    return log_drivers
