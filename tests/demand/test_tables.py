"""Demand tables as analysts and their programs write them."""

import numpy as np
import pytest

import pbee
from pbee import InputError
from pbee.demand import read_demands
from pbee.io import recording_inputs

DRIFTS, FLOORS, G = np.array([0.004, 0.005, 0.008]), np.array([0.5, 0.6, 0.9]), 9.80665
HEAD = "PGA,PID-1-1,PFA-1-1"


def format_rows(header, *columns):
    """Return three rows under `header`. A single value fills its column."""
    columns = [column if np.ndim(column) else [column] * 3 for column in columns]
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def format_table(title, im=0.4, drifts=DRIFTS, floors=FLOORS):
    return format_rows(f"{title}\n{HEAD}", im, drifts, floors)


def format_envelope(heading, max_labels, min_labels, sign=1):
    """A Max and a Min row for each analysis. Max has the larger drift, and Min the larger acceleration."""
    maxima = format_rows(f"{heading},{HEAD}", *max_labels, 0.4, DRIFTS, FLOORS / 2)
    return maxima + format_rows("", *min_labels, 0.4, sign * DRIFTS / 2, sign * FLOORS).lstrip()


CASES = ["Q1", "Q2", "Q3"]

ACCEPTED = {
    "an envelope": (format_envelope("record,Step Type", [CASES, "Max"], [CASES, "Min"]), {}),
    "a signed envelope": (format_envelope("record,StepType", [CASES, "Max"], [CASES, "Min"], -1), {}),
    "an envelope in the labels": (
        format_envelope("record", [[f"{c} Max" for c in CASES]], [[f"{c} Min" for c in CASES]], -1),
        {},
    ),
    "a drift ratio in percent": (format_table("Peak story drift ratio (%)", drifts=100 * DRIFTS), {}),
    "relative displacements": (format_table("Relative displacements and absolute accelerations"), {}),
    "normalized records": (format_table("Normalized far-field set"), {}),
    "a scale that a key settles": (format_table("drift ratio x 100", drifts=100 * DRIFTS), {"units": {"PID": "%"}}),
    "no intensity": (format_rows("PID-1-1,PFA-1-1", DRIFTS, FLOORS), {"intensity": 0.4}),
    "the intensity twice": (format_table(""), {"intensity": 0.4}),
    "the intensity in a title too": (format_rows("PGA = 0.4 g\nPID-1-1,PFA-1-1", DRIFTS, FLOORS), {"intensity": 0.4}),
    "another measure beside": (format_rows("1-SA_1.1-0-1,PID-1-1,PFA-1-1", 0.9, DRIFTS, FLOORS), {"intensity": 0.4}),
    "units by key": (
        format_table("", 40, 100 * DRIFTS, G * FLOORS),
        {"units": {"im": "%g", "idr": "%", "PFA": "mps2"}},
    ),
    "a key for a type not there": (format_table(""), {"units": {"PFV": "in/s"}}),
    "simcenter with a key": (
        format_rows(",1-PID-1-1,1-PFA-1-1", range(3), DRIFTS, FLOORS * G / 0.0254),
        {"intensity": 0.4, "units": {"PFA": "inps2"}},
    ),
    "a row of units, labelled last": (format_rows(f"{HEAD},\ng,%,g,Units", 0.4, 100 * DRIFTS, FLOORS), {}),
    "drifts in a title": (format_table("Drifts in percent", drifts=100 * DRIFTS), {}),
    "two units in a title": (
        format_table("# drift in %, floor accelerations in m/s^2", 0.4, 100 * DRIFTS, G * FLOORS),
        {},
    ),
    "a unit in a footer": (format_table("", floors=100 * G * FLOORS) + "Note: PFA is given in gal\n", {}),
    "units over the columns": (format_table(",Drift (%),Floor acceleration (m/s2)", 0.4, 100 * DRIFTS, G * FLOORS), {}),
    "the intensity's unit in a title": (format_table("Intensities in % of g", 40), {}),
    "all in one unit": (format_table("PGA and PFA in m/s2", 0.4 * G, floors=G * FLOORS), {}),
    "a title that agrees": (format_table("All accelerations in g; drifts in rad"), {}),
    "an unclear title, settled": (format_table("Units: kN, m, s"), {"units": {"PFA": "g"}}),
    "amounts are no units": (format_table("5% damping, Vs30 = 400 m/s, height 12 m, 10% in 50 years"), {}),
    "damping is no drift": (format_table("Drift results with damping in % of critical"), {}),
    "a count that agrees": (format_table("3 ground motions"), {}),
    "a measure that agrees": (format_rows("Scaled to PGA\nim,PID-1-1,PFA-1-1", 0.4, DRIFTS, FLOORS), {}),
    "no failed run": (format_rows(f"-ERROR--,{HEAD}", 0, 0.4, DRIFTS, FLOORS), {}),
    "another name for collapsed": (format_rows(f"{HEAD},is_collapsed", 0.4, DRIFTS, FLOORS, "no") + "0.4,,,yes\n", {}),
}

