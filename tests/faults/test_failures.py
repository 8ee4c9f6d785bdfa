"""Errors other than invalid input: of plugins, of the machine, and of other code in the process."""

import os
import stat
import sys
from types import SimpleNamespace

import attrs
import pytest

import pbee
from pbee import InputError
from pbee.io import write_folder
from pbee_plugins import building
from pbee_plugins.structures import opensees_process

STUDY = 'format = 1\nim = "PGA"\n[building]\nstories = 1\nreplacement_cost = 1\n[hazard]\ntype = "failing"\n'


@attrs.frozen
class Failing:
    def curve(self, im):
        return 1 / 0


@attrs.frozen
class Working:
    def curve(self, im):
        return None


def build_hooks(options=Failing, name="failing"):
    class Hooks:
        @pbee.hookimpl
        def pbee_hazard_models(self):
            yield pbee.HazardModel(name, "A toy", options)

    return Hooks()


@pytest.fixture
def failing(tmp_path, monkeypatch):
    def register_plugins(registry):
        registry.register(building, "pbee")
        registry.register(build_hooks(), "acme")

    monkeypatch.setattr(pbee.Registry, "_register_installed", register_plugins)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_plugin_exception_keeps_its_class_and_names_the_plugin(failing):
    with pytest.raises(ZeroDivisionError) as caught:
        pbee.run(failing)
    assert caught.value.__notes__ == ["This came from the hazard-model 'failing' of acme."]


def test_command_names_the_plugin_without_a_traceback(command, failing):
    result = command.run("run", failing)
    assert result.exit_code == 1
    assert "the hazard-model 'failing' of acme failed" in result.stderr
    assert "ZeroDivisionError" in result.stderr


def test_memory_error_is_reported(command, study, monkeypatch):
    monkeypatch.setattr("pbee.loss.assessment.assess", lambda *_: bytearray(2**60))
    result = command.run("run", study)
    assert (result.exit_code, "ran out of memory" in result.stderr) == (1, True)


def test_hook_without_its_decorator_is_reported():
    class Bare:
        def pbee_estimators(self):
            yield from ()

    registry = pbee.Registry(installed=False)
    registry.register(Bare())
    assert "pbee_estimators lacks the decorator @pbee.hookimpl" in registry.failures[0]


def test_registering_again_replaces_the_providers_plugins():
    registry, last = pbee.Registry(installed=False), build_hooks(Working)
    for hooks in (build_hooks(), build_hooks(name="other"), last, last):
        registry.register(hooks)
    assert registry.names(pbee.HazardModel) == ["failing", "other"]
    assert registry.load(pbee.HazardModel, "failing") is Working


def test_third_party_jitclass_compiles():
    import numba

    import pbee.compiled  # noqa: F401

    @numba.experimental.jitclass([("size", numba.float64)])
    class Spring:
        def __init__(self, size):
            self.size = size

    assert Spring(2.0).size == 2


def test_read_only_result_is_replaced_on_windows(tmp_path, monkeypatch):
    unlink = os.unlink

    def unlink_as_on_windows(path, *, dir_fd=None):
        if not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR:
            raise PermissionError(13, "Access is denied")
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", unlink_as_on_windows)
    for run in "123":
        write_folder(tmp_path, {"result.json": run})
        (tmp_path / "result.json").chmod(stat.S_IRUSR)
    assert sorted(os.listdir(tmp_path)) == [".pbee-manifest", "result.json"]
    assert (tmp_path / "result.json").read_text() == "3"


def test_opensees_on_windows_names_the_required_python(monkeypatch, tmp_path):
    (tmp_path / "openseespy.py").write_text("raise RuntimeError('no DLL')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(opensees_process, "sys", SimpleNamespace(platform="win32", executable=sys.executable))
    with pytest.raises(InputError, match=r"only under 64-bit Python 3\.12.*structure\.python"):
        opensees_process.Driver().run_job({"file": "model.py"}, {"model.py": b""})
