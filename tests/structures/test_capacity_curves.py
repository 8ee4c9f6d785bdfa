"""The structure `capacity-curve`, and the files that it reads."""

import pickle

import numpy as np
import pytest

from pbee._internal.tasks import content_key
from pbee.errors import InputError
from pbee.io import recording_inputs
from pbee.studies.analysis import analyze
from pbee.units import GRAVITY
from pbee_plugins.structures.curve_files import list_curve_names, read_curve

SD, SA = [0.002, 0.01, 0.05], [0.1, 0.2, 0.18]
CURVE = {"type": "capacity-curve", "sd": SD, "sa": SA}
DROP = {"type": "capacity-curve", "sd": [0.003, 0.011, 0.011, 0.045], "sa": [0.4, 0.8, 0.33, 0.33]}
BODY = "0,0\n0.002,0.1\n0.01,0.2\n0.05,0.18\n"
LABELLED_ROWS = """Vb-droof,FALSE
Vb-dfloor,FALSE
Sd-Sa,TRUE
Periods [s],0.284,0.4
Heights [m],6,9
Gamma participation factors,1.05,1.3
Sdy [m],0.01,0.012
Say [g],0.2,0.3
Sd1 [m],0,0.002,0.01,0.05
Sa1 [g],0,0.1,0.2,0.18
Sd2 [m],0,0.012,0.08
Sa2 [g],0,0.3,0.3
"""
PADDED = "".join(line + "," * (4 - line.count(",")) + "\n" for line in LABELLED_ROWS.splitlines())


@pytest.fixture
def write_file(tmp_path):
    def write(text):
        (path := tmp_path / "curves.csv").write_text(text, "utf-8", newline="")
        return path

    return write


def test_short_curves_are_cut_into_four_points(build):
    three, two = build(1, **CURVE), build(1, type="capacity-curve", sd=[0, 0.01, 0.04], sa=[0, 0.2, 0.23])
    assert three.spring.hysteresis.deformations[0] == pytest.approx([0.002, 0.01, 0.03, 0.05])
    assert two.spring.hysteresis.forces[0] / GRAVITY == pytest.approx([0.2, 0.21, 0.22, 0.23])
    assert three.periods == pytest.approx([2 * np.pi * (0.002 / 0.1 / GRAVITY) ** 0.5])
    assert three.thresholds["peak_displacement"] == pytest.approx([0.75, 2.15, 3.6, 5])
    assert two.curve.thresholds == pytest.approx([0.0075, 0.0182, 0.0293, 0.04])
    assert not three.warnings


def test_a_vertical_drop_keeps_its_forces_and_thresholds(build):
    model = build(1, **DROP, ductility_factor=2)
    forces = model.spring.hysteresis.compute_forces([0.003, 0.011, 0.0110001, 0.078]) / GRAVITY
    assert forces == pytest.approx([0.4, 0.8, 0.33, 0.33])
    assert list(model.curve.sd) == pytest.approx([0.003, 0.011, 0.011, 0.079])
    assert model.curve.thresholds[0] == pytest.approx(0.75 * 0.011)
    stick = build(3, **DROP, system="frame", height=3)
    assert stick.pushover().base_shear.max() * stick.mass.sum() == pytest.approx(0.8)


def test_a_step_load_crosses_a_vertical_drop_as_energy_balance_predicts(build):
    # At the peak, the work of the constant load equals the area under the backbone.
    load, residual, drop_sd = 0.5, 0.55, 0.007
    curve = {"sd": [0.003, drop_sd, drop_sd, 0.2], "sa": [0.4, 0.8, residual, residual]}
    area_before_drop = 0.4 * 0.003 / 2 + (0.4 + 0.8) / 2 * (drop_sd - 0.003)
    expected = (residual * drop_sd - area_before_drop) / (residual - load)
    model = build(1, **DROP | curve, damping=0, deterioration=False, time_step=1e-5, free_vibration=0)
    assert model.respond(np.full(50, load), 0.01).values[0] / 100 == pytest.approx(expected, rel=0.005)


