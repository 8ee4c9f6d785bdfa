"""The metadata in a hazard file's titles and headings is applied, or quoted in an error."""

import json

import numpy as np
import openpyxl
import pytest

from pbee import InputError
from pbee.hazard import hazard_curve, read_hazard
from pbee.io import recording_inputs
from pbee.registry import Registry

REGISTRY = Registry()
LEVELS, RATES = np.array([0.1, 0.2, 0.4, 1.2]), np.array([0.02, 0.006, 0.001, 0.00005])
GAL = LEVELS * 980.665


def compute_probabilities(years, rates=RATES):
    return -np.expm1(-years * rates)


def format_cell(value):
    return value if isinstance(value, str) else f"{value:.12g}"


def format_long(header, *columns, separator=","):
    """A row for each intensity. A single value fills its column."""
    columns = [column if np.ndim(column) else [column] * len(LEVELS) for column in columns]
    return header + "\n" + "".join(separator.join(map(format_cell, row)) + "\n" for row in zip(*columns, strict=True))


def format_wide(header, heading, *rows):
    """A column for each intensity. Each row is its labels and its values."""
    lines = [f"{labels},{','.join(map(format_cell, values))}" for labels, values in rows]
    return "\n".join([f"{header},{','.join(heading.format(x) for x in LEVELS)}", *lines]) + "\n"


def format_numbers(values):
    return " ".join(map(format_cell, values))


def format_old_nrml(*fields, processing='investigationTimeSpan="50" saPeriod="1.0" saDamping="0.05"', im="SA"):
    body = "".join(
        f'<hazardCurveField {attributes}><IML IMT="{im}">{format_numbers(LEVELS)}</IML>'
        "<HCNode><site><gml:Point><gml:pos>1 2</gml:pos></gml:Point></site>"
        f"<hazardCurve><poE>{format_numbers(values)}</poE></hazardCurve></HCNode></hazardCurveField>"
        for attributes, values in fields
    )
    return (
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.3" xmlns:gml="http://www.opengis.net/gml"><hazardResult>'
        f"<config><hazardProcessing {processing}/></config>{body}</hazardResult></nrml>"
    )


def format_nrml(*sets):
    body = "".join(
        f'<hazardCurves investigationTime="50" {attributes}><IMLs>{format_numbers(LEVELS)}</IMLs>'
        f"<hazardCurve><Point><pos>1 2</pos></Point><poEs>{format_numbers(values)}</poEs></hazardCurve></hazardCurves>"
        for attributes, values in sets
    )
    return f"<nrml>{body}</nrml>"


def format_service(levels, values, **labels):
    data = [{"component": "Total", "values": {"xs": list(levels), "ys": list(values)}}]
    return json.dumps({"response": {"metadata": labels, "hazardCurves": [{"imt": "SA1P0", "data": data}]}})


def format_openquake(attributes, values):
    return format_wide(f'#,,"{attributes}"\nlon,lat', "poe-{}", ("1,2", values))


SA = 'IMT="SA" saPeriod="1"'
NEW_ZEALAND = format_wide(
    '"date-time: 01/01/2030, 00:00:00, (UTC)",NSHM model version: v1\nlat,lon,vs30,period,statistic',
    "annual poe - {} g",
    ("-41.3,174.8,400,PGA,mean", compute_probabilities(1, 3 * RATES)),
    ("-41.3,174.8,400,SA(1.0),0.9", compute_probabilities(1, 2 * RATES)),
    ("-41.3,174.8,400,SA(1.0),mean", compute_probabilities(1)),
)
TWO_SOILS = format_wide(
    "lat,lon,vs30,period,statistic",
    "annual poe - {} g",
    *((f"-41,174,{soil},SA(1.0),{kind}", compute_probabilities(1, factor * RATES)) for soil, kind, factor in
      [(250, "mean", 2), (250, "0.9", 3), (400, "mean", 1), (400, "0.9", 4)]),
)  # fmt: skip
TWO_SITES = format_wide(
    "agg,imt,lat,lon",
    "poe-{}",
    *((f"{kind},SA(1.0),-41,{lon}", compute_probabilities(1, factor * RATES)) for lon, kind, factor in
      [(172, "0.9", 3), (172, "mean", 2), (174, "0.9", 4), (174, "mean", 1)]),
)  # fmt: skip

