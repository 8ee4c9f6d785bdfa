"""A script that builds and analyses a user's OpenSeesPy model, in a fresh process and directory for each analysis.

It reads the job named on its command line and writes output.json beside it. It may run under another interpreter than
pbee's, so it needs only Python 3.12's standard library and OpenSeesPy.
"""

import hashlib
import io
import json
import math
import operator
import os
import platform
import runpy
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

_TAG = 2_000_000_011
_MAX_ITERATIONS, _MAX_HALVINGS = 30, 6
_FALLBACK_ALGORITHMS = (("KrylovNewton",), ("NewtonLineSearch",), ("ModifiedNewton", "-initial"))
_AVERAGED_CYCLES = 4
_MAX_BANDED_NODE_COUNT = 500
_DAMPING_COMMANDS = {"rayleigh", "modalDamping", "modalDampingQ", "damping"}


class ModelError(Exception):
    """An error in the user's model."""


class InstallationError(Exception):
    """This interpreter has no working OpenSeesPy."""


def import_opensees() -> Any:
    """Return the module of OpenSeesPy's commands, or raise `InstallationError`."""
    interpreter = f"Python {platform.python_version()}"
    try:
        import openseespy.opensees as ops
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "openseespy":
            raise InstallationError(
                f'OpenSeesPy is not installed for {interpreter}: "{sys.executable}" -m pip install openseespy'
            ) from None
        raise InstallationError(f"OpenSeesPy is installed but does not load in {interpreter} ({error})") from None
    return ops


def list_module_files(names: Iterable[str]) -> list[str]:
    """Return the files of those of the imported modules `names` that have one."""
    return [path for name in sorted(names) if (path := getattr(sys.modules[name], "__file__", None))]


def describe_installation() -> str:
    """Return text that changes with this Python or its OpenSeesPy, whose builds may share one version number."""
    statuses = map(os.stat, list_module_files(name for name in sys.modules if name.startswith("opensees")))
    return f"{sys.version} {[(status.st_size, status.st_mtime_ns) for status in statuses]}"


def watch_commands(ops: Any) -> list[tuple[str, tuple[Any, ...], Any]]:
    """Record each command that affects loads or damping, with its arguments and result."""
    calls: list[tuple[str, tuple[Any, ...], Any]] = []

    def wrap_command(name: str, command: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            result = command(*arguments)
            if name == "wipe":
                calls.clear()
            calls.append((name, arguments, result))
            return result

        return call

    for name in vars(ops).keys() & {"wipe", "pattern", "analyze", "eigen", "region", *_DAMPING_COMMANDS}:
        setattr(ops, name, wrap_command(name, vars(ops)[name]))
    return calls


def call_function(job: dict[str, Any]) -> tuple[Any, str]:
    """Return the result of the user's function, and a hash of all that it read outside the analysis's directory."""
    read, modules = set[str](), set(sys.modules)

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], str | os.PathLike) and not arguments[2] & os.O_WRONLY:
            read.add(os.path.realpath(arguments[0]))

    sys.addaudithook(audit)
    directory = Path.cwd().resolve()
    sys.path.insert(0, str(directory))
    try:
        function = runpy.run_path(job["file"], run_name=Path(job["file"]).stem).get(job["function"])
        if not callable(function):
            raise ModelError(f"expected a function named {job['function']}; structure.function names another")
        returned = function(**job["parameters"])
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == job["file"]]
        message = f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {error}"
        if isinstance(error, FileNotFoundError | ModuleNotFoundError):
            message += ". List the model's other files in structure.files"
        raise ModelError(message) from None
    digest = hashlib.sha256()
    if "ground" not in job:
        sources = set(list_module_files(set(sys.modules) - modules))
        for path in sorted(Path(name).resolve() for name in read | sources):
            if path.suffix != ".pyc" and path.is_file() and not path.is_relative_to(directory):
                with suppress(OSError):
                    digest.update(path.read_bytes())
    return returned, digest.hexdigest()


