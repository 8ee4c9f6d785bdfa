"""A design-level stick has the specified period, strength and ductility."""

import attrs
import numpy as np
import pytest

from pbee.errors import InputError
from pbee.units import GRAVITY
from pbee_plugins.structures.pushover import push

SYSTEMS = pytest.mark.parametrize(
    "system",
    [{"model": "shear-stick"}, {}, {"wall_share": 0.4}, {"wall_share": 1}],
    ids=["shear", "frame", "dual", "wall"],
)


def compute_forces(stories):
    """A triangle, with a tenth at the roof."""
    floors = np.arange(1, stories + 1)
    return 0.9 * floors / floors.sum() + 0.1 * (floors == stories)


def compute_drifts(stick):
    """Elastic, under the yield base shear of 0.2 of the weight."""
    loads = 0.2 * GRAVITY * stick.mass.sum() * compute_forces(len(stick.mass))
    return (
        np.diff(np.linalg.solve(attrs.evolve(stick, p_delta=False).lateral_stiffness, loads), prepend=0) / stick.height
    )


@SYSTEMS
@pytest.mark.parametrize("stories", [1, 4, 15])
def test_period_and_strength(build, design, system, stories):
    assert build(stories, **design, **system).periods[0] == pytest.approx(0.6)
    plastic = build(stories, **design | {"ultimate_drift": 0.2}, **system, hardening=0, p_delta=False)
    assert push(plastic, compute_forces(stories)).base_shear.max() == pytest.approx(0.2, rel=1e-3)


def test_the_period_formula(build, design):
    del design["period"]
    stick = build(10, **design, period_coefficient=0.0724, period_exponent=0.8, height=4)
    assert stick.periods[0] == pytest.approx(0.0724 * 40**0.8)


@SYSTEMS
def test_ductility_counts_from_the_largest_yield_drift(build, design, system):
    del design["ultimate_drift"]
    stick = build(6, **design, **system, ductility=5)
    assert stick.ultimate_drift == pytest.approx(5 * compute_drifts(stick).max())


@SYSTEMS
@pytest.mark.parametrize("story", [1, 3])
def test_a_soft_story_drifts_more_by_its_factor(build, design, system, story):
    regular, soft = (build(6, **design, **system, soft_story=factor, irregular_story=story) for factor in (1, 0.6))
    assert compute_drifts(soft)[story - 1] == pytest.approx(compute_drifts(regular)[story - 1] / 0.6)
    assert soft.periods[0] > 0.6


@pytest.mark.parametrize(("system", "strength"), [({"model": "shear-stick"}, 0.5), ({}, 0.5 * (1 + 1.3) / 2)])
def test_drift_concentrates_in_a_weak_story(build, design, system, strength):
    curve = push(build(6, **design, **system, weak_story=0.5, hardening=0, p_delta=False), compute_forces(6))
    assert curve.base_shear.max() == pytest.approx(0.2 * strength, rel=1e-4)
    assert curve.drifts[-1, 0] > 5 * curve.drifts[-1, 1:].max()


def test_the_second_period_falls_from_a_frames_to_a_walls(build, design):
    sticks = [build(20, **design, wall_share=fraction) for fraction in (0, 0.3, 0.7, 1)]
    ratios = [stick.periods[0] / stick.periods[1] for stick in sticks]
    assert ratios == sorted(ratios)
    # A shear beam whose drift is uniform has √6, and a cantilever 6.27.
    assert (ratios[0], ratios[-1]) == pytest.approx((6**0.5, 6.27), rel=0.06)


@SYSTEMS
def test_the_response_is_independent_of_mass_and_scales_with_eccentricity(build, design, records, system):
    ground = records[0].acceleration
    other = build(4, **design, **system, mass=3e3, eccentricity=0.2).respond(ground / 1.6, 0.01).values
    assert 1.6 * other == pytest.approx(build(4, **design, **system).respond(ground, 0.01).values, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"period_coefficient": 0.1}, "period or period_coefficient, but not both"),
        ({"ductility": 4}, "ductility or ultimate_drift, but not both"),
        ({"irregular_story": 5}, "a story from 1 to 4"),
        ({"model": "shear-stick", "wall_share": 0.5}, 'needs model = "fishbone"'),
    ],
)
def test_conflicting_options_are_rejected(build, design, change, pattern):
    with pytest.raises(InputError, match=pattern):
        build(4, **design | change)
