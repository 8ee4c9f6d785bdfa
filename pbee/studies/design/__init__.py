"""The values of a building study's keys that meet targets on its results."""

from pbee.studies.design.result import Design
from pbee.studies.design.running import design

__all__ = ["Design", "design"]
