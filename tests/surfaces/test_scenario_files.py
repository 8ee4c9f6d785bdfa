"""Tables of earthquake rates and disaggregations, as agencies, tools and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

from pbee import InputError
from pbee.surfaces import read_disaggregation
from pbee.surfaces.earthquakes import read_earthquakes, select_declared_keys

RATES = "6,10,0.02\n7,30,0.005\n"
PLAIN = "magnitude,distance,rate\n" + RATES
ANNUAL = "magnitude,distance,annual rate\n" + RATES
SHARES = "6,10,75\n7,30,25\n"
WEIGHTS = "magnitude,distance,weight\n" + SHARES
USGS = "r,r̅,m,m̅,Σε,ε0\n10,10,6.1,6,75,75\n30,30,7.1,7,25,25\n"
WEB_HEADER = "Closest Distance, rRup (km)\tMagnitude (Mw)\tALL_ε\tε=(-∞,0)\tε=[0,∞)\n"
WEB = (
    "*** Deaggregation of Seismic Hazard at One Period of Spectral Acceleration ***\n"
    f"return period: 475 yrs\n{WEB_HEADER}10\t6\t75.0\t25.0\t50.0\n30\t7\t25.0\t0.0\t25.0\n"
)
OPENQUAKE = "imt,iml,poe,mag,dist,mean\nPGA,0.2,0.1,6,10,0.00003\nPGA,0.2,0.1,7,30,0.00001\n"


@pytest.fixture
def write_csv(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding, "replace")
        return tmp_path / "table.csv"

    return write


def format_read_report(actual):
    return "\n".join(actual.reading.lines())


@pytest.mark.parametrize(
    ("text", "expected_text"),
    [
        (PLAIN, "assumed: distance is in km"),
        ("Site 12, north fault\n" + PLAIN, "unused title lines: 'Site 12, north fault'"),
        ("# Events per year, moment magnitudes\n" + PLAIN, "Events per year"),
        ("Mw;R [km];Rate [1/50 yr]\n6,0;10;1,0\n7,0;30;0,25\n", "in 1/50 yr"),
        ("M,R,frequency (per century)\n6,10,2\n7,30,0.5\n", "in 1/100 yr"),
        ("M,R,rate\n-,km,per 1000 years\n6,10,20\n7,30,5\n".replace("-,km", "units,km"), "in 1/1000 yr"),
        ("M,R,recurrence [kyr]\n6,10,0.05\n7,30,0.2\n", "in kyr"),
        ("M,distance [mi],rate\n6,6.2137,0.02\n7,18.641,0.005\n", "in mi"),
        ("# Distances are in miles\nM,R,rate\n6,6.2137,0.02\n7,18.641,0.005\n", "the unit, miles"),
        ("M,R,units,rate\n6,10000,m,0.02\n7,30000,m,0.005\n", "hypocentral distance, in m"),
        ("M,distance (hypocentral),rate\n" + RATES, "hypocentral distance, in km"),
        ("M,Repi,depth,rate\n6,6,8,0.02\n7,24,18,0.005\n", "depth: depth, in km"),
        ("# Epicentral distances\nM,R,depth,rate\n6,6,8,0.02\n7,24,18,0.005\n", "R: epicentral distance"),
        ("M,Rhyp,depth,rate\n6,10,8,0.02\n7,30,18,0.005\n", "unused columns: depth"),
        (PLAIN + "Total,,0.025\n", "line 4 ('Total', which sums up)"),
        (PLAIN + ",,0.025\n", "line 4 (a total"),
        ("fault,M,R,rate\nA,6,10,0.02\nB,7,30,0.005\nAll sources,6.2,14,0.025\n", "'All sources'"),
        ("zone,M,R,rate\nA,6,10,0.02\nSubtotal,,,0.02\nB,7,30,0.005\nSubtotal,,,0.005\nTotal,,,0.025\n", "line 5"),
        ("name,M,R,rate\nTotal,,,0.025\nA,6,10,0.02\nB,7,30,0.005\n", "line 2 ('Total'"),
        ("M,R,rate,weight\n6,10,0.02,1\n7,30,0.005,1.0\n", "unused columns: weight"),
        ("# 2 scenarios\n" + PLAIN, "the count of rows, which agrees"),
        ("M,R,rate,return period\n6,10,0.02,50\n7,30,0.005,200\n", "a check on the rates"),
        (",M,R,rate,cumulative rate\n0,6,10,0.02,0.025\n1,7,30,0.005,0.005\n", "cumulative rate"),
        ("# Non-cumulative rates, converted from ML to Mw\n" + PLAIN, "the scale of the magnitudes"),
        ("# Gutenberg-Richter fit of 2020 a = 3.1, by Ms Alvarez's office\nMw,R,rate\n" + RATES, "unused title"),
        ("# ML fit to earthquakes of magnitude 5 and above\n" + PLAIN, "unused title"),
        ("Expected number of events in 50 years\nM,R,rate\n6,10,1\n7,30,0.25\n", "the time span, 50 years"),
        ("M,R,rate\n6,10,200\n7,30,50\nNote: rates are per 10 000 yrs\n", "the time span, 10000 years"),
        ("# Rates in 6 months\nM,R,rate\n6,10,0.01\n7,30,0.0025\n", "the time span, 0.5 years"),
        ("# Annual rates\n# From a catalogue of 120 years\n" + PLAIN, "unused title lines: '# From a catalogue"),
        ("# From a catalogue of 120 years\n" + ANNUAL, "unused title"),
        ("# Distances and depths in m\nM,Repi,depth,rate\n6,6e3,8e3,0.02\n7,24e3,18e3,0.005\n", "depth: depth, in m"),
        ("M,R [°],rate\n6,0.089932,0.02\n7,0.269796,0.005\n", "in °"),
        ("# Rates by magnitude (M); site elevation in m\n" + PLAIN, "unused title"),
        ("M,R,return period,weight\n6,10,50,1\n7,30,200,1\n", "unused columns: weight"),
        ("# The 1994 scenarios\n# Table 3 rows\n# Number of rows: 20-40\n" + PLAIN, "unused title"),
        ("# Within 200 km of the site, M >= 5\n" + PLAIN, "unused title"),
    ],
)
def test_rates_are_converted_to_the_declared_units(write_csv, text, expected_text):
    actual = read_earthquakes(write_csv(text))
    expected = np.array([[6, 7], [10, 30], [0.02, 0.005]])
    assert np.array([actual.magnitudes, actual.distances, actual.rates]) == pytest.approx(expected, rel=1e-4)
    assert expected_text in format_read_report(actual)
    assert not actual.warnings


@pytest.mark.parametrize(
    ("text", "code", "value"),
    [
        ("# Rates per 50 years\n" + ANNUAL, "time-span-conflict", "'# Rates per 50 years'"),
        ("site,M,R,rate\nA,6,10,0.02\nB,7,30,0.005\n", "columns-unused", "'site'"),
        ("M,R,depth,rate\n6,10,8,0.02\n7,30,18,0.005\n", "columns-unused", "'depth'"),
        ("M,R,rate,return period\n6,10,0.02,50\n7,30,0.005,2000\n", "return-period-mismatch", "line 3"),
        ("M,R,annual frequency\n6,10,50\n7,30,200\n", "rates-implausible", "250"),
        ("M;R;Rate [1/yr]\n6,0;10;0,4\n7;20;0,6\n", "rates-implausible", "sum to 1"),
        (PLAIN + "6,10,0.02\n", "row-repeated", "line 4"),
        ("# Disaggregation for PGA\n" + ANNUAL, "rates-implausible", "'# Disaggregation for PGA'"),
        ("magnitude (lower edge),R,rate\n" + RATES, "magnitude-assumed", "lower edge"),
    ],
)
def test_suspicious_rates_are_read_with_a_warning(write_csv, text, code, value):
    earthquakes = read_earthquakes(write_csv(text))
    assert earthquakes.magnitudes[:2].tolist() == [6, 7]
    (warning,) = earthquakes.warnings
    assert warning.code == code
    assert value in warning


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("M,R,frequency,years\n6,10,2,100\n7,30,1,200\n", "'years: 100'"),
        ("M,R,rate,note\n6,10,2,rate per century\n7,30,0.005,\n", "'note: rate per century'"),
        ("M,R,unit,rate\n6,10,km,0.02\n7,30,mi,0.005\n", "'unit: mi'"),
        ("M,R,rate [1e-3/yr]\n" + RATES, "1e-3/yr"),
        ("M,R,rate [1/km/yr]\n" + RATES, "1/km/yr"),
        ("# Annual rates in %\n" + ANNUAL, "in %"),
        ("# Annual rates of exceedance\n" + ANNUAL, "of exceedance"),
        ("# Recurrence in 1000 years\nM,R,recurrence\n6,10,2\n7,30,5\n", "in 1000 years"),
        ("# Recurrence in kyr\nM,R,recurrence\n6,10,2\n7,30,5\n", "in kyr"),
        ("M,Repi [mi],depth,rate\n6,6,8,0.02\n7,24,18,0.005\n", "as in depth [km]"),
        ("# Epicentral distances\nM,Rrup,depth,rate\n6,6,8,0.02\n7,24,18,0.005\n", "'Rrup'"),
        ("M,R,annual rate [1/50yr]\n" + RATES, "1/50yr"),
        ("# Cumulative annual rates\n" + ANNUAL, "Cumulative annual rates"),
        ("# Rate of magnitude M or greater\n" + ANNUAL, "or greater"),
        ("M,R,rate (cumulative)\n" + RATES, "cumulative"),
        ("# Annual rates (x 1e-3)\n" + ANNUAL, "x 1e-3"),
        ("# Events per km2 per year\n" + PLAIN, "per km2"),
        ("# Recurrence in thousands of years\nM,R,recurrence\n6,10,2\n7,30,5\n", "thousands of years"),
        ("magnitude (ML),R,rate\n" + RATES, "ML"),
        ("# Surface-wave magnitudes\n" + PLAIN, "Surface-wave"),
        ("mag,magType,R,rate\n6,mb,10,0.02\n7,mww,30,0.005\n", "magType: mb"),
        ("M,Rjb,rate\n" + RATES, "'Rjb'"),
        ("# R is the Joyner-Boore distance\n" + PLAIN, "Joyner-Boore"),
        ("# distance in miles\nM,R [km],rate\n" + RATES, "in miles"),
        (PLAIN + "Total,,0.04\n", "'Total' gives 0.04"),
        (PLAIN + "Total rate: 0.04\n", "Total rate: 0.04"),
        ("# Number of scenarios: 12\n" + PLAIN, "Number of scenarios: 12"),
        ("M,R,rate\n6.0-6.5,10,0.02\n6.5-7.0,30,0.005\n", "6.0-6.5"),
        ("M,R,return period,contribution\n6,10,475,75\n7,30,475,25\n", "not rates of earthquakes"),
        ("M,R,rate,weight\n6,10,0.02,0.6\n7,30,0.005,0.3\n", "the column 'weight'"),
        ("M,R,rate,probability\n6,10,0.02,0.6\n7,30,0.005,0.3\n", "the column 'probability'"),
        ("M,R,frequency\n6,10,50\n7,30,200\n", "head the column annual rate"),
        ("M,R,frequency\n6,10,0.6\n7,30,0.4\n", "as shares do"),
        ("M,R,recurrence\n6,10,0.05\n7,30,0.2\n", "head the column recurrence [yr]"),
        ("# Probabilities of occurrence\n" + PLAIN, "head the column annual rate"),
        ("M,R,rate\n6,8000,0.02\n7,15000,0.005\n", "its largest value is 15000"),
        ("M,R,rate\n6,0.1,0.02\n7,0.3,0.005\n", "set distance_unit"),
    ],
)
def test_unsupported_rates_are_rejected_with_the_offending_text(write_csv, text, match):
    with pytest.raises(InputError) as error:
        read_earthquakes(write_csv(text))
    assert match in str(error.value)


@pytest.mark.parametrize(
    ("text", "hypocentral", "expected_text"),
    [
        (WEIGHTS, True, "assumed: the distances are hypocentral"),
        ("Disaggregation of PGA at 10% in 50 years\n" + WEIGHTS, True, "unused title lines"),
        ("M;R (km);Contribution (%)\n6,0;10;75,0\n7,0;30;25,0\n", True, "each scenario's share, in %"),
        ("M,Rrup,fraction\n6,10,0.75\n7,30,0.25\n", False, "Rrup: distance to the rupture"),
        ("# Distance is Rjb\n" + WEIGHTS, False, "the kind of distance"),
        ("M,Repi,depth,share\n6,6,8,75\n7,24,18,25\n", True, "epicentral distance"),
        ("# distance (m)\nM,R,share\n6,10000,75\n7,30000,25\n", True, "in m"),
        ("M,R,epsilon,percent\n6,10,0,50\n6,10,1,25\n7,30,1,25\n", True, "add up"),
        (WEIGHTS + "Sum,,100\n", True, "'Sum', which sums up"),
        ("bin,M,R,weight\na,6,10,75\nb,7,30,25\nMean,6.25,15,\n", True, "'Mean', which sums up"),
        ("M,R,return period,contribution\n6,10,475,75\n7,30,475,25\n", True, "which disaggregation: 475"),
        ("M,R,percent,cumulative percent\n6,10,75,75\n7,30,25,100\n", True, "unused columns: cumulative percent"),
        (USGS + "50,50,8.1,8,T,T\n", False, "line 4 (a trace)"),
        (USGS + "Total,,,,100,100\n", False, "'Total'"),
        (WEB, False, "ALL_ε: each scenario's share"),
        ('#,,,,,"generated_by=x, investigation_time=50.0"\n' + OPENQUAKE, False, "the time span"),
        ("mag,dist,trt,poe\n6,10,Active,0.00003\n7,30,Stable,0.00001\n", False, "unused columns: trt"),
        ("imt,iml,poe,mag,dist,rlz0,mean\nPGA,1,0.1,6,10,0.1,3e-5\nPGA,1,0.1,7,30,0.1,1e-5\n", False, "the mean is"),
    ],
)
def test_disaggregations_are_converted_to_the_declared_units(write_csv, text, hypocentral, expected_text):
    actual = read_disaggregation(write_csv(text))
    expected = np.array([[6, 7], [10, 30], [0.75, 0.25]])
    assert np.array([actual.magnitudes, actual.distances, actual.weights]) == pytest.approx(expected, rel=1e-4)
    assert (actual.hypocentral, actual.warnings) == (hypocentral, ())
    assert expected_text in format_read_report(actual)


@pytest.mark.parametrize("text", ["M,R,weight\n6,10,60\n7,30,20\n", USGS.replace("75", "60").replace("25", "20")])
def test_weights_with_an_unexpected_sum_are_normalized_with_a_warning(write_csv, text):
    disaggregation = read_disaggregation(write_csv(text))
    assert disaggregation.weights.tolist() == [0.75, 0.25]
    assert [warning.code for warning in disaggregation.warnings] == ["weights-normalized"]


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("IMT,M,R,weight\nPGA,6,10,0.5\nSA(1),7,30,0.5\n", "'IMT' is PGA, SA(1)"),
        ("M,R,return period,share\n6,10,475,75\n7,30,475,25\n6,10,2475,50\n7,30,2475,50\n", "475, 2475"),
        ("site_id,imt,poe,mag,dist,mean\n0,PGA,0.1,6,10,0.1\n1,PGA,0.1,6,10,0.2\n", "'site_id' is 0, 1"),
        (WEB + WEB_HEADER + "10\t6\t40.0\t20.0\t20.0\n", "starts a second disaggregation"),
        (OPENQUAKE + OPENQUAKE, "starts a second disaggregation"),
        ("M,R,percent (cumulative)\n6,10,75\n7,30,100\n", "cumulative"),
        ("# Cumulative contributions\nM,R,percent\n6,10,75\n7,30,100\n", "Cumulative contributions"),
        ("M,R,weight,branch weight\n6,10,75,0.5\n7,30,25,0.2\n", "'branch weight'"),
        ("M,R,weight\n6,5000,75\n7,12000,25\n", "its largest value is 12000"),
        ("magnitude [Ms],R,weight\n" + SHARES, "Ms"),
        ("M,R,weight\n6,10,60\n7,30,20\nTotal,,100\n", "'Total' gives 100"),
        ("Distance,4.0-4.5,4.5-5.0\n0-10,12.1,30.2\n10-20,20.5,37.2\n", "columns named magnitude, distance and weight"),
    ],
)
def test_unsupported_disaggregations_are_rejected_with_the_offending_text(write_csv, text, match):
    with pytest.raises(InputError) as error:
        read_disaggregation(write_csv(text))
    assert match in str(error.value)


def test_an_implausible_distance_is_accepted_once_its_unit_is_declared(write_csv):
    earthquakes = read_earthquakes(write_csv("M,R [km],rate\n6,1.5,0.02\n"))
    assert (earthquakes.distances.tolist(), earthquakes.warnings) == ([1.5], ())


@pytest.mark.parametrize(
    "text",
    [
        "# fifty-year rates\n" + PLAIN,
        "# Earthquake rates for the 475-year hazard\n" + PLAIN,
        "# Rates from a 120-year record\n" + PLAIN,
        "# Zone 4,50-year rates\n" + PLAIN,
        "# investigation_time=50.0\n" + PLAIN,
        "M,R,rate,unit\n6,10,0.02,per 50 yr\n7,30,0.005,per 50 yr\n",
        "M,R,rate (mean)\n" + RATES,
    ],
)
def test_years_resolves_an_ambiguous_time_span(write_csv, text):
    with pytest.raises(InputError, match="set years"):
        read_earthquakes(write_csv(text))
    assert read_earthquakes(write_csv(text), years=1).rates.tolist() == [0.02, 0.005]
    assert read_earthquakes(write_csv(text), years=50).rates == pytest.approx([0.0004, 0.0001])


@pytest.mark.parametrize(
    "text", ["# Units: kN, m, s\nM,R,{}\n6,8,0.25\n7,9,0.75\n", "M,R,{}\n6,8e3,0.25\n7,9e3,0.75\n"]
)
@pytest.mark.parametrize(("read", "heading"), [(read_earthquakes, "annual rate"), (read_disaggregation, "weight")])
def test_distance_unit_resolves_an_ambiguous_or_implausible_unit(write_csv, text, read, heading):
    path = write_csv(text.format(heading))
    with pytest.raises(InputError, match="set distance_unit"):
        read(path)
    assert read(path, distance_unit="m").distances == pytest.approx(pd.read_csv(path, comment="#")["R"] / 1000)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (ANNUAL, {"years": 50}, "1 year, but the study gives 50 years"),
        ("# Rates per century\n" + PLAIN, {"years": 50}, "100 years, but the study gives 50 years"),
        ("M,R,return period\n6,10,50\n", {"years": 50}, "holds return periods"),
        ("M,R [km],rate\n" + RATES, {"distance_unit": "mi"}, "km, but the study gives mi"),
        ("# Distances in km\n" + PLAIN, {"distance_unit": "mi"}, "km, but the study gives mi"),
    ],
)
def test_a_key_that_contradicts_the_file_is_rejected(write_csv, text, keys, message):
    with pytest.raises(InputError, match=message):
        read_earthquakes(write_csv(text), **keys)


def test_a_study_passes_its_keys_to_the_readers(run_study, write_csv):
    settings = {"surface.magnitudes": [6], "surface.distances": [20], "surface.samples": 16}
    hazard = {"file": write_csv("M,R,rate\n6,20000,1\n"), "years": 50, "distance_unit": "m"}
    (reading,) = run_study(settings | {"hazard": hazard}).provenance["readings"]
    assert [use["unit"] for use in reading["used"]] == ["", "m", "1/50 yr"]
    disaggregation = {"file": write_csv("M,R,weight\n6,20000,1\n"), "distance_unit": "m"}
    assert run_study(settings | {"disaggregation": disaggregation}).weighted.scenarios.distances.tolist() == [20]


@pytest.mark.parametrize("label", ["Total", "Sub-total", "Gesamtsumme", "Razem", "Toplam", "Итого"])
def test_a_total_row_is_recognised_in_other_languages(label):
    table = pd.DataFrame({"magnitude": [6, 7, label], "distance": [10, 20, None], "rate": [0.02, 0.01, 0.03]})
    assert read_earthquakes(table).rates.tolist() == [0.02, 0.01]


def test_distances_to_the_rupture_need_a_depth(run_study, write_csv):
    settings = {"disaggregation.file": write_csv(USGS), "surface.samples": 16}
    with pytest.raises(InputError, match=r"disaggregation\.depth is missing"):
        run_study(settings)
    scenarios = run_study(settings | {"disaggregation.depth": 10}).weighted.scenarios
    assert scenarios.distances == pytest.approx(np.hypot([10, 30], 10))


def test_a_data_frame_has_a_read_report():
    actual = read_earthquakes(pd.DataFrame({"M": [6, 7], "R": [10, 30], "rate": [0.02, 0.005], "fault": ["a", "b"]}))
    assert actual.reading.unused_columns == ("fault",)


@pytest.mark.usefixtures("without_charts")
def test_read_reports_are_in_the_provenance_and_the_report(run_study, write_csv):
    path = write_csv("M,R,rate,fault\n6,20,0.02,north\n")
    result = run_study(
        {"hazard": {"file": path}, "surface.magnitudes": [6], "surface.distances": [20], "surface.samples": 16}
    )
    (reading,) = result.provenance["readings"]
    assert (reading["kind"], list(reading["unused_columns"])) == ("annual rates of earthquakes", ["fault"])
    assert "unused columns: fault" in result.report().html()


USGS_WITH_TRACES = """r, r̅, m, m̅, Σε, ε0, ε1
10.00, 9.00, 5.70, 5.74, T, 0, T
10.00, 5.00, 6.50, 6.51, 75.00, 70.00, 5.00
30.00, 25.00, 7.10, 7.11, 25.00, 25.00, 0
"""
OPENQUAKE_LEVELS = """#,,,,,,"generated_by='OpenQuake engine', investigation_time=50.0"
imt,iml,poe,mag,dist,rlz0,rlz1
PGA,0.2,0.1,6.5,10,0.5,0.1
PGA,0.2,0.1,7.5,30,0.75,0.1
PGA,0.4,0.02,6.5,10,0.02,0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_usgs_bins_use_their_mean_magnitude_and_distance(write_csv, encoding):
    actual = read_disaggregation(write_csv(USGS_WITH_TRACES, encoding))
    assert np.array([actual.magnitudes, actual.distances, actual.weights]).tolist() == [
        [6.51, 7.11],
        [5, 25],
        [0.75, 0.25],
    ]


