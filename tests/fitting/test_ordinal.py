"""The estimator `ordinal`: its likelihood, intervals, tables and errors."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special

import pbee.fitting
from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.registry import Registry
from tests.fitting.surveys import BETA, MEDIANS, get_parameters, simulate_survey

fit = partial(pbee.fitting.fit, registry=Registry())
SURVEY = simulate_survey()
EXPECTED = get_parameters(fit("ordinal", SURVEY))
# Each link's distribution function, mean, median and standard deviation.
LINKS = {
    "probit": (special.ndtr, 0, 0, 1),
    "logit": (special.expit, 0, 0, np.pi / 3**0.5),
    "cloglog": (lambda z: -np.expm1(-np.exp(z)), -np.euler_gamma, np.log(np.log(2)), np.pi / 6**0.5),
}


def compute_log_likelihoods(parameters, survey, link="probit", errors=0.0):
    """Return each building's log-likelihood, written directly in the medians and beta."""
    (cdf, mean, median, std), beta = LINKS[link], parameters[-1]
    log_means = np.log(parameters[:-1]) + (mean - median) * beta / std
    reached = cdf(mean + std * (np.log(survey.PGA.to_numpy()) - log_means[:, None]) / np.hypot(beta, errors))
    in_state = -np.diff(reached, axis=0, prepend=1, append=0)
    return np.log(in_state[survey.damage_state, np.arange(len(survey))])


def test_reference_fit(data):
    path = data / "surveys/synthetic_500.csv"
    result = fit("ordinal", path, column="sim_logIM", logarithmic=True, im="PGA")
    assert get_parameters(result) == approx([0.2122, 0.7279, 0.6916], abs=5e-5)
    assert result.fits[0].details["log_likelihood"] == approx(-290.280, abs=5e-4)
    assert (result.im, result.warnings) == ("PGA", ())
    with pytest.raises(InputError, match=r"sim_logIM.*--logarithmic"):
        fit("ordinal", path, column="sim_logIM")


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("errors", [np.zeros(400), np.linspace(0, 0.6, 400)], ids=["exact", "estimated"])
def test_fit_is_the_maximum_that_a_generic_optimizer_finds(link, errors):
    survey = simulate_survey(errors=errors)
    result = fit("ordinal", survey.assign(sigma=errors), link=link, im_dispersion="sigma")
    search = optimize.minimize(
        lambda logs: -compute_log_likelihoods(np.exp(logs), survey, link, errors).mean(),
        np.log([*MEDIANS, BETA]),
        tol=1e-8,
    )
    assert get_parameters(result) == approx(np.exp(search.x), rel=1e-5)
    assert result.fits[0].details["log_likelihood"] == approx(-400 * search.fun, abs=1e-7)
    assert not result.crossings


def test_two_states_give_the_fit_of_msa():
    outcomes = pd.DataFrame({"PGA": SURVEY.PGA, "failed": SURVEY.damage_state > 1})
    assert get_parameters(fit("ordinal", outcomes)) == approx(get_parameters(fit("msa", outcomes)), rel=1e-6)
    assert len(fit("ordinal", outcomes).to_dict()["damage_states"]) == 1


def test_an_outlier_far_in_the_tail_is_fitted():
    survey = simulate_survey(20_000)
    survey.loc[0] = 1e4, 1
    assert get_parameters(fit("ordinal", survey)) == approx([*MEDIANS, BETA], rel=0.06)


def test_the_error_of_the_shaking_is_taken_out_of_beta():
    result = fit("ordinal", SURVEY, im_dispersion=0.3)
    assert get_parameters(result) == approx([*EXPECTED[:-1], (EXPECTED[-1] ** 2 - 0.09) ** 0.5])
    assert get_parameters(fit("ordinal", SURVEY.assign(im_dispersion=0.3))) == approx(get_parameters(result))
    for dispersion in (0.9, "sigma"):
        with pytest.raises(InputError) as error:
            fit("ordinal", SURVEY.assign(sigma=np.linspace(0.7, 1.1, 400)), im_dispersion=dispersion)
        assert error.value.problems[0].code == "no-beta-left"