def test_a_title_that_sets_a_unit_is_reported_and_a_key_settles_a_scale(write_file):
    with recording_inputs() as inputs:
        read_curve(write_file("# Town hall\n# Sd in cm\n0.2,0.1\n1,0.2\n5,0.18\n"))
    (reading,) = inputs.readings
    assert "'# Sd in cm': the unit, cm" in reading.lines()
    assert reading.unused_titles == ("# Town hall",)
    scaled = read_curve(write_file("Sd x 100 [m],Sa [g]\n0.2,0.1\n1,0.2\n5,0.18\n"), declared_units={"sd": "cm"})
    assert list(scaled.curve.sd) == pytest.approx(SD)


def test_factors_scale_the_forces_and_the_plastic_displacement(build):
    model = build(1, **CURVE, strength_factor=1.5, ductility_factor=0.5, height=2.5)
    assert [*model.curve.sd, *model.curve.sa] == pytest.approx([0.002, 0.01, 0.03, 0.15, 0.3, 0.27])
    assert model.thresholds["PID"][-1] == pytest.approx(0.03 / 2.5)
    sd, sa = model.loop()
    assert (sd.max(), sa.max()) == pytest.approx((0.8 * 0.03, 0.3), rel=0.15)
    assert content_key(model) == content_key(pickle.loads(pickle.dumps(model))) != content_key(build(1, **CURVE))


def test_the_stick_is_calibrated_as_oq_vmtk_reports(build):
    curve = {"sd": [0.00060789, 0.00486316, 0.0242], "sa": [0.103152, 0.20630401, 0.12378241]}
    stick = build(2, **CURVE | curve, system="wall", height=2.8, participation=1.33)
    assert stick.mass == pytest.approx([0.597950, 0.448462], rel=1e-5)
    assert stick.hysteresis.deformations[:, 0] == pytest.approx([0.00052664, 0.00028185], rel=1e-4)
    assert stick.hysteresis.forces[:, 0] / GRAVITY == pytest.approx([0.114961, 0.0615255], rel=1e-4)
    assert stick.periods == pytest.approx([0.153999, 0.061991], rel=3e-4)


@pytest.mark.parametrize(("stories", "system"), [(4, "frame"), (13, "frame"), (3, "soft-story"), (6, "dual")])
def test_the_sticks_first_mode_and_pushover_reproduce_the_curve(build, stories, system):
    stick = build(stories, **CURVE, system=system, height=3)
    assert stick.periods[0] == pytest.approx(stick.curve.period)
    assert stick.modes.mass_shares[0] * stick.mass.sum() == pytest.approx(1)
    shape, pushover = stick.modes.shapes[0], stick.pushover()
    top, gamma = pushover.base_shear.argmax(), stick.mass @ shape / (stick.mass @ shape**2)
    assert pushover.base_shear[top] * stick.mass.sum() == pytest.approx(0.2)
    assert pushover.roof_drift[top] * 3 * stories / gamma == pytest.approx(0.01)


def test_each_story_may_have_its_own_backbone(build, records):
    stick = build(2, **CURVE, system="frame", height=3)
    backbones = {"story_deformations": stick.hysteresis.deformations.tolist(), "mass": stick.mass.tolist()}
    backbones |= {"type": "capacity-curve", "story_shears": (stick.hysteresis.forces / GRAVITY).tolist(), "height": 3}
    ground = 0.3 * records[0].acceleration
    same = build(2, **backbones, shear_unit="g")
    assert same.respond(ground, 0.01).values == pytest.approx(stick.respond(ground, 0.01).values, rel=1e-6)
    assert not same.warnings
    with pytest.raises(InputError, match=r"give structure\.shear_unit"):
        build(2, **backbones)
    assert build(2, **backbones, shear_unit="N").warnings[0].code == "strength-implausible"