REJECTED = {
    "key against heading": (
        format_rows("PGA,PFA-1-1 [g]", 0.4, FLOORS),
        {"units": {"PFA": "m/s2"}},
        r"PFA-1-1 \[g\].*m/s2",
    ),
    "title against heading": (format_rows("PFA in m/s2\nPGA,PFA-1-1 [g]", 0.4, FLOORS), {}, "PFA in m/s2"),
    "normalized demands": (format_table("Floor accelerations normalized by PGA"), {}, "demands.units.PFA"),
    "relative, by a title": (format_table("Relative floor accelerations"), {}, "Relative floor.*-timeSeries"),
    "relative, by a heading": (format_rows("PGA,PFA-1-1 (relative)", 0.4, FLOORS), {}, "gives relative accelerations"),
    "relative, by the ground": (format_rows("PGA,PFA-0-1,PFA-1-1", 0.4, 0, FLOORS), {}, "PFA-0-1 is 0.*-timeSeries"),
    "an envelope or two bounds": (
        format_envelope("record,bound", [CASES, "Max"], [CASES, "Min"]),
        {},
        "'bound'.*Step Type",
    ),
    "an unpaired envelope": (
        format_envelope("record,Step Type", [CASES, "Max"], [CASES[::-1], "Min"]),
        {},
        "do not pair up",
    ),
    "steps of a history": (
        format_rows(f"record,Step Number,{HEAD}", "Q1", [1, 2, 3], 0.4, DRIFTS, FLOORS),
        {},
        "Step Number",
    ),
    "steps by their type": (
        format_rows(f"Step Type,{HEAD}", "Step By Step", 0.4, DRIFTS, FLOORS),
        {},
        "Step Type.*steps",
    ),
    "times of a history": (
        format_rows(f"Time (s),{HEAD}", [0, 0.01, 0.02], 0.4, -DRIFTS, FLOORS),
        {},
        "response history",
    ),
    "no intensity": (format_rows("PID-1-1", DRIFTS), {}, "demands.im"),
    "the intensity in a title": (format_rows("Results at PGA = 0.4 g\nPID-1-1", DRIFTS), {}, "Results at PGA = 0.4 g"),
    "another intensity": (format_table(""), {"intensity": 0.8}, "PGA holds 0.4, but demands.im = 0.8"),
    "another in a title": (format_rows("PGA = 0.4 g\nPID-1-1", DRIFTS), {"intensity": 0.8}, "PGA = 0.4 g"),
    "another measure": (format_rows("IM is Sa(T1=1.2 s)\nim,PID-1-1", 0.4, DRIFTS), {}, r"Sa\(T1=1.2 s\)"),
    "another measure in a column": (format_rows("IMT,im,PID-1-1", "SA(0.2)", 0.4, DRIFTS), {}, r"IMT: SA\(0.2\)"),
    "a misspelt type": (format_table(""), {"units": {"PFAA": "g"}}, "did you mean 'PFA'"),
    "a unit of another kind": (format_table(""), {"units": {"PFA": "m/s"}}, "units.PFA.*velocity"),
    "key against title": (format_table("PFA in m/s2"), {"units": {"PFA": "g"}}, "PFA in m/s2"),
    "a system of units": (format_table("Units: kip, in, sec"), {}, "Units: kip.*demands.units.PFA"),
    "SI units": (format_table("Response in SI units"), {}, "SI units.*demands.units.PFA"),
    "a multiplier": (format_table("drift ratio x 100"), {}, "drift ratio x 100"),
    "all accelerations": (format_table("Accelerations in m/s2"), {}, "Accelerations in m/s2.*demands.units.im"),
    "drifts as lengths": (format_table("Story drifts in mm"), {}, "Story drifts in mm"),
    "a column of units": (format_rows(f"{HEAD},unit", 0.4, DRIFTS, FLOORS, "m/s2"), {}, "'unit' holds m/s2"),
    "a count of rows": (format_table("44 ground motions"), {}, "44 ground motions"),
    "a column of counts": (format_rows(f"{HEAD},n_records", [0.2, 0.4, 0.8], DRIFTS, FLOORS, 44), {}, "n_records"),
    "a column of weights": (format_rows(f"{HEAD},weight", 0.4, DRIFTS, FLOORS, [0.5, 0.3, 0.2]), {}, "weight"),
    "a mean of each stripe": (format_rows(f"gm,{HEAD}", ["a", "Geomean", "b"], 0.4, DRIFTS, FLOORS), {}, "Geomean"),
    "a last column of labels": (format_rows(f"{HEAD},note", 0.4, DRIFTS, FLOORS, ["", "", "Std dev"]), {}, "Std dev"),
    "no demand": (format_rows("PGA,Drift_1_X,Drift_2_Y", 0.4, DRIFTS, DRIFTS), {}, "Drift_1_X as PID-1-1"),
    "no demand, spelled out": (format_rows("PGA,Floor 3 Accel Y", 0.4, FLOORS), {}, "Floor 3 Accel Y as PFA-3-2"),
    "only failed runs": (
        format_rows(f"-ERROR--,{HEAD}", 1, 0.4, DRIFTS, FLOORS),
        {},
        "every row is marked in -ERROR--",
    ),
    "return periods": (format_table("", [72, 475, 2475]), {}, "72 to 2475 g"),
    "floors from 1, by the drifts": (format_rows(f"{HEAD},PFA-2-1", 0.4, DRIFTS, FLOORS, FLOORS), {}, "above the roof"),
    "the ground as floor 1": (format_rows("PGA,PFA-1-1,PFA-2-1", 0.4, 0.4, FLOORS), {"stories": 2}, "equals the PGA"),
    "stories from 0, to one short": (format_rows("PGA,PID-0-1,PID-1-1", 0.4, DRIFTS, DRIFTS), {"stories": 2}, "from 1"),
}

