"""The loss of a loaded building study with some of its keys changed."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from pbee._internal.execution import Execution
from pbee.errors import InputError, located
from pbee.hazard import HazardCurve, Shaking
from pbee.loss import BuildingModel
from pbee.risk import Estimate, LossEstimator
from pbee.studies.building.result import BuildingResult
from pbee.studies.building.study import BuildingStudy
from pbee.studies.document import Document
from pbee.studies.section_cache import SectionCache, reusing_sections


class StudyEstimator:
    """Estimates the annual loss of `study` with changed keys, or its scenario's loss if it has no hazard.

    The arguments are those of `pbee.risk.LossEstimator`. `result` is that of `study.run()`, which is calculated in
    `measures` unless it is given. Unchanged sections are not read again, so create a new estimator if a file changes.
    """

    def __init__(
        self,
        study: BuildingStudy,
        measures: Sequence[str] = ("cost",),
        return_periods: Sequence[float] = (),
        execution: Execution | None = None,
        result: BuildingResult | None = None,
    ) -> None:
        self.study, self._execution, self._section = study, execution, "hazard" if study.hazard else "scenario"
        self._cache: SectionCache = {}
        self._lock = threading.Lock()
        model, shaking = self._build_subject(study.document)
        full_result = (result.annual or result.scenario) if result else None
        self._estimator = LossEstimator(model, shaking, measures, return_periods, execution, full_result=full_result)

    def estimate(self, changes: Mapping[str, Any] | Document) -> Estimate:
        """Return the loss with the dotted keys of `changes` set in the study, or that of a whole edited document."""
        document = changes if isinstance(changes, Document) else self.study.document.changed(changes)
        return self._estimator.estimate(*self._build_subject(document))

    def _build_subject(self, document: Document) -> tuple[BuildingModel, HazardCurve | Shaking]:
        with self._lock, reusing_sections(self._cache), located(document.source):
            document = attrs.evolve(document.changed({"uncertainty": False}), source="")
            variant = BuildingStudy.load(document, self.study.registry)
            if (shaking := variant.hazard if self._section == "hazard" else variant.shaking) is None:
                raise InputError(f"there is no loss to estimate: expected a [{self._section}]")
            return variant.build(self._execution), shaking
