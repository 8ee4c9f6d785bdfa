"""Converts the JSON configuration that pelicun 3 and SimCenter's PBE share to a study."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee import ImportedStudy
from pbee.damage import is_plain_money
from pbee.io import read_json, read_text
from pbee.text import number
from pbee_plugins.databases.pelicun_study.components import convert_inventory, get_hazus_replacement_days
from pbee_plugins.databases.pelicun_study.configuration import Configuration
from pbee_plugins.databases.pelicun_study.damage_process import convert_damage_process
from pbee_plugins.databases.pelicun_study.demands import convert_demands

_REPLACEMENT_UNITS = {
    "Time": {"worker_day": 1.0},
    "Carbon": {"kg": 1.0, "ton": 1000.0, "lb": 0.45359237},
    "Energy": {"MJ": 1.0, "J": 1e-6},
}
_P58_CURRENCY = "2011 USD"
_MAX_CURRENCY_LENGTH = 20
_MAX_BETA = 2
# pelicun truncates a normal at 0, which raises its mean by over 1% beyond this coefficient of variation.
_MAX_NORMAL_COV = 0.42
_DEFAULT_NONDIRECTIONAL_FACTOR = 1.2
_DEFAULT_DEMAND_OFFSETS = {"PFA": -1, "PFV": -1}
# By (AcrossFloors, AcrossDamageStates).
_ECONOMIES = {(True, False): "damage-state", (True, True): "inventory", (False, False): "story"}
_LOG_OPTIONS = ("Verbose", "LogShowMS", "LogFile", "PrintLog", "ShowWarnings", "ListAllDamageStates", "ErrorSetup")


@attrs.frozen
class PelicunStudy:
    """Carries over the section DL, and names each of its keys that has no equivalent."""

    def recognises(self, path: Path) -> bool:
        if path.suffix.casefold() != ".json" and not read_text(path).lstrip().startswith("{"):
            return False
        data = read_json(path)
        return isinstance(data, dict) and bool({"DL", "DamageAndLoss", "GeneralInformation"} & data.keys())

    def read(self, path: Path, settings: Mapping[str, Any]) -> ImportedStudy:
        config = Configuration.read(path, settings)
        analysis = _convert_analysis(config)
        inventory = convert_inventory(config, analysis.get("nondirectional_factor", _DEFAULT_NONDIRECTIONAL_FACTOR))
        database = inventory["inventory"]["database"]
        if database.startswith("hazus"):
            analysis.pop("nondirectional_factor", None)
        study = {
            "name": config.get_text("/GeneralInformation/AssetName") or config.get_text("/GeneralInformation/name"),
            "building": _convert_building(config, database),
            **convert_demands(config),
            **inventory,
            "analysis": analysis,
        }
        if days := get_hazus_replacement_days(inventory.get("databases", {})):
            study["building"].setdefault("replacement_days", days)
        study["forced_damage"] = convert_damage_process(config, study)
        config.mark_used("Outputs", "Asset/PlanArea", *(f"Options/{key}" for key in _LOG_OPTIONS))
        config.drop_unused()
        message = "there is no [hazard], so no annual results: add one, and demands at further intensities"
        config.add_note(message, "hazard-missing")
        return ImportedStudy(
            str(path),
            {key: value for key, value in study.items() if value},
            tuple(config.dropped),
            tuple(config.notes),
            unsupported=tuple(config.unsupported),
            input_warnings=tuple(config.warnings),
        )


def _convert_building(config: Configuration, database: str) -> dict[str, Any]:
    stories = config.get_integer("Asset/NumberOfStories") or config.get_integer("/GeneralInformation/NumberOfStories")
    building = {"stories": stories or config.require_setting("building.stories", "Asset/NumberOfStories")}
    for measure in ("Cost", "Time", "Carbon", "Energy"):
        building |= _convert_replacement(config, measure)
    if currency := _convert_currency(config, database):
        building["currency"] = currency
    if not building.get("replacement_cost"):
        if config.has_loss_ratios and "building.replacement_cost" not in config.settings:
            message = "building.replacement_cost is 1, so costs are ratios of it, as in pelicun; enter the real one"
            config.add_note(message, "replacement-cost-assumed")
            building["replacement_cost"] = 1.0
        else:
            key = f"{config.repair_key}/ReplacementCost/Median"
            building["replacement_cost"] = config.require_setting("building.replacement_cost", key)
    # pelicun's configuration has no threshold.
    return building | {"total_loss_threshold": math.inf}


def _convert_currency(config: Configuration, database: str) -> str:
    """Return the currency of the replacement cost, unless FEMA P-58's prices are in another."""
    unit = config.get_text(f"{config.repair_key}/ReplacementCost/Unit") or ""
    label = re.sub(r"^(.+?)[_ ]((?:19|20)\d\d)$", r"\2 \1", unit.replace("US$", "USD"))
    if database != "fema-p58" or "databases.fema-p58.cost_factor" in config.settings:
        return label if unit != "loss_ratio" and len(label) <= _MAX_CURRENCY_LENGTH and label.isprintable() else ""
    if label in ("", "USD", _P58_CURRENCY):
        return _P58_CURRENCY
    config.record_dropped(
        f"one currency: the replacement cost is in {unit}, and FEMA P-58's prices are in {_P58_CURRENCY}. As in "
        "pelicun, nothing is converted, until you set databases.fema-p58.cost_factor and building.currency"
    )
    return ""


