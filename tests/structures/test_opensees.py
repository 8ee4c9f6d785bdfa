"""The sticks against OpenSees on the same models, and the `opensees` structure itself."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import signal

import pbee
from pbee._internal.tasks import content_key
from pbee.cancellation import TaskCancelled, cancel_when
from pbee.errors import InputError
from pbee.examples import get_example_directory
from pbee.records import response_spectrum
from pbee.studies.analysis import analyze
from pbee.units import GRAVITY

PEERS = Path(__file__).parents[2] / "benchmarks/opensees_sticks.py"
PEER_KEYS = {
    "shear stick": ("stiffness", "yield_drift"),
    "fishbone": ("column_ei", "column_yield_moment", "beam_stiffness", "beam_yield_rotation"),
}
# A cantilever with a period of 0.5 s, in the unit of length that it is given.
COLUMN = """
import math
import openseespy.opensees as ops

def build(metre=1):
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.node(1, 0.0, 0.0)
    ops.node(2, 0.0, 3.0 * metre, "-mass", 1.0, 0.0, 0.0)
    ops.fix(1, 1, 1, 1)
    ops.geomTransf("PDelta", 1)
    ops.element("elasticBeamColumn", 1, 1, 2, 1e3, (4 * math.pi) ** 2 * (3 * metre) ** 3 / 3, 1.0, 1)
    # MORE
    return [1, 2]
"""
MODAL = """
import openseespy.opensees as ops

def build(modes):
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.uniaxialMaterial("Elastic", 1, 1000.0)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for floor in range(1, 6):
        ops.node(floor, 0.0, "-mass", 1.0)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", 1, "-dir", 1)
    ops.eigen("-fullGenLapack", modes)
    ops.modalDamping(0.1)
    return range(6)
