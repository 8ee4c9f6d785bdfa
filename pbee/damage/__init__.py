"""Components, the libraries that hold them, and a building's inventory."""

from pbee.damage.browse import check_libraries, export_library, search_components, show_component
from pbee.damage.capacity import Capacity, Family
from pbee.damage.catalog import Catalog, read_library
from pbee.damage.component import MEASURE_UNITS, Component, DamageState, Item, Outcome, Price
from pbee.damage.currency import is_plain_money
from pbee.damage.entries import ComponentEntry, Generated, InventoryContext
from pbee.damage.inventory import Inventory, InventoryOptions, build_inventory
from pbee.damage.library import Library, Spread
from pbee.damage.loss_function import LossCurve, LossFunction
from pbee.damage.variants import Variant, list_better_variants

__all__ = [
    "MEASURE_UNITS",
    "Capacity",
    "Catalog",
    "Component",
    "ComponentEntry",
    "DamageState",
    "Family",
    "Generated",
    "Inventory",
    "InventoryContext",
    "InventoryOptions",
    "Item",
    "Library",
    "LossCurve",
    "LossFunction",
    "Outcome",
    "Price",
    "Spread",
    "Variant",
    "build_inventory",
    "check_libraries",
    "export_library",
    "is_plain_money",
    "list_better_variants",
    "read_library",
    "search_components",
    "show_component",
]
