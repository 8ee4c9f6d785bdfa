"""A consequence model."""

import attrs
import numpy as np

import pbee
from pbee.loss import Batch, Consequence, ConsequenceContext, Consequences


@attrs.frozen
class InsuredLoss:
    """The insurer's payment: the cost above a deductible, up to a limit."""

    deductible: float = pbee.option("A fraction of the replacement cost.", default=0.05, at_least=0, at_most=1)
    limit: float = pbee.option("The maximum payment, as a fraction of that cost.", default=1.0, above=0)

    def build(self, context: ConsequenceContext) -> Consequences:
        value = context.building.replacement_cost

        def paid(cost: np.ndarray) -> np.ndarray:
            return np.clip(cost - self.deductible * value, 0, self.limit * value)

        # A batch holds many realizations without collapse, demolished ones too. Draw only from batch.rng.
        def evaluate(batch: Batch) -> dict[str, np.ndarray]:
            return {"insured": paid(batch.measures["cost"])}

        # Collapse is not sampled. Its cost includes the contents.
        on_collapse = context.collapse_cost.transform(paid)
        return Consequences(
            measures=[Consequence("insured", label="Insured loss", adds_to_cost=False, on_collapse=on_collapse)],
            evaluate=evaluate,
            description=f"Insurance pays above {self.deductible:.1%} of the replacement cost, up to {self.limit:.1%}.",
        )