"""
WEIGHT = 'ops.timeSeries("Linear", 1); ops.pattern("Plain", 1, 1); ops.load(2, 0.0, -90.0, 0.0)'
STATIC = 'ops.integrator("LoadControl", 1.0); ops.analysis("Static"); ops.analyze(1)'


@cache
def can_import_opensees():
    """OpenSeesPy is installed on some machines where it cannot be imported."""
    return not subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode


@pytest.fixture
def opensees(build):
    if not can_import_opensees():
        pytest.skip("OpenSeesPy does not load")
    return lambda stories, **keys: build(stories, **{"type": "opensees", "length_unit": "m", **keys})


@pytest.fixture
def build_column(opensees, tmp_path):
    def build_column(more="", stories=1, **keys):
        (tmp_path / "column.py").write_text(COLUMN.replace("# MORE", more))
        return opensees(stories, file=tmp_path / "column.py", **keys)

    return build_column


@pytest.fixture
def build_with_peer(opensees, build, design):
    def build_with_peer(**system):
        stick = build(3, **design | {"ultimate_drift": 0.3, "design_base_shear": 0.05}, **system, time_step=0.0025)
        parameters = {key: getattr(stick, key) for key in ("mass", "height", "hardening", *PEER_KEYS[stick.kind])}
        keys = {"height": 3.5, "time_step": 0.0025, "ultimate_drift": 0.3, "parameters": parameters}
        return stick, opensees(3, file=PEERS, function=stick.kind.replace(" ", "_"), **keys)

    return build_with_peer


@pytest.mark.parametrize(
    ("system", "factors"),
    [
        ({"model": "shear-stick"}, (0.05, 1.5)),
        ({}, (0.05, 1.5)),
        ({"column_strength": 0.9}, (1,)),
        ({"wall_share": 0.7}, (2,)),
    ],
    ids=["shear", "frame", "weak columns", "dual"],
)
def test_sticks_elastic_and_far_beyond_yield(build_with_peer, records, system, factors):
    stick, peer = build_with_peer(**system)
    assert stick.periods == pytest.approx(peer.periods, rel=1e-6)
    for factor in factors:
        actual, expected = (model.respond(factor * records[0].acceleration, 0.01).values for model in (stick, peer))
        assert actual[:3].max() > 0.015 if factor >= 1 else not actual[7:].any()
        assert actual[:7] == pytest.approx(expected[:7], rel=0.01 if "model" in system else 1e-4)
        assert actual[7:] == pytest.approx(expected[7:], abs=1e-4)


@pytest.mark.parametrize("system", [{"model": "shear-stick"}, {"column_strength": 0.9}], ids=["shear", "fishbone"])
def test_p_delta_collapse_comes_at_the_same_intensity(build_with_peer, records, system):
    (stick, peer), ground = build_with_peer(**system, hardening=0), records[0].acceleration
    capacity = next(factor for factor in np.geomspace(0.5, 20, 740) if stick.respond(factor * ground, 0.01).collapsed)
    assert not attrs.evolve(stick, p_delta=False).respond(capacity * ground, 0.01).collapsed
    outcomes = [peer.respond(fraction * capacity * ground, 0.01) for fraction in (0.98, 1.01)]
    assert [(item.collapsed, item.converged) for item in outcomes] == [(False, True), (True, True)]


@pytest.mark.parametrize(("unit", "metre"), [("m", 1), ("in", 1 / 0.0254)])
def test_a_column_gives_the_spectrum_in_any_unit(build_column, records, unit, metre):
    model, record = build_column(length_unit=unit, parameters={"metre": metre}, damping=0.02), records[0]
    pseudo = response_spectrum(record, 0.5, 0.02)[0]
    assert model.periods == pytest.approx([0.5])
    expected = [pseudo * GRAVITY / (4 * np.pi) ** 2 / 3, 0.4, pseudo, 0]
    assert model.respond(record.acceleration, record.dt).values == pytest.approx(expected, rel=0.01, abs=2e-5)
    assert model.warnings[0].code == "gravity-missing"


@pytest.mark.parametrize("more", [WEIGHT, f"{WEIGHT}; {STATIC}"], ids=["by pbee", "by the function"])
def test_gravity_is_applied_once(build_column, more):
    model = build_column(more)
    assert (model.periods, model.warnings) == (pytest.approx([2 * np.pi / ((4 * np.pi) ** 2 - 30) ** 0.5]), ())


@pytest.mark.parametrize("modes", [1, 5])
def test_the_functions_modal_damping_keeps_its_own_modes(opensees, records, tmp_path, modes):
    (tmp_path / "modal.py").write_text(MODAL)
    model = opensees(5, file=tmp_path / "modal.py", height=3, time_step=0.002, parameters={"modes": modes})
    times, ground = np.arange(6000) * 0.002, records[0].acceleration
    shaking, roof = np.interp(times, np.arange(800) * 0.01, ground, right=0), 0
    for mode, angle in enumerate((2 * np.arange(5) + 1) * np.pi / 11):
        omega, shape = 2 * 1000**0.5 * np.sin(angle / 2), np.sin(angle * np.arange(1, 6))
        moved = signal.lsim(([-GRAVITY], [1, 0.2 * omega * (mode < modes), omega**2]), shaking, times)[1]
        roof = roof + moved * (shape[4] - shape[3]) * shape.sum() / (shape @ shape)
    assert model.respond(ground, 0.01).values[4] == pytest.approx(np.abs(roof).max() / 3, rel=0.01)


def test_the_cache_key_covers_every_file_that_the_model_reads(build_column, tmp_path):
    (tmp_path / "parts").mkdir()
    outside, inside = tmp_path / "outside.txt", tmp_path / "parts/sizes.py"
    more, keys = f"import parts.sizes; open({str(outside)!r}).close()", []
    for first, second in (("a", "A = 1"), ("a", "A = 1"), ("b", "A = 1"), ("a", "A = 2")):
        outside.write_text(first)
        inside.write_text(second)
        keys.append(content_key(build_column(more, files=[tmp_path / "parts"])))
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


def test_a_model_runs_without_its_original_files(build_column, records, tmp_path):
    model = build_column(ultimate_drift=0.001)
    (tmp_path / "column.py").unlink()
    assert model.respond(records[0].acceleration, 0.01).collapsed


@pytest.mark.parametrize(
    ("more", "keys", "pattern"),
    [
        ("1 / 0", {}, "column.py: line 12: ZeroDivisionError"),
        ("import sections", {}, "structure.files"),
        ("ops.node(1, 0.0, 0.0)", {}, "line 12: OpenSeesError.*Its last output.*node"),
        ("import os; os._exit(3)", {}, "stopped with status 3"),
        ("", {"function": "make"}, "expected a function named make"),
        ("", {"stories": 2}, "expected 3 node tags"),
        ("return [2, 1]", {}, "do not rise"),
        ("return [1, 7]", {}, "node 7"),
        ("", {"length_unit": "mm"}, "a story is then 0.003 m high"),
        ("", {"direction": 2}, "rise along axis 2"),
        ("ops.rayleigh(0.1, 0.0, 0.0, 0.0)", {"damping": 0.03}, "sets its own damping"),
        ('ops.timeSeries("Linear", 1); ops.pattern("UniformExcitation", 1, 1, "-accel", 1)', {}, "leave the shaking"),
        (WEIGHT.replace("90", "900"), {}, "unstable under gravity"),
        ("ops.mass(2, 0.0, 0.0, 0.0)", {}, "modes cannot be found"),
    ],
)
def test_invalid_models_are_rejected(build_column, more, keys, pattern):
    with pytest.raises(InputError, match=pattern):
        build_column(more, **keys)


def test_a_model_that_changes_between_calls_is_refused(build_column, records):
    model = build_column("import random; ops.mass(2, 1 + random.random(), 0.0, 0.0)")
    with pytest.raises(InputError, match="built another model"):
        model.respond(records[0].acceleration[:10], 0.01)


@pytest.mark.parametrize("max_step", [0.002, 0])
def test_a_step_that_fails_is_halved_and_then_reported(build_column, records, max_step):
    failing_analyze = (
        f"ops.analyze = lambda n, dt, run=ops.analyze: 3 < ops.getTime() < 4 and dt > {max_step} or run(n, dt)"
    )
    response = build_column(failing_analyze).respond(records[0].acceleration, 0.01)
    assert (response.converged, response.collapsed) == (max_step > 0, False)
    if max_step:
        assert response.values[:3] == pytest.approx(
            build_column().respond(records[0].acceleration, 0.01).values[:3], rel=0.005
        )


def test_the_example_frame_responds_like_its_fishbone(opensees, records):
    settings = {
        "records": {"files": [attrs.evolve(records[0], acceleration=records[0].acceleration[:500])], "stripes": 0.4}
    }
    frame, fishbone = (
        analyze(get_example_directory(kind) / name, settings, execution=pbee.Execution(workers=1))
        for kind, name in (("opensees", "study.toml"), ("frames", "special.toml"))
    )
    assert frame.periods == pytest.approx(fishbone.periods[:3], rel=0.03)
    assert frame.runs[0].values[:11] == pytest.approx(fishbone.runs[0].values[:11], rel=0.15)
    assert "in OpenSees" in frame.report().html()


@pytest.fixture
def bare_environment(tmp_path):
    """A virtual environment without pbee, numpy or OpenSeesPy, and its site-packages directory."""
    directory = tmp_path / "other python"
    venv.create(directory, symlinks=os.name != "nt")
    return directory, Path(sysconfig.get_path("purelib", "venv", {"base": directory}))


def test_another_interpreter_needs_only_openseespy(build_column, records, bare_environment):
    directory, site_packages = bare_environment
    for name in ("openseespylinux", "openseespymac"):
        if spec := find_spec(name):
            (site_packages / name).symlink_to(Path(spec.origin).parent)
    shutil.copytree(Path(find_spec("openseespy").origin).parent, site_packages / "openseespy")
    model, ground = build_column(python=directory), records[0].acceleration[:100]
    assert list(model.respond(ground, 0.01).values) == list(build_column().respond(ground, 0.01).values)
    key = content_key(model)
    assert content_key(build_column(python=directory)) == key
    with (site_packages / "openseespy/__init__.py").open("a") as source:
        source.write("# Another build with the same version number.\n")
    assert content_key(build_column(python=directory)) != key


def test_an_unusable_interpreter_is_named(bare_environment, tmp_path):
    directory, site_packages = bare_environment

    def expect_error(python, pattern):
        with pytest.raises(InputError, match=rf"structure\.python = .*{pattern}"):
            analyze(get_example_directory("opensees") / "study.toml", {"structure.python": str(python)})

    expect_error(tmp_path / "missing", "no interpreter is there")
    expect_error(directory / "pyvenv.cfg", "cannot be started")
    expect_error(directory, r"not installed for Python 3\.\d+.* -m pip install openseespy")
    (site_packages / "openseespy.py").write_text("raise RuntimeError('no DLL')")
    expect_error(directory, r"does not load in Python 3\.\d+.*no DLL")
    (site_packages / "exit.pth").write_text("import os; os._exit(5)")
    expect_error(directory, "expected Python 3.12 or later, but it exited with status 5")


def test_a_cancelled_analysis_ends_its_process(build_column, records, tmp_path):
    marker = tmp_path / "built"
    model = build_column(f"import os; os.path.exists({str(marker)!r}) and __import__('time').sleep(600)")
    marker.touch()
    with cancel_when(marker.exists), pytest.raises(TaskCancelled):
        model.respond(records[0].acceleration, 0.01)


def test_too_small_a_time_step_is_rejected(build_column):
    with pytest.raises(InputError, match=r"43,000,000 steps.*structure\.time_step = 1e-06"):
        build_column(time_step=1e-6).check_record(4000, 0.01)


@pytest.mark.parametrize("model", ["shear-stick", "fishbone"])
def test_peak_oriented_sticks_beyond_their_cap(opensees, build, design, records, model):
    rule = {"plastic": 0.006, "post_capping": 0.1, "capping_strength": 1.1, "energy_capacity": 0.8}
    stick = build(3, **design | {"ultimate_drift": 0.3}, model=model, peak_oriented=rule, time_step=0.0025)
    springs, unit = stick.hysteresis, 1 if model == "fishbone" else 3.5
    materials = []
    for stiffness, strength, end in zip(
        springs.stiffness, springs.forces[:, 0], springs.deformations[:, -1], strict=True
    ):
        side = [0.006 * unit, 0.1 * unit, float(end), float(strength), 1.1, 0.2]
        materials.append(["IMKPeakOriented", float(stiffness), *side, *side, *[0.8 * unit] * 4, *[1.0] * 6])
    parameters = {key: getattr(stick, key) for key in ("mass", "height", "hardening", *PEER_KEYS[stick.kind])}
    keys = {
        "height": 3.5,
        "time_step": 0.0025,
        "ultimate_drift": 0.3,
        "parameters": parameters | {"materials": materials},
    }
    peer = opensees(3, file=PEERS, function=stick.kind.replace(" ", "_"), **keys)
    ground = (1.8 if model == "fishbone" else 1.3) * records[0].acceleration
    actual, expected = (item.respond(ground, 0.01).values for item in (stick, peer))
    assert actual[:3].max() > 0.014
    assert actual[:3] == pytest.approx(expected[:3], rel=0.01)
    assert actual[7:] == pytest.approx(expected[7:], abs=0.02 * actual[:3].max())