@pytest.mark.parametrize(
    ("stories", "keys", "message"),
    [
        (1, {"sd": [0.002, 0.002, 0.05]}, "point 2.*must rise"),
        (1, {"sd": [0.002, 0.01, 0.009]}, "point 3.*must rise"),
        (1, {"sa": [0.1, 0.2, 0]}, "point 3.*force above 0"),
        (1, {"sa": [0.01, 0.2, 0.18]}, "steeper"),
        (1, {"sa": [0.1, 0.2]}, "3 displacements and 2 forces"),
        (1, {"sd": [0, 0.01], "sa": [0, 0.1]}, "1 point after"),
        (1, {"sd": [], "sa": []}, "0 points"),
        (1, {"sd": [2, 10, 50]}, "Sd is in m"),
        (1, {"file": "a.csv"}, "only one of these"),
        (1, {"curve": 2}, "goes with file"),
        (1, {"deterioration": False, "strength_loss": [0, 0.4, 0, 0.4, 0.9]}, "no effect"),
        (3, {}, "needs system and height"),
        (3, {"system": "wall", "height": [3, 3]}, "structure.height|height = 2 values"),
    ],
)
def test_an_invalid_curve_is_rejected(build, stories, keys, message):
    with pytest.raises(InputError, match=message):
        build(stories, **CURVE | keys)


@pytest.mark.parametrize(
    ("text", "selection"),
    [
        ("Sd [m],Sa [g]\n" + BODY, None),
        (BODY, None),
        (BODY[4:], 1),
        ("0.002 0.1\n0.01 0.2\n0.05 0.18\n", None),
        ("# Sd, Sa\n" + BODY, None),
        ("Sd (mm);Sa (g)\n2;0,1\n10;0,2\n50;0,18\n", None),
        ("Sa_g,Sd_cm\n0.1,0.2\n0.2,1\n0.18,5\n", None),
        ("Displacements in cm\nSd,Sa\n0.2,0.1\n1,0.2\n5,0.18\n", None),
        ("# Sd (cm) vs Sa (m/s2)\n0.2,0.980665\n1,1.96133\n5,1.765197\n", None),
        ("Sd,Sa,unit\n0.2,0.1,cm\n1,0.2,cm\n5,0.18,cm\n", None),
        ("Sd_mm_RC,Sa_g_RC\n2,0.1\n10,0.2\n50,0.18\n", "RC"),
        ("Units,mm,g\nSd1,2,10,50\nSa1,0.1,0.2,0.18\n", None),
        (LABELLED_ROWS + "droof1 [mm],0,2,10\n", 1),
        ("Sd,Sa\n" + BODY + "0.05,0\n", None),
        ("Sd,Sa\ncm,m/s2\n0.2,0.980665\n1,1.96133\n5,1.765197\n", None),
        ("Spectral displacement [m],Spectral acceleration [%g]\n0.002,10\n0.01,20\n0.05,18\n", None),
        ("MUR, two stories, 5% damping\n\nSd [m],Sa [g]\n" + BODY, None),
        (",Sd,Sa\n0,0.002,0.1\n1,0.01,0.2\n2,0.05,0.18\n", None),
        ("Name,Sd,Sa\ncracking,0.002,0.1\nyield,0.01,0.2\nultimate,0.05,0.18\n", None),
        ("0.01,0.3,0.002,0.1\n0.1,0.3,0.01,0.2\n,,0.05,0.18\n", 2),
        ("Sd1,Sa1,Sd2,Sa2\n0.01,0.3,0.002,0.1\n0.1,0.3,0.01,0.2\n,,0.05,0.18\n", 2),
        ("Sd RC,Sd MUR,Sa RC,Sa MUR\n0.01,0.002,0.3,0.1\n0.1,0.01,0.3,0.2\n,0.05,,0.18\n", "mur"),
        ("taxonomy,Sd,Sa\nRC,0.01,0.3\nRC,0.1,0.3\nMUR,0.002,0.1\n,0.01,0.2\n,0.05,0.18\n", "MUR"),
        ("taxonomy,Sd,Sa\nRC,0.01,0.3\nRC,0.1,0.3\nMur,0.002,0.1\nMUR,0.01,0.2\nMUR,0.05,0.18\n", "MUR"),
        (LABELLED_ROWS, 1),
        (PADDED.replace("\n", "\r"), 1),
        (PADDED.replace(",", ";").replace(".", ",").replace("FALSE", "FALSCH").replace("TRUE", "WAHR"), 1),
        (LABELLED_ROWS.replace(",", "\t"), 1),
        (LABELLED_ROWS.replace("Sd1 [m],0,0.002,0.01,0.05", "Sd1 [mm],0,2,10,50"), 1),
        ("Sd [m],0.002,0.01,0.05\nSa [g],0.1,0.2,0.18\n", None),
    ],
)
def test_supported_layouts_give_the_same_curve(write_file, text, selection):
    with recording_inputs() as inputs:
        source = read_curve(write_file(text), selection)
    assert [*source.curve.sd, *source.curve.sa] == pytest.approx(SD + SA)
    assert not source.warnings
    assert [reading.kind for reading in inputs.readings] == ["a capacity curve"]