def test_shaking_and_its_dispersion_come_from_a_shakemap(tmp_path):
    errors = np.linspace(0.1, 0.4, 400).round(3)
    survey, (lon, lat) = simulate_survey(errors=errors), np.divmod(np.arange(400), 20)
    located = survey.drop(columns="PGA").assign(Longitude=13 + lon / 100, Latitude=42 + lat / 100)
    names = {"LON": "dd", "LAT": "dd", "PGA": "%g", "STDPGA": "ln(pctg)"}
    fields = "".join(f'<grid_field index="{i}" name="{n}" units="{u}"/>' for i, (n, u) in enumerate(names.items(), 1))
    rows = np.column_stack([located.Longitude, located.Latitude, 100 * survey.PGA, errors])
    text = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in rows)
    (path := tmp_path / "grid.xml").write_text(
        f"<shakemap_grid>{fields}<grid_data>\n{text}\n</grid_data></shakemap_grid>"
    )
    expected = get_parameters(fit("ordinal", survey.assign(im_dispersion=errors)))
    result = fit("ordinal", located, shakemap=path, im="PGA")
    assert get_parameters(result) == approx(expected)
    assert str(path) in result.provenance["inputs"]
    assert get_parameters(fit("ordinal", located, shakemap=path, im="PGA", im_dispersion=0)) == approx(
        get_parameters(fit("ordinal", survey))
    )
    located.loc[400] = 3, 20, 42
    with pytest.raises(InputError, match=r"row 401.*ShakeMap"):
        fit("ordinal", located, shakemap=path, im="PGA")
    grouped = fit("ordinal", located.assign(kind="a"), by="kind", shakemap=path, im="PGA", incomplete="skip")
    assert get_parameters(grouped.groups["a"]) == approx(expected)
    assert find_diagnostics(grouped.warnings, "survey-rows-skipped")


@pytest.mark.parametrize("cluster_count", [None, 25])
def test_intervals_agree_with_a_numerical_sandwich(cluster_count):
    survey = simulate_survey(5000).sort_values("PGA")
    clusters = np.arange(5000) * (cluster_count or 1) // 5000
    result = fit("ordinal", survey.assign(site=clusters), **({"cluster": "site"} if cluster_count else {}))
    logs = np.log(get_parameters(result))

    def compute_scores(logs):
        differences = (
            compute_log_likelihoods(np.exp(logs + step), survey) - compute_log_likelihoods(np.exp(logs - step), survey)
            for step in 1e-4 * np.eye(4)
        )
        return np.array(list(differences)) / 2e-4

    hessian = [(compute_scores(logs + h) - compute_scores(logs - h)).sum(axis=1) / 2e-3 for h in 1e-3 * np.eye(4)]
    covariance, critical = np.linalg.inv(-np.array(hessian)), 1.96
    if cluster_count:
        influence = covariance @ [np.bincount(clusters, row) for row in compute_scores(logs)]
        covariance, critical = influence @ influence.T * 25 / 24, special.stdtrit(24, 0.975)
    limits = [*(state.intervals["median"] for state in result.states), result.states[0].intervals["beta"]]
    assert np.diff(np.log(limits)).ravel() / 2 == approx(critical * np.diag(covariance) ** 0.5, rel=0.005)


def test_copies_of_a_cluster_do_not_narrow_the_intervals():
    copies = pd.concat([SURVEY.assign(site=SURVEY.index)] * 4)
    expected = fit("ordinal", SURVEY).states[1].intervals["median"]
    assert fit("ordinal", copies, cluster="site").states[1].intervals["median"] == approx(expected, rel=0.01)
    for survey, options in ((SURVEY, {}), (copies, {"cluster": "site"})):
        resampled = fit("ordinal", survey, bootstrap=100, **options).states[1].intervals
        assert (resampled["median"], resampled["method"][:9]) == (approx(expected, rel=0.03), "bootstrap")


def test_the_test_of_fit_is_pearsons_on_few_levels():
    counts = pd.DataFrame(
        {"PGA": [0.1, 0.2, 0.4, 0.8], "ds0": [70, 40, 25, 8], "ds1": [20, 35, 25, 22], "ds2": [10, 25, 50, 70]}
    )
    result = fit("ordinal", counts)
    expected = -100 * np.diff([state.probability(counts.PGA) for state in result.fits], axis=0, prepend=1, append=0)
    statistic, test = ((counts.iloc[:, 1:].T - expected) ** 2 / expected).to_numpy().sum(), result.fits[0].details
    assert (test["goodness_of_fit"]["statistic"], test["goodness_of_fit"]["degrees_of_freedom"]) == (
        approx(statistic),
        5,
    )
    assert not result.warnings
    assert find_diagnostics(fit("ordinal", counts.assign(ds0=[70, 5, 90, 8])).warnings, "survey-misfit")


@pytest.mark.parametrize(
    ("heading", "labels", "names"),
    [
        ("damage_grade", [1, 2, 3, 4], ["DS2", "DS3", "DS4"]),
        ("DamageState", ["D0", "D1", "D2", "D3"], ["D1", "D2", "D3"]),
        ("EMS-98 grade", ["No damage", "Grade I", "Grade II", "Grade III"], ["Grade I", "Grade II", "Grade III"]),
        ("damage", ["None", "slight", "moderate", "extensive"], ["slight", "moderate", "extensive"]),
        ("ds", ["negligible", "Heavy", "Very heavy", "Destruction"], ["Heavy", "Very heavy", "Destruction"]),
        ("damage_level", ["D0", "D1", "D2-D3", "D4-D5"], ["D1", "D2-D3", "D4-D5"]),
    ],
)
def test_states_may_be_numbered_or_named(heading, labels, names):
    result = fit("ordinal", pd.DataFrame({"PGA": SURVEY.PGA, heading: np.array(labels)[SURVEY.damage_state]}))
    assert (get_parameters(result), [state.name for state in result.states]) == (approx(EXPECTED), names)
    assert bool(find_diagnostics(result.warnings, "no-undamaged-state")) == (labels[0] in (1, "negligible"))


