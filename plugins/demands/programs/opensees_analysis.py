"""The peak demands of one OpenSees analysis, from its recorder files."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.names import Edp
from pbee.text import listed
from pbee_plugins.demands.programs.analyses import ANALYSES
from pbee_plugins.demands.programs.recorder_files import RecorderFile, Response, read_response

# The fraction of a history that is its end, and the largest vibration there, over the peak, of a building at rest.
_END_FRACTION, _MAX_REST_AMPLITUDE = 0.05, 0.05
_MIN_NODE_CORRELATION = 0.9
_MIN_REVERSAL_COUNT = 3
_MAX_GROUND_MISMATCH = 1.4


@attrs.frozen(kw_only=True)
class AnalysisSettings:
    """What the files of one analysis do not state.

    `ground_motions` are records by direction, in `ground_unit` and at the step `dt` if they state none, and were
    multiplied by `scale`. `story_heights` are in the unit of the displacements. `to_g` converts the accelerations.
    """

    story_count: int | None
    drift_limit: float | None
    to_g: float | None
    is_relative: bool | None = None
    ground_motions: Mapping[int, Path] = attrs.field(factory=dict)
    ground_unit: str | None = None
    dt: float | None = None
    scale: float = 1.0
    story_heights: tuple[float, ...] = ()


@attrs.define
class RecordedAnalysis:
    """Reads `files`. `read` fills `peaks`, the `residuals` if the building came to rest, and the other lists."""

    files: Sequence[RecorderFile]
    settings: AnalysisSettings
    peaks: dict[Edp, float] = attrs.field(factory=dict)
    residuals: dict[Edp, float] = attrs.field(factory=dict)
    assumptions: list[str] = attrs.field(factory=list)
    used_files: list[RecorderFile] = attrs.field(factory=list)

    def read(self) -> None:
        axes = sorted({file.axis for file in self.files})
        if {"y", "z"} <= set(axes):
            raise InputError("there are files for y and for z: expected x, and one other horizontal axis")
        drifts = {}
        for axis in axes:
            drifts[1 if axis == "x" else 2] = self._read_drifts(axis)
        for direction, by_story in drifts.items():
            self.peaks |= {Edp("PID", story, direction): response.peaks.max() for story, response in by_story.items()}
        if self.has_collapsed:
            return
        for axis, (direction, by_story) in zip(axes, drifts.items(), strict=True):
            self._read_residuals(by_story, direction)
            self._read_accelerations(axis, direction, len(by_story) or self.settings.story_count)

    @property
    def has_collapsed(self) -> bool:
        drifts = [value for edp, value in self.peaks.items() if edp.type == "PID"]
        return max(drifts, default=0) > (self.settings.drift_limit or np.inf)

    def _select_files(self, quantity: str, axis: str) -> list[RecorderFile]:
        files = [file for file in self.files if (file.quantity, file.axis) == (quantity, axis)]
        # Of relative and absolute accelerations, the absolute ones need no ground motion.
        files = [file for file in files if file.is_relative is False] or files
        self.used_files += files
        return files

    def _read_drifts(self, axis: str) -> dict[int, Response]:
        story_count = self.settings.story_count
        if files := self._select_files("drift", axis):
            responses = _read_levels(files)
            count = story_count or len(responses)
            if list(responses) != list(range(1, count + 1)):
                content = _describe_levels(files[0], list(responses))
                raise InputError(f"{content}: expected the drifts of the stories 1 to {count} in one direction")
            return responses
        if files := self._select_files("displacement", axis):
            return self._compute_drifts(files)
        return {}

    def _compute_drifts(self, files: Sequence[RecorderFile]) -> dict[int, Response]:
        heights, story_count = self.settings.story_heights, self.settings.story_count
        if not heights:
            raise InputError(
                f"{files[0].path} holds displacements, and no file holds drifts: expected the column story_heights in "
                f"{ANALYSES}.csv, in the model's unit of length"
            )
        story_count = story_count or (len(heights) if len(heights) > 1 else None)
        floors = _number_floors(_read_levels(files), story_count, files[0])
        if len(heights) not in (1, max(floors)):
            raise InputError(f"story_heights has {len(heights)} values: expected one, or {max(floors)}")
        if any(response.is_envelope for response in floors.values()):
            raise InputError(f"{files[0].path} is an envelope, whose peaks are not simultaneous: expected drifts")
        step_count = min(len(response.values) for response in floors.values())
        histories = [
            floors[floor].values[:step_count, 0] if floor in floors else np.zeros(step_count)
            for floor in range(max(floors) + 1)
        ]
        drifts = np.diff(histories, axis=0) / np.array(heights)[:, None]
        self.assumptions.append("drifts are the differences of the floors' displacements over story_heights")
        return {story: Response(drift[:, None]) for story, drift in enumerate(drifts, 1)}

    def _read_residuals(self, drifts: Mapping[int, Response], direction: int) -> None:
        """Reject a static or an interrupted analysis, and take the residual drifts of one that came to rest."""
        if not drifts or any(response.is_envelope for response in drifts.values()):
            return
        histories = {story: response.values[:, response.peaks.argmax()] for story, response in drifts.items()}
        largest = max(histories.values(), key=lambda history: np.abs(history).max())
        peak, increments = np.abs(largest).max(), np.diff(largest)
        if peak and np.count_nonzero(np.diff(np.sign(increments[increments != 0]))) < _MIN_REVERSAL_COUNT:
            raise InputError("the drifts do not vibrate, as in a static analysis: expected the response to a record")
        if peak and abs(largest[-1]) == peak:
            raise _create_interruption_error(f"at its largest drift, {peak:.3g}")
        ends = {story: history[-max(2, int(_END_FRACTION * len(history))) :] for story, history in histories.items()}
        if all(np.ptp(end) / 2 <= _MAX_REST_AMPLITUDE * peak for end in ends.values()):
            self.residuals |= {Edp("RID", story, direction): abs(end.mean()) for story, end in ends.items()}

    def _read_accelerations(self, axis: str, direction: int, story_count: int | None) -> None:
        if not (files := self._select_files("acceleration", axis)):
            return
        if (to_g := self.settings.to_g) is None:
            raise InputError(
                f'{files[0].path} has no unit: expected the model\'s as demands.units.PFA, such as "in/s2"'
            )
        floors = _number_floors(_read_levels(files), story_count, files[0])
        floors = {floor: attrs.evolve(response, values=response.values * to_g) for floor, response in floors.items()}
        if self._is_relative(files[0], floors):
            floors = self._add_ground_motion(floors, files[0], self._find_ground_motion(files[0], direction))
        self.peaks |= {Edp("PFA", floor, direction): response.peaks.max() for floor, response in floors.items()}

    def _is_relative(self, file: RecorderFile, floors: Mapping[int, Response]) -> bool:
        """A fixed node's acceleration is 0 unless the recorder has added the ground's."""
        declared = file.is_relative if self.settings.is_relative is None else self.settings.is_relative
        if 0 in floors:
            is_relative = not floors[0].values.any()
            if declared is None or declared == is_relative:
                return is_relative
            if is_relative:
                raise InputError(f"{file.path} is called absolute, but the ground's acceleration is 0 throughout")
        if declared is None:
            raise InputError(
                f"{file.path} has no ground node to show whether its accelerations are relative, as they are without "
                f"-timeSeries: expected the column accelerations in {ANALYSES}.csv, with relative or absolute"
            )
        return declared

    def _find_ground_motion(self, file: RecorderFile, direction: int) -> Path:
        paths = [other.path for other in self._select_files("ground", file.axis)]
        if path := self.settings.ground_motions.get(direction) or (paths[0] if len(paths) == 1 else None):
            return path
        column = "ground_motion" if direction == 1 else "ground_motion_2"
        raise InputError(
            f"{file.path} holds relative accelerations, to which the ground's must be added: expected its record in "
            f"the column {column} of {ANALYSES}.csv, with any scale; or record again with -timeSeries"
        )

    def _add_ground_motion(self, floors: Mapping[int, Response], file: RecorderFile, path: Path) -> dict[int, Response]:
        from pbee.records import read_record

        settings, absolute = self.settings, {}
        record = read_record(path, dt=settings.dt, unit=settings.ground_unit)
        record_times = np.arange(len(record.acceleration)) * record.dt
        for floor, response in floors.items():
            if response.times is None:
                raise InputError(
                    f"{file.path} holds relative accelerations with no times, so the ground's cannot be added: record "
                    "a history with -time, or add -timeSeries"
                )
            ground = settings.scale * np.interp(response.times, record_times, record.acceleration, right=0)
            absolute[floor] = Response(response.values + ground[:, None], response.times)
        # `ground` is now at the times of the highest floor.
        roof = floors[max(floors)]
        _validate_ground_motion(ground, roof.values[:, 0], path)
        energy = np.cumsum(record.acceleration**2)
        if roof.times is not None and roof.times[-1] < (
            end := record_times[np.searchsorted(energy, 0.95 * energy[-1])]
        ):
            raise _create_interruption_error(
                f"at {roof.times[-1]:g} s, and the strong shaking of {path.name} at {end:g} s"
            )
        self.assumptions.append("relative accelerations are made absolute by adding the ground motion")
        return {0: Response(ground[:, None])} | absolute


def _create_interruption_error(detail: str) -> InputError:
    return InputError(
        f"the analysis ends {detail}, so it was interrupted: if it collapsed, mark it in the column collapsed of "
        f"{ANALYSES}.csv or give collapse.drift_limit, and otherwise run it again"
    )


def _read_levels(files: Sequence[RecorderFile]) -> dict[int, Response]:
    """Return the response of each story or floor, by the number in its file's name or else by column from 1."""
    paths_by_number = defaultdict(list)
    for file in files:
        paths_by_number[file.number].append(file.path)
    if len(files) > 1 and (None in paths_by_number or len(paths_by_number) < len(files)):
        paths = next((paths for paths in paths_by_number.values() if len(paths) > 1), [file.path for file in files])
        raise InputError(
            f"{listed(map(str, paths), 3)} hold the same demand: expected one file for all stories, or one for each, "
            f"such as drift_story2.out. If they are different analyses, list those in {ANALYSES}.csv"
        )
    if files[0].number is None:
        response = read_response(files[0].path)
        return {number: Response(column[:, None], response.times) for number, column in enumerate(response.values.T, 1)}
    responses = {}
    for file in sorted(files, key=lambda file: file.number or 0):
        response = responses[file.number or 0] = read_response(file.path)
        if not response.is_envelope and response.values.shape[1] > 1 and response.values.any():
            with np.errstate(invalid="ignore", divide="ignore"):
                is_one_direction = np.corrcoef(response.values.T).min() >= _MIN_NODE_CORRELATION
            if not is_one_direction:
                raise InputError(
                    f"the columns of {file.path} move independently: expected nodes of one level in one direction"
                )
    return responses


