"""Pairs each FEMA P-58 component with its braced, anchored or ductile variant."""

import re
from functools import cache

from pbee.damage.library import VariantRule
from pbee_plugins.databases.dlml import load_dataset, read_supplement

# A name of equipment has three parts: its kind and capacity, its restraint, and what the fragility covers.
_UNANCHORED = re.compile(r"(.+) - (?:Unanchored|Vibration isolated) equipment .+ - Equipment fragility only")
_ANCHORED = re.compile(r"(.+) - Equipment that is either hard anchored .+ - Equipment fragility only")


def find_variant_rules(id: str) -> tuple[VariantRule, ...]:
    """Return the variants of the component `id`, which is spelled as in simcenter-dlml."""
    if (match := _UNANCHORED.fullmatch(_get_name(id))) and (anchored := _index_anchored_equipment().get(match[1])):
        return (VariantRule(id=anchored, description="anchored equipment"),)
    for entry in read_supplement("p58-variants.toml")["variants"]:
        if match := re.fullmatch(entry["pattern"], id.replace(".", "", 2)):
            additions = tuple(map(match.expand, entry.get("additions", ())))
            return (
                VariantRule(id=match.expand(entry["variant"]), description=entry["description"], additions=additions),
            )
    return ()


def _get_name(id: str) -> str:
    return " ".join(load_dataset("fema-p58").descriptions.get(id, {}).get("Description", "").split())


@cache
def _index_anchored_equipment() -> dict[str, str]:
    """Return the ids by kind and capacity."""
    return {
        match[1]: id for id in load_dataset("fema-p58").fragilities if (match := _ANCHORED.fullmatch(_get_name(id)))
    }