# The table, the study's measure, and the key and value of `units` that confirm the assumed unit.
IMPLAUSIBLE_UNITS = {
    "stripes in percent": (format_rows("PGA,PID-1-1", [10, 20, 40], DRIFTS), "PGA", "im", "g"),
    "stripes in m/s2": (format_table("", 2.9, floors=FLOORS * 0.7), "PGA", "im", "g"),
    "stripes numbered": (format_rows("im,PID-1-1", [1, 2, 3], DRIFTS) + "4,0.02\n", "PGA", "im", "g"),
    "PGV in m/s": (format_rows("PGV,PID-1-1", [0.2, 0.4, 0.8], DRIFTS), "PGV", "im", "cm/s"),
    "small drifts in percent": (format_rows("PGA,PID-1-1", 0.1, [0.1, 0.15, 0.3]), "PGA", "PID", "ratio"),
    "floors in m/s2": (format_table("", 0.1, floors=2 * FLOORS), "PGA", "PFA", "g"),
    "floors in m/s2 under PGV": (format_rows("PGV,PFA-1-1", 50, G * FLOORS), "PGV", "PFA", "g"),
    "one heading in m/s2": (format_rows("PGV,PFA-0-1 [m/s2],PFA-1-1", 50, 5 * FLOORS, 6 * FLOORS), "PGV", "PFA", "g"),
    "velocities in in/s": (format_rows("PGA,PFV-1-1", 0.4, 12 * FLOORS), "PGA", "PFV", "m/s"),
    "displacements in mm": (format_rows("PGA,PFD-1-1", 0.4, 50 * FLOORS), "PGA", "PFD", "m"),
}

