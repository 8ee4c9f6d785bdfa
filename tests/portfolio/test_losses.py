"""Portfolio losses against closed forms and OpenQuake's published cases."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.examples import get_example_directory
from pbee.hazard import HazardSites
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio import simulation

ONE_SITE = pd.DataFrame({"site_id": [0], "lon": 10, "lat": 45})
ISLAND = get_example_directory("portfolio")


def build_assets(*values, kinds=("structural",)):
    return pd.DataFrame({"lon": 10, "lat": 45, "taxonomy": "A", **dict.fromkeys(kinds, values)})


def build_fields(shaking, im="PGA"):
    return pd.DataFrame({"event_id": range(len(shaking)), "site_id": 0, f"gmv_{im}": shaking})


@pytest.fixture
def run_fields(run_portfolio):
    def run(function, shaking, values=(1,), kinds=("structural",), **keys):
        models = dict.fromkeys(kinds, RiskModel([function]))
        tables = {
            "exposure": build_assets(*values, kinds=kinds),
            "fields": build_fields(shaking, function.im),
            "sites": ONE_SITE,
        }
        return run_portfolio(vulnerability=models, **tables, **keys)

    return run


@pytest.fixture
def published(data):
    return json.loads((data.parent / "specs/stock/portfolio.json").read_text())


@pytest.mark.parametrize("name", ["scenario_risk/case_9", "scenario_risk/case_2"])
def test_openquake_published_scenarios(run_fields, published, name):
    case = published[name]
    function = VulnerabilityFunction("A", case["im"], case["function"]["levels"], case["function"]["mean"])
    result = run_fields(function, case.get("fields") or [case["field"]], [case["value"]])
    assert result.to_dict()["events"]["mean"] == pytest.approx(
        case.get("loss") or case["mean_loss"], rel=case["relative_tolerance"]
    )


def test_openquake_published_annual_losses(run_portfolio, published):
    case = published["classical_risk/case_1"]
    table, parameters = pd.DataFrame(case["assets"]), case["function"]
    curves = pd.DataFrame(table["poes"].tolist(), columns=[f"poe-{level}" for level in case["levels"]])
    result = run_portfolio(
        {"h.csv": "#,,\"investigation_time=50, imt='PGA'\"\n" + table[["lon", "lat"]].join(curves).to_csv(index=False)},
        exposure=table[["lon", "lat"]].assign(taxonomy="A", structural=table["value"]),
        vulnerability={
            "structural": RiskModel([VulnerabilityFunction("A", "PGA", parameters["levels"], parameters["mean"])])
        },
        hazard="h.csv",
        fields=None,
        sites=None,
    )
    assert result.losses[0] == pytest.approx(table["annual_loss"].to_numpy(), rel=case["relative_tolerance"])


def test_annual_loss_on_power_laws_with_other_sites_for_each_measure(run_portfolio):
    levels, k = np.geomspace(0.01, 10, 7), 2.5
    pga = HazardSites(levels, np.outer([1e-4, 3e-4], levels**-k), "PGA", coordinates=np.array([[11.0, 45], [10, 45]]))
    sa = HazardSites(levels, [2e-4 * levels**-k], "SA(1.0)", coordinates=np.array([[10.01, 45]]))
    ramps = [VulnerabilityFunction(name, im, [0.2, 1.2], [0, 1]) for name, im in (("P", "PGA"), ("S", "SA(1.0)"))]
    mapping = pd.DataFrame({"taxonomy": list("AABB"), "conversion": list("PSPS"), "weight": [0.7, 0.3, 0.5, 0.5]})
    keys = {"vulnerability": {"structural": RiskModel(ramps)}, "mapping": mapping, "fields": None, "sites": None}
    with pytest.raises(pbee.InputError, match="max_distance"):
        run_portfolio(hazard=[sa, pga], **keys)
    data = run_portfolio(hazard=[sa, pga], unmapped="skip", **keys).to_dict()
    unit = (0.2 ** (1 - k) - 1.2 ** (1 - k)) / (k - 1)
    expected = {"a": 1000 * (0.7 * 3e-4 + 0.3 * 2e-4) * unit, "b": 2000 * 0.5 * 1e-4 * unit}
    assert data["annual"]["by_asset"] == pytest.approx(expected, rel=1e-6)
    assert data["exposure"]["left_out"]["no_site"] == {"assets": 1, "value": 1000}
    assert data["exposure"]["assessed_value"] == 2000


def test_hazard_curves_are_extended_and_their_quantity_is_declared(run_portfolio):
    # A power law of slope 2, given from 0.2 to 0.4 g, and a ramp from 0.1 to 1.1 g.
    files = {"h.csv": "PGA,value\n0.2,0.0025\n0.4,0.000625\n"}
    keys = {"exposure": build_assets(1), "hazard": "h.csv", "fields": None, "sites": None}
    keys["vulnerability"] = {"structural": RiskModel([VulnerabilityFunction("A", "PGA", [0.1, 1.1], [0, 1])])}
    with pytest.raises(pbee.InputError, match="hazard_quantity"):
        run_portfolio(files, **keys)
    extended, cut = (
        run_portfolio(files, hazard_quantity="rate", **keys, extend_hazard=extend).to_dict()["annual"]
        for extend in (None, False)
    )
    assert extended["mean"] == pytest.approx(1e-4 * (1 / 0.1 - 1 / 1.1), rel=1e-4)
    assert cut["mean"] == pytest.approx(0.1 * 0.0025 + 1e-4 * (1 / 0.2 - 1 / 0.4), rel=1e-4)
    # The loss between the given levels is the cut curve's, less the rate that it lumps at its last level.
    assert extended["extension_share"] == pytest.approx(1 - (cut["mean"] - 0.3 * 0.000625) / extended["mean"], rel=1e-3)
    assert cut["extension_share"] == 0


def test_function_is_0_below_linear_within_and_constant_above(run_fields):
    function = VulnerabilityFunction("A", "PGA", [0.1, 0.2, 0.4, 0.7, 0.8, 1.5], [0.05, 0.1, 0.4, 0.3, 0.8, 0.9])
    shaking = [*np.linspace(0, 1.9, 77), *function.levels]
    assert run_fields(function, shaking).table("events")["loss"].to_numpy() == pytest.approx(function.at(shaking))


@pytest.mark.parametrize(
    ("distribution", "mean", "cov", "reference"),
    [
        ("lognormal", 0.3, 0.75, stats.lognorm(np.sqrt(np.log(1.5625)), scale=0.24)),
        *(
            ("beta", (reference := stats.beta(a, b)).mean(), reference.std() / reference.mean(), reference)
            for a, b in ((2, 5), (0.1, 9), (3, 0.6), (0.3, 0.4))
        ),
    ],
)
def test_draws_follow_the_distribution_of_the_function(run_fields, distribution, mean, cov, reference):
    function = VulnerabilityFunction("A", "PGA", [0, 1], [0, 2 * mean], [2 * cov, 0], distribution=distribution)
    result = run_fields(function, np.full(10_000, 0.5))
    assert stats.kstest(result.events.drawn[:, 0], reference.cdf).pvalue > 0.001
    assert result.to_dict()["events"]["mean"] == pytest.approx(mean)
    assert bool(find_diagnostics(result.warnings, "portfolio-loss-above-value")) == (distribution == "lognormal")
    assert function.exceedance(0.5, [0.1, 0.6])[0] == pytest.approx(reference.sf([0.1, 0.6]))


def test_beta_at_maximum_variance_is_bernoulli_and_masses_are_interpolated(run_fields):
    wide = VulnerabilityFunction("A", "PGA", [0.1], [0.2], [5], distribution="beta")
    drawn = run_fields(wide, np.full(5000, 0.5)).events.drawn
    assert (set(drawn.ravel()), drawn.mean()) == ({0, 1}, pytest.approx(0.2, abs=0.02))
    masses = {"distribution": "discrete", "ratios": [0, 0.5, 1], "masses": [[1, 0], [0, 0.4], [0, 0.6]]}
    drawn = run_fields(VulnerabilityFunction("A", "PGA", [0, 1], [0, 0.8], **masses), np.full(5000, 0.25)).events.drawn
    assert [np.mean(drawn == ratio) for ratio in (0, 0.5, 1)] == pytest.approx([0.75, 0.1, 0.15], abs=0.02)


def test_assets_and_kinds_scatter_independently_and_percentiles_are_not_added_up(run_fields):
    function = VulnerabilityFunction("A", "PGA", [0.1], [0.2], [0.5])
    data = run_fields(function, np.full(5000, 0.5), [3, 4], ("structural", "contents")).to_dict()["events"]
    assert data["std"] == pytest.approx(0.1 * 5 * np.sqrt(2), rel=0.04)
    assert data["p95"] < 0.95 * sum(statistics["p95"] for statistics in data["kinds"].values())
    assert sum(data["by_kind"].values()) == pytest.approx(data["mean"])


def test_loss_at_a_return_period_is_by_rank(run_fields):
    function = VulnerabilityFunction("A", "PGA", [0, 1], [0, 1])
    result = run_fields(function, [0.2, 0.8, 0.1, 0.4], years=100, return_periods=[24, 25, 50, 50 * 2**0.5, 100, 101])
    annual = result.to_dict()["annual"]
    assert list(annual["return_period_loss"].values()) == pytest.approx([0, 0.1, 0.4, 0.6, 0.8])
    assert annual["mean"] == pytest.approx(0.015)
    (warning,) = result.warnings
    assert (warning.code, "101" in warning) == ("portfolio-return-periods-omitted", True)


def test_threads_a_cluster_and_the_order_of_rows_change_nothing(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(simulation, "CHUNK_RATIO_COUNT", 1)
    monkeypatch.setattr(simulation, "MIN_CHUNK_EVENT_COUNT", 8)
    shuffled = {"portfolio.fields": pd.read_csv(ISLAND / "fields.csv").sample(frac=1, random_state=1)}

    def compute_losses(settings=None, **execution):
        result = pbee.run(ISLAND / "study.toml", settings, execution=pbee.Execution(**execution))
        return result.events.drawn.tobytes(), result.losses.tobytes()

    baseline = compute_losses(workers=1)
    assert compute_losses(shuffled, workers=3) == baseline
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}
    local |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": 50, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert compute_losses(scheduler=cluster.scheduler_address) == baseline
    reseeded = compute_losses({"portfolio.seed": 2})
    assert (reseeded[0] == baseline[0], reseeded[1] == baseline[1]) == (False, True)


def test_class_result_gives_the_loss_of_each_kind(run_portfolio):
    template = {"building": {"stories": 1, "replacement_cost": 1}, "collapse": {"median": 0.5, "beta": 0.4}}
    parameters = {
        "id": "A",
        "type": "one-building",
        "dispersion": "silva-2019",
        "template": template,
        "intensities": [0.01, 0.5, 1.0],
    }
    result = pbee.run({"im": "PGA", "class": parameters, "exports": {"report": False}})
    for model in (result, result.save("class"), "class/vulnerability.xml"):
        data = run_portfolio(exposure=build_assets(1000), vulnerability={"structural": [model]})
        assert data.losses.sum() == pytest.approx(500)
    with pytest.raises(pbee.InputError, match="has no contents loss"):
        run_portfolio(exposure=build_assets(1, kinds=["contents"]), vulnerability={"contents": "class"})


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"hazard": "h.csv"}, "either hazard or fields; both"),
        ({"sites": None}, "sites is missing"),
        ({"return_periods": [100]}, "return_periods needs years"),
        ({"hazard": "h.csv", "fields": None, "sites": None, "return_periods": [100]}, "no correlation between sites"),
        ({"hazard": "h.csv", "fields": None, "sites": None, "years": 50}, "set hazard_years"),
        ({"vulnerability": {"structural": ["model.xml", "model.xml"]}}, "'A' is in model.xml and again"),
    ],
)
def test_incompatible_keys_are_rejected(assert_outcome, keys, pattern):
    assert_outcome(pattern, **keys)
