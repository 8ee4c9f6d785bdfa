"""A generator that writes a study from a short description."""

from typing import Any

import attrs

import pbee


@attrs.frozen
class GeneratedStudy:
    study: dict[str, Any]


@attrs.frozen
class Warehouse:
    """A one-story warehouse whose only loss is collapse. The figures are illustrative."""

    area: float = pbee.option("The floor area, in m².", above=0)

    def generate(self, registry: pbee.Registry) -> GeneratedStudy:
        study = {
            "im": "PGA",
            "building": {"stories": 1, "replacement_cost": 900 * self.area},
            "collapse": {"median": 1.1, "beta": 0.5},
        }
        return GeneratedStudy(study)
