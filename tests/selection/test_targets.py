"""Target spectra against closed forms and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pbee
from pbee.cautions import find_diagnostics
from pbee.hazard import scenario_shaking
from pbee_plugins.hazard.pygmm_spectra import correlate_periods

SITE = {"vs30": 400, "mechanism": "strike-slip"}
NEAR, FAR = {"magnitude": 6.0, "distance": 10}, {"magnitude": 7.8, "distance": 60}
DESIGN = [[0, 0.4], [0.1, 1.0], [0.6, 1.0], [4, 0.15]]


def predict(earthquake, periods, registry, model="BSSA14"):
    shakings = [scenario_shaking({"type": model, **SITE, **earthquake}, f"SA({t})", registry) for t in periods]
    return np.log([shaking.median for shaking in shakings]), np.array([shaking.beta for shaking in shakings])


def get_target(select, **keys):
    return select(max_scale_factor=np.inf, count=2, **keys).stripes[-1].target


def test_correlation_follows_baker_and_jayaram():
    correlation = correlate_periods([0.5, 1.0, 2.0])
    assert correlation[0, 1] == correlation[1, 2] == pytest.approx(1 - np.cos(np.pi / 2 - 0.366 * np.log(2)))


def test_one_earthquake_gives_the_closed_form(select, shared_registry):
    means, betas = predict(NEAR, [0.2, 0.5, 2.0, 1.0], shared_registry)
    rho, epsilon = correlate_periods([0.2, 0.5, 2.0, 1.0]), (np.log(0.3) - means[3]) / betas[3]
    target = get_target(select, earthquakes=[NEAR])
    assert target.median == pytest.approx(np.exp(means + rho[3] * betas * epsilon)[:3])
    assert target.covariance == pytest.approx((np.outer(betas, betas) * (rho - np.outer(rho[3], rho[3])))[:3, :3])


def test_models_mix_by_their_weights(select):
    first, second = (get_target(select, model=name) for name in ("BSSA14", "CY14"))
    mixed = get_target(select, model={"BSSA14": 0.25, "CY14": 0.75})
    logs, weights = np.log([first.median, second.median]), np.array([0.25, 0.75])
    assert np.log(mixed.median) == pytest.approx(weights @ logs)
    assert mixed.beta**2 == pytest.approx(
        weights @ (np.square([first.beta, second.beta]) + (logs - weights @ logs) ** 2)
    )


@pytest.mark.parametrize(("im", "columns"), [("SA(1.0)", [3]), ("AvgSA(0.5,1,2)", [1, 2, 3])])
def test_rates_give_the_spectra_of_simulated_earthquakes_at_that_intensity(select, shared_registry, im, columns):
    periods, rng, samples = [0.2, 0.5, 2.0, 1.0], np.random.default_rng(1), []
    for earthquake, count in ((NEAR, 450_000), (FAR, 150_000)):
        means, betas = predict(earthquake, periods, shared_registry)
        samples.append(rng.multivariate_normal(means, correlate_periods(periods) * np.outer(betas, betas), count))
    logs = np.vstack(samples)
    logs = logs[np.abs(logs[:, columns].mean(axis=1) - np.log(0.3)) < 0.03, :3]
    target = get_target(select, im=im, earthquakes=[NEAR | {"rate": 0.03}, FAR | {"rate": 0.01}])
    assert np.log(target.median) == pytest.approx(logs.mean(axis=0), abs=0.015)
    assert target.covariance == pytest.approx(np.cov(logs.T), abs=0.012)


def test_disaggregation_at_one_level_gives_the_target_of_the_rates_at_another(select, shared_registry):
    rates, shares = [0.03, 0.01], []
    for earthquake, rate in zip((NEAR, FAR), rates, strict=True):
        (mean,), (beta,) = predict(earthquake, [1.0], shared_registry)
        shares.append(rate * norm.sf(np.log(0.6), mean, beta))
    table = pd.DataFrame([NEAR, FAR]).assign(weight=np.divide(shares, sum(shares)))
    actual = get_target(select, earthquakes=None, disaggregation={"file": table, "intensity": 0.6})
    expected = get_target(select, earthquakes=[NEAR | {"rate": rates[0]}, FAR | {"rate": rates[1]}])
    assert actual.median == pytest.approx(expected.median)
    assert actual.covariance == pytest.approx(expected.covariance)
    distant = get_target(select, earthquakes=None, disaggregation={"file": table, "intensity": 1.0})
    assert find_diagnostics(distant.warnings, "disaggregation-too-rare")


def test_disaggregation_with_no_level_keeps_its_weights(select):
    earthquakes = [NEAR | {"weight": 0.7}, FAR | {"weight": 0.3}]
    result = select(earthquakes=None, disaggregation=pd.DataFrame(earthquakes), intensities=[0.1, 0.3])
    assert result.stripes[1].target.median == pytest.approx(get_target(select, earthquakes=earthquakes).median)
    assert find_diagnostics(result.warnings, "earthquakes-same-at-all-stripes")


def test_each_stripe_takes_the_nearest_earthquakes(select):
    earthquakes = [NEAR | {"intensity": 0.1}, FAR | {"intensity": 0.4}]
    result = select(earthquakes=earthquakes, intensities=[0.1, 0.19, 0.21])
    assert [stripe.target.details["magnitude"] for stripe in result.stripes] == [6.0, 6.0, 7.8]


def test_real_disaggregations_are_read(select, data):
    usgs = get_target(select, earthquakes=None, disaggregation=data / "hazard/usgs_disaggregation.csv")
    table = pbee.surfaces.read_disaggregation(data / "hazard/usgs_disaggregation.csv")
    assert usgs.details["magnitude"] == pytest.approx(table.weights @ table.magnitudes)
    with pytest.raises(pbee.InputError, match=r"PGA.*SA\(1.0\)"):
        select(earthquakes=None, disaggregation=data / "hazard/openquake_disaggregation.csv")


def test_uniform_hazard_spectrum_has_the_rate_of_the_stripe(select):
    def build_curve(k0, k):
        return {"type": "power-law", "k0": k0, "k": k}

    curves = [build_curve(2e-3, 3) | {"im": "SA(0.2)"}, build_curve(1e-5, 2) | {"im": "SA(2.0)"}]
    keys = {"type": "uniform-hazard", "return_periods": [1000], "periods": [0.2, 2.0], "hazard_curves": curves}
    (stripe,) = select(sections={"hazard": build_curve(9e-5, 2)}, **keys).stripes
    assert stripe.im == 0.3
    assert stripe.target.median == pytest.approx([2 ** (1 / 3), 0.1])
    assert stripe.errors["beta"] is None
    assert stripe.errors["median"] < 0.1


def test_design_suite_meets_the_rule_at_every_period_of_the_flatfile(select, flatfile):
    (stripe,) = select(type="design", spectrum=DESIGN, count=None, max_scale_factor=2.5, min_mean_ratio=1.1).stripes
    periods = np.array([0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0])
    spectra = flatfile.set_index("Record Sequence Number").loc[stripe.ids, [f"T{t:.3f}S" for t in periods]]
    ratios = stripe.scale_factors @ spectra.to_numpy() / 11 / np.minimum(1, 0.6 / periods)
    assert (len(stripe.ids), stripe.im) == (11, 0.6)
    assert 1.1 - 1e-9 <= ratios.min() <= ratios.max() < 1.35
    assert stripe.scale_factors.max() <= 2.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"im": "PGV"}, "PGV.*expected PGA"),
        ({"im": "SA(1.0, damping=0.02)"}, "5% damping"),
        ({"im": "RotD100(1.0)"}, "RotD100"),
        ({"model": "BSA14"}, "selection.model.*BSSA14"),
        ({"model": None}, "selection.model is missing"),
        ({"model": {"BSSA14": 0.5, "CY14": 0.2}}, "sum to 1"),
        ({"vs30": None}, "vs30 is missing"),
        ({"earthquakes": [NEAR | {"weight": 0.7}, FAR | {"weight": 0.7}]}, "sum to 1.4"),
        ({"earthquakes": [NEAR, FAR]}, "a weight for each"),
        ({"earthquakes": [NEAR | {"dipp": 30}]}, r"earthquakes\[1\].*dipp"),
        ({"earthquakes": None}, "earthquakes.*disaggregation"),
        ({"intensities": None}, "selection.intensities is missing"),
        ({"intensities": None, "return_periods": [475]}, r"\[hazard\]"),
        ({"periods": [0.5, 0.5]}, "periods = 0.5 is given twice"),
        ({"periods": [0.5, 15]}, "15 s"),
        ({"periods": [0.5, 5]}, "no spectral value at 5 s"),
        ({"max_scale": 4}, "max_scale_factor"),
        ({"type": "design", "spectrum": DESIGN[:3]}, "covers 0 to 0.6 s"),
        ({"type": "design", "spectrum": DESIGN[::-1]}, "rising"),
        ({"type": "uniform-hazard", "intensities": [0.3]}, r"\[hazard\]"),
    ],
)
def test_invalid_target_is_rejected(select, keys, message):
    with pytest.raises(pbee.InputError, match=message):
        select(**keys)