VALID_FILES = {
    "span in a title": (
        format_long("Probability of exceedance in 50 years\nim,mean", LEVELS, compute_probabilities(50)),
        {},
    ),
    "span in a footer": (
        format_long("im,PoE", LEVELS, compute_probabilities(30))
        + "Note: values are for an exposure time of 30 years\n",
        {},
    ),
    "span with no unit": (format_long("# investigation_time = 50.0\nim,mean", LEVELS, compute_probabilities(50)), {}),
    "span and kind on two lines": (
        format_long("# Exceedance probabilities\n# Time span: 100 yr\nim,y", LEVELS, compute_probabilities(100)),
        {},
    ),
    "span in words": (
        format_long("Fifty-year probability of exceedance\nim,value", LEVELS, compute_probabilities(50)),
        {},
    ),
    "span in a column": (format_long("im,poe,investigation time", LEVELS, compute_probabilities(50), 50), {}),
    "span in a column of years": (format_long("im,poe,years", LEVELS, compute_probabilities(50), 50), {}),
    "span in months": (format_long("im,probability in 6 months", LEVELS, compute_probabilities(0.5)), {}),
    "span in German": (
        format_long(
            "Überschreitungswahrscheinlichkeit in 50 Jahren\nim;P", LEVELS, compute_probabilities(50), separator=";"
        ),
        {},
    ),
    "span in Spanish": (
        format_long("Probabilidad de excedencia en 50 años\nim,valor", LEVELS, compute_probabilities(50)),
        {},
    ),
    "span confirmed": (format_long("PoE in 50 years\nim,mean", LEVELS, compute_probabilities(50)), {"years": 50}),
    "annual in a title": (
        format_long("Annual probability of exceedance\nim,mean", LEVELS, compute_probabilities(1)),
        {},
    ),
    "per century": (format_long("im,rate per century", LEVELS, 100 * RATES), {}),
    "rates over a span": (format_long("# Rate of exceedance per 1000 years\nim,value", LEVELS, 1000 * RATES), {}),
    "span after many comments": (
        format_long("# Checked\n" * 120 + "# Rates per 1000 years\nim,rate", LEVELS, 1000 * RATES),
        {},
    ),
    "simulated rates": (format_long("Simulated rates per 1000 years\nim,rate", LEVELS, 1000 * RATES), {}),
    "percent in a title": (
        format_long("Probability of exceedance in 50 years (%)\nim,mean", LEVELS, 100 * compute_probabilities(50)),
        {},
    ),
    "periods in a title": (format_long("Return period at each level\nim,mean", LEVELS, 1 / RATES), {}),
    "a design level is no span": (format_long("Design level: 10% in 50 years\nim,rate", LEVELS, RATES), {}),
    "a return period is no span": (format_long("Site B, the 475-year event governs\nim,rate", LEVELS, RATES), {}),
    "a catalogue is no span": (format_long("From a catalogue of 100,000 years\nim,rate", LEVELS, RATES), {}),
    "a span beside annual rates": (format_long("Time span: 50 years\nim,annual rate", LEVELS, RATES), {}),
    "a span beside rates, declared": (format_long("Time span: 50 years\nim,rate", LEVELS, RATES), {"quantity": "rate"}),
    "an unresolved span, declared": (
        format_long("Zone 4,50-year probability\nim,mean", LEVELS, compute_probabilities(50)),
        {"years": 50},
    ),
    "a title for another column": (
        format_long("PoE in 50 years\nim,annual rate,poe 50 yr", LEVELS, RATES, compute_probabilities(50)),
        {},
    ),
    "unit in a title": (format_long("Spectral acceleration in cm/s2\nim,rate", GAL, RATES), {}),
    "unit in words": (format_long("# levels in percent of g\nim,rate", 100 * LEVELS, RATES), {}),
    "unit in tenths": (format_long("Accelerations in tenths of g\nim,rate", 10 * LEVELS, RATES), {}),
    "unit ending a name": (format_long("sa_1.0s_inps2,rate", GAL / 2.54, RATES), {}),
    "unit in parts": (format_long("sa_1.0s_ft_s2,rate", GAL / 30.48, RATES), {}),
    "spectra by period alone": (format_long("Return period,0.2 s,1.0 s", 1 / RATES, 2 * LEVELS, LEVELS), {}),
    "annual, of no named kind": (format_long("im,Annual exceedance", LEVELS, RATES), {}),
    "years that are no span": (format_long("Report of 2019; 30 years after the quake\nim,rate", LEVELS, RATES), {}),
    "unit spelt out": (format_long("# metres per second squared\nim,rate", GAL / 100, RATES), {}),
    "unit in a column": (format_long("im,unit,rate", GAL, "gal", RATES), {}),
    "Vs30 is no unit": (format_long("Vs30 = 760 m/s, 5% damping, PGA = 0.4 g\nSA(1.0),rate", LEVELS, RATES), {}),
    "Vs30 in a column": (format_long("Vs30 (m/s),SA(1.0),rate", 760, LEVELS, RATES), {}),
    "period in a title": (format_long("Period: 1.0 s\nSa (g),rate", LEVELS, RATES), {}),
    "period as a frequency": (format_long("1 Hz spectral acceleration\nSa (g),rate", LEVELS, RATES), {}),
    "period in a column": (format_long("T (s),Sa (g),rate", 1.0, LEVELS, RATES), {}),
    "the building's period": (format_long("Fundamental period: 0.9 s\nim,rate", LEVELS, RATES), {}),
    "rows from 0": (format_long(",SA(1.0),MAFE", range(4), LEVELS, RATES), {}),
    "rows from 1": (format_long("Level,im,lambda", range(1, 5), LEVELS, RATES), {}),
    "rows numbered, no header": (format_long("# annual rates", range(1, 5), LEVELS, RATES), {}),
    "names of points": (format_long("name,im,return period", ["SLE", "DBE", "MCE", "rare"], LEVELS, 1 / RATES), {}),
    "measures in turn": (
        format_long("IMT,iml,rate", "PGA", 2 * LEVELS, RATES) + format_long("", "SA(1.0)", LEVELS, RATES),
        {},
    ),
    "periods in turn": (format_long("period,Sa,rate", 0, LEVELS, 2 * RATES) + format_long("", 1, LEVELS, RATES), {}),
    "sites in turn": (
        format_long("site,im,rate", "A", LEVELS, 2 * RATES) + format_long("", "B", LEVELS, RATES),
        {"site": "B"},
    ),
    "statistics in turn": (
        format_long("stat,im,rate", "0.84", LEVELS, 2 * RATES) + format_long("", "mean", LEVELS, RATES),
        {},
    ),
    "new zealand": (NEW_ZEALAND, {}),
    "new zealand, beside an unknown measure": (NEW_ZEALAND.replace("PGA", "Housner"), {}),
    "new zealand, by coordinates": (NEW_ZEALAND, {"site": [174.8, -41.3]}),
    "new zealand, by the file's row": (NEW_ZEALAND, {"site": 3}),
    "new zealand, by soil": (TWO_SOILS, {"site": "400"}),
    "quantiles at several sites": (TWO_SITES, {"site": [174, -41], "years": 1}),
    "rates across": (format_wide("site", "rate_{}", ("A", RATES)), {}),
    "levels with a unit": (format_wide("Annual rates\nsite,lon,lat", "{}g", ("A,1,2", RATES)), {}),
    "one curve across": (format_wide("SA(1.0) [g]", "{}", ("annual rate", RATES)), {}),
    "usgs with a title": (
        format_wide("# Probability in 50 years\nname,lon,lat", "{}", ("A,1,2", compute_probabilities(50))),
        {},
    ),
    "usgs with a measure": (
        format_wide("name,lon,lat,imt", "{}", ("A,1,2,PGA", 2 * RATES), ("A,1,2,SA1P0", RATES)),
        {},
    ),
    "service in cm/s2": (format_service(GAL, RATES, xlabel="Ground Motion (cm/s2)"), {}),
    "service in 50 years": (
        format_service(LEVELS, compute_probabilities(50), ylabel="Probability of Exceedance in 50 years"),
        {},
    ),
    "openquake, retitled": (
        format_wide("Investigation time: 50 years\nlon,lat", "poe-{}", ("1,2", compute_probabilities(50))),
        {},
    ),
    "nrml 0.3": (format_old_nrml(('endBranchLabel="0"', compute_probabilities(50))), {}),
    "nrml 0.3, quantiles": (
        format_old_nrml(
            ('statistics="median"', compute_probabilities(9)), ('statistics="mean"', compute_probabilities(50))
        ),
        {},
    ),
    "nrml, quantiles": (
        format_nrml(
            (f'{SA} statistics="quantile"', compute_probabilities(9)),
            (f'{SA} statistics="mean"', compute_probabilities(50)),
        ),
        {},
    ),
}

