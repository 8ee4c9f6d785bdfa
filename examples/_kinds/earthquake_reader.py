"""A reader of rates of earthquakes, for a surface study."""

import attrs
import numpy as np

from pbee.hazard import HazardSource
from pbee.surfaces import Earthquakes


@attrs.frozen
class Reader:
    """A table of faults, each with its magnitude, epicentral distance, depth and annual rate."""

    def recognises(self, source: HazardSource) -> bool:
        return source.table is not None and source.table.find("acme fault") is not None

    def read(self, source: HazardSource) -> Earthquakes:
        table = source.table
        assert table is not None
        magnitudes, rates = (table.numbers(table.require(name)) for name in ("magnitude", "rate"))
        epicentral, depths = (table.numbers(table.require(name), "km") for name in ("epicentral", "depth"))
        return Earthquakes(magnitudes, np.hypot(epicentral, depths), rates)
