"""The first estimates of one study's edits, which reuse the sections that an edit leaves unchanged."""

import threading
import time
from pathlib import Path

from pbee import Execution, load_study
from pbee.app.file_stamps import FileStamps
from pbee.io import recording_inputs
from pbee.studies import BuildingResult, BuildingStudy, Document, Study
from pbee.studies.preview import preview_study
from pbee.studies.section_cache import SectionCache, reusing_sections


def is_live(study: Study | None) -> bool:
    """Return whether `study` is calculated after every edit: a building that needs no structural analysis."""
    return isinstance(study, BuildingStudy) and study.model is not None


class Previewer:
    """A reused section has no read report and no provenance, so only previews come from here.

    `is_active` says that the last valid study was live, so that the next one probably is.
    """

    def __init__(self, execution: Execution) -> None:
        self.is_active, self._execution = False, execution
        self._sections: SectionCache = {}
        self._stamps, self._lock = FileStamps(), threading.Lock()

    def compute_preview(self, document: Document) -> BuildingResult | None:
        """Return None if the study is not live."""
        with self._lock, recording_inputs() as inputs:
            if self._stamps.has_changed():
                self._sections, self._stamps = {}, FileStamps()
            start_ns = time.time_ns()
            try:
                with reusing_sections(self._sections):
                    study = load_study(document)
            finally:
                self._stamps.add(map(Path, inputs), start_ns)
        return preview_study(study, self._execution) if isinstance(study, BuildingStudy) and is_live(study) else None