INVALID_FILES = {
    "another span": (
        format_long("PoE in 50 years\nim,mean", LEVELS, compute_probabilities(50)),
        {"years": 1},
        "PoE in 50 years",
    ),
    "another span in a heading": (
        format_long("im,PoE in 50 yr", LEVELS, compute_probabilities(50)),
        {"years": 1},
        "PoE in 50 yr",
    ),
    "title against heading": (
        format_long("PoE in 50 years\nim,annual probability", LEVELS, compute_probabilities(50)),
        {},
        "PoE in 50 years",
    ),
    "span beside rates": (format_long("Time span: 50 years\nim,rate", LEVELS, RATES), {}, "Time span: 50 years"),
    "probability beside rates": (
        format_long("Chance in 30 years\nim,frequency", LEVELS, RATES),
        {},
        "Chance in 30 years",
    ),
    "an unresolved span": (
        format_long("Zone 4,50-year probability\nim,mean", LEVELS, compute_probabilities(50)),
        {},
        "set years",
    ),
    "rates over a time": (format_long("Rates over 120 years\nim,rate", LEVELS, RATES), {}, "quantity"),
    "two spans": (
        format_long("PoE in 1 year or 50 years\nim,poe", LEVELS, compute_probabilities(50)),
        {},
        "1 year or 50 years",
    ),
    "a span alone": (format_long("50-year hazard\nim,mean", LEVELS, compute_probabilities(50)), {}, "50-year hazard"),
    "spans in a column": (
        format_long("im,poe,time span", LEVELS, compute_probabilities(50), [50, 50, 1, 1]),
        {},
        "time span: 1",
    ),
    "years alone": (format_long("# years: 50\nim,mean", LEVELS, compute_probabilities(50)), {}, "years: 50"),
    "annual against years": (format_long("im,Annual exceedance", LEVELS, RATES), {"years": 50}, "the file says 1"),
    "a period as the heading": (format_long("T=0.2s,rate", LEVELS, RATES), {}, r"SA\(0.2\)"),
    "a subscript": (format_long("S_a(T=0.2s),rate", LEVELS, RATES), {}, r"SA\(0.2\)"),
    "pseudo-acceleration": (format_long("PSA 0.2,rate", LEVELS, RATES), {}, r"SA\(0.2\)"),
    "a measure late in the heading": (format_long("Horizontal PGA level,rate", LEVELS, RATES), {}, "for PGA"),
    "multiplier": (format_long("Annual rates x 10^-3\nim,mean", LEVELS, 1000 * RATES), {}, r"x 10\^-3"),
    "measure in a title": (format_long("Hazard curve for PGA\nim,rate", LEVELS, RATES), {}, "Hazard curve for PGA"),
    "measure in words": (
        format_long("Peak horizontal acceleration\nim,rate", LEVELS, RATES),
        {},
        "Peak horizontal acc",
    ),
    "period in words": (format_long("0.2-second spectral acceleration\nim,rate", LEVELS, RATES), {}, "0.2-second"),
    "period in a title": (format_long("T = 0.2 s\nSa,rate", LEVELS, RATES), {}, "T = 0.2 s"),
    "period in a column": (format_long("Period,Sa,rate", 0.2, LEVELS, RATES), {}, r"SA\(0.2\)"),
    "measure in any column": (format_long("quantity,im,rate", "PGA", LEVELS, RATES), {}, "for PGA"),
    "measure unknown to pbee": (format_long("IM type,im,rate", "Housner", LEVELS, RATES), {}, "Housner"),
    "title against the measure": (format_long("PGV hazard\nSA(1.0),rate", LEVELS, RATES), {}, "PGV hazard"),
    "column against the measure": (format_long("imt,SA(1.0),rate", "PGA", LEVELS, RATES), {}, "PGA"),
    "unknown unit": (
        format_long("Accelerations in units of 0.7 g\nim,rate", LEVELS / 0.7, RATES),
        {},
        "units of 0.7 g",
    ),
    "a velocity": (format_long("Ground motion in cm/s\nim,rate", LEVELS, RATES), {}, "Ground motion in cm/s"),
    "title against the unit": (format_long("Values in m/s2\nim [g],rate", LEVELS, RATES), {}, "Values in m/s2"),
    "unknown heading": (format_long("im,Exceedance", LEVELS, RATES), {}, "'Exceedance' may be.*set quantity"),
    "no header": (format_long("", LEVELS, RATES), {}, "set quantity"),
    "rates of occurrence": (format_long("im,rate of occurrence", LEVELS, RATES), {}, "rate of occurrence"),
    "PGV in m/s": (format_long("PGV,rate", LEVELS, RATES), {"im": "PGV"}, r"Set unit.*\[m/s]"),
    "PGV in mm/s": (format_long("PGV,rate", 3000 * LEVELS, RATES), {"im": "PGV"}, r"Set unit.*\[mm/s]"),
    "PGA in m/s2": (format_long("PGA,rate", 10.5 * LEVELS, RATES), {"im": "PGA"}, r"Set unit.*\[m/s2]"),
    "only row numbers": (format_long("Intensity,MAFE", range(1, 5), RATES), {}, "row numbers"),
    "a large rise": (format_long("im,rate", LEVELS, [0.02, 0.006, 0.007, 0.0001]), {}, "rises from 0.006 to 0.007"),
    "rising slowly throughout": (format_long("im,poe 1 yr", LEVELS, [0.5, 0.505, 0.51, 0.515]), {}, "rises"),
    "new zealand, another row": (NEW_ZEALAND, {"site": 1}, "rows for SA.*2, 3"),
    "new zealand, two soils": (TWO_SOILS, {}, "250; 250 0.9; 400"),
    "usgs, another measure": (format_wide("name,lon,lat,imt", "{}", ("A,1,2,PGA", RATES)), {}, "for PGA"),
    "usgs, a title": (format_wide("# SA(0.2)\nname,lon,lat", "{}", ("A,1,2", RATES)), {}, r"SA\(0.2\)"),
    "measure in every heading": (format_wide("site", "PGA={}g", ("A", RATES)), {}, "for PGA"),
    "nrml 0.3, another measure": (format_old_nrml(("", compute_probabilities(50)), im="PGA"), {}, "for PGA"),
    "nrml 0.3, no span": (
        format_old_nrml(("", compute_probabilities(50)), processing='saPeriod="1"'),
        {},
        "no time span",
    ),
    "nrml 0.3, a map": ("<nrml><hazardResult><hazardMap/></hazardResult></nrml>", {}, "a hazard map"),
    "nrml, branches": (
        format_nrml((f'{SA} gsimTreePath="b1"', RATES), (f'{SA} gsimTreePath="b2"', RATES)),
        {},
        "b1; b2",
    ),
}

