"""Derives the keys of a study from a building's description, each with its origin."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee.hazard import HazardCurve
from pbee.registry import Registry
from pbee_plugins.building.screening import site
from pbee_plugins.building.screening.options import DescriptionOptions
from pbee_plugins.building.screening.rules import StudyRules
from pbee_plugins.building.screening.study import DescribedStudy
from pbee_plugins.building.screening.update import update_study
from pbee_plugins.damage.normative import building


@attrs.frozen
class Description(DescriptionOptions):
    """A short description of a building. It needs one of year, code, or sds with sd1."""

    def generate(self, registry: Registry) -> DescribedStudy:
        """Return the building study that this description implies."""
        rules, files = StudyRules(self, registry), dict[str, HazardCurve]()
        rules.derive_structure()
        if self.hazard is not None:
            files = rules.add_hazard(site.read_site_curves(self, registry))
        else:
            rules.add_measure(self.im or "")
        rules.derive_total_loss(has_curve={key for key in ("pga", "sa1") if f"demands.{key}_hazard" in rules.keys})
        inventory = rules.generate_inventory()
        occupancies = " and ".join(building.sum_areas(building.split_story_areas(self.occupancy, self.areas_m2)))
        name = self.name or f"{self.stories}-story {self.system} {occupancies} building"
        return DescribedStudy(name=name, derived=dict(rules.keys), curves=files, inventory=inventory)

    @staticmethod
    def update_study(
        study: Mapping[str, Any], fixed_keys: Collection[str], base: Path, registry: Registry
    ) -> Mapping[str, Any]:
        """Return a generated `study` with its stale derived values recomputed, except those of `fixed_keys`."""
        return update_study(study, fixed_keys, base, registry)