WARNED = {
    "a mark for collapse": (format_table("") + "0.4,0.01,999\n", {}, "collapse-unmarked", "999 g"),
    "zeros": (format_table("") + "0.4,0,0\n", {}, "demand-rows-zero", "line 6"),
    "zeros above the ground": (
        format_rows("PGA,PFA-0-1,PFA-1-1", 0.4, 0.4, [0.5, 0.6, 0]),
        {},
        "demand-rows-zero",
        "line 4",
    ),
    "floors from 1": (
        format_rows("PGA,PFA-1-1,PFA-2-1", 0.4, FLOORS, FLOORS),
        {"stories": 1},
        "floor-numbering",
        "PFA-2-1",
    ),
    "stories from 0": (format_rows("PGA,PID-0-1,PID-1-1", 0.4, DRIFTS, DRIFTS), {}, "story-numbering", "PID-0-1"),
    "simcenter with no units": (
        format_rows(",1-PFA-1-1", range(3), FLOORS),
        {"intensity": 0.4},
        "demand-unit-assumed",
        "PFA",
    ),
    "each record's PGA": (
        format_rows("1-PGA-0-1 [g],1-PID-1-1", FLOORS, DRIFTS),
        {"intensity": 0.4},
        "intensity-column-unused",
        "1-PGA-0-1",
    ),
    "collapses left out": (
        format_table("44 records, collapses removed"),
        {},
        "demand-title-unused",
        "collapses removed",
    ),
    "records that end": (
        format_rows("record,PGA,PID-1-1", list("abc"), 0.4, DRIFTS) + "a,0.8,0.02\n",
        {},
        "demand-rows-missing",
        "b, c",
    ),
    "a demand under another name": (
        format_rows(f"{HEAD},IDR_2_Y", 0.4, DRIFTS, FLOORS, DRIFTS),
        {},
        "demand-columns-unused",
        "IDR_2_Y as PID-2-2",
    ),
    "a solver's error": (
        format_rows(f"{HEAD},error", 0.4, DRIFTS, FLOORS, 1e-6),
        {},
        "demand-columns-unused",
        ": error",
    ),
}


@pytest.fixture
def read(tmp_path):
    def read_text(text, im="PGA", **keys):
        (tmp_path / "demands.csv").write_text(text, encoding="utf-8")
        return read_demands(tmp_path / "demands.csv", im, **keys)

    return read_text


@pytest.mark.parametrize("case", ACCEPTED)
def test_declared_metadata_is_applied(read, case):
    table = read(ACCEPTED[case][0], **ACCEPTED[case][1])
    assert pytest.approx(np.array([FLOORS, DRIFTS])) == table.values[~table.collapsed].T
    assert (table.intensities, table.warnings) == (pytest.approx(0.4), ())


@pytest.mark.parametrize("case", REJECTED)
def test_invalid_input_is_quoted_in_the_error(read, case):
    text, keys, pattern = REJECTED[case]
    with pytest.raises(InputError, match=pattern):
        read(text, **keys)


@pytest.mark.parametrize("case", WARNED)
def test_suspect_input_is_accepted_with_a_warning(read, case):
    text, keys, code, value = WARNED[case]
    (warning,) = read(text, **keys).warnings
    assert warning.code == code
    assert value in warning


@pytest.mark.parametrize("case", IMPLAUSIBLE_UNITS)
def test_an_implausible_unit_is_rejected_until_it_is_stated(read, case):
    text, im, key, unit = IMPLAUSIBLE_UNITS[case]
    with pytest.raises(InputError, match=f"demands.units.{key}"):
        read(text, im)
    assert read(text, im, units={key: unit}).intensities.size >= 3


@pytest.mark.parametrize(
    ("first", "second", "keys", "expected"),
    [
        (0.8, 0.45, {}, 0.6),
        (0.8, 0, {}, 0.8),
        ([0.8, 0.711, 0.417], [0.45, 0.506, 0.863], {}, 0.6),
        ([0.8, 0.2, 0.9], [0.2, 0.45, 0.4], {}, [0.4, 0.3, 0.6]),
        (0.8, [0.45, 0.6, 0.9], {}, 0.8),
        (0.8, 0.45, {"intensity": 0.8}, 0.8),
    ],
)
def test_an_intensity_in_two_directions(read, first, second, keys, expected):
    table = read(format_rows("1-SA_1.13-0-1,1-SA_1.13-0-2,PID-1-1", first, second, DRIFTS), "SA(1.13)", **keys)
    assert table.intensities == pytest.approx(np.broadcast_to(expected, 3), rel=1e-3)
    assert len(table.stripes()) == np.size(expected)
    assert "SA(1.13)" in table.reading.assumed[0]


