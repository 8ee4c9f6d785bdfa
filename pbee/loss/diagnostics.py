"""Warnings about a building's inputs that are valid but probably wrong, and about assumptions behind its losses."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution
from pbee.loss.assessment import BuildingModel
from pbee.loss.inputs import get_replacement_key
from pbee.loss.layout import is_contents
from pbee.loss.model import LossModel
from pbee.loss.results import Loss, MeanLoss
from pbee.report.formatting import amount
from pbee.text import listed, number, percent

MAX_LISTED_IDS = 5
MIN_TOTAL_LOSS_FRACTION = 1e-3
# The probability and the annual rate above which repairs that exceed the replacement cost are reported.
MAX_EXCESS_PROBABILITY, MAX_EXCESS_RATE = 0.02, 1e-4


def collect_input_warnings(model: BuildingModel) -> Iterator[Diagnostic]:
    """Yield the warnings about the building's values and inventory."""
    loss, building = model.loss, model.loss.building
    if building.occupants and not model.can_collapse and any(m.name == "deaths" for m in loss.builtin_measures):
        message = "deaths come from collapse only, and are 0 because the study has no [collapse]"
        yield caution(message, "add a [collapse]", LARGE, "deaths-without-collapse")
    inventory_value = sum(item.value or 0 for item in loss.items if is_contents(item))
    if building.contents_value is not None and inventory_value > 1.01 * building.contents_value:
        yield caution(
            f"the inventory's contents are worth {amount(inventory_value, building.currency)}, but a collapse loses "
            f"building.contents_value, {amount(building.contents_value, building.currency)}",
            "make them agree, and note that a value is for each story and each direction",
            MODERATE,
            "contents-value-mismatch",
        )
    yield from _check_priced_measures(loss)


def _check_priced_measures(model: LossModel) -> Iterator[Diagnostic]:
    """Time, carbon and energy count only the components that price them."""
    components = {item.id: item.component for item in model.items if not is_contents(item)}
    priced = {id: {name for name, _ in component.prices()} for id, component in components.items()}
    missing_measures: dict[tuple[str, ...], list[str]] = {}
    for measure in ("time", "carbon", "energy"):
        if measure not in model.priced:
            if model.building.replacement(measure) is not None:
                message = f"building.replacement_{measure} is not used, because no component has the measure {measure}"
                yield caution(
                    message, "remove it, or use components that have that measure", SMALL, "replacement-unused"
                )
        elif ids := tuple(id for id, names in priced.items() if "cost" in names and measure not in names):
            missing_measures.setdefault(ids, []).append(measure)
    for ids, measures in missing_measures.items():
        message = f"too low, because none is given for the repair of {listed(ids, MAX_LISTED_IDS)}"
        advice = "give those figures in a library that extends the components"
        yield caution(message, advice, SMALL, "measure-partly-priced", location=", ".join(measures))


def collect_loss_warnings(
    model: LossModel, losses: Sequence[Loss], annual: Mapping[str, MeanLoss] | None
) -> Iterator[Diagnostic]:
    """Yield the warnings about the reported `losses`, and about the `annual` ones, which are by measure."""
    has_total_losses = any(loss.p_collapse + loss.p_demolition > MIN_TOTAL_LOSS_FRACTION for loss in losses)
    if annual and annual["cost"].by_cause["repair"] < (1 - MIN_TOTAL_LOSS_FRACTION) * annual["cost"].mean:
        has_total_losses = True
        if names := [m.name for m in model.builtin_measures if m.repair_only and m.name != "time_parallel"]:
            message = "annual figures sum repairs only, and leave out collapsed and demolished buildings"
            advice = f"give {', '.join(map(get_replacement_key, names))}"
            yield caution(message, advice, MODERATE, "annual-repair-only", location=", ".join(names))
    if has_total_losses:
        yield from _check_structural_fraction(model)
    if model.building.total_loss_threshold > 1:
        yield from _check_excess_repairs(model, losses, annual)


def _check_structural_fraction(model: LossModel) -> Iterator[Diagnostic]:
    values = {measure.name: measure.on_collapse for measure in model.measures}
    if "structural" not in values or model.building.structural_share is not None:
        return
    if missing := next((part for part in ("structural", "nonstructural") if not values[part]), None):
        message = f"no component is {missing}, so none of a lost building's cost counts as {missing}"
    else:
        message = (
            f"{percent(values['structural'] / model.building.replacement_cost)} of a lost building's cost counts as "
            "structural, which is only the structure's fraction of the inventory's maximum repair cost; the "
            "story-based table for offices has about 10%. The total does not depend on it"
        )
    yield caution(message, "give building.structural_share", SMALL, "structural-share-assumed")


def _check_excess_repairs(
    model: LossModel, losses: Sequence[Loss], annual: Mapping[str, MeanLoss] | None
) -> Iterator[Diagnostic]:
    value, currency = model.building.replacement_cost, model.building.currency
    probability, im = max(((_compute_excess(value, loss.measures), loss.im or 0) for loss in losses), default=(0, 0))
    if probability > MAX_EXCESS_PROBABILITY:
        frequency = f"with a probability of {percent(probability)}" + (f" at intensity {im:g}" if im else "")
    elif annual and (rate := _compute_excess(value, annual)) > MAX_EXCESS_RATE:
        frequency = f"once in {number(1 / rate)} years"
    else:
        return
    yield caution(
        f"repairs cost more than the replacement cost, {f'{number(value)} {currency}'.rstrip()}, {frequency}, and "
        f"count in full because building.total_loss_threshold is {model.building.total_loss_threshold:g}",
        "check prices and quantities, or set the threshold to 1 or less",
        LARGE,
        "repairs-exceed-replacement",
    )


def _compute_excess(value: float, measures: Mapping[str, MeanLoss]) -> float:
    """Return the mass of costs above `value` without the contents. It is a lower bound if there are contents."""
    cost = measures["cost"].distribution
    if "contents" not in measures:
        return float(cost.exceedance(value * (1 + 1e-9)))
    contents = measures["contents"].distribution
    levels = np.linspace(0, contents.values.max(initial=0), 33)
    # The margin is wider than the bins in which the replacement cost is merged with its neighbours.
    return float((cost.exceedance(1.005 * (value + levels)) - contents.exceedance(levels)).max())