def _number_floors(
    responses: Mapping[int, Response], story_count: int | None, file: RecorderFile
) -> dict[int, Response]:
    """Return `responses` by floor from 0. They are those of all floors, with or without the ground."""
    numbers = list(responses)
    if story_count is None:
        raise InputError(f"{file.path}: the number of stories is unknown, so expected drifts too")
    if numbers[-1] - numbers[0] + 1 == len(numbers):
        if len(numbers) == story_count + 1 and numbers[0] in (0, 1):
            return dict(enumerate(responses.values()))
        if len(numbers) == story_count and numbers[0] in (1, 2) and responses[numbers[0]].values.any():
            return dict(enumerate(responses.values(), 1))
    raise InputError(
        f"{_describe_levels(file, numbers)}: expected the {story_count} floors up to the roof in one direction, with "
        "or without the ground before them"
    )


def _describe_levels(file: RecorderFile, numbers: list[int]) -> str:
    if file.number is None:
        return f"{file.path} has {len(numbers)} columns"
    return f"{file.path} and the like are for the levels {listed(map(str, numbers), 12)}"


def _validate_ground_motion(ground: Floats, relative: Floats, path: Path) -> None:
    """Reject a `ground` motion whose sign, scale or time is not that behind the roof's `relative` acceleration.

    The roof lags behind the ground, so `relative` is `-ground` in the first step and at high frequencies.
    """
    changes = np.diff(ground, 2)
    factors = [-(np.diff(relative, 2) @ changes) / (changes @ changes)] if changes.any() else [0.0]
    factors += [-relative[step] / ground[step] for step in np.flatnonzero(ground)[:1]]
    if not any(1 / _MAX_GROUND_MISMATCH <= factor <= _MAX_GROUND_MISMATCH for factor in factors):
        raise InputError(
            f"the accelerations do not fit {path}, but suggest {factors[0]:.3g} times it: check the record, its scale, "
            f"dt and ground_unit in {ANALYSES}.csv, and demands.units.PFA"
        )
