"""Checks of structures and demand models."""

import pickle
from typing import Any

import numpy as np

from pbee._internal.contracts import find_protocol_error
from pbee.demand import LARGEST_RESIDUAL, DemandContext, DemandDistribution, Demands
from pbee.names import Edp
from pbee.plugin import DemandModel, Structure
from pbee.structure import Response, StructureModel
from pbee.studies.analysis import analyze
from pbee.studies.document import Document
from pbee.testing import stubs
from pbee.testing.fixture import PluginFixture, call_twice, check, expect, expect_type, take_snapshot


def _get_story_count(fixture: PluginFixture) -> int:
    return int(fixture.settings.get("building.stories", stubs.STORIES))


def _compute_response(model: StructureModel, acceleration: Any) -> Response:
    response: Response = call_twice("respond()", model.respond, acceleration, 0.02)
    expect_type(response, Response, "respond()")
    shape, count = np.shape(response.values), len(model.demands)
    expect(
        shape == (count,), f"respond() returned values of the shape {shape}: expected one for each of {count} demands"
    )
    return response


@check(Structure)
def check_response(fixture: PluginFixture) -> None:
    model = fixture.call("build", _get_story_count(fixture))
    error = find_protocol_error(StructureModel, model)
    expect(not error, f"the model that build() returned {error} (see pbee.protocols.StructureModel)")
    periods = np.asarray(model.periods, dtype=float)
    in_order = len(periods) and periods.min() > 0 and (np.diff(periods) <= 0).all()
    expect(in_order, f"the periods are {periods.tolist()}: expected seconds above 0, longest first")

    motion = stubs.Noise().simulate(6.5, 20.0, 1, np.random.default_rng(1))[0].acceleration
    faint = 0.01 * motion / np.abs(motion).max()
    weak, weaker = _compute_response(model, faint), _compute_response(model, faint / 10)
    expect(weak.converged and not weak.collapsed, "the model collapses or fails at 0.01 g: expected accelerations in g")
    expect(np.isfinite(weak.values).all(), f"the demands at 0.01 g are {weak.values}: expected finite numbers")
    expect(np.abs(weaker.values).sum() < np.abs(weak.values).sum(), "the demands do not grow with the shaking")

    copied = pickle.loads(pickle.dumps(model)).respond(faint, 0.02)
    expect(
        take_snapshot(copied) == take_snapshot(weak),
        "a pickled copy responds otherwise: expected all its data in its fields",
    )
    if "respond_many" in dir(model):
        together = [response.values for response in model.respond_many(np.array([faint, faint / 10]), 0.02)]
        expect(np.allclose(together, [weak.values, weaker.values], 1e-3, 0), "respond_many() differs from respond()")


@check(Structure)
def runs_in_an_analysis(fixture: PluginFixture) -> None:
    analyze(
        stubs.build_analysis_study(structure=fixture.section), fixture.settings, registry=fixture.registry
    ).to_json()


def _build_context(fixture: PluginFixture) -> DemandContext:
    study = Document.load(stubs.build_building_study(demands=fixture.section)).changed(fixture.settings).data
    return DemandContext(im=study["im"], stories=_get_story_count(fixture), registry=fixture.registry, study=study)


def _check_distribution(demands: Demands, im: float) -> DemandDistribution:
    result: DemandDistribution = call_twice("at()", demands.at, im)
    expect_type(result, DemandDistribution, "at()")
    expect(result.edps == tuple(demands.edps), f"at({im:g}) has other demands than edps, or has them in another order")
    expect(result.betas.min() >= 0, f"at({im:g}) has a beta of {result.betas.min():g}: expected 0 or more")
    expect(abs(result.weights.sum() - 1) < 1e-6, f"at({im:g}) has weights that sum to {result.weights.sum():g}")
    matrix = result.correlation
    possible = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > -1e-6
    expect(possible, f"at({im:g}) has correlations that no demands can have: expected a positive semidefinite matrix")
    return result


@check(DemandModel)
def check_demands(fixture: PluginFixture) -> None:
    context = _build_context(fixture)
    demands = fixture.call("build", context, gives=Demands)
    for edp in demands.edps:
        expect(isinstance(edp, Edp), f"edps holds {edp!r}: expected a pbee.names.Edp, as Edp('PID', 1, 1) is")
    if fixture.has_member("check"):
        declared = {str(edp) for edp in fixture.call("check", context)}
        # The largest residual drift is derived from the others, and need not be declared.
        mismatches = ", ".join(sorted((declared ^ set(map(str, demands.edps))) - {str(LARGEST_RESIDUAL)}))
        expect(not mismatches, f"check() and build() disagree on {mismatches}: expected the same demands")
    # An annual result asks far beyond the data.
    low, high = demands.span or (0.1, 1.0)
    medians = np.array([_check_distribution(demands, im).percentile(0.5) for im in (low / 100, low, high, 10 * high)])
    expect(np.isfinite(medians).all(), "a median demand is not finite")
    for edp, (faint, weak, _, strong) in zip(demands.edps, medians.T, strict=True):
        expect(faint <= strong * (1 + 1e-9), f"{edp} falls from {faint:g} to {strong:g} as the intensity rises")
        expect(edp.type != "PID" or weak < 0.2, f"{edp} is {weak:g} at {low:g}: expected a ratio, not a percentage")

    ids = {"PID": "wall", "PFA": "ceiling"}
    entries = [
        stubs.build_entry(f"{stubs.NAME}:{ids[edp.type]}") | {"stories": 1, "directions": [edp.direction]}
        for edp in demands.edps
        if (edp.type, edp.location) in (("PID", 1), ("PFA", 0))
    ]
    fixture.run(stubs.build_building_study(demands=fixture.section, demolition=None, components=entries or None))
