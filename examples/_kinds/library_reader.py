"""A reader of component libraries."""

from collections.abc import Sequence
from pathlib import Path

import attrs

import pbee
from pbee.damage import Component, DamageState, Outcome, Price
from pbee.io import read_table


@attrs.frozen
class Reader:
    """A table with a row for each component, which fails at a drift ratio and is then replaced."""

    def recognises(self, path: Path) -> bool:
        return path.suffix.casefold() == ".csv" and read_table(path).find("acme part") is not None

    def read(self, paths: Sequence[Path]) -> pbee.Library:
        components = {}
        for table in map(read_table, paths):
            columns = (table.numbers(table.require(name)).tolist() for name in ("median", "beta", "cost"))
            for name, median, beta, cost in zip(table.text(table.require("acme part")), *columns, strict=True):
                if name in components:
                    raise pbee.InputError(f"{table.source}: {name} is listed twice; expected once")
                state = DamageState(median, beta, (Outcome(prices={"cost": Price((cost,))}),))
                components[name] = Component(name=name, demand="PID", demand_unit="rad", damage_states=(state,))
        return pbee.Library(paths[0].stem, components)
