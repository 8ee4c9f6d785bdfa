"""The titles, headings and layouts of record files give the correct samples, a warning or an error."""

import numpy as np
import pytest

from pbee import units
from pbee.errors import InputError
from pbee.io import recording_inputs
from pbee.records import read_record
from pbee.registry import Registry

REGISTRY = Registry()
TIMES = np.arange(400) * 0.02
G = np.sin(2 * np.pi * TIMES) * np.sin(np.pi * TIMES / 8) ** 2
G *= 0.25 / np.abs(G).max()
OTHER, UP = 0.3 * np.sin(4.1 * TIMES + 1), 0.1 * np.cos(9 * TIMES)
SI, GAL = G * 9.80665, G * 980.665
PEER = "PEER NGA STRONG MOTION DATABASE RECORD\nQuake, 1/2/2003, Town, 90\n"


def format_table(title, *columns, separator=" "):
    rows = (separator.join(f"{value:.8g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([*filter(None, [title]), *rows]) + "\n"


def format_rows(title, values=G, width=5):
    return format_table(title, *np.reshape(values, (-1, width)).T)


def format_esm(values=GAL, **overrides):
    keys = {"SAMPLING_INTERVAL_S": 0.02, "NDATA": 400, "UNITS": "cm/s^2", "PGA_CM/S^2": 245.166, "DATA_TYPE": "ACC"}
    return format_table("\n".join(f"{key}: {value}" for key, value in (keys | overrides).items()), values)


def format_knet(old="", new=""):
    header = (
        "Origin Time       2001/02/03 04:05:00\nSampling Freq(Hz) 50Hz\nDuration Time(s)  8\nDir.              E-W\n"
        "Scale Factor      980.665(gal)/10000000\nMax. Acc. (gal)   245.166\nMemo."
    )
    return format_rows(header.replace(old, new), np.round(G * 1e7) + 500, 8)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "record.txt").write_text(text, "utf-8")
        return read_record(tmp_path / "record.txt", registry=REGISTRY, **options)

    return read


SPELLINGS = {
    1: "g|G|g's|fraction of g",
    0.1: "g/10|G / 10|0.1 g|tenths of g|1/10 g",
    0.01: "%g|% g|percent g|percent of g|% of g|g/100|hundredths of a g",
    0.001: "mg|milli-g|0.001 g|.001 G|0,001 g|1e-3 g|10^-3 g|10⁻³ g|g x 10^-3|g*0.001|g/1000|1/1000 of g",
    1e-6: "µg|micro g",
    1 / 9.80665: "m s-2|m s^-2|m·s⁻²|m.s-2|ms−2|m/s²|m/s**2|M/S/S|m/(s^2)|m/s^{2}|m/sec2|metres per second squared"
    "|meters per second per second|m/seg2",
    1 / 980.665: "cm/sec/sec|cm/sec^2|cm s-2|Gal|gals|cm/ss|centimeters/second^2",
    0.1 / 980.665: "0.1 gal|mm/s/s|1.00 mm/s/s|cm/s2/10",
    0.0254 / 9.80665: "in/sec/sec|inches/s2|inps2",
    0.3048 / 9.80665: "feet per second squared|ft/s^2",
}


@pytest.mark.parametrize(
    ("size", "spelling"), [(size, s) for size, spellings in SPELLINGS.items() for s in spellings.split("|")]
)
def test_units_are_parsed_in_titles_and_headings(read, size, spelling):
    assert units.factor(spelling, "g") == pytest.approx(size)
    texts = (
        format_table(f"# Units: {spelling}", TIMES, G / size),
        format_table(f"Town, acceleration in {spelling}\ndt = 0.02", G / size),
        format_table(f"time [s];acc [{spelling}]", TIMES, G / size, separator=";"),
        format_rows(f"{PEER}ACCELERATION IN UNITS OF {spelling}\nNPTS=400, DT=.02 SEC", G / size),
        format_esm(G / size, UNITS=spelling),
    )
    for text in texts[len(spelling) % 2 :: 2]:
        record = read(text)
        assert (record.warnings, record.acceleration.max()) == ((), pytest.approx(G.max(), rel=1e-6)), text[:90]


@pytest.mark.parametrize("text", ["g x 1000", "100 g", "0.4 g", "100 ft", "0.1 m", "Mg", "in s2", "g/0", "per"])
def test_amounts_and_malformed_units_are_not_units(text):
    assert not units.is_unit(text)


VALID_FILES = [
    (format_table("Made up. Units are sec and g/10", TIMES, G * 10), {}),
    (format_table("Units: cm/s2", TIMES, GAL), {}),
    (format_table("# Shear wall building, roof acceleration in m/s2", TIMES, SI), {}),
    (format_table("# Wind Gap station acceleration (m/s2)", TIMES, SI), {}),
    (format_table("# units mg", TIMES, G * 1000), {}),
    (format_table("Einheit: m/s²", TIMES, SI), {}),
    (format_table("s cm/s2", TIMES, GAL), {}),
    (format_table("t,a/g", TIMES, G, separator=","), {}),
    (format_table("time_ms,acc_mg", TIMES * 1000, G * 1000, separator=","), {}),
    (format_table("Time,Acceleration (N-S)", TIMES, G, separator=","), {}),
    (format_table("Time,Acc\n(sec),(g/10)", TIMES, G * 10, separator=","), {}),
    (format_table("# PGA = 245.2 cm/s2", TIMES, G), {}),
    (format_table("# PGA = 245.2 cm/s2", TIMES, GAL), {}),
    (format_table("# Peak acceleration (g): 0.25", TIMES, SI), {}),
    (format_table("# Max. acc. = -0.25 g", TIMES, SI), {}),
    (format_table("PGA 245.2 gal", G), {"dt": 0.02}),
    (format_table("EW_mg", G * 1000), {"dt": 0.02}),
    (format_table("# SI units\n# Acceleration in m/s2", TIMES, SI), {}),
    (format_table("# Time in ms, acceleration in gal", TIMES * 1000, GAL), {}),
    (format_table("# Shear-wave velocity 300 m/s\n# Smoothed over 5 points\n# dt = 0.0201", TIMES, G), {}),
    (format_table("# Duration: 16 s\n# h = 0.01 s", G), {"dt": 0.02}),
    (format_table("# in units of g (g = 9.81 m/s2)", TIMES, G), {}),
    (format_table("# recorded in cm/s2, converted to g", TIMES, G), {}),
    (format_table("# Station G, unit 3, scaled to SA(1.0) = 0.1 g", TIMES, G), {}),
    (format_table("# Time units: s\n# Geologic unit: alluvium\n# Scale factor: 1.0", TIMES, G), {}),
    (format_table("# Band-pass 0.1 to 25 Hz, step 2 of the processing", TIMES, G), {}),
    (format_table("# Richter scale 6.5, low-pass 25 Hz\n# 50 Hz", G), {"dt": 0.02}),
    (format_table("# Vs30 (m/s): 300\n# Depth in km: 10", TIMES, G), {}),
    *(
        (format_table(title, G), {})
        for title in (
            "Time interval 0.02 sec",
            "# Sampling rate: 50 Hz",
            "# sampling_frequency = 50",
            "# SAMPLING INTERVAL (SEC): 0.02",
            "400 points at equal intervals of 0.02 s",
            "# 50 samples per second",
            "# Δt = 20 ms",
            "# delta t is 1/50 s",
            "# sampled at 50Hz",
            "dt 0.02",
            "# digitised at 0.02 sec intervals, number of points: 400",
            "NPTS=400, DT=20 MS",
            "NPTS=400, DT=0.02\nacc (g)",
        )
    ),
    (format_table("no,time,acc", range(400), TIMES, G, separator=","), {}),
    (format_table("", range(1, 401), TIMES, G), {}),
    (format_table("NPTS=400, DT=0.02", TIMES, G), {}),
    ("".join(f"2023-02-06T01:17:{10 + t:06.3f}Z,{a}\n" for t, a in zip(TIMES, G, strict=True)), {}),
    (format_table("N-S E-W U-D", OTHER, G, UP), {"dt": 0.02, "column": "ew"}),
    (format_table("NPTS= 400, DT= .02 SEC\nN-S E-W U-D", OTHER, G, UP), {"column": "E-W"}),
    (format_table("Acceleration in gal", OTHER, GAL, UP), {"dt": 0.02, "column": 2}),
    (format_table("", TIMES, OTHER, G, UP), {"column": "3"}),
    (format_table("t,NS (g),EW (gal)", TIMES, OTHER, GAL, separator=","), {"column": "EW (gal)"}),
    (format_table("t,a,t,a", TIMES / 2, OTHER, TIMES, G, separator=","), {"column": 4}),
    (format_table("t,long,short", TIMES, OTHER, G, separator=",") + "8,0.1,\n8.02,0.1,\n", {"column": "short"}),
    (
        format_rows(
            f"{PEER}ACCELERATION TIME HISTORY IN UNITS OF G,  PGA=   .25000 G, PGV=   39.6 CM/SEC\n400 .02 NPTS, DT"
        ),
        {},
    ),
    (format_rows("NPTS=400, DT=0.02 SEC, UNITS: CM/S2", GAL), {}),
    (format_rows(f"{PEER}IN UNITS OF CM/S2\nNPTS=900, DT=.01\nMatched\nIN UNITS OF G\nNPTS=400, DT=.02"), {}),
    (format_rows(f"{PEER}IN UNITS OF CM/S2\nNPTS=900, DT=.01\nMatched\nNPTS=400, DT=.02", GAL), {}),
    (format_esm(USER1="scale factor 3"), {"dt": 0.02, "unit": "gal"}),
    (format_knet(), {}),
    (format_knet("50Hz", "50 Hz"), {}),
]


@pytest.mark.parametrize(("text", "options"), VALID_FILES, ids=range(len(VALID_FILES)))
def test_valid_files_give_the_samples_without_warnings(read, text, options):
    record = read(text, **options)
    assert (record.dt, record.warnings) == (0.02, ())
    assert record.acceleration == pytest.approx(G, abs=1e-6)


SCALE_CODE = "record-scale-not-applied"
FILES_WITH_WARNINGS = [
    (format_table("# in g, multiplied by 1000", TIMES, G * 1000), {"unit": "mg"}, SCALE_CODE),
    (format_table("# multiplied by 2\nt,acc [g]", TIMES, G, separator=","), {"unit": "g"}, SCALE_CODE),
    (format_table("# Scale factor: 2.5", TIMES, G), {"unit": "g"}, SCALE_CODE),
    (format_table("# normalised record", TIMES, G), {"unit": "g"}, SCALE_CODE),
    (format_table("# PGA = 0.5 g", TIMES, G), {"unit": "g"}, "record-peak-mismatch"),
    (format_rows("NPTS=400, DT=.02"), {"column": 2}, "record-column-unused"),
    (format_rows("Scale factor 9.81\nNPTS=400, DT=.02"), {"unit": "g"}, SCALE_CODE),
    (format_esm(SI, UNITS="m/s^2", **{"PGA_CM/S^2": 2.45}), {}, "record-peak-mismatch"),
    (format_knet("245.166", "24.5"), {}, "record-peak-mismatch"),
]


@pytest.mark.parametrize(("text", "options", "expected"), FILES_WITH_WARNINGS, ids=range(len(FILES_WITH_WARNINGS)))
def test_usable_files_with_assumptions_give_a_warning(read, text, options, expected):
    record = read(text, **options)
    (warning,) = record.warnings
    assert warning.code == expected
    assert (record.dt, record.acceleration) == (0.02, pytest.approx(G, abs=1e-6))


@pytest.mark.parametrize(
    ("text", "options", "peak"),
    [
        (format_table("# Kobe", TIMES, SI), {"unit": "m/s2"}, 0.25),
        (format_table("# Kobe", TIMES, 10 * G), {"unit": "g"}, 2.5),
        (format_table("# Kobe", TIMES, G / 1000), {"unit": "g"}, 0.00025),
        (format_table("# Kobe (0.1 g)", TIMES, 4 * G), {"unit": "0.1 g"}, 0.1),
        (format_table("# trigger level 2 gal", TIMES, GAL), {"unit": "gal"}, 0.25),
        (format_table("# PGA = 0.5 g", TIMES, G), {"unit": "g"}, 0.25),
        (format_table("# Units: m/s2\n# acceleration in cm/s2", TIMES, GAL), {"unit": "cm/s2"}, 0.25),
        (format_table("# sampling rate 100 Hz\n# dt = 0.02", G), {"dt": 0.02}, 0.25),
        (format_table("# dt = 0.01", TIMES, G), {"dt": 0.02}, 0.25),
        (format_table("# sampling: one in 50", G), {"dt": 0.02}, 0.25),
        (format_table("# Units: counts", TIMES, G), {"unit": "g"}, 0.25),
        (format_table("# Scale factor: 2.5", TIMES, G), {"unit": "g"}, 0.25),
        (format_table("# multiplied by 10\nt,acc [g]", TIMES, G, separator=","), {"unit": "g/10"}, 0.025),
        (format_rows("IN UNITS OF G, SCALED BY 2\nNPTS=400, DT=.02"), {"unit": "g"}, 0.25),
        (format_table("# Units: cm", TIMES, G), {"unit": "g"}, 0.25),
        (format_table("# Ground velocity in cm/s", TIMES, G), {"unit": "g"}, 0.25),
        (format_table("# Units: m/s2\nt,acc [g]", TIMES, G, separator=","), {"unit": "g"}, 0.25),
        (format_table("t,acc x 1000 (g)", TIMES, G * 1000, separator=","), {"unit": "mg"}, 0.25),
    ],
    ids=range(18),
)
def test_ambiguous_metadata_is_rejected_until_the_option_is_given(read, text, options, peak):
    (option,) = options
    with pytest.raises(InputError, match=rf"--{option}, or {option} in \[records\]"):
        read(text)
    record = read(text, **options)
    assert (record.dt, np.abs(record.acceleration).max()) == (0.02, pytest.approx(peak, rel=1e-3))


@pytest.mark.parametrize("header", ["t,acc,north", "t,UD [g],NS", "t,acc (NS),other (EW)"])
def test_one_of_several_components_must_be_chosen(read, header):
    text = format_table(header, TIMES, G, OTHER, separator=",")
    with pytest.raises(InputError, match="--column"):
        read(text)
    assert read(text, column=2).acceleration == pytest.approx(G, abs=1e-6)


def test_column_that_does_not_oscillate_is_no_component(read):
    record = read(format_table("t,acc,temperature", TIMES, G, 20 + OTHER, separator=","))
    assert (record.acceleration, record.warnings) == (pytest.approx(G, abs=1e-6), ())


def test_samples_in_the_wrong_order_are_rejected(read):
    for text, options in ((format_table("NPTS=1200, DT=0.02", OTHER, G, UP), {}), (format_rows(""), {"column": 1})):
        with pytest.raises(InputError) as error:
            read(text, dt=0.02, **options)
        assert error.value.problems[0].code == "record-sample-order"


def test_headings_or_the_format_give_the_order_of_samples(read):
    scaled = format_table("low mid high", G, 1.01 * G, 1.02 * G)
    assert read(scaled, dt=0.02, column="low").acceleration == pytest.approx(G, abs=1e-6)
    narrow_band = format_table("PEER NGA STRONG MOTION DATABASE RECORD\nNPTS=1200, DT=0.02", OTHER, G, UP)
    assert read(narrow_band).acceleration[1::3] == pytest.approx(G, abs=1e-6)


def test_first_sample_that_equals_the_time_step_warns(read):
    assert read(format_table("0.02", G), dt=0.02).warnings[0].code == "record-header-as-sample"


INTEGERS = "\n".join(["       1     -999       50     -999        2        0        0        7"] * 6)
INVALID_FILES = [
    *(
        (format_table(title, TIMES, G), {}, title)
        for title in (
            "# Units: counts",
            "# Units: SI",
            "# acceleration in dg",
            "# acceleration in kilo-gal",
            "# in units of cm and sec",
            "# acceleration in volts",
            "# acceleration (g x 1000)",
            "# in units of 0.002 g",
            "# multiply by 0.001 to get m/s2",
            "# Units: 50ths of g",
            "# integrated from acceleration, in cm/s",
            "# Number of points: 2,688",
            "# 800 samples",
            "# 2048 points",
        )
    ),
    (format_table("t,acc x 1000 (g)", TIMES, G, separator=","), {}, "x 1000"),
    (format_table("t,acc [counts]", TIMES, G, separator=","), {}, "counts"),
    (format_table("Acceleration response spectrum (g)", TIMES, abs(G)), {}, "spectrum"),
    (format_table("# N-S", G[:200]) + format_table("# E-W", G[200:]), {"dt": 0.02}, "'# E-W' stands among"),
    (format_table("400\n0.02", GAL), {"dt": 0.02, "unit": "gal"}, "count of samples"),
    (
        format_table("N-S E-W U-D", OTHER, G, UP),
        {"dt": 0.02},
        "N-S, E-W, U-D. Choose one by its heading or its number (--c",
    ),
    (format_table("N-S E-W U-D", OTHER, G, UP), {"dt": 0.02, "column": "E-V"}, "did you mean 'E-W'"),
    (format_table("", TIMES, G, UP), {"column": 1}, "holds times"),
    (format_table("", TIMES, G, UP), {"column": 0}, "from 1 to 3"),
    (format_table("", TIMES, G, UP), {"column": "EW"}, "no headings"),
    (format_table("t acc vel", TIMES, G, UP), {"column": "vel"}, "other quantity"),
    (format_table("", TIMES[::2], G[::2], TIMES[1::2], G[1::2]), {"column": 2}, "several pairs"),
    (format_rows(""), {"dt": 0.02}, "NPTS=400"),
    (format_rows(f"{PEER}IN UNITS OF COUNTS\nNPTS=400, DT=.02"), {}, "UNITS OF COUNTS"),
    (format_rows(f"{PEER}IN UNITS OF CM/SEC\nNPTS=400, DT=.02"), {}, "UNITS OF CM/SEC"),
    (format_table("Time interval 0.02 sec", G), {"dt": 0.01}, "time step of 0.02 s, but dt = 0.01"),
    (format_table("# 50 sps", range(400), G), {"dt": 0.005}, "time step of 0.02 s, but dt = 0.005"),
    (format_table("# Units: gal", TIMES, GAL), {"unit": "g"}, "unit gal, but unit = 'g'"),
    (format_table("# Units: m/s2\n# acceleration in cm/s2", TIMES, G), {"unit": "g"}, "Units: m/s2"),
    (format_esm(), {"dt": 0.01}, "leave out --dt"),
    (format_knet(), {"unit": "g"}, "leave out --unit"),
    (format_esm(UNITS="counts"), {}, "counts"),
    (format_esm(UNITS="cm/s"), {}, "cm/s"),
    (format_esm(SAMPLING_INTERVAL_S=""), {"dt": 0.02}, "SAMPLING_INTERVAL_S"),
    (format_knet("(gal)/", "(m/s2)/"), {}, "(m/s2)"),
    (format_knet("50Hz", "100Hz"), {}, "whole"),
    *(
        (format_rows(f"{title}\nA made-up quake, at a made-up station\n{INTEGERS}", GAL, 8), options, name)
        for options in ({}, {"dt": 0.02, "column": 2})
        for name, title in {
            "COSMOS": "Corrected acceleration    (Format v01.20 with 13 text lines)",
            "SMC": "2 CORRECTED ACCELEROGRAM\n*",
            "GeoNet": "Corrected accelerogram 20010203_040500_ABCD_20 GNS Science",
            "V2": "CORRECTED ACCELEROGRAM   12345-A0000-01234.01   CHAN  1:  90 DEG",
            "V1": "Uncorrected Accelerogram Data   Processed: 02/03/01",
        }.items()
    ),
]


@pytest.mark.parametrize(("text", "options", "expected"), INVALID_FILES, ids=range(len(INVALID_FILES)))
def test_errors_quote_the_file(read, text, options, expected):
    with pytest.raises(InputError) as error:
        read(text, **options)
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("dt", "time_format", "count"),
    [(0.005, ".5g", 24000), (0.005, ".4e", 21002), (1 / 256, ".5g", 27000), (0.0025, ".4g", 6000), (0.005, ".2f", 999)],
)
def test_rounded_times_give_the_step_but_hide_no_gap(read, dt, time_format, count):
    rows = [f"{i * dt:{time_format}},{G[i % 400]:.4f}\n" for i in range(count)]
    assert read("".join(rows)).dt == dt
    with pytest.raises(InputError, match="even steps"):
        read("".join(rows[: count - 300] + rows[count - 296 :]))


