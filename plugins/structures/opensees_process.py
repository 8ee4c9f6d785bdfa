"""Runs `opensees_driver` in a fresh process, because OpenSees has one model per process and exits on some errors."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from pbee.cancellation import raise_if_cancelled
from pbee.errors import InputError

_DRIVER_SOURCE = Path(__file__).with_name("opensees_driver.py").read_bytes()
_LOG_BYTES, _LOG_LINES = 2000, 4
_POLL_SECONDS = 0.02
_ENVIRONMENT_INTERPRETERS = ("Scripts/python.exe", "python.exe", "bin/python")
_PLATFORM_ADVICE = {
    "win32": ". On Windows, OpenSeesPy 3.8 loads only under 64-bit Python 3.12: install it there, and give that "
    "interpreter as structure.python",
    "linux": ". On Debian and Ubuntu it needs the packages libblas3 and liblapack3; it has no build for Linux on ARM",
}


@attrs.frozen
class Driver:
    """The driver script and the interpreter that runs it: `python`, or pbee's own if that is None.

    As a field of the model, both are part of its cache key.
    """

    python: Path | None = None
    source: bytes = attrs.field(default=_DRIVER_SOURCE, repr=False)

    def run_job(self, job: Mapping[str, Any], files: Mapping[str, bytes]) -> dict[str, Any]:
        """Return the driver's output for `job`, run in a temporary directory that holds only `files`."""
        with tempfile.TemporaryDirectory(prefix="pbee-opensees-", ignore_cleanup_errors=True) as temporary:
            directory = Path(temporary)
            for name, content in files.items():
                (directory / "model" / name).parent.mkdir(parents=True, exist_ok=True)
                (directory / "model" / name).write_bytes(content)
            (directory / "job.json").write_text(json.dumps(job), "utf-8")
            (directory / "pbee_driver.py").write_bytes(self.source)
            status = self._run_process(directory)
            try:
                output: dict[str, Any] = json.loads((directory / "output.json").read_text("utf-8"))
            except FileNotFoundError:
                output = {"error": f"it exited with status {status}", "stage": "start"}
            except ValueError:
                output = {"error": f"OpenSees stopped with status {status}", "stage": "model"}
            if "error" in output:
                raise InputError(self._describe_error(output, job["file"]) + _read_log_tail(directory / "log"))
        return output

    def _run_process(self, directory: Path) -> int:
        """Return the driver's exit status. An interrupt kills the process."""
        variables = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ, "MPLBACKEND": "Agg"}
        # -E: PYTHONPATH and PYTHONHOME belong to pbee's interpreter, whose packages another cannot load.
        interpreter = [str(self.python), "-E"] if self.python else [sys.executable]
        with open(directory / "log", "wb") as log:
            try:
                process = subprocess.Popen(
                    [*interpreter, directory / "pbee_driver.py", directory / "job.json"],
                    cwd=directory / "model",
                    env=variables,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                )
            except OSError as error:
                raise InputError(f"python = {interpreter[0]!r}: cannot be started ({error.strerror})") from None
        with process:
            try:
                while True:
                    with suppress(subprocess.TimeoutExpired):
                        return process.wait(_POLL_SECONDS)
                    raise_if_cancelled()
            finally:
                process.kill()

    def _describe_error(self, output: Mapping[str, Any], model_file: str) -> str:
        if output["stage"] == "model":
            return f"{model_file}: {output['error']}"
        prefix = f"python = {str(self.python)!r}: " if self.python else ""
        if output["stage"] == "start":
            return f"{prefix}expected Python 3.12 or later, but {output['error']}"
        return f"{prefix}{output['error']}{_PLATFORM_ADVICE.get(sys.platform, '')}"


def find_interpreter(path: Path) -> Path:
    """Return the absolute path of the interpreter `path`, or of the one in the environment directory `path`."""
    candidates = [path / name for name in _ENVIRONMENT_INTERPRETERS] if path.is_dir() else [path]
    for candidate in candidates:
        if candidate.is_file():
            # Resolving a virtual environment's symbolic link would leave the environment.
            return candidate.absolute()
    raise InputError(
        f"python = {str(path)!r}: no interpreter is there; expected the path of a Python executable, or of a virtual "
        "environment's directory"
    )


def _read_log_tail(log: Path) -> str:
    with open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        lines = [line.strip() for line in file.read().decode(errors="replace").splitlines()]
    lines = [line for line in lines if line and not line.endswith("Terminating")]
    return f". Its last output: {' | '.join(lines[-_LOG_LINES:])}" if lines else ""
