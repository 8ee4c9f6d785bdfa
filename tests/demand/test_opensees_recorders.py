"""Demands from the files that OpenSees's recorders write."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.demand import read_demands

G = 9.80665
# A two-story shear building in m, with stories of 4 and 3 m, under 1.5 times the record in ground.txt.
MODEL = """
import numpy as np
import openseespy.opensees as ops

ops.model("basic", "-ndm", 1, "-ndf", 1)
ops.uniaxialMaterial("Steel01", 1, 300, 20000, 0.02)
ops.node(0, 0)
ops.fix(0, 1)
for node in (1, 2):
    ops.node(node, 0, "-mass", 100)
    ops.element("zeroLength", node, node - 1, node, "-mat", 1, "-dir", 1)
record = np.random.default_rng(1).normal(size=200) * np.hanning(200) * 0.3
np.savetxt("ground.txt", record)
ops.timeSeries("Path", 1, "-dt", 0.02, "-values", *record, "-factor", 1.5 * 9.80665)
ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
ops.rayleigh(2, 0, 0, 0)
nodes = ("-node", 0, 1, 2, "-dof", 1)
ops.recorder("Node", "-file", "displacements", "-time", *nodes, "disp")
ops.recorder("Node", "-file", "relative", "-time", *nodes, "accel")
ops.recorder("Node", "-xml", "relative_xml", "-time", *nodes, "accel")
ops.recorder("Node", "-csv", "absolute", "-timeSeries", 1, *nodes, "accel")
ops.recorder("EnvelopeNode", "-file", "envelope", "-timeSeries", 1, *nodes, "accel")
ops.recorder("EnvelopeNode", "-file", "timed_envelope", "-timeSeries", 1, "-time", *nodes, "accel")
ops.test("NormDispIncr", 1e-10, 30)
ops.analysis("Transient")
assert ops.analyze(900, 0.01) == 0
ops.wipe()
"""


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The directory of OpenSees's own files, and the drifts as a Drift recorder writes them."""
    directory = tmp_path_factory.mktemp("opensees")
    process = subprocess.run([sys.executable, "-c", MODEL], cwd=directory, capture_output=True, text=True, check=False)
    if "import openseespy" in process.stderr:
        pytest.skip("OpenSeesPy is not available")
    assert process.returncode == 0, process.stderr
    history = np.loadtxt(directory / "displacements")
    np.savetxt(directory / "drifts", np.column_stack([history[:, 0], np.diff(history[:, 1:]) / [4, 3]]), "%.6g")
    return directory


@pytest.fixture
def arrange(recorded, tmp_path):
    """Return a function that copies recorded files to their names, writes analyses.csv and returns the directory."""

    def copy_files(files, analyses=None):
        for name, original in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(recorded / original, tmp_path / name)
        if analyses:
            (tmp_path / "analyses.csv").write_text(analyses)
        return tmp_path

    return copy_files


@pytest.fixture(scope="module")
def expected(recorded):
    """The peak accelerations are OpenSees's own, from its envelope with -timeSeries."""
    drifts = np.loadtxt(recorded / "drifts")[:, 1:]
    peaks = {f"PFA-{floor}-1": peak / G for floor, peak in enumerate(np.loadtxt(recorded / "envelope")[2])}
    return peaks | {f"PID-{story}-1": peak for story, peak in enumerate(np.abs(drifts).max(axis=0), 1)}


def read_peaks(directory, **keys):
    demands = read_demands(directory, "PGA", **{"stories": 2, "units": {"PFA": "m/s2"}} | keys)
    return {str(edp): value for edp, value in zip(demands.edps, demands.values[0], strict=True) if edp.type != "RID"}


@pytest.mark.parametrize("original", ["absolute", "envelope", "timed_envelope"])
def test_absolute_accelerations_in_subdirectories(arrange, expected, original):
    directory = arrange({"gm1/Drift.out": "drifts", "gm1/NodeAccel.out": original})
    assert read_peaks(directory, intensity=0.9) == approx(expected, rel=1e-4)


@pytest.mark.parametrize(("name", "original"), [("accel.out", "relative"), ("accel.xml", "relative_xml")])
def test_relative_accelerations_are_made_absolute(arrange, expected, name, original):
    files = {"gm1/disp.out": "displacements", f"gm1/{name}": original, "records/a.txt": "ground.txt"}
    analyses = "directory,PGA,ground_motion,scale,dt,story_heights\ngm1,0.9,records/a.txt,1.5,0.02,4 3\n"
    assert read_peaks(arrange(files, analyses)) == approx(expected, rel=1e-4)


