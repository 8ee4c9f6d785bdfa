"""The shaking and the loss of one earthquake, and the lifetime loss."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.hazard import scenario_shaking
from pbee.risk import Life

STUDY = {"im": "SA(1.0)", "building": {"stories": 1, "replacement_cost": 1e6}, "collapse": {"median": 0.9, "beta": 0.4}}
EARTHQUAKE = {"magnitude": 6.5, "distance": 20, "vs30": 760, "mechanism": "strike-slip"}
DAMAGED = {
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "beta": 0.3}}},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 2e5, "blocks": 20}],
    "demolition": {"median": 0.01, "beta": 0.3, "yield_drift": 0.008},
}


@pytest.mark.parametrize("beta", [0.4, 0.15])
def test_collapse_in_a_scenario_is_the_closed_form(beta):
    scenario = pbee.run(STUDY | {"scenario": {"median": 0.3, "beta": 0.7}}, {"collapse.beta": beta}).scenario
    probability = stats.norm.cdf(np.log(0.3 / 0.9) / np.hypot(0.7, beta))
    assert (scenario.p_collapse, scenario["cost"].std) == approx(
        (probability, 1e6 * (probability * (1 - probability)) ** 0.5), rel=1e-4
    )


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_a_scenario_is_the_same_as_wider_demands(method):
    """With demands proportional to intensity, its dispersion adds to theirs."""
    study = {key: value for key, value in (STUDY | DAMAGED).items() if key != "collapse"}
    scenario = pbee.run(study | {"scenario": {"median": 0.5, "beta": 0.6}, "analysis": {"method": method}}).scenario
    wider = pbee.run(
        study | {"analysis": {"intensities": [0.5], "realizations": 400_000}}, {"demands.added_dispersion": 0.6}
    )
    actual, expected = scenario.to_dict(), wider.intensities[0].to_dict()
    for key in ("mean", "std", "p50", "p90"):
        assert actual["cost"][key] == approx(expected["cost"][key], rel=0.03)
    assert actual["p_demolition"] == approx(expected["p_demolition"], abs=0.002)
    assert actual["damage"][0]["probabilities"] == approx(expected["damage"][0]["probabilities"], abs=0.004)


@pytest.mark.parametrize(
    ("name", "keys", "median", "beta"),
    [
        ("BSSA14", {}, 0.078, 0.692),
        ("ASK14", {}, 0.063, 0.685),
        ("CB14", {"depth": 10}, 0.088, 0.72),
        ("CY14", {}, 0.068, 0.683),
        ("I14", {}, 0.064, 0.79),
        ("ASB14", {}, 0.063, 0.785),
        ("DBC14", {}, 0.056, 0.772),
        ("C03", {"vs30": 2800}, 0.122, 0.595),
        ("PZT11", {"vs30": 2800}, 0.063, 0.652),
        ("TP05", {"vs30": 2800}, 0.158, 0.606),
        ("AGA16", {"mechanism": "interface", "rupture_distance": 20}, 0.056, 0.74),
    ],
)
def test_each_model_against_openquake(name, keys, median, beta):
    """OpenQuake 3.26.2. The second and fourth differ by their default depths."""
    shaking = scenario_shaking({"type": name, **EARTHQUAKE, **keys}, "SA(1.0)")
    assert shaking.median == approx(median, rel=0.04 if name in ("ASK14", "CY14") else 0.012)
    assert shaking.beta == approx(beta, rel=0.01)


def test_weighted_models_mix_their_results():
    def compute_p_collapse(**keys):
        return pbee.run(STUDY | {"scenario": EARTHQUAKE | keys}, {"collapse.median": 0.2}).scenario.p_collapse

    assert compute_p_collapse(types={"BSSA14": 0.25, "ASB14": 0.75}) == approx(
        0.25 * compute_p_collapse() + 0.75 * compute_p_collapse(type="ASB14"), 1e-4
    )


@pytest.mark.parametrize(
    ("keys", "im", "message"),
    [
        ({"distance": -5}, "PGA", "scenario.distance"),
        ({"magnitude": 11}, "PGA", "scenario.magnitude"),
        ({}, "SA(12.0)", "from 0.01 to 10 s"),
        ({}, "SA(1.0,damping=0.02)", "5%-damped"),
        ({"type": "I14"}, "PGV", "does not give PGV"),
        ({"type": "CB14", "mechanism": "unspecified"}, "PGA", "needs the mechanism"),
        ({"type": "AGA16"}, "PGA", "'interface' or 'intraslab'"),
        ({"mechanism": "intraslab", "depth": 60}, "PGA", "no mechanism"),
        ({"region": "mars"}, "PGA", "'japan'"),
        ({"type": "TP05"}, "PGA", "hard rock"),
        ({"types": {"BSSA14": 0.5}}, "PGA", "sum to 1"),
    ],
)
def test_input_that_pygmm_does_not_validate_is_rejected(keys, im, message):
    with pytest.raises(InputError, match=message):
        scenario_shaking(EARTHQUAKE | keys, im)


def test_extrapolation_gives_a_warning():
    (warning,) = scenario_shaking(EARTHQUAKE | {"magnitude": 9}, "PGA").warnings
    assert warning.code == "scenario-extrapolated"


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_lifetime_loss_against_simulated_lives(method):
    hazard = {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.1}
    keys = {"hazard": hazard, "lifetime": {"years": 50, "discount_rate": 0.03}, "analysis": {"method": method}}
    result = pbee.run(STUDY | DAMAGED | keys)
    events, generator, life_count = result.annual["cost"].distribution, np.random.default_rng(1), 200_000
    life_indices = np.repeat(np.arange(life_count), generator.poisson(50 * events.masses.sum(), life_count))
    losses = generator.choice(events.values, len(life_indices), p=events.masses / events.masses.sum())
    totals = np.bincount(life_indices, losses * np.exp(-0.03 * generator.uniform(0, 50, len(life_indices))), life_count)
    assert (result.lifetime.mean, result.lifetime.std) == approx((totals.mean(), totals.std()), rel=0.02)


def test_annuities():
    assert Life(years=40, discount_rate=0.05).annuity() == approx(17.293294)
    assert Life(years=50, discount_rate=0).annuity() == 50
    with pytest.raises(InputError, match=r"3% is written 0\.03"):
        Life(years=50, discount_rate=3)
