"""An inventory from the replacement cost alone."""

import attrs

from pbee.damage import Generated, InventoryContext
from pbee.options import option


@attrs.frozen
class StoryBasedGenerator:
    """Each story has an equal part of the replacement cost, divided among the `story-based` database's components."""

    directions: int | str | tuple[int | str, ...] = option("The directions that share the value equally.", default=1)

    def generate(self, context: InventoryContext) -> Generated:
        return context.spread("story-based", self.directions)
