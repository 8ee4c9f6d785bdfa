"""`pbee risk` with several hazard files, return periods and a span of years."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from pbee.errors import InputError
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.vulnerability import ContinuousFragility, RiskModel, VulnerabilityFunction, read_model, site_risk

LEVELS = np.geomspace(0.02, 8, 9)
POWER_LAW = HazardCurve(LEVELS, 1e-4 * LEVELS**-2, "PGA")
PERIODS = [30, 200, 475, 2475, 20_000]
MODEL = """<nrml><vulnerabilityModel id="m">
<vulnerabilityFunction id="low" dist="BT"><imls imt="PGA">0.1 1</imls><meanLRs>0.5 0.5</meanLRs><covLRs>0 0</covLRs>
</vulnerabilityFunction><vulnerabilityFunction id="tall" dist="PM"><imls imt="SA(1)">0.1 1</imls>
<probabilities lr="0.2">0.9 0.9</probabilities><probabilities lr="1">0.1 0.1</probabilities></vulnerabilityFunction>
</vulnerabilityModel></nrml>"""


def compute_period_ratios(function, periods=PERIODS, hazard=POWER_LAW):
    return site_risk(function, hazard, return_periods=periods).period_ratios[0][0]


def test_zero_dispersion_gives_the_mean_at_the_intensity_of_the_period():
    function = VulnerabilityFunction("f", "PGA", [0.1, 0.3, 0.8, 1.2], [0.01, 0.15, 0.6, 0.95])
    assert compute_period_ratios(function) == pytest.approx(function.at(np.sqrt(1e-4 * np.array(PERIODS))), rel=1e-3)


def test_proportional_lognormal_on_a_power_law_has_its_closed_form():
    function, beta = VulnerabilityFunction("f", "PGA", [0, 100], [0, 10], [0.6, 0.6]), np.sqrt(np.log(1.36))
    hazard = HazardCurve([1e-4, 100], [1e4, 1e-8])
    expected = 0.1 * np.sqrt(1e-4 * np.array(PERIODS)) * np.exp((2 - 1) * beta**2 / 2)
    assert compute_period_ratios(function, hazard=hazard) == pytest.approx(expected, rel=1e-3)


def test_beta_agrees_with_quadrature():
    function = VulnerabilityFunction("f", "PGA", [0.05, 0.4, 2], [0.001, 0.2, 0.9], [2, 0.9, 0.2], distribution="beta")
    im, weights = POWER_LAW.quadrature(breaks=function.levels, step=0.03)
    mean, cov, weights = (
        function.at(im[im > 0.05]),
        np.interp(im[im > 0.05], function.levels, function.covs),
        weights[im > 0.05],
    )
    size = (1 - mean) / mean / cov**2 - 1

    def compute_rate_error(ratio, period):
        return weights @ stats.beta.sf(ratio, mean * size, (1 - mean) * size) - 1 / period

    expected = [optimize.brentq(compute_rate_error, 1e-9, 1, (period,)) for period in PERIODS[1:]]
    assert compute_period_ratios(function, PERIODS[1:]) == pytest.approx(expected, rel=2e-3)


def test_period_beyond_the_hazard_curve_is_left_empty(tmp_path):
    function = VulnerabilityFunction("f", "PGA", [0, 10], [0, 1])
    result = site_risk(function, POWER_LAW, return_periods=[2, 100, 1e6], extend=False)
    (row,) = json.loads(result.to_json())["rows"]
    assert row["return_period_loss_ratio"] == {"2": None, "100": pytest.approx(0.01, rel=1e-3), "1000000": None}
    assert row == result.to_dict()["rows"][0]
    assert "at 2, 1000000 years is left empty" in result.warnings[-1]
    pd.testing.assert_frame_equal(
        pd.read_csv(result.save(tmp_path) / "risk.csv").iloc[:, 1:], result.to_frame().iloc[:, 1:]
    )


def test_damage_over_a_span_is_poisson_beside_losses():
    damage = ContinuousFragility("d", "PGA", ["a", "b"], [Fragility(median=m, beta=0.3) for m in (0.3, 0.9)])
    model = RiskModel([damage, VulnerabilityFunction("f", "PGA", [0.1, 1], [0, 1])])
    result = site_risk(model, POWER_LAW, span=50, return_periods=[475])
    expected = -np.expm1(-50 * 1e-4 * np.array([0.3, 0.9]) ** -2 * np.exp(0.18))
    assert list(json.loads(result.to_json())["rows"][0]["probabilities"].values()) == pytest.approx(expected, rel=1e-4)
    assert result.to_frame()["probability_b"][0] == pytest.approx(expected[1], rel=1e-4)
    assert "P(b)" in result.summary()
    with pytest.raises(InputError, match="use --span"):
        site_risk(damage, POWER_LAW, return_periods=[475])


@pytest.fixture
def files(command):
    Path("m.xml").write_text(MODEL)
    for name, heading, rate in (("a", "PGA", 0.01), ("b", "SA(1.0)", 0.02), ("c", "SA(0.3)", 0.03), ("d", "im", 0.02)):
        Path(f"{name}.csv").write_text(f"{heading} [g],annual rate\n0.05,0.08\n0.1,{rate}\n3,1e-6\n")


@pytest.mark.parametrize(
    ("names", "warning"), [("ba", ""), ("abc", "c.csv is for SA(0.3)"), ("da", "taken as SA(1.0)")]
)
def test_each_measure_finds_its_file(command, files, names, warning):
    data = command.json("risk", "m.xml", *(f"{name}.csv" for name in names), "--return-periods", "60,475,1000")
    assert [row["annual_loss_ratio"] for row in data["rows"]] == pytest.approx([0.005, 0.02 * 0.28])
    rare = [list(row["return_period_loss_ratio"].values()) for row in data["rows"]]
    assert rare == [pytest.approx([0, 0.5, 0.5]), pytest.approx([0.2, 0.2, 1])]
    assert [warning in item for item in data["warnings"] if "function's last" not in item] == [True] * bool(warning)
    assert [item.distribution for item in read_model("m.xml").functions] == ["beta", "discrete"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv c.csv", "no hazard is given for SA(1.0)"),
        ("a.csv a.csv b.csv", "are both for PGA"),
        ("d.csv d.csv", "no named measure"),
        ("a.csv b.csv e.csv", "e.csv: no such file"),
        ("a.csv b.csv --return-periods 100,1,000", "no thousands mark"),
        ("a.csv b.csv --span 50", "use --return-periods"),
    ],
)
def test_invalid_arguments_are_rejected(command, files, arguments, message):
    assert message in command.get_error("risk", "m.xml", *arguments.split())
