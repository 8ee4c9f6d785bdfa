"""Reads the functions of an NRML vulnerability model as components, each a whole building with a loss function."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element

import attrs
import numpy as np

from pbee.damage import Component, Library, LossCurve, LossFunction
from pbee.io import read_xml
from pbee.names import im_unit
from pbee.vulnerability import VulnerabilityFunction, read_model

_CASUALTY_CATEGORY = re.compile(r"occupant|fatal|injur|death|casualt|resident|affectedpop|population")
_GROUPS = ("structural", "nonstructural", "contents")
_NON_REPAIR_CATEGORIES = ("business_interruption", "area", "number")


@attrs.frozen
class NrmlFunctions:
    """Each function is a component whose demand is the intensity itself. Its mean loss ratio and its coefficient of
    variation are each linear between levels; loss is 0 below the first, and constant above the last."""

    def recognises(self, path: Path) -> bool:
        return path.suffix.casefold() == ".xml" and next(read_xml(path).iter("vulnerabilityModel"), None) is not None

    def read(self, paths: Sequence[Path]) -> Library:
        models = {path: read_model(path) for path in paths}
        total_counts = Counter(function.id for model in models.values() for function in model.functions)
        components, errors, reports = dict[str, Component](), dict[str, tuple[str, ...]](), []
        for path, model in models.items():
            attributes, assumed = _read_attributes(read_xml(path)), ["a function gives no loss below its first level"]
            counts = Counter(function.id for function in model.functions)
            for function in model.functions:
                assert isinstance(function, VulnerabilityFunction)
                id = f"{function.id} {path.stem}" if total_counts[function.id] > counts[function.id] else function.id
                id = f"{id} {function.im}" if counts[function.id] > 1 else id
                category, distribution = attributes.get(function.id, attributes[""])
                if _CASUALTY_CATEGORY.search(category):
                    errors[id] = (f"{path}: {function.id} has lossCategory = {category!r}: expected a loss of value",)
                    continue
                components[id] = _build_component(function, category, distribution, path.name)
                if id != function.id:
                    assumed.append(f"{function.id} is called {id!r}, as another function has its id")
                if distribution == "PM":
                    assumed.append("probability masses become a distribution with their mean and deviation")
            if model.reading:
                reports.append(attrs.evolve(model.reading, assumed=dict.fromkeys([*model.reading.assumed, *assumed])))
        warnings = tuple(warning for model in models.values() for warning in model.warnings)
        return Library(paths[0].stem, components, warnings=warnings, errors=errors, readings=tuple(reports))


def _read_attributes(root: Element) -> dict[str, tuple[str, str]]:
    """Return each function's loss category and distribution by its id, which is "" for a function with none."""
    by_id, category = {"": ("", "")}, ""
    for element in root.iter():
        values = {name.casefold(): text.strip() for name, text in element.attrib.items()}
        category = values.get("losscategory", category).casefold()
        if element.tag in ("vulnerabilityFunction", "discreteVulnerability"):
            distribution = values.get("dist") or values.get("probabilisticdistribution", "")
            by_id[values.get("id") or values.get("vulnerabilityfunctionid", "")] = category, distribution.upper()
    return by_id


def _build_component(function: VulnerabilityFunction, category: str, declared: str, source: str) -> Component:
    """`declared` is the file's code of the distribution, such as BT."""
    means, cautions = function.means, []
    distribution: Literal["lognormal", "beta"] = "lognormal"
    if declared in ("BT", "PM") and np.all((means * function.covs) ** 2 <= means * (1 - means) + 1e-9):
        distribution = "beta" if means.max() <= 1 else distribution
    elif declared not in ("LN", "") and function.covs.any():
        cautions.append(f"its dispersion ({declared}) fits no beta distribution, so a lognormal has the same moments")
    if category in _NON_REPAIR_CATEGORIES:
        cautions.append(f"its lossCategory is {category}, but it counts as repair cost")
    demands, amounts, covs = (tuple(values.tolist()) for values in (function.levels, means, function.covs))
    if demands[0] or len(demands) == 1:
        demands, amounts, covs = (demands[0], *demands), (0.0, *amounts), (covs[0], *covs)
    return Component(
        name=function.id,
        group=category if category in _GROUPS else "whole-building",
        source=source,
        demand=function.im,
        demand_unit=im_unit(function.im) or function.im,
        loss_function=LossFunction(demands, {"cost": LossCurve(amounts, True, covs=covs, distribution=distribution)}),
        caution="; ".join(cautions),
        ratios_of_building=category != "contents",
    )