def _convert_replacement(config: Configuration, measure: str) -> dict[str, float]:
    """Return the keys of [building] for one measure."""
    key, is_cost = f"{config.repair_key}/Replacement{measure}", measure == "Cost"
    median, unit = config.get_number(f"{key}/Median"), config.get_text(f"{key}/Unit") or ""
    family, theta_1 = config.get_text(f"{key}/Distribution"), config.get_number(f"{key}/Theta_1")
    if median is None:
        return {}
    if is_cost and (not is_plain_money(unit) or (unit == "loss_ratio" and not config.has_loss_ratios)):
        raise config.create_error(f"{key}/Unit", "the currency of the components' prices")
    name, factors = f"replacement_{measure.casefold()}", _REPLACEMENT_UNITS.get(measure, {unit: 1.0})
    if measure == "Time" and unit == "day" and config.has_loss_ratios:
        name, factors = "replacement_days", {unit: 1.0}
    is_overridden = f"building.{name}" in config.settings
    if unit and unit not in factors:
        config.drop(key, f"pbee takes it in {next(iter(factors))}", changes_result=not is_overridden)
        return {}
    median *= factors.get(unit, 1.0)
    if not (family and theta_1):
        return {name: median}
    is_lognormal = family.casefold() == "lognormal"
    max_theta_1 = {"lognormal": _MAX_BETA, "normal": _MAX_NORMAL_COV, "normal_cov": _MAX_NORMAL_COV}
    # Where repairs are ratios of the replacement cost, its mean would raise them too.
    raises_repairs = is_cost and is_lognormal and config.has_loss_ratios
    if is_overridden or raises_repairs or not 0 < theta_1 <= max_theta_1.get(family.casefold(), 0):
        advice = "; building.replacement_beta is a dispersion about the mean" if is_cost else ""
        reason = f"building.{name} has no {family} dispersion{advice}"
        config.drop(f"{key}/Theta_1", reason, changes_result=not is_overridden)
        return {name: median}
    beta = theta_1 if is_lognormal else math.sqrt(math.log1p(theta_1**2))
    mean = float(f"{median * math.exp(beta**2 / 2):.7g}") if is_lognormal else median
    if is_lognormal:
        message = f"building.{name} is the mean, {mean / median - 1:.1%} above pelicun's median of {number(median)}"
        config.add_note(message, "replacement-mean")
    if not is_cost:
        config.drop(f"{key}/Theta_1", f"the mean is used, without its {family} dispersion", changes_result=False)
        return {name: mean}
    if not is_lognormal:
        message = "the replacement cost is lognormal, with the mean and deviation of pelicun's normal"
        config.add_note(message, "replacement-lognormal")
    return {name: mean, "replacement_beta": float(f"{beta:.6g}")}


def _convert_analysis(config: Configuration) -> dict[str, Any]:
    sample_sizes = config.get_integer("Options/Sampling/SampleSize"), config.get_integer("Demands/SampleSize")
    key = "Options/EconomiesOfScale"
    pooling = config.get_flag(f"{key}/AcrossFloors", default=True), config.get_flag(f"{key}/AcrossDamageStates")
    if pooling not in _ECONOMIES:
        config.drop(key, 'the nearest is used, "story", which keeps damage states apart')
    factor = config.get_number("Options/NonDirectionalMultipliers/ALL")
    common_factor = factor or _DEFAULT_NONDIRECTIONAL_FACTOR
    for demand in config.list_keys("Options/NonDirectionalMultipliers"):
        if config.get_number(key := f"Options/NonDirectionalMultipliers/{demand}") not in (None, common_factor):
            config.drop(key, f"one nondirectional_factor, {common_factor:g}, serves every demand")
    for demand in config.list_keys("Options/DemandOffset"):
        if config.get_number(key := f"Options/DemandOffset/{demand}") not in (
            None,
            _DEFAULT_DEMAND_OFFSETS.get(demand, 0),
        ):
            config.drop(key, "components take the floor of pelicun's default; a library can set offset")
    if (method := config.get_text("Options/Sampling/SamplingMethod")) not in (None, "MonteCarlo"):
        reason = f"pbee samples by plain Monte Carlo, not {method}"
        config.drop("Options/Sampling/SamplingMethod", reason, changes_result=False)
    analysis = {
        "realizations": sample_sizes[0] or sample_sizes[1],
        "seed": config.get_integer("Options/Seed"),
        "economies_of_scale": _ECONOMIES.get(pooling, "story"),
        "measure_correlation": config.get_number("Options/RepairCostAndTimeCorrelation"),
        "nondirectional_factor": factor,
    }
    if analysis["measure_correlation"]:
        message = "analysis.measure_correlation holds among all measures, not cost and time only"
        config.add_note(message, "measure-correlation")
    return {key: value for key, value in analysis.items() if value is not None}