@pytest.mark.parametrize("text", [LABELLED_ROWS, "Sd [m],Sa [g]\n" + BODY])
def test_workbooks(tmp_path, text):
    book = pytest.importorskip("openpyxl").Workbook()
    for line in text.splitlines():
        flags = {"TRUE": True, "FALSE": False}
        book.active.append([float(cell) if cell[0].isdigit() else flags.get(cell, cell) for cell in line.split(",")])
    book.save(tmp_path / "curves.xlsx")
    source = read_curve(tmp_path / "curves.xlsx", 1)
    assert [*source.curve.sd, *source.curve.sa] == pytest.approx(SD + SA)
    assert source.height == (6 if text == LABELLED_ROWS else None)


@pytest.mark.parametrize(
    ("text", "selection", "message"),
    [
        (LABELLED_ROWS, None, "2 curves.*choose one"),
        (LABELLED_ROWS, 3, "from 1 to 2"),
        (LABELLED_ROWS, 0, "from 1 to 2"),
        (LABELLED_ROWS, "RC", "no such curve"),
        (LABELLED_ROWS.replace("droof,FALSE", "droof,TRUE").replace("Sa,TRUE", "Sa,FALSE"), 1, "Vb-droof is TRUE"),
        (LABELLED_ROWS.replace("Sa2 [g],0,0.3,0.3\n", ""), 2, "Sa2 is missing"),
        (LABELLED_ROWS.replace("0.01,0.05", "x,0.05"), 1, "row Sd1, value 3"),
        (LABELLED_ROWS.replace("Sdy [m],0.01,", "Sdy [m],"), 1, "1 values; expected 2"),
        (LABELLED_ROWS.replace("Sdy [m],0.01,", "Sdy [m],0.06,"), 1, "Sdy is 0.06"),
        (LABELLED_ROWS + "Sd1 [m],0,1,2\n", 1, "two rows"),
        ("Roof displacement [m],Base shear [kN]\n" + BODY, None, "Base shear"),
        ("Sd [m],Sa [kN]\n" + BODY, None, "kN"),
        ("Displacements in cm\nSd [m],Sa\n" + BODY, None, "'Displacements in cm' gives the unit cm"),
        ("Units: kN, mm\nSd,Sa\n" + BODY, None, "structure.sd_unit"),
        ("Capacity curve in cm\nSd,Sa\n" + BODY, None, "structure.sd_unit"),
        ("Sd,Sa,unit\n0.2,0.1,cm\n10,0.2,mm\n", None, "more than one unit"),
        ("Sd x 100 [m],Sa [g]\n" + BODY, None, "scale.*structure.sd_unit"),
        ("# Sa multiplied by 10\nSd,Sa\n" + BODY, None, "scale.*structure.sa_unit"),
        ("normalised by 2\nSd [m],Sa [g]\n" + BODY, None, "normalised by 2.*structure.sd_unit"),
        ("# Roof displacement against base shear\n" + BODY, None, "pushover curve"),
        ("1,0.002,0.1\n2,0.01,0.2\n", None, "3 columns"),
        ("Sd,Sa\n0.002,0.1\n0.01,\n0.05,0.18\n", None, "line 3"),
        ("Sd,Sa\n" + BODY + "0.06,0.17\n0.07,0.16\n", None, "Idealise"),
        ("2,0.1\n10,0.2\n50,0.18\n", None, "Sd is in m"),
        ("taxonomy,Sd,Sa\nMUR.,0.002,0.1\nMUR,0.01,0.2\nMUR,0.05,0.18\n", "MUR", "line 2.*only this row"),
        ("Sd A,Sa B\n" + BODY, None, "different curves"),
    ],
)
def test_invalid_files_are_rejected(write_file, text, selection, message):
    with pytest.raises(InputError, match=message):
        read_curve(write_file(text), selection)