def test_openquake_probabilities_are_converted_to_rates(write_csv):
    assert read_disaggregation(write_csv(OPENQUAKE_LEVELS), poe=0.1, column="rlz0").weights == pytest.approx(
        [1 / 3, 2 / 3]
    )


@pytest.mark.parametrize(
    ("keys", "match"),
    [
        ({"poe": 0.1}, "rlz0, rlz1; choose one with column"),
        ({"column": "rlz0"}, "0.02, 0.1; choose one with poe"),
        ({"column": "rlz0", "im": "SA(1)"}, "not among them"),
        ({"column": "rlz7"}, "no column 'rlz7'"),
    ],
)
def test_an_ambiguous_or_unknown_openquake_selection_is_rejected(write_csv, keys, match):
    with pytest.raises(InputError, match=match):
        read_disaggregation(write_csv(OPENQUAKE_LEVELS), **keys)


def test_an_openquake_file_with_a_missing_column_is_rejected(write_csv):
    with pytest.raises(InputError, match="expected a column named mean"):
        read_disaggregation(write_csv("imt,iml,poe,mag,dist\nPGA,0.2,0.1,6.5,10\nPGA,0.2,0.1,7.5,30\n"))
    with pytest.raises(InputError, match=r"'iml' is 0\.2, 0\.5"):
        read_disaggregation(write_csv("iml,poe,mag,dist,mean\n0.2,0.1,6.5,10,0.1\n0.5,0.1,6.5,10,0.1\n"))