@pytest.mark.parametrize("missing", [1, 100, 200, 398])
def test_one_missing_row_is_not_taken_for_rounding(read, missing):
    with pytest.raises(InputError, match="even steps"):
        read(format_table("", np.delete(TIMES / 2, missing), np.delete(G, missing)))


def test_the_read_report_names_every_part(read):
    text = format_table("# Town hall\n# 50 sps\nN-S,E-W,U-D", OTHER, G, UP, separator=",")
    read(text, column="E-W")
    with recording_inputs() as inputs:
        record = read(text, column="E-W")
    assert list(inputs.readings) == [record.reading]
    assert record.reading.lines() == [
        "E-W: acceleration, in g",
        "'# 50 sps': the time step, 0.02 s",
        "assumed: the unit is g, as none is stated",
        "unused columns: N-S, U-D",
        "unused title lines: '# Town hall'",
    ]
    assert "gal" in read(format_knet()).reading.lines()[0]


def test_options_are_defaults_only_for_a_set_with_a_file_that_needs_them(command, tmp_path):
    (tmp_path / "bare.txt").write_text(format_table("", SI))
    (tmp_path / "headed.txt").write_text(format_table("# Units: gal", TIMES, GAL))
    options = ("--dt", 0.01, "--unit", "m/s2", "--im", "PGA")
    result = command.json("im", "bare.txt", "headed.txt", *options)
    assert [row["dt"] for row in result["records"]] == [0.01, 0.02]
    assert [row["PGA"] for row in result["records"]] == pytest.approx([0.25, 0.25], rel=1e-4)
    assert all("headed.txt" in warning for warning in result["warnings"])
    assert len(result["warnings"]) == 2
    message = command.get_error("im", "headed.txt", *options)
    assert "dt = 0.01" in message
    assert "unit = 'm/s2'" in message


