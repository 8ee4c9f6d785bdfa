"""Converts a configuration's inventory and databases."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import attrs

from pbee.damage import Library
from pbee.errors import InputError
from pbee.io import read_table
from pbee_plugins.databases.dlml import DATASET_PATHS, load_dataset
from pbee_plugins.databases.hazus import HAZUS_CONSEQUENCE_ID
from pbee_plugins.databases.pelicun import BUILDING_ROW_IDS, Pelicun
from pbee_plugins.databases.pelicun_study.configuration import Configuration
from pbee_plugins.databases.pelicun_study.damage_process import has_hazus_collapse
from pbee_plugins.databases.pelicun_tables import PelicunTables

_DATABASES = {
    "FEMA P-58": "fema-p58",
    "Hazus Earthquake": "hazus",
    "Hazus Earthquake - Buildings": "hazus",
    "Hazus Earthquake - Lifeline Facilities": "hazus",
    "Hazus Earthquake - Stories": "hazus-story",
} | {f"seismic/building/{path}": name for name, path in DATASET_PATHS.items()}
_LIBRARY = "imported-components"


def convert_inventory(config: Configuration, nondirectional_factor: float) -> dict[str, Any]:
    """Return the study's `inventory`, with its `databases` or `libraries`."""
    config.mark_used(key := "Asset/ComponentAssignmentFile")
    file = config.settings.get("inventory.file") or config.get_file(key)
    file, repair = file or config.require_setting("inventory.file", key), config.repair_key
    fragility_sources = price_sources = _read_databases(config, "Asset/ComponentDatabase")
    if config.peek(repair):
        price_sources = _read_databases(config, f"{repair}/ConsequenceDatabase")
    else:
        message = "there is no DL.Losses, so components take the consequences of their own database"
        config.add_note(message, "losses-missing")
    if len(fragility_sources) > 1 or len(price_sources) > 1:
        fragility_sources, price_sources = _select_used_databases(file, fragility_sources, price_sources)
    user_files = config.get_file("Asset/ComponentDatabasePath"), config.get_file(f"{repair}/ConsequenceDatabasePath")
    if not (fragility_sources or user_files[0]):
        raise config.create_error("Asset/ComponentDatabase", "a database such as FEMA P-58, or a ComponentDatabasePath")
    if config.get_text(f"{repair}/MapApproach") not in (None, "Automatic"):
        reason = "each component takes the consequences of its own ID; a library can give it others"
        config.drop(f"{repair}/MapApproach", reason)
    key = f"{repair}/DecisionVariables"
    variables = [name for name in config.list_keys(key) if config.get_flag(f"{key}/{name}")]
    config.has_loss_ratios = bool(price_sources) and all(name.startswith("hazus") for name in price_sources)
    occupancy, inventory = config.get_text("Asset/OccupancyType"), {"file": file, "incomplete": "skip"}
    if any(user_files) or price_sources != fragility_sources or len(fragility_sources) > 1:
        files = [path for path in dict.fromkeys(user_files) if path]
        library = _build_library(config, _read_component_ids(file), files, fragility_sources, price_sources)
        return {"libraries": [library], "inventory": inventory | {"database": library.name}}
    inventory["database"] = database = fragility_sources[0]
    if not config.has_loss_ratios:
        return {"inventory": inventory}
    options = {
        "occupancy": occupancy or config.require_setting(f"databases.{database}.occupancy", "Asset/OccupancyType"),
        "nondirectional_factor": nondirectional_factor,
    }
    if not variables or "Time" in variables:
        options["repair_days"] = True
    if not has_hazus_collapse(config):
        options["collapse"] = False
    version = DATASET_PATHS[database].partition("/")[2]
    config.add_note(f"Hazus's parameters are those of simcenter-dlml's {version}", "hazus-version")
    return {"databases": {database: options}, "inventory": inventory}


def get_hazus_replacement_days(databases: Mapping[str, Mapping[str, Any]]) -> float | None:
    """Return pelicun's default replacement time for the study's `databases`: that of complete structural damage."""
    for name, options in databases.items():
        if options.get("repair_days") and options.get("collapse", True):
            row = load_dataset(name).consequences.get(f"STR.{str(options['occupancy']).upper()}-Time")
            return float(row["ds5-theta_0"]) if row else None
    return None


