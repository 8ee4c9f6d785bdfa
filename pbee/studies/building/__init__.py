"""The building study: one building, from hazard to annual loss."""

from pbee.studies.building.estimator import StudyEstimator
from pbee.studies.building.result import BuildingResult
from pbee.studies.building.schema import BuildingFile
from pbee.studies.building.study import BuildingStudy

__all__ = ["BuildingFile", "BuildingResult", "BuildingStudy", "StudyEstimator"]