def test_steps_and_times_of_separate_analyses_are_accepted(read):
    assert len(read(format_rows(f"record,step,{HEAD}", "a", [1, 2, 3], [0.2, 0.4, 0.6], DRIFTS, FLOORS)).values) == 3
    assert len(read(format_rows(f"time,{HEAD}", [11.2, 14.9, 31.5], 0.4, DRIFTS, FLOORS)).values) == 3


@pytest.mark.parametrize(
    ("title", "factors"),
    [("Drifts in %", 0.01), ("PID in %", [0.01, 1]), ("Drifts in %, residual drifts in rad", [0.01, 1])],
)
def test_a_title_gives_each_type_of_drift_its_unit(read, title, factors):
    table = read(format_rows(f"{title}\nPGA,PID-1-1,RID-1-1", 0.4, DRIFTS, DRIFTS))
    assert table.values / DRIFTS[:, None] == pytest.approx(np.broadcast_to(factors, (3, 2)))


def test_a_pgv_that_is_both_intensity_and_demand_has_one_unit(read):
    table = read(format_rows("PGV-0-1,PID-1-1", 50, DRIFTS), "PGV")
    assert (table.intensities[0], table.values[0, 0]) == pytest.approx((50, 0.5))


def test_large_amplification_is_plausible_at_long_periods(read):
    assert not read(format_rows("SA(4.0),PFA-1-1", 0.1, FLOORS), "SA(4.0)").warnings


@pytest.mark.parametrize(("heading", "mark"), [("-ERROR--", 1), ("1-ERROR-0-1", 2), ("Error", "TRUE")])
def test_failed_runs_are_excluded_and_are_not_collapses(read, heading, mark):
    table = read(
        format_rows(f"{heading},{HEAD}", 0, 0.4, DRIFTS, FLOORS) + f"{mark},0.4,0.9,diverged\n", drift_limit=0.1
    )
    assert (len(table.values), table.collapsed.any()) == (3, False)
    assert table.warnings[0].code == "demand-rows-failed"
    assert heading in table.warnings[0]
    assert table.reading.unused_rows == ("line 5 (a failed run)",)


def test_the_read_report_lists_every_column_and_title(read):
    with recording_inputs() as inputs:
        table = read(format_rows(f"Run 7\nDrifts in %\n{HEAD},PGV", 0.4, 100 * DRIFTS, FLOORS, 30))
    assert list(inputs.readings) == [table.reading]
    assert table.reading.lines() == [
        "PGA: the intensity, PGA, in g",
        "PID-1-1: peak story drift, in %",
        "PFA-1-1: peak floor acceleration, in g",
        "'Drifts in %': the unit, %",
        "assumed: PGA is in g, as no unit is stated",
        "assumed: peak floor acceleration is in g, as no unit is stated",
        "assumed: no row is marked as collapsed, as there is no column collapsed",
        "unused columns: PGV",
        "unused title lines: 'Run 7'",
    ]


def test_a_study_gives_the_intensity_and_units(tmp_path):
    (path := tmp_path / "response.csv").write_text(format_rows(",1-PFA-1-1", range(3), G * FLOORS))
    demands = {"type": "empirical", "file": path, "im": 0.4, "units": {"PFA": "m/s2"}}
    result = pbee.run({"im": "PGA", "building": {"stories": 1, "replacement_cost": 1}, "demands": demands})
    assert result.model.demands.table.values[:, 0] == pytest.approx(FLOORS)
    assert [loss.im for loss in result.intensities] == [0.4]


def test_published_tables_give_no_warning(data):
    assert not read_demands(data / "office/demands_s4.csv", "SA(1.13)", stories=4).warnings
    assert not read_demands(data / "demands/five_story_stripes.csv", "SA(1.0)", stories=5).warnings
