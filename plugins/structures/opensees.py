"""A user's own OpenSeesPy model."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from pbee import limits, units
from pbee.access import require_code_permission
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError
from pbee.io import read_bytes
from pbee.options import option
from pbee.structure import Response
from pbee_plugins.structures.opensees_process import Driver, find_interpreter
from pbee_plugins.structures.stick import (
    check_period,
    check_step_count,
    compute_rayleigh_factors,
    format_drifts,
    list_story_demands,
    validate_ground_motion,
)
from pbee_plugins.structures.stick_options import MAX_DRIFT, PerStory, expand_per_story

_DEFAULT_DAMPING = 0.05
_MODE_COUNT = 3
_MAX_TIME_STEP, _STEPS_IN_FIRST_MODE, _STEPS_IN_THIRD_MODE = 0.01, 100, 20
_MIN_HEIGHT, _MAX_HEIGHT = 0.1, 30
_MIN_PLAUSIBLE_HEIGHT, _MAX_PLAUSIBLE_HEIGHT = 2, 7
_PERIOD_TOLERANCE = 1e-6
_FREE_CYCLES = 6
_MAX_STEPS = 5_000_000


@attrs.frozen(eq=False, kw_only=True)
class OpenSeesModel:
    """A user's model with the content of its `files`, so that it runs on any machine.

    For the cache key, `installation` identifies the interpreter and its build of OpenSeesPy, and `external_digest`
    hashes the other files that the function read.
    """

    driver: Driver
    installation: str = attrs.field(repr=False)
    files: Mapping[str, bytes] = attrs.field(repr=False)
    job: Mapping[str, Any] = attrs.field(repr=False)
    external_digest: str = attrs.field(repr=False)
    version: str
    periods: tuple[float, ...]
    height: tuple[float, ...]
    time_step: float | None
    description: str
    warnings: tuple[str, ...]

    @property
    def demands(self) -> tuple[str, ...]:
        return list_story_demands(len(self.height))

    @property
    def units(self) -> dict[str, str]:
        return {}

    def check_record(self, sample_count: int, dt: float) -> None:
        step = self._compute_step(dt)
        step_count = (sample_count * dt + _FREE_CYCLES * self.periods[0]) / step
        advice = (
            f"The step follows from the model's periods, {self.periods[0]:.3g} to {self.periods[:3][-1]:.3g} s: check "
            "its masses and stiffnesses, or give structure.time_step"
        )
        check_step_count(step_count, _MAX_STEPS, step, dt, self.time_step, advice)

    def _compute_step(self, dt: float) -> float:
        first, third = self.periods[0], self.periods[:3][-1]
        max_step = self.time_step or min(_MAX_TIME_STEP, first / _STEPS_IN_FIRST_MODE, third / _STEPS_IN_THIRD_MODE)
        return dt / max(1, math.ceil(dt / max_step - 1e-9))

    def respond(self, acceleration: Floats, dt: float) -> Response:
        ground = validate_ground_motion(acceleration, dt)
        self.check_record(len(ground), dt)
        motion = {"ground": ground.tolist(), "dt": dt, "step": self._compute_step(dt), "period": self.periods[0]}
        output = self.driver.run_job({**self.job, **motion}, self.files)
        if output["version"] != self.version:
            raise InputError(f"a worker has OpenSees {output['version']}: expected {self.version}, as here")
        if not np.allclose(output["periods"], self.periods, rtol=_PERIOD_TOLERANCE, atol=0):
            raise InputError(f"{self.job['file']} built another model this time: expected the same one on every call")
        values = np.array(output["values"] or [np.nan] * len(self.demands))
        return Response(values, output["collapsed"], output["collapsed"] or bool(np.isfinite(values).all()))


@attrs.frozen
class OpenSees:
    """A Python function builds the model with its gravity loads, and returns one node tag per floor, ground first."""

    file: Path = option("The Python file. It is run, so trust it as you would any program.")
    function: str = option("The function in it that builds the model.", default="build")
    parameters: dict[str, Any] | None = option("The function's keyword arguments.", default=None)
    files: tuple[Path, ...] = option(
        "Other files or directories that it imports or reads, in or below its own.", default=()
    )
    python: Path | None = option(
        "The interpreter that has OpenSeesPy, or its environment's directory; pbee's own by default.", default=None
    )
    length_unit: Literal["m", "cm", "mm", "in", "ft"] = option("The model's unit of length. Time is in s.")
    direction: int = option("The degree of freedom that is shaken.", default=1, at_least=1, at_most=3)
    height: PerStory | None = option(
        "Each story's height in m; by default from the nodes' coordinates.",
        default=None,
        at_least=_MIN_HEIGHT,
        at_most=_MAX_HEIGHT,
    )
    ultimate_drift: PerStory = option(
        "The story drift ratio beyond which the building has collapsed.", default=0.1, above=0, at_most=MAX_DRIFT
    )
    damping: float | None = option(
        "The ratio of Rayleigh damping on mass and initial stiffness; 0.05 unless the function sets its own.",
        default=None,
        at_least=0,
        below=1,
    )
    damping_modes: tuple[int, int] | None = option(
        "The two modes that have this damping; 1 and 3 by default, or as many as there are stories.",
        default=None,
        at_least=1,
        at_most=100,
    )
    time_step: float | None = option(
        "The longest integration step in s; by default it follows from the periods.", default=None, at_least=1e-6
    )
    tolerance: float = option(
        "The norm of the displacement correction, in m, at which a step has converged.",
        default=1e-8,
        above=0,
        below=0.01,
    )

    def build(self, stories: int) -> OpenSeesModel:
        metre, files = units.factor("m", self.length_unit), self._read_files()
        modes = self.damping_modes or (1, min(_MODE_COUNT, stories))
        job: dict[str, Any] = {
            "file": self.file.name,
            "function": self.function,
            "parameters": self._serialize_parameters(),
            "stories": stories,
            "direction": self.direction,
            "heights": self.height and (metre * expand_per_story("height", self.height, stories)).tolist(),
            "ultimate_drift": expand_per_story("ultimate_drift", self.ultimate_drift, stories).tolist(),
            "modes": max(*modes, min(_MODE_COUNT, stories)),
            "gravity": metre * units.GRAVITY,
            "tolerance": metre * self.tolerance,
        }
        require_code_permission(self.file)
        driver = Driver(find_interpreter(self.python) if self.python else None)
        output = driver.run_job(job, files)
        periods, heights = tuple(output["periods"]), tuple(height / metre for height in output["heights"])
        if invalid := [height for height in heights if not _MIN_HEIGHT <= height <= _MAX_HEIGHT]:
            raise InputError(f'length_unit = "{self.length_unit}": a story is then {invalid[0]:.4g} m high')
        rayleigh, damping = self._resolve_damping(output["has_damping"], periods, modes)
        return OpenSeesModel(
            driver=driver,
            installation=output["installation"],
            files=files,
            job={**job, "rayleigh": rayleigh, "free_cycles": _FREE_CYCLES},
            external_digest=output["external_digest"],
            version=output["version"],
            periods=periods,
            height=heights,
            time_step=self.time_step,
            description=f"The {stories}-story model of {self.file.name} in OpenSees {output['version']}, "
            f"{sum(heights):.4g} m high, with {damping}. "
            f"It collapses at a story drift of {format_drifts(job['ultimate_drift'])}.",
            warnings=tuple(self._diagnose_model(periods[0], heights, output["has_gravity"])),
        )

    def _read_files(self) -> dict[str, bytes]:
        directory, files = self.file.resolve().parent, {self.file.name: read_bytes(self.file)}
        for entry in self.files:
            if not entry.resolve().is_relative_to(directory):
                raise InputError(f"files = {str(entry)!r}: expected a path inside the directory of {self.file.name}")
            inside = (path for path in entry.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
            for path in sorted(inside) if entry.is_dir() else [entry]:
                name = entry.resolve().relative_to(directory) / path.relative_to(entry)
                files[name.as_posix()] = read_bytes(path)
                if sum(map(len, files.values())) > limits.FILE_BYTES:
                    raise InputError(f"files = {str(entry)!r}: expected at most {limits.FILE_BYTES >> 20} MB in all")
        return files

    def _serialize_parameters(self) -> Any:
        try:
            return json.loads(json.dumps(self.parameters or {}, default=lambda value: value.tolist()))
        except AttributeError, TypeError, ValueError:
            raise InputError("parameters = a table: expected only numbers, text, booleans, lists and tables") from None

    def _resolve_damping(
        self, has_damping: bool, periods: tuple[float, ...], modes: tuple[int, int]
    ) -> tuple[Any, str]:
        if not has_damping:
            ratio = _DEFAULT_DAMPING if self.damping is None else self.damping
            labels = " and ".join(f"{periods[mode - 1]:.3g}" for mode in modes)
            return compute_rayleigh_factors(ratio, periods, modes), f"{100 * ratio:.3g}% Rayleigh damping at {labels} s"
        if self.damping is not None or self.damping_modes:
            raise InputError(f"{self.file.name} sets its own damping: remove that, or damping and damping_modes here")
        return None, "its own damping"

    def _diagnose_model(self, period: float, heights: tuple[float, ...], has_gravity: bool) -> Iterator[Diagnostic]:
        if not _MIN_PLAUSIBLE_HEIGHT <= (median := float(np.median(heights))) <= _MAX_PLAUSIBLE_HEIGHT:
            advice = f'check that length_unit = "{self.length_unit}" is right'
            yield caution(f"stories of {median:.3g} m are unusual", advice, LARGE, "story-height-implausible")
        yield from check_period(period, sum(heights), "check that masses are forces over the acceleration of gravity")
        if not has_gravity:
            message = f"{self.file.name} applies no gravity load, so it has P-delta only if springs represent that"
            yield caution(message, "otherwise apply the gravity loads in its function", MODERATE, "gravity-missing")