class Building:
    """The user's model at rest under gravity."""

    def __init__(self, ops: Any, job: dict[str, Any]) -> None:
        self.ops, self.job, self.direction = ops, job, job["direction"]
        calls = watch_commands(ops)
        returned, self.external_digest = call_function(job)
        self.floors = self._validate_floors(returned)
        self.heights = job["heights"] or self._measure_heights()
        self.has_damping = any(name in _DAMPING_COMMANDS or "-rayleigh" in args for name, args, _ in calls)
        modal = any(name.startswith("modalDamping") for name, _, _ in calls)
        self._damped_modes = [args for name, args, _ in calls if modal and name == "eigen"][-1:]
        self.has_gravity = self._apply_gravity(calls)
        ops.loadConst("-time", 0.0)

    def _validate_floors(self, returned: Any) -> list[int]:
        count = self.job["stories"] + 1
        try:
            floors = [node.__index__() for node in returned]
        except (TypeError, AttributeError):
            floors = []
        if len(floors) != count or len(set(floors)) != count:
            raise ModelError(
                f"{self.job['function']} returned {returned!r:.80}; expected {count} node tags, one for each floor "
                f"from the ground to the roof, as building.stories = {count - 1}"
            )
        if unknown := set(floors) - set(self.ops.getNodeTags()):
            raise ModelError(f"{self.job['function']} returned node {min(unknown)}, which the model does not have")
        if any(len(self.ops.nodeDisp(node)) < self.direction for node in floors):
            raise ModelError(f"its floors have no degree of freedom {self.direction}; check structure.direction")
        return floors

    def _measure_heights(self) -> list[float]:
        """Return the story heights along the axis on which the roof is farthest from the ground."""
        points = [self.ops.nodeCoord(node) for node in self.floors]
        axis = max(range(len(points[0])), key=lambda i: abs(points[-1][i] - points[0][i]))
        heights = [upper[axis] - lower[axis] for lower, upper in pairwise(points)]
        if min(heights) <= 0:
            raise ModelError(
                f"the nodes {self.floors} do not rise from the ground to the roof; reorder them, or give "
                "structure.height if their coordinates are not the floors'"
            )
        if len(points[0]) > 1 and axis + 1 == self.direction:
            raise ModelError(f"its floors rise along axis {self.direction}, which structure.direction would shake")
        return heights

    def _apply_gravity(self, calls: list[tuple[str, tuple[Any, ...], Any]]) -> bool:
        """Apply the function's loads unless it has. Return whether there are any."""
        steps = [call for call in calls if call[0] in ("pattern", "analyze")]
        patterns = [str(args[0]) for name, args, _ in steps if name == "pattern"]
        if shaking := [kind for kind in patterns if kind != "Plain"]:
            raise ModelError(f"it has a {shaking[0]} pattern; leave the shaking to pbee")
        if len(patterns) < len(steps):
            if steps[-1][0] == "pattern":
                raise ModelError("it adds a load pattern after its last analysis; apply those loads or remove them")
            if steps[-1][2]:
                raise ModelError("its own last analysis failed")
        elif patterns:
            self.prepare(("LoadControl", 0.1), "Static")
            if self.ops.analyze(10):
                raise ModelError("the analysis of its gravity loads failed")
        return bool(patterns)

    def prepare(self, integrator: tuple[Any, ...], kind: str) -> None:
        """Define a new analysis of this `kind`, "Static" or "Transient"."""
        ops = self.ops
        ops.wipeAnalysis()
        ops.constraints("Transformation")
        ops.numberer("RCM")
        ops.system("BandGeneral" if len(ops.getNodeTags()) <= _MAX_BANDED_NODE_COUNT else "UmfPack")
        ops.test("NormDispIncr", self.job["tolerance"], _MAX_ITERATIONS)
        ops.algorithm("Newton")
        ops.integrator(*integrator)
        ops.analysis(kind)

    def compute_periods(self) -> list[float]:
        """Return the periods in s, longest first."""
        self.prepare(("Newmark", 0.5, 0.25), "Transient")
        # The default solver cannot find most of a small model's modes, and the other is slow for a large one.
        for solver in ((), ("-fullGenLapack",)):
            try:
                squares = self.ops.eigen(*solver, self.job["modes"])
            except Exception:
                continue
            if min(squares) < 0:
                raise ModelError("it is unstable under gravity: an eigenvalue is negative")
            if all(1e-6 < square < 1e14 for square in squares):
                # Modal damping acts on whichever modes were found last.
                for arguments in self._damped_modes:
                    self.ops.eigen(*arguments)
                return sorted((2 * math.pi / math.sqrt(square) for square in squares), reverse=True)
        raise ModelError(f"its first {self.job['modes']} modes cannot be found; check its masses and supports")

    def get_displacements(self) -> list[float]:
        """Return each story's displacement relative to the floor below."""
        displacements = [self.ops.nodeDisp(node, self.direction) for node in self.floors]
        return [upper - lower for lower, upper in pairwise(displacements)]


