"""Checks of demolition and consequence models."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.demand import Standing
from pbee.demand.demolition import adapt_demolition
from pbee.loss import Batch, Consequence, ConsequenceContext, ConsequenceRule, Consequences, Distribution, Split
from pbee.names import EDP_UNITS
from pbee.plugin import ConsequenceModel, DemolitionModel
from pbee.report import Section
from pbee.testing import stubs
from pbee.testing.fixture import (
    PluginFixture,
    call_twice,
    check,
    expect,
    expect_probabilities,
    expect_type,
    take_snapshot,
)

RESPONSE_COUNT = 60


@check(DemolitionModel)
def check_demolition_probabilities(fixture: PluginFixture) -> None:
    edps = stubs.list_edps(stubs.STORIES)
    required = list(fixture.call("needs", edps))
    expect(set(required) <= set(edps), f"needs() gave {required}: expected some of the demands that it was given")
    rng = np.random.default_rng(1)
    demands = np.geomspace(1e-5, 10, RESPONSE_COUNT) * rng.lognormal(0, 0.2, (len(required), RESPONSE_COUNT))
    scores = rng.standard_normal(demands.shape)

    def compute_probabilities(selection: slice, im: float, p_collapse: float) -> Floats:
        count = len(range(RESPONSE_COUNT)[selection])
        responses = Standing(
            count=count,
            demands=dict(zip(required, demands[:, selection], strict=True)),
            units=EDP_UNITS,
            im=im,
            p_collapse=p_collapse,
            scores=scores[:, selection] if adapt_demolition(fixture.plugin).scatters else None,
        )
        values = fixture.call("chance", responses)
        return expect_probabilities(np.full(count, values) if np.ndim(values) == 0 else values, (count,), "chance()")

    subset = slice(30, 10, -1)
    for case in ((0.01, 0.0), (1.0, 0.1), (10.0, 0.999)):
        expect(
            np.allclose(compute_probabilities(slice(None), *case)[subset], compute_probabilities(subset, *case)),
            "the probability of one response depends on the others: expected each by itself, as batches differ",
        )


@check(DemolitionModel)
def check_both_solvers(fixture: PluginFixture) -> None:
    study = stubs.build_building_study(hazard=None, demolition=fixture.section)
    for method in ("simulation", "integration"):
        fixture.run(study | {"analysis": study["analysis"] | {"method": method}})


@attrs.frozen
class _CheckedRule:
    """A consequence model whose every batch is checked."""

    rule: ConsequenceRule

    def build(self, context: ConsequenceContext) -> Consequences:
        model: Consequences = call_twice("build()", self.rule.build, context)
        expect_type(model, Consequences, "build()")
        expect(model.measures, "build() declares no measures")

        def evaluate(batch: Batch) -> Any:
            outputs = call_twice("evaluate()", model.evaluate, batch)
            expect_type(outputs, Mapping, "evaluate()")
            undeclared = outputs.keys() - {measure.name for measure in model.measures}
            expect(not undeclared, f"evaluate() gave {sorted(undeclared)}, which is not among measures and is lost")
            for name, split in outputs.items():
                if isinstance(split, Split) and split.shares is not None:
                    _check_shares(name, split, batch.count)
            if batch.replaced.any() and not (model.cells or model.demands or context.building.replacement_beta):
                for measure in model.measures:
                    _check_total_loss_values(model, measure, context, batch)
            return outputs

        return attrs.evolve(model, evaluate=evaluate)


def _check_shares(name: str, split: Split, count: int) -> None:
    shares, shape = np.asarray(split.shares), (len(split.cells), count)
    expect(
        shares.shape == shape, f"{name} has shares of the shape {shares.shape}: expected [cell, realization], {shape}"
    )
    totals = np.asarray(split.values if split.means is None else split.means)
    is_valid = (shares >= 0).all() and (shares.sum(axis=0) <= totals * (1 + 1e-6) + 1e-12).all()
    expect(is_valid, f"the shares of {name} are below 0 or sum to more than its values")


def _probe_cost_function(
    model: Consequences, name: str, batch: Batch, field: str, costs: list[float]
) -> list[Floats] | None:
    """Return the measure `name` at each of `costs`, or None unless it is a function of cost and `rng` alone.

    `field` is where the batch holds that cost: "measures" or "repairs".
    """

    def evaluate(cost: float, is_perturbed: bool) -> Floats:
        arrays: dict[str, Any] = {"measures": dict(batch.measures), "repairs": dict(batch.repairs)}
        if is_perturbed:
            arrays = {key: {k: values[::-1] + 1 for k, values in table.items()} for key, table in arrays.items()}
        arrays[field]["cost"], flags = np.full(batch.count, cost), np.full(batch.count, is_perturbed)
        im = batch.im and batch.im * (2 if is_perturbed else 1)
        probe = attrs.evolve(batch, **arrays, replaced=flags, demolished=flags, im=im, rng=np.random.default_rng(1))
        output = model.evaluate(probe).get(name, ())
        return np.array(output.values if isinstance(output, Split) else output, dtype=float)

    values = [evaluate(cost, False) for cost in costs]
    is_cost_only = all(np.array_equal(row, evaluate(cost, True)) for row, cost in zip(values, costs, strict=True))
    return values if is_cost_only and not np.array_equal(values[0], values[-1]) else None


def _check_total_loss_values(
    model: Consequences, measure: Consequence, context: ConsequenceContext, batch: Batch
) -> None:
    """Check that a measure which is a function of cost declares that function's values for a total loss."""
    name, replacement_cost, collapse_cost = (
        measure.name,
        context.building.replacement_cost,
        context.measure("cost").on_collapse,
    )
    costs = [0.0, 0.1 * replacement_cost, 0.5 * replacement_cost, replacement_cost, collapse_cost]
    declared = measure.if_replaced if measure.on_collapse is None else measure.on_collapse
    on_collapse = float(declared.values @ declared.masses) if isinstance(declared, Distribution) else declared
    declared_text = "missing" if on_collapse is None else f"{on_collapse:,.8g}"

    def is_mean(value: float | None, sample: Floats) -> bool:
        return value is not None and abs(value - sample.mean()) <= 4 * sample.std() / batch.count**0.5 + 1e-6 * value

    for field in ("measures", "repairs"):
        if not (values := _probe_cost_function(model, name, batch, field, costs)):
            continue
        *_, at_replacement, at_collapse = values
        # A function of the repair cost may have any value on collapse, but that of the building without its contents.
        is_unconstrained = field == "repairs" and not is_mean(on_collapse, at_replacement)
        expect(
            is_unconstrained or is_mean(on_collapse, at_collapse),
            f"{name} is a function of cost, and on_collapse is {declared_text}: expected {at_collapse.mean():,.8g}, "
            "its value at the cost of a collapse, which includes the contents. "
            "Declare on_collapse=context.collapse_cost.transform(function)",
        )
        if field == "measures" and measure.if_replaced is not None:
            expect(
                is_mean(measure.if_replaced, at_replacement) and is_mean(measure.if_replaced, at_collapse),
                f"{name} is a function of cost, and if_replaced is {measure.if_replaced:,.8g}: expected none, because "
                'batch.measures["cost"] holds the cost of a replaced building, with its damaged contents',
            )


@check(ConsequenceModel)
def check_measures_on_any_worker_count(fixture: PluginFixture) -> None:
    serial = fixture.run(
        stubs.build_building_study(hazard=None, consequences={fixture.name: _CheckedRule(fixture.plugin)})
    )
    parallel = fixture.run(stubs.build_building_study(consequences={fixture.name: fixture.options}), workers=3)
    expect(
        take_snapshot([loss.to_dict() for loss in serial.intensities])
        == take_snapshot([loss.to_dict() for loss in parallel.intensities]),
        "three workers give other results than one: expected evaluate() to share nothing that it changes",
    )
    for attached in parallel.model.loss.attached:
        for section in attached.model.sections(parallel):
            expect_type(section, Section, "sections()")