def test_other_labels_need_their_order():
    survey = pd.DataFrame({"PGA": SURVEY.PGA, "esito": np.array(["A", "B", "F", "E"])[SURVEY.damage_state]})
    with pytest.raises(InputError, match="--states"):
        fit("ordinal", survey, state_column="esito")
    result = fit("ordinal", survey, state_column="esito", states=["A,B,F,E"])
    assert (get_parameters(result), result.warnings) == (approx(EXPECTED), ())


def test_every_layout_of_counts_gives_the_fit_of_the_buildings():
    survey = SURVEY.assign(PGA=np.exp(np.log(SURVEY.PGA).round(1)))
    wide = pd.crosstab(survey.PGA, survey.damage_state).add_prefix("ds")
    reached = wide.iloc[:, ::-1].cumsum(axis=1).rename(columns={"ds0": "n"})
    flags = survey[["PGA"]].assign(**{f"ds{state}": survey.damage_state >= state for state in (1, 2, 3)})
    for table in (
        wide.reset_index(),
        wide.set_axis(["none", "slight", "moderate", "complete"], axis=1).assign(total=reached.n).reset_index(),
        wide.set_axis(["D1", "D2", "D3", "D4"], axis=1).reset_index(),
        reached.reset_index(),
        flags.astype(float),
        survey.value_counts().reset_index(name="buildings"),
    ):
        assert get_parameters(fit("ordinal", table)) == approx(get_parameters(fit("ordinal", survey)))


def test_an_empty_state_has_the_next_curve():
    result = fit("ordinal", SURVEY.replace({"damage_state": {3: 4}}))
    assert get_parameters(result) == approx([*EXPECTED[:3], *EXPECTED[2:]])
    assert "DS3" in find_diagnostics(result.warnings, "state-empty")[0]


@pytest.mark.parametrize(
    ("survey", "match"),
    [
        (SURVEY[:12], "12 buildings"),
        (SURVEY.assign(damage_state=0), "all 400 buildings"),
        (SURVEY.assign(PGA=0.3), "one intensity"),
        (SURVEY.assign(PGA=1 / SURVEY.PGA), "does not increase"),
        (SURVEY.assign(damage_state=np.digitize(SURVEY.PGA, MEDIANS)), "separated"),
        (SURVEY.replace({"damage_state": {3: 99}}), "from 2 to 99"),
        (SURVEY.replace({"damage_state": {3: -1}}), "'-1'"),
        (SURVEY.replace({"damage_state": {3: np.nan}}), "no damage state"),
        (SURVEY.assign(PGA=100 * SURVEY.PGA), "%g"),
        (SURVEY.assign(im_dispersion=35), "35"),
        (SURVEY.rename(columns={"damage_state": "danno"}), "--state-column"),
    ],
)
def test_data_with_no_estimate_are_rejected(survey, match):
    with pytest.raises(InputError, match=match):
        fit("ordinal", survey)


@pytest.mark.parametrize("heading", ["damage_grade", "damage_state", "danno"])
@pytest.mark.parametrize("first_state", [0, 1])
def test_no_survey_reaches_an_estimator_of_capacities(heading, first_state):
    survey = pd.DataFrame({"PGA": SURVEY.PGA, heading: SURVEY.damage_state + first_state})
    for method in ("ida", "truncated-ida", "atc58-a", *(["msa"] if heading == "danno" else [])):
        with pytest.raises(InputError, match="ordinal") as error:
            fit(method, survey)
        assert error.value.problems[0].code == "survey-data"
    if (heading, first_state) in (("damage_grade", 0), ("damage_state", 1)):
        assert get_parameters(fit("msa", survey))[:3] == approx(EXPECTED[:3], rel=0.05)


def test_the_command_writes_the_report_and_the_observed_fractions(command):
    SURVEY.to_csv("survey.csv", sep=";", decimal=",", index=False)
    summary = command.text("fit", "ordinal", "survey.csv", "--im-dispersion", "0.2", "--out", "fit")
    assert "Test of fit" in summary
    assert "chi-square" in Path("fit/report.html").read_text("utf-8")
    failed = pd.read_csv("fit/data.csv").groupby("state")["failed by"].sum()
    assert failed.tolist() == [(SURVEY.damage_state >= state).sum() for state in (1, 2, 3)]
