"""Lost rent or income, from a measure of time."""

import attrs

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.loss import Batch, Consequence, ConsequenceContext, Consequences
from pbee.options import option
from pbee.report import amount

_BUILT_IN_LABELS = {"time": "repair time of all stories", "time_parallel": "repair time of the slowest story"}


@attrs.frozen
class Rent:
    """A price on every day that the building is out of use."""

    per_day: float = option("The rent or income of a day, in the currency of the costs.", above=0, below=1e18)
    measure: str = option("The measure of time: one in days, or one in worker-days.", default="time_parallel")
    workers: float | None = option(
        "For a measure in worker-days: the workers who share it; for time_parallel, those on one story.",
        default=None,
        above=0,
    )
    delay: float = option("Days before any repair starts.", default=0.0, at_least=0, below=1e6)

    def build(self, context: ConsequenceContext) -> Consequences:
        time, max_days = context.measure(self.measure), context.building.replacement_days
        currency = context.building.currency
        if time.unit not in ("days", "worker-days"):
            raise InputError(f"measure = {self.measure!r} is in {time.unit or 'money'}: expected days or worker-days")
        if (self.workers is None) == (time.unit == "worker-days"):
            raise InputError(f"{self.measure} is in {time.unit}: expected workers with worker-days, and only with them")
        if max_days is None:
            raise InputError("building.replacement_days is missing: expected the days that replacement takes")

        def evaluate(batch: Batch) -> dict[str, Floats]:
            days = batch.repairs[self.measure] / (self.workers or 1)
            # Replacement bounds the downtime.
            return {"lost_rent": self.per_day * (days + self.delay * (days > 0)).clip(max=max_days)}

        basis = time.label or _BUILT_IN_LABELS.get(self.measure, self.measure)
        rent = amount(self.per_day, currency)
        crew = f" shared by {self.workers:g} workers" if self.workers else ""
        delay = f", after a delay of {self.delay:g} days" if self.delay else ""
        label, max_rent = f"Lost rent ({basis})", self.per_day * max_days
        measure = Consequence("lost_rent", currency, adds_to_cost=True, if_replaced=max_rent, label=label)
        return Consequences(
            measures=[measure],
            evaluate=evaluate,
            description=f"Rent of {rent} a day is lost for the {basis}{crew}{delay}, and for at most the "
            f"{max_days:g} days that replacement takes.",
        )