def test_a_published_usgs_file_is_read(data):
    actual = read_disaggregation(data / "hazard/usgs_disaggregation.csv")
    largest = actual.weights.argmax()
    assert (len(actual.weights), actual.magnitudes[largest], actual.distances[largest]) == (19, 6.51, 4.89)
    assert actual.weights[largest] == pytest.approx(0.3582, abs=2e-4)
    assert not actual.warnings


def test_a_published_openquake_file_is_read(data):
    path = data / "hazard/openquake_disaggregation.csv"
    rows = pd.read_csv(path, skiprows=1).query("imt == 'SA(0.1)' and mean > 0")
    shares = rows.groupby(["mag", "dist"])["mean"].sum() / rows["mean"].sum()
    assert read_disaggregation(path, im="Sa(0.1)").weights == pytest.approx(shares.to_numpy(), rel=1e-3)
    with pytest.raises(InputError, match=r"PGA, SA\(0.1\); choose one with im"):
        read_disaggregation(path)


@pytest.mark.parametrize(
    ("text", "match"),
    [
        (USGS_WITH_TRACES, "not rates of earthquakes"),
        (OPENQUAKE_LEVELS, "not rates of earthquakes"),
        ("magnitude,distance,weight\n6,10,1\n", "not rates of earthquakes"),
        ("magnitude,distance,rate\n6,10,0.1\n65,10,0.1\n", "line 3, column magnitude: '65'"),
        ("magnitude,distance,rate\n6,0,0.1\n", "expected a distance above 0"),
        ("magnitude,distance,rate\n6,10,-0.1\n", "expected an annual rate of 0 or more"),
        ("magnitude,distance,rate [%]\n6,10,40\n", "expected earthquakes a year"),
        ("PGA,rate\n0.1,0.01\n", "expected a column named magnitude"),
    ],
)
def test_invalid_rates_are_rejected(write_csv, text, match):
    with pytest.raises(InputError, match=match):
        read_earthquakes(write_csv(text))


def test_a_key_that_a_plugin_reader_lacks_is_rejected():
    assert select_declared_keys(lambda source: None, years=None) == {}
    with pytest.raises(InputError, match="years = 50, but the reader"):
        select_declared_keys(lambda source: None, years=50)
