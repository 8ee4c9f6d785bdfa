"""Rupture geometry and the corrections of pygmm. Expected values are OpenQuake 3.26.2's unless stated."""

import numpy as np
import pytest
from pytest import approx

from pbee import InputError
from pbee.hazard import scenario_shaking
from pbee_plugins.hazard.pygmm_models import RuptureGeometry

STRIKE_SLIP = {"magnitude": 6.5, "vs30": 760, "mechanism": "strike-slip", "depth": 10, "top_depth": 0, "width": 14}
REVERSE = {"magnitude": 7, "vs30": 760, "mechanism": "reverse"}
THRUST = REVERSE | {"dip": 35, "top_depth": 2, "width": 20, "depth": 10}
INTERFACE = {"type": "AGA16", "mechanism": "interface", "magnitude": 8}


@pytest.mark.parametrize(
    ("keys", "im", "median", "beta"),
    [
        ({"type": "CB14", "distance": 140, "region": "china"}, "PGA", 0.015661, 0.5874),
        ({"type": "CB14", "distance": 20, "region": "japan", "vs30": 160}, "SA(1.0)", 0.18212, 0.6769),
        ({"type": "CB14", "distance": 200, "vs30": 180}, "SA(0.05)", 0.0093114, 0.6313),
        ({"type": "CY14", "distance": 200, "vs30": 180}, "SA(0.05)", 0.010433, 0.5781),
        ({"type": "DBC14", "distance": 0}, "SA(1.0)", 0.18641, 0.7717),
        ({"type": "I14", "distance": 5, "vs30": 450}, "SA(0.04)", 0.58055, 0.6851),
        ({"type": "TP05", "distance": 20, "vs30": 2800}, "SA(0.5)", 0.30389, 0.5775),
        (INTERFACE | {"distance": 200, "rupture_distance": 200, "region": "backarc"}, "PGA", 0.026216, 0.74),
    ],
)
def test_corrected_models_match_openquake(keys, im, median, beta):
    shaking = scenario_shaking(STRIKE_SLIP | keys, im)
    # pygmm has TP05's coefficients to three digits.
    assert (shaking.median, shaking.beta) == approx((median, beta), rel=0.015 if keys["type"] == "TP05" else 0.003)


def test_i14_is_constant_above_its_maximum_vs30():
    keys = STRIKE_SLIP | {"type": "I14", "distance": 20}
    assert (
        scenario_shaking(keys | {"vs30": 2000}, "PGA").median == scenario_shaking(keys | {"vs30": 1200}, "PGA").median
    )


@pytest.mark.parametrize(
    ("site", "medians"),
    [
        ({"distance": 5, "side": "footwall"}, (0.3864, 0.4438, 0.4321)),
        ({"distance": 0, "rupture_distance": 3.39}, (0.6769, 0.7538, 0.6217)),
        ({"distance": 0, "rupture_distance": 10.28}, (0.5751, 0.6974, 0.5558)),
        ({"distance": 5, "side": "hanging-wall"}, (0.4125, 0.4107, 0.3918)),
        ({"distance": 20, "side": "hanging-wall"}, (0.1853, 0.1705, 0.1727)),
    ],
)
def test_sites_across_a_thrust_match_openquake(site, medians):
    """OpenQuake derived its distances from the corners of the rupture."""
    actual = [scenario_shaking(THRUST | site | {"type": name}, "PGA").median for name in ("ASK14", "CB14", "CY14")]
    assert actual == approx(medians, rel=0.005)


@pytest.mark.parametrize("rx", [-10, 0, 1, 9, 17, 60])
def test_rupture_distance_is_that_of_the_nearest_point(rx):
    down_dip, dip = np.linspace(0, 20, 20_001), np.radians(35)
    expected = np.hypot(rx - down_dip * np.cos(dip), 2 + down_dip * np.sin(dip)).min()
    assert RuptureGeometry(dip=35, width=20, top_depth=2, rx=rx).rupture_distance == approx(expected)


def test_a_buried_rupture_is_not_at_the_surface():
    """CY14's mean top depth at magnitude 5.5 is (2.673 − 1.136 × 0.53)² = 4.289 km."""
    keys = {"type": "CY14", "magnitude": 5.5, "distance": 0, "vs30": 760, "mechanism": "strike-slip"}
    assert "rupture_distance 4.289, dip 90, top_depth 4.289" in scenario_shaking(keys, "PGA").description


@pytest.mark.parametrize("name", ["ASK14", "CB14", "CY14"])
def test_the_top_depth_follows_a_declared_rupture_distance(name):
    keys = {"type": name, "magnitude": 5.5, "distance": 0, "vs30": 760, "mechanism": "strike-slip"}
    expected = scenario_shaking(keys | {"top_depth": 12}, "PGA").median
    assert scenario_shaking(keys | {"rupture_distance": 12}, "PGA").median == approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dip": 35, "distance": 0}, "rupture_distance is missing"),
        ({"dip": 35, "distance": 10}, "side is missing"),
        ({"distance": 0, "rupture_distance": 8}, "dip is missing"),
        ({"distance": 5, "side": "hanging-wall"}, "dip below 90"),
        ({"dip": 35, "distance": 0, "side": "footwall"}, "above the rupture"),
        ({"distance": 0, "rupture_distance": 3, "top_depth": 5}, "at least top_depth"),
        ({"type": "TP05", "distance": 20, "vs30": 2800, "magnitude": 8.6}, "undefined above 8.5"),
    ],
)
def test_undetermined_or_contradictory_input_is_rejected(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_shaking(REVERSE | {"type": "CY14"} | keys, "PGA")


@pytest.mark.parametrize("keys", [{"type": "BSSA14", "distance": 0}, {"type": "CY14", "distance": 100}])
def test_the_side_is_optional_where_it_does_not_matter(keys):
    assert not scenario_shaking(REVERSE | {"dip": 35} | keys, "PGA").warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"type": "BSSA14", "mechanism": "normal", "magnitude": 7.2}, "magnitude of 3 to 7, not 7.2"),
        ({"type": "CB14", "mechanism": "normal", "magnitude": 7.6}, "magnitude of 3.3 to 7.5"),
        ({"type": "CB14", "magnitude": 8.2}, "magnitude of 3.3 to 8,"),
        ({"type": "CY14", "magnitude": 8.2}, "magnitude of 3.5 to 8,"),
        ({"type": "I14", "magnitude": 8.8}, "magnitude of 5 to 8.5"),
        (INTERFACE | {"rupture_distance": 400}, "rupture_distance of 0 to 300"),
        ({"type": "AGA16", "mechanism": "intraslab", "distance": 295, "depth": 80}, "distance of 0 to 300"),
    ],
)
def test_limits_that_pygmm_does_not_check_give_a_warning(keys, message):
    (warning,) = scenario_shaking(REVERSE | {"distance": 100} | keys, "PGA").warnings
    assert warning.code == "scenario-extrapolated"
    assert message in warning