FILES_WITH_WARNINGS = {
    "damping": (format_long("2% damping\nim,rate", LEVELS, RATES), "SA(1.0)", "hazard-qualifier-unused"),
    "vertical": (format_long("Vertical component\nim,rate", LEVELS, RATES), "PGA", "hazard-qualifier-unused"),
    "a quantile": (
        format_openquake("kind='quantile-0.85', investigation_time=1.0, imt='PGA'", RATES),
        "PGA",
        "hazard-qualifier-unused",
    ),
    "AvgSA of one period": (
        format_openquake("investigation_time=1.0, imt='AvgSA(1.0)'", RATES),
        "AvgSA(1.0)",
        "hazard-measure-assumed",
    ),
    "AvgSA in a title": (
        format_openquake("investigation_time=1.0, imt='AvgSA(1.0)'", RATES),
        "AvgSA(0.5,2)",
        "hazard-measure-assumed",
    ),
    "AvgSA of its range": (format_nrml(('IMT="AvgSA(1.0)"', RATES)), "AvgSA(0.2,1,1.5)", "hazard-measure-assumed"),
}


@pytest.fixture
def read_curve(tmp_path):
    def read(text, im="SA(1.0)", name="curve.csv", **keys):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return hazard_curve({"file": tmp_path / name, **keys}, im, REGISTRY)

    return read


