"""An exporter, which adds files to a results directory."""

from typing import Any

import attrs

import pbee
from pbee.exporting import Export
from pbee.io import csv_text


@attrs.frozen
class LossRatios:
    """A building's mean loss ratio at each reported intensity."""

    kinds = ("building",)  # The results that it takes. As every option has a default, it runs for all of them.

    digits: int = pbee.option("The decimals to keep.", default=4, at_least=1)

    def export(self, result: Any) -> Export:
        value = result.to_dict()["replacement_cost"]
        rows = [[loss.im, round(loss["cost"].mean / value, self.digits)] for loss in result.intensities]
        return Export({"acme-ratios.csv": csv_text([result.im, "mean loss ratio"], rows)})
