"""Builds REDi's consequences for one building, with their description."""

from collections.abc import Iterator
from typing import Any

import attrs

from pbee.errors import Problems
from pbee.loss import Consequence, ConsequenceContext, Consequences
from pbee.text import listed, number, percent
from pbee_plugins.consequences.redi.inventory import build_inventory
from pbee_plugins.consequences.redi.options import GOALS, SEQUENCES, RediOptions
from pbee_plugins.consequences.redi.simulation import RediSimulation

_SOURCE = (
    "It follows the documentation and values of Arup's pyREDi; the 2013 guideline's text was not available to check "
    "it against. Classes from cumulative shares, and the rule for long lead, are pbee's own."
)


def build_consequences(options: RediOptions, context: ConsequenceContext) -> Consequences:
    building, problems = context.building, Problems()
    if not building.replacement_days:
        problems.add("building.replacement_days is missing or 0: expected the calendar days that replacement takes")
    if not building.floor_areas:
        problems.add('building.floor_area is missing: expected the area of a story, such as "10000 ft2"')
    if "time" not in context.priced:
        problems.add("no component has a repair time: expected a time, in worker-days, for each damage state")
    elif (unit := context.measure("time").unit) != "worker-days":
        problems.add(f"the components' time is in {unit!r}: expected worker-days")
    with problems.gather():
        inventory = build_inventory(options, context)
    problems.raise_any()
    simulation, needs_installed = (
        RediSimulation(options, building, inventory),
        inventory.is_uncertain or inventory.simultaneous,
    )
    return Consequences(
        measures=[
            Consequence(name, "days", if_replaced=building.replacement_days, label=f"{goal} (REDi)")
            for name, goal in GOALS.items()
        ],
        evaluate=simulation.evaluate,
        cells=["quantity", "time", "installed_by_group"] if needs_installed else ["quantity", "time"],
        description=" ".join(_describe(simulation)),
        warnings=inventory.warnings,
        details=_collect_parameters(simulation),
        sections=_build_sections,
    )


def _describe(simulation: RediSimulation) -> Iterator[str]:
    options, repairs = simulation.options, simulation.inventory.repairs
    yield (
        "Downtime by REDi is the wait for inspection, financing, engineering, a permit and contractors, and then "
        f"repair, on a site that holds about {simulation.site_workers:.0f} workers. It ends by the "
        f"{number(simulation.building.replacement_days)} days that replacement takes, and leaves out utility outages."
    )
    if options.inspection_days == 1:
        yield "Inspection takes 1 day (median), as if arranged beforehand; 5 is usual otherwise (unconfirmed)."
    else:
        yield f"Inspection takes {options.inspection_days:g} days (median)."
    yield _describe_financing(options)
    if options.roof_area is None:
        yield "The roof has the top story's area."
    if ids := [name for name, repair in repairs.items() if repair.lead_days]:
        yield f"Parts with a long lead are waited for in {listed(ids, 20)}."
    if ids := [name for name, repair in repairs.items() if repair.flagged and not repair.lead_days]:
        yield f"No wait is counted for the long-lead parts of {listed(ids, 20)}: long_lead_days gives one."
    if harmless_ids := simulation.inventory.harmless:
        yield f"The study declares that the repair of {listed(harmless_ids, 20)} delays no recovery."
    if not options.scatter:
        yield "Its delays, crews and limits have no dispersion."
    yield _SOURCE


def _describe_financing(options: RediOptions) -> str:
    subject, loan = "The owner has no funds, so every repair", f"a loan (median {options.loan_days:g} days)"
    if options.funds_ratio:
        subject = f"A repair above the owner's funds, {percent(options.funds_ratio)} of the replacement cost,"
    if options.financing == "loan":
        return f"{subject} waits for {loan}."
    text = f"{subject} waits for the insurer (median {options.insurance_days:g} days)"
    if options.deductible_ratio is not None and options.funds_ratio >= options.deductible_ratio:
        text = f"{subject} is insured and does not wait, since the deductible is covered"
    limit = options.insurance_limit_ratio
    return f"{text}; above {percent(limit)} it waits for {loan}." if limit else f"{text}, with no limit."


def _collect_parameters(simulation: RediSimulation) -> dict[str, Any]:
    """Return every parameter as it is used, with areas in m²."""
    trades = ({key: value for key, value in trade._asdict().items() if value} for trade in simulation.trades)
    return attrs.asdict(simulation.options) | {
        "method": "REDi",
        "harmless": list(simulation.inventory.harmless),
        "source": _SOURCE,
        "site_workers": simulation.site_workers,
        "site_workers_sd": simulation.site_workers_sd,
        "roof_area": float(simulation.areas[-1]),
        "sequences": dict(zip(SEQUENCES, trades, strict=True)),
        "components": {name: repair.to_dict() for name, repair in simulation.inventory.repairs.items()},
    }


def _build_sections(result: Any) -> list[Any]:
    from pbee_plugins.consequences.recovery_report import build_recovery_section

    introduction = (
        "Reoccupancy needs the repairs of class 3, function those of classes 2 and 3, and full recovery all. Even the "
        "smallest repair first waits for inspection, financing and a contractor."
    )
    return [build_recovery_section(result, "Downtime by REDi", "REDi", GOALS, introduction)]
