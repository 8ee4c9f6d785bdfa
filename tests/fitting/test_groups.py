"""A fit for each group, and a fit as a library, an NRML model and a model of `pbee risk`."""

import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, special

import pbee.fitting
from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.registry import Registry
from pbee.vulnerability import read_model, risk_model, site_risk
from pbee_plugins.vulnerability.nrml.models import NrmlFit
from tests.fitting.surveys import HAZARD, K0, K, compute_rate, get_parameters, simulate_survey

REGISTRY = Registry()
fit = partial(pbee.fitting.fit, registry=REGISTRY)
STONE, CONCRETE = simulate_survey(), simulate_survey(seed=2, factor=2)
CLASSES = {
    "stone": STONE,
    "timber": STONE[:5],
    "concrete": CONCRETE,
    "steel": CONCRETE.assign(damage_state=CONCRETE.damage_state.clip(upper=2)),
    "adobe": STONE.assign(damage_state=STONE.damage_state.clip(lower=1)),
}
SURVEY = pd.concat(CLASSES, names=["kind"]).reset_index(level=0)
RATIOS = [0.1, 0.4, 1.0]


def compute_rows(model, hazard=HAZARD, **options):
    return site_risk(model, hazard, registry=REGISTRY, **options).to_dict()["rows"]


def read_exported(result, directory, name="fragility.xml"):
    (directory / name).write_text(NrmlFit().export(result).files[name], "utf-8")
    return read_model(directory / name, REGISTRY)


def test_each_group_has_its_own_fit_and_a_small_one_spares_the_others():
    result = fit("ordinal", pd.concat([SURVEY, STONE[:30].assign(kind="")]), by="kind")
    assert list(result.unfitted) == ["timber", "(blank)"]
    assert find_diagnostics(result.warnings, "group-unfitted")[0].location == "timber"
    for name in ("stone", "concrete"):
        assert get_parameters(result.groups[name]) == approx(get_parameters(fit("ordinal", CLASSES[name])))
    states = result.to_frame().groupby("group").state.agg(" ".join)
    assert (states["steel"], states["adobe"]) == ("DS1 DS2", "DS2 DS3")


def test_an_invalid_cell_or_no_fit_at_all_is_an_error():
    with pytest.raises(InputError, match="row 1, column PGA"):
        fit("ordinal", SURVEY.assign(PGA=[-1, *SURVEY.PGA[1:]]), by="kind")
    with pytest.raises(InputError, match="group timber"):
        fit("ordinal", SURVEY, by="kind", min_count=1000)
    with pytest.raises(InputError, match="kind"):
        fit("ordinal", SURVEY, by="kinds")


def test_any_estimator_takes_groups():
    capacities = pd.DataFrame({"im": [1, 2, 4, 3, 6, 12], "frame": list("aAabbb"), "stories": 2})
    groups = fit("ida", capacities, by=["frame", "stories"]).to_dict()["groups"]
    assert {name: group["damage_states"][0]["median"] for name, group in groups.items()} == approx({"a/2": 2, "b/2": 6})
    assert fit("ida", capacities, by="fractiles", fit_by="frame").groups["b"].median == approx(6)
    adobe = fit("msa", SURVEY[SURVEY.kind.isin(["stone", "adobe"])], by="kind").groups["adobe"]
    assert get_parameters(adobe)[:2] == approx(get_parameters(fit("msa", STONE))[1:3])


def test_groups_share_one_report_one_library_and_one_model(command):
    SURVEY.to_csv("survey.csv", index=False)
    HAZARD.to_csv("hazard.csv", index=False)
    flags = ["--by", "kind", "--cost-ratio", "0.1,0.4,1", "--out", "fit", "--out", "mine.toml"]
    result = command.json("fit", "ordinal", "survey.csv", *flags)
    assert {"nrml-state-missing", "group-unfitted"} <= {warning["code"] for warning in result["warning_details"]}
    assert all(name in Path("fit/report.html").read_text("utf-8") for name in CLASSES)
    components = tomllib.loads(Path("mine.toml").read_text())["components"]
    assert [state["cost_ratio"] for state in components["adobe"]["damage_states"]] == [0.4, 1]
    assert components["adobe"]["damage_states"][0]["description"] == "DS2"
    exported = {
        row["function"]: row["rates"] for row in command.json("risk", "fit/fragility.xml", "hazard.csv")["rows"]
    }
    stored = command.json("risk", "fit", "hazard.csv")
    assert any("timber" in warning for warning in stored["warnings"])
    for row in filter(lambda row: "rates" in row, stored["rows"]):
        states = result["groups"][row["function"]]["damage_states"]
        expected = {state["name"]: compute_rate(state["median"], state["beta"]) for state in states}
        assert row["rates"] == approx(expected, rel=1e-3)
        assert exported.get(row["function"]) == (approx(expected, rel=0.005) if len(states) == 3 else None)
    assert {row["function"] for row in command.json("risk", "fit/vulnerability.xml", "hazard.csv")["rows"]} == set(
        exported
    )


