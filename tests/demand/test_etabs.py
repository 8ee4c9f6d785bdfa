"""Demands from ETABS's tables."""

import numpy as np
import openpyxl
import pytest
from pytest import approx

from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.demand import read_demands

DRIFT_HEAD = [
    ["TABLE:  Story Drifts"],
    ["Story", "Output Case", "Case Type", "Step Type", "Direction", "Drift", "Label", "X", "Y", "Z"],
    ["", "", "", "", "", "", "", "mm", "mm", "mm"],
]
ACCELERATION_HEAD = [
    ["TABLE:  Story Accelerations"],
    ["Story", "Output Case", "Case Type", "Step Type", "UX", "UY", "RZ"],
    ["", "", "", "", "mm/sec²", "mm/sec²", "rad/sec²"],
]
# Neither the order of the rows nor that of the names is the order by elevation.
ELEVATIONS = {"L2": 7000, "Roof": 10500, "Podium": 3500}


def build_drift_rows(case, scale=1.0, case_type="NonDirHist", x=1.0, y=0.5):
    """The peak of story n is 0.002 n `scale`, times `x` or `y`, and is in the Min row."""
    return [
        [story, case, case_type, step, direction, 0.002 * z / 3500 * scale * factor * fraction, 7, 0, 0, z]
        for story, z in ELEVATIONS.items()
        for step, fraction in (("Max", 0.8), ("Min", 1))
        for direction, factor in (("X", x), ("Y", y))
        if factor
    ]


def build_acceleration_rows(case, base=1.0):
    factors = {"Roof": 4, "L2": 3, "Podium": 2, "Base": base}
    return [
        [story, case, "NonDirHist", step, 980.665 * factor * sign, 490.3325 * factor * sign, 0.1]
        for story, factor in factors.items()
        for step, sign in (("Max", 0.9), ("Min", -1))
    ]


def write_csv(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def write_workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def read_frame(path, **keys):
    return read_demands(path, "SA(1.0)", stories=3, **keys).to_frame().set_index("record")


def test_workbook_gives_peaks_by_elevation_for_response_histories_only(tmp_path):
    drifts = [*build_drift_rows("TH1"), *build_drift_rows("TH2", 2), *build_drift_rows("Push", 9, "NonStatic")]
    sheets = {
        "Story Drifts": DRIFT_HEAD + drifts,
        "Story Accelerations": ACCELERATION_HEAD + build_acceleration_rows("TH1") + build_acceleration_rows("TH2"),
        "Analyses": [["case", "SA(1.0)", "collapsed"], ["TH1", 0.2, 0], ["TH2", 0.4, 0], ["TH3", 0.8, 1]],
    }
    demands = read_demands(write_workbook(tmp_path / "model.xlsx", sheets), "SA(1.0)", stories=3)
    frame = demands.to_frame().set_index("record")
    assert frame.loc["TH2", ["SA(1.0)", "PID-1-1", "PID-2-1", "PID-3-2"]].tolist() == approx([0.4, 0.004, 0.008, 0.006])
    assert frame.loc["TH1", ["PFA-0-1", "PFA-1-1", "PFA-3-1", "PFA-2-2"]].tolist() == approx([0.1, 0.2, 0.4, 0.15])
    assert frame["collapsed"].tolist() == [False, False, True]
    assert demands.reading.unused_rows == ("the case Push (nonlinear static)",)
    assert not demands.warnings


def test_directory_of_exports_pairs_cases_that_shake_one_direction(tmp_path):
    write_csv(tmp_path / "x.csv", DRIFT_HEAD + build_drift_rows("EQ-X", y=0))
    write_csv(tmp_path / "y.csv", DRIFT_HEAD + build_drift_rows("EQ-Y", x=0.01, y=2))
    with pytest.raises(InputError, match="EQ-X shake only X, and EQ-Y only Y"):
        read_frame(tmp_path, intensity=0.3)
    (tmp_path / "analyses.csv").write_text("analysis;record;im\nEQ-X;Kobe;0,3\nEQ-Y;Kobe;0,3\n")
    assert read_frame(tmp_path).loc["Kobe", ["SA(1.0)", "PID-1-1", "PID-1-2"]].tolist() == approx([0.3, 0.002, 0.004])


def test_added_column_gives_the_intensities(tmp_path):
    rows = [[*row, level] for case, level in (("A", 0.2), ("B", 0.5)) for row in build_drift_rows(case, level)]
    path = write_csv(tmp_path / "drifts.csv", [DRIFT_HEAD[0], [*DRIFT_HEAD[1], "SA(1.0)"], *rows])
    assert read_frame(path)["SA(1.0)"].tolist() == [0.2, 0.5]
    with pytest.raises(InputError, match=r"demands\.im"):
        read_frame(path, intensity=0.2)


def test_cases_without_a_type_must_be_listed(tmp_path):
    rows = [[row[0], f"{row[1]} {row[3]}", *row[4:]] for row in build_drift_rows("TH1")]
    rows += [["Roof", f"Push {step}", "X", drift, 7, 0, 0, 10500] for step, drift in (("Max", 0.03), ("Min", 0))]
    path = write_csv(tmp_path / "drifts.csv", [["Story", "Load Case/Combo", *DRIFT_HEAD[1][4:]], *rows])
    with pytest.raises(InputError, match=r"TH1, Push.*analyses\.csv") as error:
        read_demands(path, "SA(1.0)", intensity=0.3)
    assert error.value.problems[0].code == "case-type-missing"
    (tmp_path / "analyses.csv").write_text("analysis,im\nTH1,0.3\n")
    demands = read_demands(tmp_path, "SA(1.0)")
    assert demands.records == ("TH1",)
    assert np.sort(demands.values[0])[-1] == approx(0.006)
    assert "Push" in find_diagnostics(demands.warnings, "analyses-unlisted")[0]


@pytest.mark.parametrize(
    ("rows", "keys", "pattern"),
    [
        (build_drift_rows("RS", case_type="LinRespSpec"), {}, r"RS \(a response spectrum\)"),
        (build_drift_rows("Env", case_type="Combination"), {}, "no case is a response history"),
        ([row for row in build_drift_rows("TH1") if row[3] == "Max"], {}, "only the steps Max"),
        (build_drift_rows("TH1") + build_drift_rows("TH2")[4:], {}, "TH2 has no drift of L2"),
        (build_drift_rows("TH1")[4:], {}, r"building\.stories = 3"),
        (build_drift_rows("TH1"), {"intensity": None}, r"demands\.im"),
    ],
)
def test_invalid_table_is_rejected(tmp_path, rows, keys, pattern):
    with pytest.raises(InputError, match=pattern):
        read_frame(write_csv(tmp_path / "drifts.csv", DRIFT_HEAD + rows), **{"intensity": 0.3} | keys)


def test_relative_accelerations_are_rejected(tmp_path):
    write_csv(tmp_path / "drifts.csv", DRIFT_HEAD + build_drift_rows("TH1"))
    write_csv(tmp_path / "accelerations.csv", ACCELERATION_HEAD + build_acceleration_rows("TH1", base=0))
    with pytest.raises(InputError, match="absolute"):
        read_frame(tmp_path, intensity=0.3)


@pytest.mark.parametrize("sheet", [None, "Story Accelerations"])
def test_real_response_spectrum_workbook_is_rejected(data, sheet):
    with pytest.raises(InputError, match=r"MRS EQX mu=4.*a response spectrum") as error:
        read_demands(data / "etabs/webslat.xlsx", "SA(1.0)", intensity=0.3, sheet=sheet)
    assert find_diagnostics(error.value.problems, "no-response-history")
