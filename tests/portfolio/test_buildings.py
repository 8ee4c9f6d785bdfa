"""Rows of many buildings, and their correlation, against closed forms and a plain simulation of each building."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pbee
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio import simulation
from pbee_plugins.portfolio.kernels import MAX_SCORE, SCORE_COUNT
from pbee_plugins.portfolio.score_tables import compute_conditional_means, tabulate_ratios

# All shaking is 0.3 g, between these levels. QUANTILES holds each function's distribution there.
LEVELS = [0, 1]
MASSES = {"distribution": "discrete", "ratios": [0.5, 0, 1], "masses": [[0, 0.5], [1, 0.2], [0, 0.3]]}
MODEL = RiskModel(
    [
        VulnerabilityFunction("lognormal", "PGA", LEVELS, [0.1, 0.1], [0.5, 0.5]),
        VulnerabilityFunction("beta", "PGA", LEVELS, [0.05, 0.55], [1.15, 0.65], distribution="beta"),
        VulnerabilityFunction("bernoulli", "PGA", LEVELS, [0, 0.5], [9, 9], distribution="beta"),
        VulnerabilityFunction("masses", "PGA", LEVELS, [0, 0.55], **MASSES),
        VulnerabilityFunction("constant", "PGA", LEVELS, [0.4, 0.4]),
    ]
)
BETA = np.sqrt(np.log(1.25))
SCORES = np.linspace(-7, 7, 1401)
BETA_RATIOS = stats.beta.ppf(special.ndtr(SCORES), 0.6, 2.4)
QUANTILES = {
    "lognormal": lambda score: 0.1 * np.exp(BETA * score - BETA**2 / 2),
    "beta": lambda score: np.interp(score, SCORES, BETA_RATIOS),
    "bernoulli": lambda score: 1.0 * (score > special.ndtri(0.85)),
    "masses": lambda score: 0.5 * (score > special.ndtri(0.76)) + 0.5 * (score > special.ndtri(0.91)),
}


@pytest.fixture
def draw_losses(run_portfolio):
    """Return the drawn loss in each event, for rows with these `numbers` that have a value of 1 together."""

    def draw(taxonomy, numbers, event_count=4000, **keys):
        exposure = pd.DataFrame({"number": numbers, "structural": np.divide(numbers, np.sum(numbers))})
        result = run_portfolio(
            exposure=exposure.assign(lon=10, lat=45, taxonomy=taxonomy),
            vulnerability={"structural": MODEL},
            fields=pd.DataFrame({"event_id": range(event_count), "site_id": 0, "gmv_PGA": 0.3}),
            values="aggregated",
            **keys,
        )
        return result.events.drawn[:, 0]

    return draw


def simulate_buildings(name, building_count, correlation, event_count=4000):
    rng = np.random.default_rng(5)
    shared, individual = rng.normal(size=(event_count, 1)), rng.normal(size=(event_count, building_count))
    return QUANTILES[name](np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * individual).mean(axis=1)


@pytest.mark.parametrize("name", QUANTILES)
@pytest.mark.parametrize(("building_count", "correlation"), [(1, 0.5), (16, 0), (16, 0.3), (16, 1)])
def test_row_has_the_distribution_of_its_buildings(draw_losses, name, building_count, correlation):
    drawn = draw_losses(name, [building_count], correlation=correlation)
    expected = simulate_buildings(name, building_count, correlation)
    assert stats.ks_2samp(drawn.round(9), expected.round(9), method="asymp").pvalue > 0.001


@pytest.mark.parametrize("name", QUANTILES)
def test_very_large_count_gives_the_conditional_mean(draw_losses, name):
    drawn = draw_losses(name, [1e15], event_count=1000, correlation=0.3)
    shared, individual = special.ndtri((np.indices((2, 1000))[1] + 0.5) / 1000)
    expected = QUANTILES[name](np.sqrt(0.3) * shared[:, None] + np.sqrt(0.7) * individual).mean(axis=1)
    assert stats.ks_2samp(drawn, expected, method="asymp").pvalue > 0.01


@pytest.mark.parametrize("correlation", [0, 0.3])
@pytest.mark.parametrize("numbers", [[1.5], [2.5], [400], [1] * 400, [0.5e9, 1.5e9]], ids=lambda numbers: numbers[0])
def test_variance_is_that_of_correlated_lognormals(draw_losses, numbers, correlation):
    drawn, count = draw_losses("lognormal", numbers, correlation=correlation), sum(numbers)
    std = 0.1 * np.sqrt(0.25 / count + (1 - 1 / count) * np.expm1(correlation * BETA**2))
    assert drawn.std() == pytest.approx(std, rel=0.05)
    assert drawn.mean() == pytest.approx(0.1, abs=4 * std / np.sqrt(len(drawn)))


@pytest.mark.parametrize("numbers", [[1], [50], [1] * 50, [1e6]], ids=lambda numbers: numbers[0])
def test_each_building_follows_one_function_of_its_mapping(draw_losses, numbers):
    weights, means, variances = np.array([[0.5, 0.3, 0.2], [0.1, 0.2, 0.4], [0.05**2, 0.2**2, 0]])
    mapping = pd.DataFrame({"taxonomy": "A", "conversion": ["lognormal", "beta", "constant"], "weight": weights})
    drawn = draw_losses("A", numbers, mapping=mapping)
    std = np.sqrt(weights @ (variances + (means - weights @ means) ** 2) / sum(numbers))
    assert drawn.std() == pytest.approx(std, rel=0.05)
    assert drawn.mean() == pytest.approx(weights @ means, abs=4 * std / np.sqrt(len(drawn)))


def test_buildings_of_a_skipped_function_are_not_counted(draw_losses):
    mapping = pd.DataFrame({"taxonomy": "A", "conversion": ["lognormal", "unknown"], "weight": [0.25, 0.75]})
    drawn = draw_losses("A", [100], mapping=mapping, unmapped="skip")
    assert drawn.std() == pytest.approx(0.25 * 0.05 / np.sqrt(25), rel=0.05)


def test_fraction_of_a_building_loses_no_more_than_its_value(draw_losses):
    assert set(draw_losses("bernoulli", [0.2], event_count=100)) == {0, 1}


def test_correlated_draws_are_the_same_on_any_number_of_workers(draw_losses, monkeypatch):
    monkeypatch.setattr(simulation, "CHUNK_RATIO_COUNT", 10_000)
    rows = {"taxonomy": list(QUANTILES), "numbers": [3, 5000, 2.5, 700], "event_count": 100, "correlation": 0.4}
    single, threaded = (draw_losses(**rows, execution=pbee.Execution(workers=count)) for count in (1, 3))
    assert single.tobytes() == threaded.tobytes()
    assert len(set(single)) == len(single)


@pytest.mark.parametrize(
    ("number", "keys", "expected"),
    [("", {}, 300), ("-3", {}, "expected a number of buildings"), ("-3", {"scatter": False}, 300)],
)
def test_number_is_validated_where_it_is_used(assert_outcome, number, keys, expected):
    assets = f"id,lon,lat,taxonomy,number,structural\na,10,45,A,{number},1000\n"
    assert_outcome(expected, {"assets.csv": assets}, values="aggregated", **keys)


@pytest.mark.parametrize(
    ("means", "covs", "std_tolerance"),
    [([0, 0.9], [2, 0.2], 0.002), ([1e-4, 0.95], [8, 0.05], 0.07)],
    ids=["wide", "all or nothing"],
)
def test_tabulated_betas_keep_their_moments_between_distant_levels(means, covs, std_tolerance):
    function = VulnerabilityFunction("A", "PGA", LEVELS, means, covs, distribution="beta")
    rows = np.concatenate(tabulate_ratios(function))
    scores = np.linspace(-MAX_SCORE, MAX_SCORE, SCORE_COUNT)
    probabilities, shared_probabilities = (special.softmax(-(scores**2) / (2 * variance)) for variance in (1, 0.3))
    for intensity in (0.02, 0.3, 0.77):
        index, fraction = divmod(intensity * (len(rows) - 1), 1)
        ratios = np.array([1 - fraction, fraction]) @ rows[int(index) : int(index) + 2]
        mean = function.at(intensity)
        std = min(mean * np.interp(intensity, LEVELS, covs), np.sqrt(mean * (1 - mean)))
        assert ratios @ probabilities == pytest.approx(mean, rel=1e-3)
        assert compute_conditional_means(ratios[None], 0.3)[0] @ shared_probabilities == pytest.approx(mean, rel=2e-3)
        assert np.sqrt((ratios - mean) ** 2 @ probabilities) == pytest.approx(std, rel=std_tolerance)