class ResponseHistory:
    """One response history by Newmark's average acceleration. Drifts count from the position under gravity."""

    def __init__(self, building: Building) -> None:
        self._building, self._ops, self._job = building, building.ops, building.job
        self._at_rest = building.get_displacements()
        self._drifts, self._peak_drifts = [0.0] * len(self._at_rest), [0.0] * len(self._at_rest)
        self._peak_accelerations = [0.0] * len(building.floors)
        self._ground, self._collapsed = [*self._job["ground"], 0.0, 0.0], False

    def run(self) -> dict[str, Any]:
        ops, job, step = self._ops, self._job, self._job["step"]
        if job["rayleigh"]:
            ops.rayleigh(job["rayleigh"][0], 0.0, job["rayleigh"][1], 0.0)
        ops.timeSeries("Path", _TAG, "-dt", job["dt"], "-values", *self._ground, "-factor", job["gravity"])
        ops.pattern("UniformExcitation", _TAG, job["direction"], "-accel", _TAG)
        self._building.prepare(("Newmark", 0.5, 0.25), "Transient")

        cycle = math.ceil(job["period"] / step)
        steps = round(len(job["ground"]) * job["dt"] / step) + job["free_cycles"] * cycle
        window = _AVERAGED_CYCLES * cycle
        residuals = [0.0] * len(self._drifts)
        for remaining in range(steps, 0, -1):
            if not self._advance(step, _MAX_HALVINGS) or self._collapsed:
                return {"collapsed": self._collapsed, "values": None}
            if remaining <= window:
                # A Hann window averages out the remaining vibration, whatever the damaged building's period.
                weight = (1 - math.cos(2 * math.pi * remaining / window)) / window
                residuals = [mean + weight * drift for mean, drift in zip(residuals, self._drifts, strict=True)]
        return {"collapsed": False, "values": [*self._peak_drifts, *self._peak_accelerations, *map(abs, residuals)]}

    def _advance(self, step: float, halvings: int) -> bool:
        """Take a step, halving it on failure and finally trying other algorithms. Return whether it converged."""
        if self._collapsed or self._try_step(step):
            return True
        if halvings:
            return self._advance(step / 2, halvings - 1) and self._advance(step / 2, halvings - 1)
        for algorithm in _FALLBACK_ALGORITHMS:
            self._ops.algorithm(*algorithm)
            self._ops.test("NormDispIncr", self._job["tolerance"], 10 * _MAX_ITERATIONS)
            if converged := self._try_step(step):
                break
        self._ops.algorithm("Newton")
        self._ops.test("NormDispIncr", self._job["tolerance"], _MAX_ITERATIONS)
        return converged

    def _try_step(self, step: float) -> bool:
        ops, job, building = self._ops, self._job, self._building
        if ops.analyze(1, step):
            return False
        self._drifts = [
            (sway - rest) / height
            for sway, rest, height in zip(building.get_displacements(), self._at_rest, building.heights, strict=True)
        ]
        sample, part = divmod(min(ops.getTime() / job["dt"], len(self._ground) - 2), 1)
        ground = (1 - part) * self._ground[int(sample)] + part * self._ground[int(sample) + 1]
        floors = (abs(ops.nodeAccel(node, job["direction"]) / job["gravity"] + ground) for node in building.floors)
        self._peak_accelerations = list(map(max, self._peak_accelerations, floors))
        self._peak_drifts = list(map(max, self._peak_drifts, map(abs, self._drifts)))
        self._collapsed = any(map(operator.gt, self._peak_drifts, job["ultimate_drift"]))
        return True


def run_job(job: dict[str, Any]) -> dict[str, Any]:
    """Return the response to the job's ground motion, or the model's properties if it has none."""
    building = Building(ops := import_opensees(), job)
    output = {"version": ops.version(), "periods": building.compute_periods()}
    if "ground" in job:
        # Only now: on Windows, a pending read of standard input can block the import of compiled modules.
        threading.Thread(target=exit_with_parent, daemon=True).start()
        return output | ResponseHistory(building).run()
    properties = {key: vars(building)[key] for key in ("heights", "has_damping", "has_gravity", "external_digest")}
    return output | properties | {"installation": describe_installation()}


def exit_with_parent() -> None:
    """Exit when standard input closes, which pbee holds open while it runs."""
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    path, sys.stdin = Path(sys.argv.pop()), io.StringIO()
    # Left empty, the file tells pbee that the interpreter started and that OpenSees ended the process.
    with path.with_name("output.json").open("w", encoding="utf-8") as output:
        try:
            result = run_job(json.loads(path.read_text("utf-8")))
        except InstallationError as error:
            result = {"error": str(error), "stage": "import"}
        except ModelError as error:
            result = {"error": str(error), "stage": "model"}
        json.dump(result, output)


if __name__ == "__main__":
    main()
