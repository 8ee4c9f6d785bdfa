"""Several damage states in one call, and curves that cross."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.fitting import fit

Z = stats.zscore(np.arange(8), ddof=1)
WIDE = pd.DataFrame({"DS1": 0.3 * np.exp(0.3 * Z), "DS2": 0.5 * np.exp(0.6 * Z)})
REACHED = pd.DataFrame({"edp": [0.2, 0.4, 0.8], "n": 20, "ds1": [3, 10, 18], "ds2": [1, 4, 12]})


def get_parameters(result):
    return np.ravel([(state_fit.median, state_fit.beta) for state_fit in result.fits])


def test_capacities_in_columns_or_rows():
    long = WIDE.melt(var_name="Damage state", value_name="edp")[::-1]
    assert get_parameters(fit("atc58-a", WIDE)) == approx([0.3, 0.3, 0.5, 0.6])
    assert get_parameters(fit("atc58-a", long)) == approx([0.3, 0.3, 0.5, 0.6])


def test_every_layout_of_counts_gives_the_same_fit():
    expected = [get_parameters(fit("msa", REACHED[["edp", "n"]].assign(failures=REACHED[ds]))) for ds in ("ds1", "ds2")]
    within = pd.DataFrame(
        {"edp": REACHED.edp, "ds0": 20 - REACHED.ds1, "ds1": REACHED.ds1 - REACHED.ds2, "ds2": REACHED.ds2}
    )
    grouped = within.melt("edp", var_name="damage_state", value_name="n")
    survey = grouped.loc[grouped.index.repeat(grouped.n), ["edp", "damage_state"]]
    long = REACHED.melt(["edp", "n"], var_name="state", value_name="failures")
    for data in (REACHED, within, grouped, survey, long):
        assert get_parameters(fit("msa", data)) == approx(np.ravel(expected))


def test_counts_increasing_with_the_state_are_rejected():
    with pytest.raises(InputError, match="add ds0"):
        fit("msa", REACHED.assign(ds2=[1, 11, 12]))


def test_a_state_that_cannot_be_fitted_is_named():
    with pytest.raises(InputError, match=r"ds2.*atc58-c"):
        fit("msa", REACHED.assign(ds2=0))


def test_crossing_is_reported_and_repaired_by_the_maximum():
    result = fit("atc58-a", WIDE)
    (crossing,), (first, second) = result.crossings, result.fits
    assert (crossing.at, crossing.side) == (approx(0.18), "below")
    assert first.probability(0.18) == approx(second.probability(0.18)) == crossing.probability
    assert result.probability([0.1, 0.4]) == approx(np.array([second.probability(0.1), first.probability(0.4)]))
    assert result.warnings[0].code == "states-cross"


def test_common_beta_preserves_tenth_percentiles():
    result = fit("atc58-a", WIDE, crossing="common-beta")
    for state_fit, median, beta in zip(result.fits, (0.3, 0.5), (0.3, 0.6), strict=True):
        assert (state_fit.beta, state_fit.probability(median * np.exp(-1.28 * beta))) == approx((0.45, 0.1), rel=0.003)
    with pytest.raises(InputError, match="out of order"):
        fit("atc58-a", WIDE.assign(DS2=0.32 * np.exp(0.8 * Z)), crossing="common-beta")


def test_thresholds_on_a_demand_table(data):
    path = data / "demands" / "five_story_stripes.csv"
    table, result = pd.read_csv(path), fit("msa", path, threshold=[0.015, 0.03])
    failed = (table.collapsed == 1) | (table.filter(like="PID").max(axis=1) >= 0.03)
    assert result.fits[1].median == approx(fit("msa", pd.DataFrame({"im": table["SA(1.0)"], "failed": failed})).median)
    assert result.states[1].intervals["method"] == "bootstrap of records"
    assert find_diagnostics(fit("msa", path, threshold=0.19).warnings, "threshold-unreached")
    with pytest.raises(InputError, match=r"2% is written 0\.02"):
        fit("msa", path, threshold=2)
    assert find_diagnostics(fit("cloud", path, threshold=0.05, bootstrap=100).warnings, "power-law-misfit")


def test_the_summary_names_only_a_column_that_the_data_have():
    assert "Data: DataFrame" in fit("atc58-a", WIDE).summary()
    assert "Data: the column edp of DataFrame" in fit("msa", REACHED).summary()


def test_summary_omits_demand_of_crossing_far_in_the_tail():
    result = fit("atc58-a", WIDE.assign(DS2=0.6 * np.exp(0.299 * Z)))
    assert result.crossings[0].at > 1e40
    assert "only far above the medians, by a negligible amount" in result.summary()
