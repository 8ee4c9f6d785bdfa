"""An open study: its file, its latest evaluation and result, and the pinned design."""

import threading
import time
import tomllib
from pathlib import Path
from typing import Any

import attrs

from pbee import Execution, InputError, Registry, compare
from pbee._internal.progress import get_status
from pbee.app import charts
from pbee.app.evaluation import Evaluation, Outcome
from pbee.app.previewer import Previewer
from pbee.app.project import Project
from pbee.app.study_file import StudyFile
from pbee.results import Result
from pbee.studies import BuildingResult, get_study_kind


class Session:
    """Evaluates the study at `path` again whenever it or a file that it names has changed.

    `lock` must be held to edit the file. `version` increases with every change of what `get_status` returns.
    """

    def __init__(self, project: Project, path: Path, execution: Execution) -> None:
        self.project, self.path, self.execution = project, path, execution
        self.file = StudyFile(path, project.resolve(path.with_name(f".{path.name}.history")))
        self.lock, self.version = threading.RLock(), 0
        self.latest: Evaluation | None = None
        self._requested: Evaluation | None = None
        self._outcome: Outcome | None = None
        self._pinned: Outcome | None = None
        self._previewer = Previewer(execution)
        self._changed = threading.Condition(self.lock)

    def get_document(self) -> dict[str, Any]:
        """Return the file's text and revision, with its `data` and `kind` if it is valid TOML."""
        with self.lock:
            version = self.file.read()
            undo_count, redo_count = self.file.count_steps(version)
        document = {"text": version.text, "revision": version.revision, "undo": undo_count, "redo": redo_count}
        try:
            data = tomllib.loads(version.text)
        except ValueError, RecursionError:
            return document | {"data": None, "kind": None}
        return document | {"data": data, "kind": get_study_kind(data, Registry())}

    def refresh(self, is_requested: bool = False) -> Evaluation:
        """Return the evaluation of the files as they are now, and start it if there is none or if `is_requested`."""
        with self.lock:
            latest, revision = self.latest, self.file.read().revision
            if latest and not is_requested and latest.revision == revision and not latest.has_changed_inputs():
                return latest
            # A run that the user started may be long, so only Cancel or another run ends it.
            if is_requested:
                self.cancel()
            elif latest and not latest.is_requested:
                latest.cancel()
            self.latest = Evaluation(
                self.project, self.path, revision, self.execution, self._previewer, self._publish, is_requested
            )
            self._requested = self.latest if is_requested else self._requested
            self.latest.start()
            self._publish(None)
            return self.latest

    def cancel(self) -> None:
        for evaluation in filter(None, (self.latest, self._requested)):
            evaluation.cancel()

    def set_pinned(self, is_pinned: bool) -> None:
        """Pin the present result, with which later ones are compared, or else remove the pin."""
        with self.lock:
            self._pinned = self._get_final_outcome() if is_pinned else None
            self._publish(None)

    def get_result(self) -> Result:
        return self._get_final_outcome().result

    def compare_with_pinned(self) -> Result:
        pinned, current = self._pinned and self._pinned.result, self.get_result()
        if not (isinstance(pinned, BuildingResult) and isinstance(current, BuildingResult)):
            raise InputError("no design is pinned: pin a building's result, and then change the study")
        return compare([attrs.evolve(pinned, name="Pinned design"), attrs.evolve(current, name="Present design")])

    def render_charts(self) -> str:
        """Return the charts beside the headlines of the latest result, with the pinned design's curve."""
        outcome, pinned = self._outcome, self._pinned
        return charts.render_result_charts(outcome.result, pinned.result if pinned else None) if outcome else ""

    def wait_for_status(self, known_version: int, timeout: float) -> dict[str, Any]:
        """Return the status once it differs from `known_version`, or after `timeout` seconds only the progress."""
        with self.lock:
            self.refresh()
            self._changed.wait_for(lambda: self.version != known_version, timeout)
            latest, outcome, requested = self.latest, self._outcome, self._requested
            assert latest
            active = requested if requested and requested.is_busy else latest
            progress = get_status(time.monotonic() - active.start_time)._asdict() if active.is_busy else None
            status = {"version": self.version, "progress": progress}
            if self.version == known_version:
                return status
            return status | {
                "revision": latest.revision,
                "check": latest.start_time,
                "stage": latest.stage,
                "is_requested": active.is_requested and active.is_busy,
                **latest.details,
                "result": outcome and outcome.view | {"is_current": outcome.evaluation is latest},
                "pinned": self._pinned and self._pinned.view,
            }

    def _get_final_outcome(self) -> Outcome:
        with self.lock:
            outcome = self._outcome
            if not outcome or outcome.view["is_preliminary"] or outcome.evaluation is not self.refresh():
                raise InputError("the study as it is now has no final result: wait for it, or press Run")
            return outcome

    def _publish(self, outcome: Outcome | None) -> None:
        with self.lock:
            previous = self._outcome
            if outcome and not (previous and previous.evaluation.start_time > outcome.evaluation.start_time):
                self._outcome = attrs.evolve(outcome, view=outcome.view | {"version": self.version})
            self.version += 1
            self._changed.notify_all()