@pytest.mark.parametrize("case", VALID_FILES)
def test_declared_metadata_is_applied(read_curve, case):
    curve = read_curve(VALID_FILES[case][0], **VALID_FILES[case][1])
    assert (curve.levels, curve.rates, curve.warnings) == (pytest.approx(LEVELS), pytest.approx(RATES), ())


@pytest.mark.parametrize("case", INVALID_FILES)
def test_errors_quote_unusable_metadata(read_curve, case):
    text, keys, expected = INVALID_FILES[case]
    with pytest.raises(InputError, match=rf"curve\.csv.*{expected}"):
        read_curve(text, **keys)


@pytest.mark.parametrize("case", FILES_WITH_WARNINGS)
def test_another_kind_of_hazard_gives_a_warning(read_curve, case):
    text, im, expected = FILES_WITH_WARNINGS[case]
    (warning,) = read_curve(text, im).warnings
    assert warning.code == expected


def test_a_small_rise_is_held_flat(read_curve):
    curve = read_curve(format_long("im,rate", LEVELS, [0.02, 0.006, 0.0062, 0.0001]))
    assert curve.rates.tolist() == [0.02, 0.006, 0.006, 0.0001]
    assert curve.warnings[0].code == "hazard-rate-rises"


def test_a_file_name_that_suggests_another_measure_needs_a_heading(read_curve):
    with pytest.raises(InputError, match="suggests PGA"):
        read_curve(format_long("im,rate", LEVELS, RATES), name="site_pga.csv")
    assert read_curve(format_long("SA(1.0),rate", LEVELS, RATES), name="site_pga.csv").warnings == ()


