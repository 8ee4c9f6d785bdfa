"""A building's mean loss with one assumption changed at a time."""

from pbee.studies.sensitivity.result import Sensitivity
from pbee.studies.sensitivity.running import sensitivity

__all__ = ["Sensitivity", "sensitivity"]
