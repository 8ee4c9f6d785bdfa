"""Converts the job.ini of an OpenQuake risk or damage calculation to a portfolio study."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.io import detect_format, read_text
from pbee.studies.importing import ImportedStudy
from pbee.text import format_count, listed
from pbee_plugins.portfolio.job_file import JobFile, get_calculation_id

_MODES = (
    *("scenario_risk", "scenario_damage", "event_based_risk", "event_based_damage", "ebrisk"),
    *("classical_risk", "classical_damage"),
)
_HAZARD_MODES = ("scenario", "event_based", "classical")
_MODEL_KEY = re.compile(r"(?:(?P<kind>\w+)_)?(?P<model>vulnerability|fragility)(?:_file)?")
_SAME_SITE_KM = 0.1
_OTHER_PERILS = ("liquefaction", "landslide", "tsunami", "multi_peril")
# Keys of the hazard, whose effect is in its exports, and of OpenQuake's own running and outputs.
_IGNORED_KEY = re.compile(
    r"reference_|rupture_|source_|gsim|ground_motion_|intensity_measure|area_source|site_|sites|ses_|hazard_|minimum_(int|mag)"
    r"|complex_fault|pointsource|ps_grid|within_event|between_event|cross_corr|station_|amplif|max(_|imum_distance|$)"
    r"|(random_seed|truncation_level|width_of_mfd_bin|region_grid_spacing|investigation_time|number_of_logic_tree_samples"
    r"|number_of_ground_motion_fields|sampling_method|poes|uniform_hazard_spectra|mean(_hazard_curves)?|std|export_dir"
    r"|exports|concurrent_tasks|avg_losses|individual_(rlzs|curves)|collect_rlzs|aggregate_loss_curves_types"
    r"|(lrem_)?steps_per_interval|continuous_fragility_discretization|ignore_master_seed|discard_assets|quantiles)$"
)
# Keys that change the losses or the damage.
_UNSUPPORTED_KEY = re.compile(
    r"post_loss_amplification|secondary_perils|multi_peril|infrastructure_|loss_ratios|countries"
)
_ADVICE_BY_KEY = {
    "insurance_csv": "give the exposure columns deductible and limit, where the limit is on the payment",
    "reinsurance_file": "pbee has no treaties",
    "minimum_asset_loss": "pbee counts losses of any size",
    "conditional_loss_poes": "for one building's losses at return periods, use pbee risk",
}


@attrs.frozen
class OpenQuakeJob:
    def recognises(self, path: Path) -> bool:
        with suppress(InputError):
            is_small_text = detect_format(path) == "text" and path.stat().st_size < 1_000_000
            return is_small_text and re.search(r"(?m)^\s*calculation_mode\s*[=:]", read_text(path)) is not None
        return False

    def read(self, path: Path, settings: Mapping[str, Any]) -> ImportedStudy:
        return _JobConverter(JobFile(path), settings).convert()


class _JobConverter:
    """Collects the keys of [portfolio]. `settings` are the user's, which take their place afterwards."""

    def __init__(self, job: JobFile, settings: Mapping[str, Any]) -> None:
        self.job, self.mode, self.keys = job, job.take("calculation_mode") or "", dict[str, Any]()
        self.settings = {key.removeprefix("portfolio."): value for key, value in settings.items()}
        self.notes, self.dropped, self.unsupported = list[str](), list[str](), list[str]()
        if self.mode not in _MODES:
            hint = "import the risk job that uses it, such as job_risk.ini" if self.mode in _HAZARD_MODES else ""
            raise InputError(f"calculation_mode = {self.mode}: expected {listed(_MODES, 7)}{'; ' * bool(hint)}{hint}")
        self.hazard_job = self._find_hazard_job()

    def convert(self) -> ImportedStudy:
        job, name = self.job, self.job.take("description")
        self._convert_exposure()
        self._convert_models()
        if self.mode.startswith("classical"):
            self._convert_curves()
        else:
            self._convert_fields()
            self._convert_draws()
        if (years := job.take_number("risk_investigation_time")) not in (None, 1) and not self.mode.startswith(
            "scenario"
        ):
            self.notes.append(f"results are for one year, and not for risk_investigation_time = {years:g}")
        for key in job.unused:
            if _UNSUPPORTED_KEY.match(key):
                self._reject(job.format_setting(key))
            elif not _IGNORED_KEY.match(key):
                advice = _ADVICE_BY_KEY.get(key)
                self.dropped.append(job.format_setting(key) + (f" ({advice})" if advice else ""))
        study = ({"name": " ".join(name.split())} if name else {}) | {"portfolio": self.keys}
        return ImportedStudy(
            str(job.path), study, tuple(self.dropped), tuple(self.notes), unsupported=tuple(self.unsupported)
        )

    def _reject(self, setting: str) -> None:
        self.dropped.append(setting)
        self.unsupported.append(setting)

    def _find_hazard_job(self) -> JobFile:
        """Return the job that computes the hazard: this one, or else the only matching one beside it."""
        hazard_keys = ("source_model", "rupture", "gmfs_", "hazard_curves_", "shakemap_")
        if any(key.startswith(hazard_keys) for key in self.job.values):
            return self.job
        jobs, mode = [], "event_based" if self.mode == "ebrisk" else self.mode.rpartition("_")[0]
        for path in sorted(self.job.path.parent.glob("*.ini")):
            with suppress(InputError):
                jobs += [job] if (job := JobFile(path)).values.get("calculation_mode") == mode else []
        if len(jobs) != 1:
            return self.job
        self.notes.append(f"the hazard is taken to be that of {jobs[0].path.name}")
        return jobs[0]

    def _select_job(self, key: str) -> JobFile:
        """A risk job inherits the keys of its hazard's job."""
        return self.job if key in self.job.values else self.hazard_job

    def _convert_exposure(self) -> None:
        paths = self._select_job("exposure_file").take_paths("exposure_file")
        if len(paths) > 1:
            self._reject(f"the further exposures {listed(path.name for path in paths[1:])} (import each by itself)")
        if paths:
            self.keys["exposure"] = paths[0]
        else:
            self.notes.append("the job names no exposure_file: give it as --set portfolio.exposure=FILE")
        for path in self._select_job("taxonomy_mapping_csv").take_paths("taxonomy_mapping_csv")[:1]:
            self.keys["mapping"] = path
        if time_event := self.job.take("time_event"):
            self.keys["time_event"] = time_event
        if self.job.take("ignore_missing_costs"):
            self.keys["blank_values"] = "zero"
        job = self._select_job("asset_hazard_distance")
        if job.values.get("asset_hazard_distance", "").startswith("{"):
            job.values["asset_hazard_distance"] = str(job.take_dictionary("asset_hazard_distance").get("default", 15))
        if distance := job.take_number("asset_hazard_distance"):
            self.keys["max_distance"] = distance
        region_key = "region_constraint" if "region_constraint" in self.job.values else "region"
        corners = self.job.take_numbers(region_key)
        if corners and paths and (count := _count_assets_outside(paths[0], corners)):
            self._reject(f"{self.job.format_setting(region_key)}, which leaves out {format_count(count, 'asset')}")

    def _convert_models(self) -> None:
        job, expected = self.job, "fragility" if self.mode.endswith("damage") else "vulnerability"
        models: dict[str, Path] = {}
        for key in list(job.values):
            if not (match := _MODEL_KEY.fullmatch(key)):
                continue
            if match["kind"] in _OTHER_PERILS:
                self._reject(f"{job.format_setting(key)} (pbee assesses ground shaking alone)")
            elif match["model"] != expected:
                self.notes.append(f"{key} is not used by {self.mode}")
            elif job.values[key].startswith("{"):
                models |= {kind: job.resolve(name) for kind, name in job.take_dictionary(key).items()}
            else:
                models[match["kind"] or "structural"] = job.resolve(job.values[key])
            job.take(key)
        self.keys[expected] = models
        tables = []
        for key in [
            key for key in job.values if key.endswith(("consequence_file", "consequence")) and expected == "fragility"
        ]:
            names = job.take_dictionary(key).values() if job.values[key].startswith("{") else job.take_paths(key)
            tables += [job.resolve(name) for item in names for name in (item if isinstance(item, list) else [item])]
        if tables and self.mode != "classical_damage":
            self.keys["consequences"] = tables if len(tables) > 1 else tables[0]
        if total := job.take("total_losses"):
            self.notes.append(f"the total adds all kinds of loss in money, in place of total_losses = {total}")

    def _convert_curves(self) -> None:
        job = self.hazard_job
        paths = job.take_paths("hazard_curves_csv") or job.take_paths("hazard_curves_file")
        if not paths:
            paths = job.find_exports("hazard_curve-mean-*.csv")
            self._report_exports({"hazard": paths}, "hcurves", {"hazard": "hazard_curve-mean-<measure>"})
        self.keys |= {"hazard": paths or [job.resolve("hazard_curve-mean-PGA.csv")], "extend_hazard": False}
        self.notes.append(
            "pbee integrates the mean curves exactly, where OpenQuake works on bins. As there, the curves are not "
            "extended: remove extend_hazard = false to count shaking beyond their ends"
        )
        if self.mode == "classical_damage":
            self.notes.append("OpenQuake's numbers of buildings are those of annual.worst_damage")
        else:
            self.notes.append("OpenQuake's average loss is of the largest earthquake in its span, and pbee's of all")

    def _convert_fields(self) -> None:
        job = self.hazard_job
        if any(key.startswith("shakemap_") for key in job.values):
            self._convert_shakemap()
            return
        paths = job.take_paths("gmfs_csv") or job.take_paths("gmfs_file")
        sites = job.take_paths("sites_csv") or job.take_paths("site_model_file")
        if len(paths) == len(sites) == 1 and paths[0].suffix.casefold() != ".hdf5":
            self.keys |= {"fields": paths[0], "sites": sites[0]}
        else:
            names = {
                "fields": "gmf-data",
                "sites": "sitemesh",
                "events_file": "events",
                "realizations_file": "realizations",
            }
            exports = job.find_exports("gmf-data*.csv")[:1]
            suffix = f"_{get_calculation_id(exports[0])}" if exports and get_calculation_id(exports[0]) >= 0 else ""
            directory = exports[0].parent if exports else job.path.parent
            self.keys |= {key: directory / f"{name}{suffix}.csv" for key, name in names.items()}
            paths_by_key = {key: [self.keys[key]] if self.keys[key].is_file() else [] for key in names}
            self._report_exports(paths_by_key, "gmf_data, events and realizations", names)
            if any(key.startswith("rupture_model") for key in job.values):
                self.keys["unmapped"] = "skip"
                if not any(key.startswith(("site", "region_grid")) for key in job.values):
                    # Each asset is then at a site, unless its own was too far from the rupture.
                    self.keys["max_distance"] = _SAME_SITE_KM
                self.notes.append(
                    "OpenQuake exports only the sites within maximum_distance of the rupture, so the study leaves out "
                    "assets that have no site, and reports their value"
                )
            if job.values.get("ground_motion_fields", "").casefold() == "false" or self.mode == "ebrisk":
                self.notes.append("OpenQuake stores no fields for this job: run it with ground_motion_fields = true")
        if not self.mode.startswith("scenario"):
            self._convert_event_sets()

    def _convert_event_sets(self) -> None:
        job, branch_count = self.job, self._count_branches()
        years, set_count = (
            self._select_job(key).take_number(key) for key in ("investigation_time", "ses_per_logic_tree_path")
        )
        if years and branch_count:
            self.keys["years"] = years * (set_count or 1) * branch_count
        elif "years" not in self.settings:
            # Without years the events would pass for a scenario, so the study must not run.
            self.keys["years"] = "investigation_time × ses_per_logic_tree_path × branches"
            self.notes.append(
                "portfolio.years needs the investigation_time and the exported realizations: import again"
            )
        if periods := job.take_numbers("return_periods"):
            self.keys["return_periods"] = [period for period in periods if period > 0]
        if (branch_count or 0) > 1 and (fractiles := [q for q in job.take_numbers("quantiles") if 0 < q < 1]):
            self.keys["fractiles"] = fractiles
        if text := job.take("aggregate_by"):
            tags = list(dict.fromkeys(re.findall(r"[^\s,;]+", text)))
            self.keys["curve_tags"] = [tag for tag in tags if tag not in ("id", "site_id")]
            if "," in text or self.keys["curve_tags"] != tags:
                self.dropped.append(f"the combinations and ids of aggregate_by = {text} (each tag has its own curves)")

    def _count_branches(self) -> int | None:
        from pbee_plugins.portfolio.event_set import read_logic_tree

        if (path := (self.keys | self.settings).get("realizations_file")) is None:
            return 1
        return len(read_logic_tree(Path(path)).ids) if Path(path).is_file() else None

    def _convert_shakemap(self) -> None:
        job = self.hazard_job
        source, identifier = job.take_dictionary("shakemap_uri"), job.take("shakemap_id") or job.take("shakemap_file")
        names = {"fields": source.get("grid_url"), "uncertainty_file": source.get("uncertainty_url")}
        if source.get("kind") == "usgs_xml" and names["fields"] and "://" not in f"{names}":
            self.keys |= {key: job.resolve(name) for key, name in names.items() if name}
        else:
            self.keys["fields"] = job.resolve("grid.xml")
            origin = identifier or source.get("id") or source.get("fname") or names["fields"]
            self.notes.append(f"it needs the ShakeMap {origin} as USGS's grid.xml and uncertainty.xml, beside the job")
        if count := job.take_number("number_of_ground_motion_fields"):
            self.keys["events"] = max(int(count), 20)
        if (truncation := job.take_number("truncation_level")) is not None and truncation < 0.01:
            self.keys["sample_fields"] = False
        elif truncation is not None and truncation < 3:
            self.dropped.append(f"truncation_level = {truncation:g} (the deviations are not truncated)")
        models = (job.take(key) for key in ("spatial_correlation", "within_event_correlation_model"))
        is_clustered = re.search(r"vs30_clustering\W+True", job.values.get("within_event_correlation_params", ""))
        model = {"no": "none", "full": "full"}.get(next(filter(None, list(models)), ""))
        if model or is_clustered:
            self.keys["spatial_correlation"] = model or "jayaram-baker-clustered"

    def _convert_draws(self) -> None:
        job = self.job
        is_damage = self.mode.endswith("damage")
        if not job.take_flag("discrete_damage_distribution") if is_damage else job.take_flag("ignore_covs"):
            self.keys["scatter"] = False
        if correlation := job.take_number("asset_correlation"):
            self.keys["correlation"] = correlation
            self.notes.append("correlation is between all buildings, and asset_correlation within each taxonomy")
        if (seed := job.take_number("master_seed")) is not None:
            self.keys["seed"] = int(seed)
        if self.mode.startswith("scenario"):
            # Means are split by every tag.
            job.take("aggregate_by")
        if "scatter" not in self.keys:
            self.notes.append("each of a row's buildings draws its own loss, so percentiles differ from OpenQuake's")

    def _report_exports(self, exports: Mapping[str, list[Path]], outputs: str, names: Mapping[str, str]) -> None:
        """Say which exports are used and which are missing. `exports` and `names` are by key of the study."""
        exports = {key: paths for key, paths in exports.items() if key not in self.settings}
        if used := [path.name for paths in exports.values() for path in paths]:
            self.notes.append(f"it uses OpenQuake's exports {listed(used, 8)}; check that they are of this job")
        if missing := [f"{names[key]}_<calculation>.csv" for key, paths in exports.items() if not paths]:
            self.notes.append(
                f"it needs OpenQuake's exports {listed(missing, 4)}. Run {self.hazard_job.path.name} in OpenQuake, "
                f"then `oq export` for {outputs} in the job's directory, and import the job again"
            )


def _count_assets_outside(exposure_path: Path, corners: list[float]) -> int:
    """Return the number of assets outside the polygon `corners`, which alternate longitudes and latitudes."""
    from pbee_plugins.portfolio.asset_table import ExposureOptions
    from pbee_plugins.portfolio.exposure import ExposureRequest, read_exposure

    if len(corners) < 6 or len(corners) % 2:
        raise InputError(f"region has {len(corners)} numbers: expected the longitude and latitude of 3 corners or more")
    try:
        lon, lat = read_exposure(ExposureOptions(exposure=exposure_path), ExposureRequest({})).coordinates.T
    except InputError:
        # The check of the imported study reports it.
        return 0
    points, is_inside = np.reshape(corners, (-1, 2)), np.zeros(len(lon), dtype=bool)
    for (x0, y0), (x1, y1) in zip(points, np.roll(points, 1, axis=0), strict=True):
        if y0 != y1:
            is_inside ^= ((y0 > lat) != (y1 > lat)) & (lon < x0 + (lat - y0) * (x1 - x0) / (y1 - y0))
    return int(np.count_nonzero(~is_inside))