def test_an_acceleration_of_no_named_measure_is_converted(tmp_path):
    (path := tmp_path / "a.csv").write_text(format_long("im [cm/s2],rate", GAL, RATES))
    sites = read_hazard(path, REGISTRY)
    assert (sites.im, sites.levels) == (None, pytest.approx(LEVELS))
    assert sites.warnings[0].code == "hazard-unit-converted"


def test_the_read_report_names_every_part(read_curve):
    text = format_long(
        "Site 12\nPoE in 50 years\nno,Sa,mean,source,unit",
        range(1, 5),
        GAL,
        compute_probabilities(50),
        list("abcd"),
        "gal",
    )
    with recording_inputs() as inputs:
        curve = read_curve(text)
    assert list(inputs.readings) == [curve.reading]
    assert curve.reading.lines() == [
        "Sa: the intensity",
        "mean: the hazard",
        "'PoE in 50 years': what the values are; the time span, 50 years",
        "'unit: gal': the unit, gal",
        "assumed: the hazard is for SA(1.0)",
        "unused columns: no, source",
        "unused title lines: 'Site 12'",
    ]


def test_the_read_report_names_the_selected_curve(read_curve):
    with recording_inputs() as inputs:
        read_curve(NEW_ZEALAND)
    (reading,) = inputs.readings
    assert {"curve 3, mean: the one chosen of 2", "unused rows: those of PGA"} <= set(reading.lines())


def test_a_workbook_gives_its_titles_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for the client"])
    sheet = book.create_sheet("Curve")
    for row in (
        ["Exposure time (years)", 50],
        [],
        ["Acceleration (gal)"],
        ["im", "PoE"],
        *zip(GAL, compute_probabilities(50), strict=True),
    ):
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    curve = hazard_curve({"file": path}, "PGA", REGISTRY)
    assert (curve.levels, curve.rates, curve.warnings) == (pytest.approx(LEVELS), pytest.approx(RATES), ())
    assert curve.reading.unused_rows == ("all of the sheet Sheet",)


@pytest.mark.parametrize("header", ["SA(1.0),annual rate", "im,poe in 50 years", "PGA [g];Return period"])
def test_a_header_without_rows_is_rejected(tmp_path, header):
    (tmp_path / "hazard.csv").write_text(header + "\n")
    with pytest.raises(InputError, match=r"hazard\.csv"):
        read_hazard(tmp_path / "hazard.csv", REGISTRY)


@pytest.mark.parametrize("heading", ["point", "name", "statistic", ""])
@pytest.mark.parametrize("label", ["Mean", "Total"])
def test_summary_row_is_no_point_of_a_curve(tmp_path, heading, label):
    text = format_long(f"{heading},PGA,rate", ["a", "b", "c", "d"], LEVELS, RATES) + f"{label},0.475,0.0008\n"
    (path := tmp_path / "hazard.csv").write_text(text)
    with pytest.raises(InputError, match=f"line 6: '{label}'") as error:
        read_hazard(path, REGISTRY, im="PGA")
    assert error.value.problems[0].code == "summary-row"


def test_curve_named_mean_is_read(tmp_path):
    text = format_long("statistic,PGA,rate", "p84", LEVELS, 2 * RATES) + format_long("", "Mean", LEVELS, RATES)
    (path := tmp_path / "hazard.csv").write_text(text)
    curve = read_hazard(path, REGISTRY, im="PGA").curve()
    assert (curve.rates, curve.warnings) == (pytest.approx(RATES), ())
