"""Results are replaced atomically, and no other file changes."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pbee import InputError
from pbee.io import write_file, write_folder

EARLIER = {"result.json": "earlier", "a.csv": "earlier", "gone.csv": "earlier"}
LATER = {"result.json": "later", "a.csv": "later", "new.csv": "later"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def run_python(tmp_path):
    def run(code, *arguments):
        command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return run


def read_visible_files(directory):
    return {path.name: path.read_text() for path in directory.iterdir() if path.name[0] != "."}


def test_only_files_in_the_manifest_are_replaced(tmp_path):
    write_folder(tmp_path, EARLIER)
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, LATER)
    assert read_visible_files(tmp_path) == LATER | {"notes.txt": "mine"}


@pytest.mark.parametrize(("name", "cause"), [("new.csv", "not written by pbee"), ("a.csv", "changed since")])
def test_unlisted_or_edited_file_rejects_the_write(tmp_path, name, cause):
    write_folder(tmp_path, EARLIER)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=cause):
        write_folder(tmp_path, LATER)
    assert read_visible_files(tmp_path) == EARLIER | {name: "mine"}


def test_edited_obsolete_file_is_not_deleted(tmp_path):
    write_folder(tmp_path, EARLIER)
    (tmp_path / "gone.csv").write_text("mine")
    write_folder(tmp_path, LATER)
    assert read_visible_files(tmp_path) == LATER | {"gone.csv": "mine"}


def test_output_in_the_study_directory_preserves_inputs(command, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "release" / "format1", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "building.toml"
    before = {path: path.read_bytes() for path in study.parent.glob("*.*")}
    command.text("run", study, "--out", ".", "--set", "exports.report=false")
    assert study.with_name("result.json").exists()
    assert {path: path.read_bytes() for path in before} == before


def test_names_never_become_paths(tmp_path):
    names = ["../up.csv", "/root.csv", "C:\\x.csv", "NUL.csv", "a.csv", "A.csv", ".pbee-manifest", "é" * 300, "dot."]
    write_folder(tmp_path / "out", dict.fromkeys(names, "x"))
    assert os.listdir(tmp_path) == ["out"]
    written = read_visible_files(tmp_path / "out")
    assert len({name.casefold() for name in written}) == len(names)
    assert {"_._up.csv", "C__x.csv", "_NUL.csv", "dot_"} < written.keys()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_signal_at_any_step_leaves_one_complete_result(run_python, tmp_path, name):
    # Forks a write for each step, which gets the signal before that system call, until one completes.
    code = f"""
        import itertools, os, signal
        from pbee.io import write_folder
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def add_signal(call):
            def wrapper(*arguments, **keys):
                if next(call_indices) == step:
                    os.kill(os.getpid(), signal.{name})
                return call(*arguments, **keys)
            return wrapper
        for step in itertools.count():
            write_folder(str(step), {EARLIER})
            if not os.fork():
                call_indices = itertools.count()
                os.replace, os.fsync, os.unlink = map(add_signal, (os.replace, os.fsync, os.unlink))
                write_folder(str(step), {LATER})
                os._exit(0)
            if not (status := os.waitstatus_to_exitcode(os.wait()[1])):
                break
            print(status, flush=True)
    """
    statuses = list(map(int, run_python(code).stdout.split()))
    assert len(statuses) > 10
    assert set(statuses) == {-signal.Signals[name]}
    for directory in (tmp_path / str(step) for step in range(len(statuses))):
        if name == "SIGKILL" and "result.json" not in read_visible_files(directory):
            # Killed while renaming. Even a run that is then refused puts the earlier files back.
            (directory / "mine.txt").write_text("mine")
            with pytest.raises(InputError):
                write_folder(directory, {"mine.txt": ""})
            (directory / "mine.txt").unlink()
        assert read_visible_files(directory) in (EARLIER, LATER)
        write_folder(directory, {"result.json": "next"})
        assert sorted(os.listdir(directory)) == [".pbee-manifest", "result.json"]


@posix
def test_full_disk_preserves_previous_files(run_python, tmp_path):
    write_folder(tmp_path / "out", EARLIER)
    write_file(tmp_path / "library.toml", "earlier")
    process = run_python("""
        import resource
        from pbee import InputError
        from pbee.io import write_file, write_folder
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        many = {f"{i}.csv": "" for i in range(50)}
        for write, *arguments in [
            (write_folder, "out", {"result.json": "", "a.csv": "x" * 2000}),
            (write_folder, "out", many),
            (write_file, "library.toml", "x" * 2000),
        ]:
            try:
                write(*arguments)
            except InputError as error:
                print(error)
    """)
    assert process.stdout.count("What was there before is unchanged") == 3, process.stderr
    assert (read_visible_files(tmp_path / "out"), (tmp_path / "library.toml").read_text()) == (EARLIER, "earlier")
    assert sorted(os.listdir(tmp_path)) == ["library.toml", "out"]
    write_folder(tmp_path / "out", LATER)
    assert read_visible_files(tmp_path / "out") == LATER


def test_locked_file_rolls_back_the_write(tmp_path, monkeypatch):
    write_folder(tmp_path, EARLIER)
    replace = os.replace

    def replace_unless_locked(source, target):
        if source == tmp_path / "gone.csv":
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_locked)
    with pytest.raises(InputError, match=r"gone\.csv.*open in Excel"):
        write_folder(tmp_path, LATER)
    assert read_visible_files(tmp_path) == EARLIER


def test_concurrent_writes_are_serialized(run_python, tmp_path):
    code = """
        import sys
        from pbee.io import write_folder
        for _ in range(15):
            write_folder("out", dict.fromkeys(["result.json", "a.csv", sys.argv[1]], sys.argv[1]))
    """
    with ThreadPoolExecutor() as pool:
        assert [process.stderr for process in pool.map(lambda name: run_python(code, name), "xyz")] == [""] * 3
    contents = read_visible_files(tmp_path / "out")
    assert contents == dict.fromkeys(["result.json", "a.csv", contents["result.json"]], contents["result.json"])