def test_file_for_each_level_with_gravity_steps_and_a_collapse(arrange, recorded, expected):
    directory = arrange({}, "analysis,record,im,collapsed\nEQ_1/Scale_50,EQ1,0.9,0\nEQ_1/Scale_200,EQ1,3,1\n")
    drifts, accelerations = np.loadtxt(recorded / "drifts"), np.loadtxt(recorded / "absolute", delimiter=",")
    histories = {f"StoryDrifts/Story{n}.out": drifts[:, n] for n in (1, 2)} | {"StoryDrifts/Roof.out": drifts[:, 1]}
    histories |= {f"NodeAccelerations/NodeAccLevel{n + 1}.out": accelerations[:, n] for n in range(3)}
    for name, history in histories.items():
        (path := directory / "EQ_1/Scale_50" / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, [[0.5, 0, 0], [1, 0, 0], *zip(drifts[:, 0], history, 0.9 * history, strict=True)])
    assert read_peaks(directory) == approx(expected, rel=1e-4)
    frame = read_demands(directory, "PGA", units={"PFA": "m/s2"}).to_frame()
    assert frame["collapsed"].tolist() == [False, True]
    assert frame["RID-1-1"][0] == approx(abs(drifts[-1, 1]), abs=0.01 * expected["PID-1-1"])


def test_file_patterns_and_two_directions(arrange, expected):
    files = {f"drift_{axis}_gm{n}.out": "drifts" for axis in "xz" for n in (1, 2)}
    peaks = read_peaks(arrange(files, "analysis,im\n*_gm1.out,0.5\n*_gm2.out,0.5\n"))
    assert peaks == approx({f"PID-{n}-{d}": expected[f"PID-{n}-1"] for n in (1, 2) for d in (1, 2)})


RELATIVE = {"gm1/drift.out": "drifts", "gm1/accel.out": "relative", "a.txt": "ground.txt"}


@pytest.mark.parametrize(
    ("files", "analyses", "keys", "pattern"),
    [
        (RELATIVE, "analysis,im\ngm1,0.9\n", {}, "relative accelerations.*ground_motion"),
        (RELATIVE, "analysis,im,ground_motion,dt\ngm1,0.9,a.txt,0.02\n", {}, r"suggest 1\.[45]\d* times"),
        (RELATIVE, "analysis,im,ground_motion,dt,scale\ngm1,0.9,a.txt,0.02,-1.5\n", {}, "do not fit"),
        (RELATIVE, "analysis,im\ngm1,0.9\n", {"units": {}}, r"demands\.units\.PFA"),
        (RELATIVE, "analysis,im\ngm1,0.9\n", {"stories": 3}, "has 2 columns"),
        (RELATIVE, "analysis,im\ngm2,0.9\n", {}, "analysis gm2"),
        ({"gm1/drift.out": "drifts"}, None, {}, r"demands\.im"),
        ({"gm1/disp.out": "displacements"}, None, {}, "story_heights"),
        ({"gm1/a/drift.out": "drifts", "gm1/b/drift.out": "drifts"}, None, {}, "hold the same demand"),
    ],
)
def test_ambiguous_directory_is_rejected(arrange, files, analyses, keys, pattern):
    with pytest.raises(InputError, match=pattern):
        read_peaks(arrange(files, analyses), **keys)


def test_static_and_interrupted_analyses_are_rejected(arrange, recorded):
    path, drifts = arrange({"gm1/drift.out": "drifts"}) / "gm1/drift.out", np.loadtxt(recorded / "drifts")
    np.savetxt(path, np.outer(np.arange(1, 50), [1, 1e-3, 1e-3]))
    with pytest.raises(InputError, match="static analysis"):
        read_peaks(path.parents[1], intensity=0.9)
    np.savetxt(path, np.vstack([drifts[:200], [2.01, 0.3, 0.01]]))
    with pytest.raises(InputError, match="interrupted"):
        read_peaks(path.parents[1], intensity=0.9)
    assert read_demands(path.parents[1], "PGA", intensity=0.9, drift_limit=0.1).collapsed.all()
    np.savetxt(path, drifts[:330])
    assert find_diagnostics(read_demands(path.parents[1], "PGA", intensity=0.9).warnings, "residual-drifts-unavailable")