def test_a_pair_from_one_file(command, tmp_path):
    (tmp_path / "three.txt").write_text(format_table("N-S E-W U-D", 4 * G, G, UP))
    arguments = ("im", "three.txt", "--dt", 0.02, "--im", "PGA", "--pair", "--column", "N-S", "--column")
    result = command.json(*arguments, 2)
    assert (result["records"][0]["PGA"], result["records"][0]["second_column"]) == (pytest.approx(0.5), "E-W")
    assert len(result["provenance"]["readings"]) == 2
    assert "vertical" in command.get_error(*arguments, "U-D")


def test_a_study_selects_columns(command, tmp_path):
    (tmp_path / "three.txt").write_text(format_table("N-S E-W U-D", OTHER, G, UP))
    (tmp_path / "study.toml").write_text(
        'format = 1\nim = "PGA"\n[building]\nstories = 1\nreplacement_cost = 1e6\n[demands]\ntype = "analysis"\n'
        '[structure]\ntype = "linear"\nperiod = 1.0\n'
        '[records]\nfiles = "three.txt"\ndt = 0.02\ncolumn = ["N-S", 2]\nmethod = "cloud"\n'
    )
    result = command.json("analyze", "study.toml")
    assert {row["record"]: row["im"] for row in result["rows"]} == pytest.approx(
        {"three.txt:N-S": 0.3, "three.txt:E-W": 0.25}, rel=1e-3
    )
    assert result["provenance"]["readings"][1]["unused_columns"] == ["N-S", "U-D"]