def test_cost_ratios_give_a_vulnerability_function(tmp_path):
    result = fit("ordinal", STONE, cost_ratio=RATIOS)
    rates = [compute_rate(state.median, state.beta) for state in result.fits]
    damage, loss = compute_rows(result, return_periods=[2 / (rates[1] + rates[2])])
    assert list(damage["rates"].values()) == approx(rates, rel=1e-3)
    assert loss["annual_loss_ratio"] == approx(np.diff(RATIOS, prepend=0) @ rates, rel=0.003)
    assert list(loss["return_period_loss_ratio"].values()) == approx([0.4], rel=0.01)
    for name in ("vulnerability.xml", "vulnerability_beta.xml"):
        (row,) = compute_rows(read_exported(result, tmp_path, name))
        assert row["annual_loss_ratio"] == approx(loss["annual_loss_ratio"], rel=1e-3)
    with pytest.raises(InputError, match="DS1, DS2, DS3"):
        fit("ordinal", STONE, cost_ratio=[0.1, 1])
    with pytest.raises(InputError, match="percentage"):
        fit("ordinal", STONE, cost_ratio=[10, 40, 100])


@pytest.mark.parametrize(
    ("method", "options"), [("ordinal", {"link": "logit"}), ("msa", {})], ids=["logit", "crossing"]
)
def test_curves_that_are_not_lognormal_keep_their_rates(tmp_path, method, options):
    result, hazard = fit(method, STONE, **options), HAZARD[HAZARD["PGA [g]"] > 0.005]
    low = hazard["PGA [g]"].min()
    for model in (result, read_exported(result, tmp_path)):
        for state, rate in enumerate(compute_rows(model, hazard)[0]["rates"].values(), 1):
            logs = np.linspace(np.log(low), 6, 4000)
            expected = integrate.simpson(result.probability(np.exp(logs), state) * K * K0 * np.exp(-K * logs), x=logs)
            assert rate == approx(expected, rel=0.005)


def test_the_measure_of_a_fit_is_named_or_assumed_with_a_warning():
    unnamed = fit("from-compound", median=0.5, beta_r=0.4, beta_u=0)
    with pytest.raises(InputError, match="--im"):
        risk_model(unnamed)
    assumed = site_risk(unnamed, HAZARD, registry=REGISTRY)
    assert assumed.annual[0][0, 0] == approx(compute_rate(0.5, 0.4), rel=1e-3)
    assert "PGA" in find_diagnostics(assumed.warnings, "fit-measure-assumed")[0]
    named = fit("from-compound", median=0.5, beta_r=0.4, beta_u=0, im="Sa(1)")
    with pytest.raises(InputError, match=r"SA\(1.0\)"):
        compute_rows(named)
    with pytest.raises(InputError, match="PID, a demand"):
        compute_rows(fit("atc58-a", pd.DataFrame({"PID": [0.01, 0.02, 0.03]})))


def test_a_saved_fit_carries_the_uncertainty_of_its_median(tmp_path):
    values = np.exp(np.linspace(-5, -4, 9))
    fit("atc58-a", pd.DataFrame({"PID": values})).save_component(library := tmp_path / "mine.toml", id="wall")
    expected = np.log(values).std(ddof=1) / 3 * special.stdtrit(8, 0.975) / 1.96
    assert tomllib.loads(library.read_text())["components"]["wall"]["median_beta"] == approx(expected, rel=0.02)
    fit("atc58-d", capacity=0.01).save_component(library, id="wall")
    assert "median_beta" not in library.read_text()
