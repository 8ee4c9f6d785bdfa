"""One check of a study, and the calculations that follow it, on a thread that can be cancelled."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import attrs

from pbee import Execution, InputError, load_study
from pbee._internal.attribution import find_plugin_name
from pbee._internal.progress import Progress
from pbee.access import CODE_NOT_RUN, restrict_access
from pbee.app import views
from pbee.app.file_stamps import FileStamps
from pbee.app.previewer import Previewer, is_live
from pbee.app.problems import describe_problems, iterate_strings
from pbee.app.project import Project
from pbee.cancellation import TaskCancelled, cancel_when, raise_if_cancelled
from pbee.cautions import Diagnostic
from pbee.io import recording_inputs
from pbee.results import Result
from pbee.studies import Document, Study

type Stage = Literal["checking", "invalid", "ready", "estimating", "running", "done", "cancelled", "failed"]

BUSY_STAGES = ("checking", "estimating", "running")


@attrs.frozen
class Outcome:
    """A `result` with its `view` for the page. It is out of date unless its `evaluation` is the latest."""

    evaluation: Evaluation
    result: Result
    view: dict[str, Any]


@attrs.define(eq=False)
class Evaluation:
    """Checks the study at `path`. A building study that needs no structural analysis is then calculated unasked.

    With `is_requested`, the user has pressed Run: any study runs, with its code, and writes its results directory.
    `publish` receives each outcome, and None after any other change of state.
    """

    project: Project
    path: Path
    revision: str
    execution: Execution
    previewer: Previewer
    publish: Callable[[Outcome | None], None]
    is_requested: bool = False

    stage: Stage = "checking"
    study: Study | None = None
    details: dict[str, Any] = attrs.field(factory=dict)
    start_time: float = attrs.field(factory=time.monotonic)
    _data: dict[str, Any] = attrs.field(factory=dict)
    _file_stamps: FileStamps = attrs.field(factory=FileStamps)
    _cancelled: threading.Event = attrs.field(factory=threading.Event)

    @property
    def is_busy(self) -> bool:
        return self.stage in BUSY_STAGES

    def start(self) -> None:
        threading.Thread(target=self._evaluate, name="pbee-evaluation").start()

    def cancel(self) -> None:
        self._cancelled.set()

    def has_changed_inputs(self) -> bool:
        """Return whether a file that the study names has been saved, created or deleted since the check."""
        return self._file_stamps.has_changed()

    def _evaluate(self) -> None:
        try:
            with (
                restrict_access(self.project.directory, may_run_code=self.is_requested),
                cancel_when(self._cancelled.is_set),
                # The page shows the progress, and the terminal does not.
                Progress("", enabled=False),
            ):
                has_preview = self.previewer.is_active and not self.is_requested and self._publish_preview()
                self._calculate(self._load_study(), has_preview)
        except TaskCancelled:
            self._set_stage("cancelled")
        except InputError as error:
            problems = [problem for problem in error.problems if problem.code != CODE_NOT_RUN]
            code_problems = [problem for problem in error.problems if problem.code == CODE_NOT_RUN]
            self.details |= {"problems": self._describe(problems), "notices": self._describe(code_problems)}
            self._set_stage("failed" if self.study else "invalid" if problems else "ready")
        except Exception as error:
            logging.getLogger("pbee").exception("%s could not be calculated", self.path)
            plugin_name = find_plugin_name(error) or "pbee"
            message = f"{plugin_name} failed: {type(error).__name__}: {error}. The terminal shows the calls"
            self.details |= {"problems": self._describe([Diagnostic(message)])}
            self._set_stage("failed")

    def _load_study(self) -> Study:
        start_ns = time.time_ns()
        with recording_inputs() as inputs:
            try:
                document = Document.load(self.path)
                self._data = dict(document.data)
                self.study = load_study(document)
            finally:
                self.details |= {"readings": views.describe_readings(inputs.readings, self.project)}
                self._stamp_files(map(Path, inputs), start_ns)
        self.details |= views.describe_study(self.study, self._data, self.project)
        return self.study

    def _stamp_files(self, paths: Iterable[Path], start_ns: int) -> None:
        named = (self.path.parent / text for _, text in iterate_strings(self._data) if "." in text and len(text) < 200)
        watched = {path for path in (*paths, *named) if path.is_relative_to(self.project.directory)} - {self.path}
        self._file_stamps.add(watched, start_ns)

    def _calculate(self, study: Study, has_preview: bool) -> None:
        raise_if_cancelled()
        self.previewer.is_active = is_live(study)
        if not self.is_requested:
            if not is_live(study):
                return self._set_stage("ready")
            if not has_preview:
                self._set_stage("estimating")
                self._publish_preview()
        self._set_stage("running")
        result = study.run(self.execution)
        self._publish_result(result, is_preliminary=False)
        if self.is_requested:
            directory = self.project.resolve(self.path.with_name(f"{self.path.stem}-results"))
            self.details |= {"saved": self.project.get_relative_name(result.save(directory))}
        self._set_stage("done")

    def _publish_preview(self) -> bool:
        """Return whether there is a first estimate. The check and the full run, which follow, report any error."""
        with suppress(InputError):
            if result := self.previewer.compute_preview(Document.load(self.path)):
                self._publish_result(result, is_preliminary=True)
                return True
        return False

    def _publish_result(self, result: Result, is_preliminary: bool) -> None:
        view = views.describe_result(result, self.project, is_preliminary)
        raise_if_cancelled()
        self.publish(Outcome(self, result, view))

    def _describe(self, problems: Iterable[str]) -> list[dict[str, Any]]:
        return describe_problems(problems, self.project, self.path, self._data)

    def _set_stage(self, stage: Stage) -> None:
        self.stage = stage
        self.publish(None)
