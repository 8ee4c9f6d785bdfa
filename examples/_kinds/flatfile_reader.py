"""A reader of a flatfile, for record selection."""

import attrs
import numpy as np

import pbee
from pbee.selection import Candidates


@attrs.frozen
class Reader:
    """A table of record names and magnitudes, with RotD50 spectra in g under headings such as "at 0.5 s"."""

    def recognises(self, table: pbee.Table) -> bool:
        return table.find("acme record") is not None

    def read(self, table: pbee.Table, component: str | None) -> Candidates:
        periods = [0.2, 0.5, 1.0, 2.0]
        ids = table.text(table.require("acme record"))
        return Candidates(
            ids=ids,
            periods=np.array(periods),
            spectra=np.column_stack([table.numbers(table.require(f"at {period:g} s"), "g") for period in periods]),
            component="RotD50",
            magnitudes=table.numbers(table.require("magnitude")),
            list_file_patterns=lambda index: [[f"{ids[index]}-east.*", f"{ids[index]}-north.*"]],
        )