def _read_databases(config: Configuration, key: str) -> list[str]:
    """Return the databases in the comma-separated list at `key`, by precedence: in pelicun a later one overrides."""
    names = [name.strip() for name in (config.get_text(key) or "").split(",")]
    names = [name for name in names if name not in ("", "None", "User Defined")]
    if not set(names) <= _DATABASES.keys():
        known = ", ".join(name for name in _DATABASES if "/" not in name)
        raise config.create_error(key, f"one or more of {known}, or None")
    return list(dict.fromkeys(_DATABASES[name] for name in reversed(names)))


def _read_component_ids(inventory: Path) -> list[str]:
    table = read_table(inventory)
    return [id for id in dict.fromkeys(table.text(table.find("ID") or 0)) if id not in BUILDING_ROW_IDS]


def _select_used_databases(
    inventory: Path, fragility_sources: list[str], price_sources: list[str]
) -> tuple[list[str], list[str]]:
    """Return both lists without the databases that supply none of the inventory's components."""
    remaining_ids, used = {id.replace(".", "") for id in _read_component_ids(inventory)}, []
    for name in fragility_sources:
        if ids := remaining_ids & {id.replace(".", "") for id in load_dataset(name).fragilities}:
            remaining_ids -= ids
            used.append(name)
    if remaining_ids:
        return fragility_sources, price_sources
    # Both of Hazus's databases price the same IDs, and FEMA P-58 none of them.
    first_by_family = {name.startswith("hazus"): name for name in reversed(price_sources)}
    used_prices = {first_by_family.get(name.startswith("hazus")) for name in used}
    return used, [name for name in price_sources if name in used_prices] or price_sources


def _build_library(
    config: Configuration, ids: list[str], files: list[Path], fragility_sources: list[str], price_sources: list[str]
) -> Library:
    """Return the components `ids`. The rows of the user's `files` replace those of the databases, as in pelicun."""
    tables, occupancy = PelicunTables(), config.get_text("Asset/OccupancyType")
    for file in files:
        tables.read_file(file)
    for id in BUILDING_ROW_IDS:
        if id in tables.fragilities or id in tables.consequences:
            advice = "give its parameters under [collapse], [demolition] or [building]"
            config.record_dropped(advice, f"the row {id} of your tables")
    _add_database_rows(tables, ids, fragility_sources, price_sources)
    by_occupancy = any(map(HAZUS_CONSEQUENCE_ID.fullmatch, tables.consequences))
    if by_occupancy and not occupancy:
        raise InputError("DL.Asset.OccupancyType is missing: Hazus's costs follow it")
    source = " and ".join([*(file.name for file in files), *dict.fromkeys(fragility_sources + price_sources)])
    reader = Pelicun(occupancy=occupancy if by_occupancy else None, collapse=has_hazus_collapse(config))
    available = [id for id in ids if id in tables.fragilities or id in tables.functions]
    library = reader.build_library(tables, available, source)
    if library.errors:
        raise InputError(*chain(*library.errors.values()))
    components = library.components.values()
    config.has_loss_ratios = any(c.ratios_of_building for c in components) and not any(c.currency for c in components)
    config.notes += tables.warnings
    message = f"the library {_LIBRARY} holds the inventory's components, from {source}; import again if those change"
    config.add_note(message, "library-generated")
    return attrs.evolve(library, name=_LIBRARY)


def _add_database_rows(
    tables: PelicunTables, ids: list[str], fragility_sources: list[str], price_sources: list[str]
) -> None:
    """Store each component's rows under its spelling in `ids`, as the dots differ between pelicun's versions."""
    spellings = {id.replace(".", ""): id for id in ids}

    def respell(id: str) -> str:
        return id if id in ids else spellings.get(id.replace(".", ""), id)

    tables.fragilities = {respell(id): row for id, row in tables.fragilities.items()}
    tables.consequences = {respell(id): rows for id, rows in tables.consequences.items()}
    tables.functions = {respell(id): rows for id, rows in tables.functions.items()}
    tables.errors = {respell(id): errors for id, errors in tables.errors.items()}
    needed = set(ids) - tables.functions.keys()
    for dataset in map(load_dataset, fragility_sources):
        for id in dataset.fragilities:
            if respell(id) in needed:
                tables.fragilities.setdefault(respell(id), dataset.fragilities[id])
                tables.metadata.setdefault(respell(id), dataset.descriptions.get(id))
    for dataset in map(load_dataset, price_sources):
        for row_id in dataset.consequences:
            id, _, measure = row_id.rpartition("-")
            if respell(id) in needed or HAZUS_CONSEQUENCE_ID.fullmatch(id):
                rows = tables.consequences.setdefault(respell(id), {})
                rows.setdefault(measure.casefold(), dataset.consequences[row_id])
