"""Each format and layout of a hazard file gives the same curve, or an error that names the cause."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from pbee import HazardReader, InputError, hookimpl
from pbee.hazard import (
    AmbiguousMeasureError,
    HazardCurve,
    MeasureMismatchError,
    StatedCurves,
    hazard_curve,
    read_hazard,
)
from pbee.registry import Registry

REGISTRY = Registry()
LEVELS, RATES = np.array([0.1, 0.4, 1.2]), np.array([0.02, 0.002, 0.0001])
IN_50 = -np.expm1(-50 * RATES)


def format_table(header, *columns, separator=","):
    rows = [separator.join(f"{value:.12g}" for value in row) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows]).strip() + "\n"


def format_nrml(attributes='IMT="SA" saPeriod="1.0" investigationTime="50"', poes=None):
    poes = poes or " ".join(map(str, IN_50))
    return (
        f'<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml"><hazardCurves '
        f"{attributes}><IMLs>0.1 0.4 1.2</IMLs><hazardCurve><gml:Point><gml:pos>1 2</gml:pos></gml:Point>"
        f"<poEs>{poes}</poEs></hazardCurve></hazardCurves></nrml>"
    )


def format_usgs(im="SA1P0", component="Total"):
    values = {"xs": LEVELS.tolist(), "ys": RATES.tolist()}
    grid = {"component": "Grid", "values": values | {"ys": (RATES / 2).tolist()}}
    curves = [{"imt": {"value": im}, "data": [grid, {"component": component, "values": values}]}]
    return json.dumps({"request": {"longitude": 1, "latitude": 2}, "response": {"hazardCurves": curves}})


SITES = "name,lon,lat,0.1,0.4,1.2\nUpper,10,45,0.04,0.004,0.0002\nLower Town,11,45,0.02,0.002,0.0001\n"
OPENQUAKE = "#,,\"investigation_time=50.0, imt='SA(1.0)'\"\nlon,lat,depth,poe-0.1,poe-0.4,poe-1.2\n1,2,0,{},{},{}\n"

EQUIVALENT_FILES = {
    "no header": (format_table("# Annual rates", LEVELS, RATES), {}),
    "unlabelled probabilities": (format_table("", LEVELS, IN_50), {"years": 50}),
    "columns and rows reversed": (format_table("Annual frequency,Sa(1)", RATES[::-1], LEVELS[::-1]), {}),
    "cm/s2": (format_table("SA(1.0) [cm/s2],rate", LEVELS * 980.665, RATES), {}),
    "unit in the name": (format_table("sa_1.0s_gal,MAFE", LEVELS * 980.665, RATES), {}),
    "percent": (format_table("im,PoE in 50 years (%)", LEVELS, 100 * IN_50), {}),
    "span in brackets": (format_table("im,Probability (50 yr)", LEVELS, IN_50), {}),
    "annual probability": (format_table("im,Annual probability of exceedance", LEVELS, -np.expm1(-RATES)), {}),
    "chance": (format_table("im,Chance in 50 years", LEVELS, IN_50), {}),
    "a span alone, confirmed": (format_table("im,50-year", LEVELS, IN_50), {"years": 50}),
    "rate in a span": (format_table("im,rate in 50 years", LEVELS, 50 * RATES), {}),
    "openquake, renamed": (OPENQUAKE.format(*IN_50).replace("poe-", "PoE_"), {}),
    "two spans": (format_table("im,poe_50yr,poe_1yr", LEVELS, IN_50, -np.expm1(-RATES)), {}),
    "decimal commas": (
        format_table("Wiederkehrperiode;Sa(1,0) [g]", 1 / RATES, LEVELS, separator=";").replace(".", ","),
        {},
    ),
    "spectra": (format_table("Return period,PGA,SA(1.0),SA(2.0)", 1 / RATES, 2 * LEVELS, LEVELS, LEVELS / 2), {}),
    "a column a measure": (format_table("Annual rates\niml,PGA,SA(1.0)", LEVELS, 2 * RATES, RATES), {}),
    "a column a site": (format_table("Annual rates\nim,North,South", LEVELS, 2 * RATES, RATES), {"site": "south"}),
    "rate and period": (format_table("no,im,return period,rate", [1, 2, 3], LEVELS, 1 / RATES, RATES), {}),
    "site by name": (SITES, {"site": "lower  town"}),
    "site by row": (SITES, {"site": 2}),
    "site by coordinates": (SITES, {"site": [11, 45]}),
    "openquake": (OPENQUAKE.format(*IN_50), {}),
    "nrml": (format_nrml(), {"years": 50}),
    "usgs": (format_usgs(), {"site": [1, 2]}),
}

INVALID_FILES = {
    "rises": ("im,rate\n0.1,0.01\n0.2,0.02\n0.4,0.001", {}, "rises from 0.01 to 0.02 at intensity 0.2"),
    "zero inside": ("im,rate\n0.1,0.01\n0.2,0\n0.4,0.001", {}, "at intensity 0.4"),
    "twice": ("im,rate\n0.1,0.01\n0.1,0.02\n0.4,0.001", {}, "0.1 is given twice"),
    "negative": ("im,rate\n0.1,0.01\n0.2,-0.02", {}, "rate -0.02 at intensity 0.2"),
    "text": ("im,rate\n0.1,0.01\n0.2,abc\n0.3,0.001", {}, "line 3, column rate"),
    "one point": ("im,rate\n0.1,0.01\n0.2,0", {}, "two or more"),
    "saturates": ("0.01,0.9999\n0.02,0.98\n0.4,0.1", {}, "years"),
    "a span alone": (format_table("im,50-year", LEVELS, IN_50), {}, "for 50 years, but their heading does not say"),
    "no span": (format_table("im,poe", LEVELS, IN_50), {}, "years"),
    "Pr, no span": (format_table("im,Pr(exceed)", LEVELS, IN_50), {}, "years"),
    "a multiplier": (format_table("im,rate (x1e-3)", LEVELS, 1000 * RATES), {}, "multiplier"),
    "a power of ten": (format_table("im,MAFE [10^-4/yr]", LEVELS, 1e4 * RATES), {}, "multiplier"),
    "times a thousand": (format_table("im,rate × 1000", LEVELS, 1000 * RATES), {}, "multiplier"),
    "title says probability": (format_table("# Probabilities of exceedance", LEVELS, IN_50), {}, "years"),
    "bare percent": (format_table("im,poe", LEVELS, 100 * IN_50), {"years": 50}, r"\[%\]"),
    "another span": (format_nrml(), {"years": 1}, "the file says 50"),
    "rates first": (format_table("", RATES, LEVELS), {}, "first column falls"),
    "bare periods": (format_table("", LEVELS, 1 / RATES), {}, "return period"),
    "bare gal": (format_table("im,rate", 981 * LEVELS, RATES), {}, "cm/s2"),
    "velocity": (format_table("im [cm/s],rate", LEVELS, RATES), {}, "measures velocity"),
    "another measure": (
        format_table("Peak ground acceleration (g),rate", LEVELS, RATES),
        {},
        r"for PGA: expected SA\(1.0\)",
    ),
    "another period": (format_table("Sa at 0.2 s,rate", LEVELS, RATES), {}, r"for SA\(0.2\)"),
    "displacement": (format_table("Sd(1.0),rate", LEVELS, RATES), {}, "for Sd"),
    "damping": (format_nrml('IMT="SA" saPeriod="1" saDamping="2" investigationTime="50"'), {}, "2% damping"),
    "short curve": (format_nrml(poes="0.5 0.1"), {}, "curve 1: <poEs> holds 2 numbers: expected 3"),
    "no total": (format_usgs(component="Fault"), {}, "Total"),
    "map": ("lon,lat,PGA-0.1,PGA-0.02\n1,2,0.2,0.4", {}, "hazard map"),
    "no site": (SITES, {}, "site.*Upper; Lower Town"),
    "misspelt site": (SITES, {"site": "Uper"}, "did you mean 'Upper'"),
    "row 0": (SITES, {"site": 0}, "from 1 to 2"),
    "latitude first": (SITES, {"site": [45, 11]}, "km away"),
    "other json": ('{"a": 1}', {}, "known format"),
}


@pytest.fixture
def read_curve(tmp_path_factory):
    def read(text, encoding="utf-8", **keys):
        path = tmp_path_factory.mktemp("hazard") / "curve.txt"
        path.write_text(text, encoding=encoding)
        return hazard_curve({"file": path, **keys}, "SA(1.0)", REGISTRY)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("case", EQUIVALENT_FILES)
def test_equivalent_files_give_the_same_curve(read_curve, case, encoding):
    curve = read_curve(EQUIVALENT_FILES[case][0], encoding, **EQUIVALENT_FILES[case][1])
    assert (curve.levels, curve.rates) == (pytest.approx(LEVELS), pytest.approx(RATES))
    assert (curve.im, curve.warnings) == ("SA(1.0)", ())


@pytest.mark.parametrize("case", INVALID_FILES)
def test_errors_name_the_file_and_the_cause(read_curve, case):
    text, keys, cause = INVALID_FILES[case]
    with pytest.raises(InputError, match=rf"(?s)curve\.txt.*{cause}"):
        read_curve(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "code"),
    [
        (OPENQUAKE.format(1, 0.5, 0.1), {}, "hazard-levels-saturated"),
        (SITES, {"site": [11.02, 45]}, "hazard-site-distant"),
        (format_table("Sa(T1),rate", LEVELS, RATES), {}, "hazard-measure-assumed"),
        (format_table("im,rate", LEVELS, RATES), {"years": 50}, "hazard-years-unused"),
        ("im,rate\n0,1\n0.1,0.1\n0.2,0.1\n0.3,0", {}, "hazard-zero-intensity"),
        ("name,lon,lat,0.1,0.4\n2,10,45,0.04,0.004\n1,11,45,0.02,0.002", {"site": 1}, "hazard-site-ambiguous"),
    ],
)
def test_usable_files_with_assumptions_give_a_warning(read_curve, text, keys, code):
    (warning,) = read_curve(text, **keys).warnings
    assert warning.code == code


@pytest.mark.parametrize(
    ("name", "keys", "im", "rate"),
    [
        ("openquake_old_pga.csv", {"site": 2}, "PGA", 0.00402714),
        ("openquake_pga.xml", {}, "PGA", 3.657403e-05),
        ("usgs_service_old.json", {}, "Sa(1)", 0.0006142649),
        ("usgs_service_new_excerpt.json", {}, "PGA", 0.002789755),
        ("christchurch_sa1p5.csv", {}, "SA(1.5)", 0.0005312997),
        ("lisbon_pga_50yr.csv", {"years": 50}, "PGA", 0.0004154849),
    ],
)
def test_real_files_give_the_collapse_rate_of_an_independent_quadrature(data, name, keys, im, rate):
    curve = hazard_curve({"file": name, **keys}, im, REGISTRY, data / "hazard")
    assert curve.integrate(lambda x: norm.cdf(np.log(x / 0.6) / 0.5)) == pytest.approx(rate, rel=2e-3)


def test_real_files_of_several_sites(data):
    assert read_hazard(data / "hazard/usgs_sa1.csv").curve("Seattle WA").rates[0] == 2.26976979e-01
    assert read_hazard(data / "hazard/openquake_sa1.csv").im == "SA(1.0)"
    old = read_hazard(data / "hazard/openquake_04_sa.xml").curve((-123.5, 37.5))
    assert (old.im, old.rates[0]) == ("SA(0.025)", pytest.approx(-np.log(1 - 9.8728e-02) / 50))
    with pytest.raises(AmbiguousMeasureError, match=r"PGA, SA\(0.2\), SA\(1.0\)"):
        read_hazard(data / "hazard/usgs_service_old.json")
    with pytest.raises(MeasureMismatchError, match="PGV"):
        read_hazard(data / "hazard/usgs_service_old.json", im="PGV")


@pytest.mark.parametrize("tool", ["usgs", "openquake"])
def test_a_disaggregation_is_rejected_by_name(data, tool):
    with pytest.raises(InputError, match="holds a disaggregation"):
        read_hazard(data / f"hazard/{tool}_disaggregation.csv")


def test_frames_and_curves_need_no_file():
    frame = pd.DataFrame({"rate": RATES}, index=pd.Index(LEVELS, name="PGA"))
    curve = hazard_curve({"file": frame}, "pga", REGISTRY)
    assert hazard_curve({"file": curve}, "PGA", REGISTRY).rates == pytest.approx(RATES)
    with pytest.raises(InputError, match="for PGA: expected PGV"):
        hazard_curve({"file": HazardCurve(LEVELS, RATES, "PGA")}, "PGV", REGISTRY)


def test_power_law_against_its_closed_form():
    power_law = {"type": "power-law", "k0": 2e-4, "k": 3}
    rate = hazard_curve(power_law, "PGA", REGISTRY).integrate(lambda x: norm.cdf(np.log(x / 0.8) / 0.4))
    assert rate == pytest.approx(2e-4 * 0.8**-3 * np.exp((3 * 0.4) ** 2 / 2))
    assert hazard_curve(power_law | {"min_im": 0.1}, "PGA", REGISTRY).integrate(np.ones_like) == pytest.approx(0.2)


def test_a_third_party_reads_a_binary_format(tmp_path):
    class Binary:
        def recognises(self, source):
            return source.path.read_bytes().startswith(b"\x89HDF")

        def read(self, source):
            return [StatedCurves(LEVELS, [1 / RATES], "return period")]

    class Hooks:
        @hookimpl
        def pbee_readers(self):
            yield HazardReader("binary", "", Binary)

    (path := tmp_path / "a.hdf5").write_bytes(b"\x89HDF\r\n\x1a\n\x00")
    with pytest.raises(InputError, match="expected a text file"):
        read_hazard(path, registry := Registry())
    registry.register(Hooks())
    assert read_hazard(path, registry).curve().rates == pytest.approx(RATES)


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([text for text, _ in EQUIVALENT_FILES.values()]),
    st.floats(0, 1),
    st.integers(0, 12),
    st.sampled_from(["", "nan", "-", "1e999", "0", ",", "\n", '"', "null", "[]", "{}", "(", "%", " "]),
)
def test_a_corrupted_file_gives_a_curve_or_an_input_error(read_curve, text, position, length, insertion):
    start = int(position * len(text))
    try:
        curve = read_curve(text[:start] + insertion + text[start + length :], site=1)
    except InputError:
        return
    assert np.isfinite(curve.rates).all()


@pytest.mark.parametrize(("years_key", "expected"), [(None, "set hazard_years"), ("years", "set years")])
def test_errors_name_the_callers_key_for_the_time_span(years_key, expected):
    with pytest.raises(InputError, match=expected):
        read_hazard(pd.DataFrame({"PGA": LEVELS, "poe": IN_50}), key_prefix="hazard_", years_key=years_key)