def test_file_properties_are_applied_or_compared(write_file, build):
    path = write_file(LABELLED_ROWS.replace("Sdy [m],0.01,", "Sdy [m],0.008,").replace("0.284", "0.9"))
    assert list_curve_names(path) == ["1", "2"]
    stick = build(3, type="capacity-curve", file=path, curve=1, system="frame", height=4)
    assert stick.curve.thresholds[0] == pytest.approx(0.006)
    codes = [warning.code for warning in stick.warnings]
    assert codes == ["curve-period-mismatch", "curve-gamma-mismatch", "curve-height-mismatch"]


@pytest.mark.parametrize("body", ["Sd [m],Sa [g]\n0.2,0.1\n1,0.2\n5,0.18", "Sd1 [m],0.2,1,5\nSa1 [g],0.1,0.2,0.18"])
def test_a_scale_in_a_title_is_rejected_until_a_key_gives_the_unit(write_file, body):
    path = write_file(f"# Sd multiplied by 100\n{body}")
    with pytest.raises(InputError, match=r"Sd multiplied by 100.*structure\.sd_unit"):
        read_curve(path)
    assert list(read_curve(path, declared_units={"sd": "cm"}).curve.sd) == pytest.approx(SD)


@pytest.mark.parametrize(
    "text",
    [None, "0.2,0.1\n1,0.2\n4,0.18\n", "Sd,Sa [g]\n0.2,0.1\n1,0.2\n4,0.18\n", "Sdy,1\nSd1,0.2,1,4\nSa1,0.1,0.2,0.18"],
)
def test_an_unusual_curve_is_refused_until_its_unit_is_stated(write_file, build, text):
    keys = {"file": write_file(text)} if text else {"sd": [0.2, 1, 4], "sa": [0.1, 0.2, 0.18]}
    with pytest.raises(InputError, match=r"reaches 4 m.*give structure\.sd_unit$"):
        build(1, type="capacity-curve", **keys)
    model = build(1, type="capacity-curve", sd_unit="cm", **keys)
    assert (list(model.curve.sd), model.curve.sdy) == (pytest.approx([0.002, 0.01, 0.04]), pytest.approx(0.01))
    assert not model.warnings
    assert build(1, type="capacity-curve", sd_unit="m", **keys).warnings[0].code == "curve-implausible"


def test_sa_unit_converts_and_a_unit_that_cannot_apply_is_refused(write_file, build):
    keys = {"type": "capacity-curve", "sd": [0.01, 0.05], "sa": [2.94, 3.92]}
    with pytest.raises(InputError, match=r"give structure\.sa_unit$"):
        build(1, **keys)
    assert list(build(1, **keys, sa_unit="m/s2").curve.sa) == pytest.approx([0.3, 0.4], rel=1e-3)
    with pytest.raises(InputError, match="sd_unit = 'g': expected a unit of length"):
        build(1, **keys, sd_unit="g")
    with pytest.raises(InputError, match=r"states m, but structure\.sd_unit = 'cm'"):
        build(1, type="capacity-curve", file=write_file("Sd [m],Sa [g]\n" + BODY), sd_unit="cm")


def test_the_provenance_includes_the_read_report(write_file, study):
    study["structure"] = {"type": "capacity-curve", "file": write_file(BODY), "system": "frame", "height": 3}
    study["records"]["stripes"] = [0.2]
    result = analyze(study)
    (reading,) = (entry for entry in result.provenance["readings"] if entry["kind"] == "a capacity curve")
    assert "column 1 is Sd, in m" in reading["assumed"]
    assert "pinched" in result.report().html()
