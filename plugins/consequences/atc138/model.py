"""The options of `[consequences.atc138]`, and the model that they make for a building."""

from collections.abc import Iterator
from typing import Any

import attrs

from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.errors import InputError
from pbee.loss import Consequence, ConsequenceContext, Consequences
from pbee.options import option
from pbee_plugins.consequences.atc138.columns import Columns, build_columns
from pbee_plugins.consequences.atc138.layout import Layout, LayoutOptions, build_input_files, check_layout
from pbee_plugins.consequences.atc138.package import Package, flatten_keys, get_number, list_errors, load_package
from pbee_plugins.consequences.atc138.recovery import GOALS, Recovery, Surge, Utilities

_REQUIRED_BUILDING_KEYS = {
    "replacement_days": "the calendar days that replacement takes",
    "floor_area": 'the area of a story, such as "10000 ft2"',
    "story_height": 'the height of a story, such as "13 ft"',
}
_DEFAULT_ANNUAL_REALIZATIONS = 200


@attrs.frozen
class Atc138(LayoutOptions):
    """Days to reoccupancy, function and full repair, and the red tag, by the fault trees of ATC-138."""

    realizations: int = option(
        "The maximum number of the study's realizations to use at each reported intensity.", default=2000, at_least=2
    )
    annual_realizations: int | None = option(
        "The same at each of the many intensities of an annual result; by default 200, or `realizations` if fewer.",
        default=None,
        at_least=2,
    )
    engineering_share: float = option(
        "The fraction of the repair cost that needs an engineer's design.", default=0.1, at_least=0, at_most=1
    )
    surge: Surge | None = option("Longer delays after strong shaking; none by default.", default=None)
    utilities: Utilities | None = option("Outages of power, water and gas; none by default.", default=None)
    options: dict[str, Any] | None = option(
        "Changes to the atc138 package's default_inputs.json, under its own keys.", default=None
    )

    def build(self, context: ConsequenceContext) -> Consequences:
        package, building = load_package(), context.building
        if problems := list(self._validate(context, package)):
            raise InputError(*problems)
        columns = build_columns(context.cells, context.items, building.stories, package)
        layout, days = self.build_layout(building, columns, package), float(building.replacement_days or 0)
        recovery = Recovery(
            columns=columns,
            files=build_input_files(layout, columns, building.replacement_cost, self.options or {}, package),
            version=package.version,
            replacement_cost=building.replacement_cost,
            replacement_days=days,
            engineering_share=self.engineering_share,
            surge=self.surge,
            utilities=self.utilities,
        )
        warnings = [*columns.warnings, *check_layout(layout, columns, package)]
        warnings += self._check_fire_watch(package, columns)
        annual_count = self.annual_realizations or min(self.realizations, _DEFAULT_ANNUAL_REALIZATIONS)
        times = [
            Consequence(f"atc138_{goal}", "days", if_replaced=days, label=f"{label} (ATC-138)")
            for goal, label in GOALS.items()
        ]
        return Consequences(
            measures=[*times, Consequence("atc138_red_tag", if_replaced=1, label="Red tag (ATC-138)", flag=True)],
            evaluate=recovery.evaluate,
            cells=["quantity", "time", "installed"] if columns.nominal_quantities else ["quantity", "time"],
            realizations=self.realizations,
            annual_realizations=annual_count,
            description=" ".join(self._describe(package, columns, layout, days, annual_count)),
            warnings=warnings,
            details={
                "version": package.version,
                "realizations": self.realizations,
                "annual_realizations": annual_count,
                "assumed": list(layout.assumed),
                "left_out": list(columns.omitted),
                "absent_systems": _list_absent_systems(package, columns),
                "surge": self.surge and attrs.asdict(self.surge),
                "utilities": self.utilities and attrs.asdict(self.utilities),
                "options": self.options or {},
            },
            sections=_build_sections,
        )

    def _validate(self, context: ConsequenceContext, package: Package) -> Iterator[str]:
        building = attrs.asdict(context.building, recurse=False)
        for key, meaning in _REQUIRED_BUILDING_KEYS.items():
            if building[key] is None:
                yield f"building.{key} is missing: expected {meaning}"
        if "time" not in context.priced:
            yield "no component has a repair time, so all damage would count as repaired at once: give them a time"
        yield from list_errors(self.options or {}, package.defaults)

    def _check_fire_watch(self, package: Package, columns: Columns) -> Iterator[Diagnostic]:
        if (self.options or {}).get("functionality_options", {}).get("fire_watch", True):
            return
        mains = []
        for column, row in zip(columns.indices, columns.rows, strict=True):
            component = package.components[column.id]
            is_main = package.systems[component["system_id"]] == "fire" and component["service_location"] == "building"
            if is_main and get_number(row, "impairs_system_operation"):
                mains.append(column.id)
        if len(mains) > 1:
            yield caution(
                f"without a fire watch, atc138 1.4 overlooks broken sprinkler pipes unless all of {', '.join(mains)} "
                "break on one story, so reoccupancy may be too quick",
                "give them one ATC-138 id",
                MODERATE,
                "atc138-fire-watch",
            )

    def _describe(
        self, package: Package, columns: Columns, layout: Layout, days: float, annual_count: int
    ) -> Iterator[str]:
        yield (
            f"Recovery by ATC-138 is that of the atc138 package {package.version}, on up to {self.realizations:,} "
            f"realizations, and {annual_count:,} at each intensity of an annual result. A total loss is red-tagged and "
            f"takes {days:g} days. Engineering is {self.engineering_share:g} of the repair cost, read as US "
            "dollars. pbee divides a direction's damage equally between its two façades, and racks no doors."
        )
        if self.surge:
            yield (
                f"Demand surge follows a PGA of {self.surge.pga_ratio:g} times the intensity, against a design PGA of "
                f"{self.surge.design_pga:g} g."
            )
        else:
            yield "There is no demand surge."
        yield "Utilities are out for the days given." if self.utilities else "Utilities never fail."
        if absent := _list_absent_systems(package, columns):
            yield f"These systems have no component, and so no damage: {', '.join(absent)}."
        if layout.assumed:
            yield f"Assumed: {'; '.join(layout.assumed)}."
        overrides = flatten_keys(self.options or {}, "")
        changes = ", ".join(f"{key.split('.', 2)[2]} = {value}" for key, value in overrides.items())
        exceptions = f", but for {changes}" if changes else ""
        yield f"The package's options are its defaults{exceptions}."


def _build_sections(result: Any) -> list[Any]:
    from pbee_plugins.consequences.recovery_report import build_recovery_section

    goals = {"atc138_reoccupancy": "Reoccupancy", "atc138_functional": "Function", "atc138_full": "Full repair"}
    introduction = (
        "The building is reoccupied when every story is safe and can be reached, and functions when each also has the "
        "services that its use needs. Temporary repairs count, so both may come long before full repair."
    )
    flags = {"atc138_red_tag": "What causes a red tag (ATC-138): its probability, divided equally among the causes."}
    return [build_recovery_section(result, "Recovery by ATC-138", "ATC-138", goals, introduction, flags)]


def _list_absent_systems(package: Package, columns: Columns) -> list[str]:
    present = {package.components[name]["system_id"] for name, total in columns.installed.items() if total.any()}
    return [name for number, name in package.systems.items() if number not in present]
