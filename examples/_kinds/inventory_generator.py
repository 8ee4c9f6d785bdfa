"""An inventory from a simple rule."""

import attrs

import pbee
from pbee.cautions import LARGE, caution
from pbee.damage import ComponentEntry, Generated, InventoryContext


@attrs.frozen
class Partitions:
    """Gypsum partitions in proportion to the floor area. The default is illustrative."""

    density: float = pbee.option("Metres of partition for each m² of floor.", default=0.3, above=0)

    def generate(self, context: InventoryContext) -> Generated:
        if not context.floor_areas:
            raise pbee.InputError("building.floor_area is missing: expected the area of one story")
        entries = [
            ComponentEntry(
                id="fema-p58:C1011.001a", stories=story, directions=(1, 2), quantity=self.density * area / 2, unit="m"
            )
            for story, area in enumerate(context.floor_areas, 1)
        ]
        # A warning says what was detected, what to do, by what fraction the result could change, and its code.
        warning = caution(
            "the inventory holds partitions only", "add the rest as [[components]]", LARGE, "acme-partial"
        )
        return Generated(entries=entries, warnings=(warning,))
