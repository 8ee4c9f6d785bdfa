"""A synthetic portfolio, written once as a pbee study and as an OpenQuake job on the same files."""

from pathlib import Path

import numpy as np
import pandas as pd
from openquake_jobs import EXPOSURE, Job
from scipy.special import ndtr

MEASURES = ("PGA", "SA(0.3)", "SA(1.0)")
FUNCTION_COUNT, TAXONOMY_COUNT, DISTRICT_COUNT = 20, 30, 25
STATES = ("slight", "moderate", "extensive", "complete")
LEVELS = np.geomspace(0.03, 5, 40)
STUDY = """format = 1
[portfolio]
exposure = "exposure.xml"
mapping = "mapping.csv"
vulnerability = { structural = "model.xml" }
"""


class PortfolioJob(Job):
    """`assets` of 30 taxonomies, a third of which mix two of the 20 functions, around `sites` on a grid."""

    category = "structural"

    def __init__(self, directory: Path, assets: int, sites: int, distribution: str = "LN", number: float = 1) -> None:
        """`distribution` is LN or BT for vulnerability functions, or "damage" for fragilities with consequences."""
        self.fragility = distribution == "damage"
        self.directory, self.study, self.rng = directory, directory / "study.toml", np.random.default_rng(1)
        (directory / "out").mkdir(parents=True)
        (directory / "model.xml").write_text(_format_fragilities() if self.fragility else _format_model(distribution))
        mapping = [(f"T{t}", f"F{t}", 1.0) for t in range(FUNCTION_COUNT)]
        mapping += [
            (f"T{t}", f"F{t - k}", w) for t in range(FUNCTION_COUNT, TAXONOMY_COUNT) for k, w in ((20, 0.7), (10, 0.3))
        ]
        pd.DataFrame(mapping, columns=["taxonomy", "conversion", "weight"]).to_csv(
            directory / "mapping.csv", index=False
        )
        column, row = np.divmod(np.arange(sites), int(np.ceil(np.sqrt(sites))))
        self.sites = pd.DataFrame({"lon": 10 + 0.02 * column, "lat": 45 + 0.02 * row}).round(2)
        site_indices = self.rng.permutation(assets) % sites
        table = (
            (self.sites.iloc[site_indices] + self.rng.uniform(-0.004, 0.004, (assets, 2)))
            .round(5)
            .reset_index(drop=True)
        )
        table["taxonomy"] = np.char.add("T", self.rng.integers(TAXONOMY_COUNT, size=assets).astype(str))
        table["number"], table["structural"] = number, self.rng.lognormal(12, 1, assets).round()
        table["district"] = np.char.add("D", (site_indices * DISTRICT_COUNT // sites).astype(str))
        table.rename(index="a{:07d}".format).to_csv(directory / "assets.csv", index_label="id")
        exposure = EXPOSURE.format(category=self.category).replace(
            "One building of unit value at each site", "Synthetic"
        )
        (directory / "exposure.xml").write_text(exposure.replace("<assets>", "<tagNames>district</tagNames>\n<assets>"))

    def use_model(self, model: Path, function_id: str) -> None:
        """Map every taxonomy to the one function of a file that pbee wrote."""
        (self.directory / "model.xml").write_bytes(model.read_bytes())
        mapping = pd.DataFrame(
            {"taxonomy": [f"T{t}" for t in range(TAXONOMY_COUNT)], "conversion": function_id, "weight": 1.0}
        )
        mapping.to_csv(self.directory / "mapping.csv", index=False)

    def write_fields(self, count: int, scatter: bool = True, correlation: float = 0, years: int | None = None) -> None:
        """With `years`, the job is event_based_risk on these fields, and else a scenario."""
        event, site = np.indices((count, len(self.sites))).reshape(2, -1)
        log_median = self.rng.normal(np.log(0.25), 0.35, count)[event] - site / len(self.sites)
        shaking = {f"gmv_{im}": np.exp(self.rng.normal(log_median, 0.5)).round(5) for im in MEASURES}
        pd.DataFrame({"sid": site, "eid": event, **shaking}).to_csv(self.directory / "fields.csv", index=False)
        self.sites.to_csv(self.directory / "sites.csv", index_label="site_id")
        keys = {"sites_csv": "sites.csv", "gmfs_csv": "fields.csv", "taxonomy_mapping_csv": "mapping.csv"}
        keys |= {"minimum_asset_loss": 0, "aggregate_by": "district"} if years else {"minimum_asset_loss": 0}
        study = STUDY + f'fields = "fields.csv"\nsites = "sites.csv"\ncorrelation = {correlation}\n'
        if self.fragility:
            rows = "".join(f"F{i},losses,structural,0.05,0.25,0.6,1\n" for i in range(FUNCTION_COUNT))
            (self.directory / "consequences.csv").write_text(
                f"risk_id,consequence,loss_type,{','.join(STATES)}\n{rows}"
            )
            # OpenQuake draws no damage states by default.
            study = (
                study.replace("vulnerability =", "fragility =") + 'consequences = "consequences.csv"\nscatter = false\n'
            )
            keys["consequence_file"] = {"taxonomy": "consequences.csv"}
        else:
            study += f"scatter = {str(scatter).lower()}\n"
            keys["ignore_covs"] = str(not scatter).lower()
        if years:
            study += f'years = {years}\ncurve_tags = ["district"]\n'
            keys |= {"investigation_time": years, "ses_per_logic_tree_path": 1, "risk_investigation_time": 1}
        self.study.write_text(study)
        self._write("event_based" if years else "scenario", keys)

    def describe_buildings(self, count: int) -> None:
        """Replace the study by one of `count` distinct described buildings in the same fields."""
        systems = self.rng.choice(["wood", "concrete-moment", "steel-moment", "concrete-wall"], count)
        self.sites.sample(count, replace=True, random_state=1).assign(
            system=systems,
            stories=np.where(systems == "wood", self.rng.integers(1, 3, count), self.rng.integers(2, 9, count)),
            story_area=150 + self.rng.permutation(count) * 1350 / count,
            occupancy=self.rng.choice(["office", "retail", "apartment", "school"], count),
            year=self.rng.integers(1950, 2020, count),
        ).to_csv(self.directory / "buildings.csv", index=False)
        self.study.write_text(
            'format = 1\n[portfolio]\nexposure = "buildings.csv"\nfields = "fields.csv"\nsites = "sites.csv"\n'
            "buildings = { replacement_days = 540 }\n"
        )

    def write_curves(self) -> None:
        levels, names = np.geomspace(0.02, 6, 120), [f"curves{i}.csv" for i in range(len(MEASURES))]
        for im, name in zip(MEASURES, names, strict=True):
            # OpenQuake leaves out shaking above a function's last level, so these curves have next to none.
            rates = self.rng.uniform(0.5, 2, (len(self.sites), 1)) * 1e-4 * levels**-1.7 * np.exp(-1.5 * levels)
            probabilities = pd.DataFrame(-np.expm1(-rates), columns=[f"poe-{level:.7g}" for level in levels])
            title = f"#,,,\"kind='mean', investigation_time=1.0, imt='{im}'\"\n"
            (self.directory / name).write_text(
                title + self.sites.assign(depth=0).join(probabilities).to_csv(index=False)
            )
        self.study.write_text(f"{STUDY}hazard = {names}\n")
        keys = {"hazard_curves_csv": " ".join(names), "taxonomy_mapping_csv": "mapping.csv"}
        self._write("classical", keys | {"investigation_time": 1, "risk_investigation_time": 1})


def _format_fragilities() -> str:
    functions, cov = [], np.sqrt(np.expm1(0.6**2))
    for i, median in enumerate(np.geomspace(0.5, 2.5, FUNCTION_COUNT)):
        means = median * np.array([0.3, 0.6, 1, 1.6]) * np.hypot(1, cov)
        states = zip(STATES, means, strict=True)
        parameters = "".join(
            f'<params ls="{name}" mean="{mean:.6g}" stddev="{mean * cov:.6g}"/>' for name, mean in states
        )
        functions.append(
            f'<fragilityFunction id="F{i}" format="continuous" shape="logncdf">'
            f'<imls imt="{MEASURES[i % 3]}" noDamageLimit="0.02" minIML="0.01" maxIML="10"/>'
            f"{parameters}</fragilityFunction>\n"
        )
    return (
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">\n'
        '<fragilityModel id="m" assetCategory="buildings" lossCategory="structural">\n'
        "<description>Synthetic</description>\n"
        f"<limitStates>{' '.join(STATES)}</limitStates>\n{''.join(functions)}</fragilityModel>\n</nrml>\n"
    )


def _format_model(distribution: str) -> str:
    functions = []
    for i, median in enumerate(np.geomspace(0.5, 2.5, FUNCTION_COUNT)):
        means = 1e-4 + 0.9 * ndtr(np.log(LEVELS / median) / 0.7)
        covs = np.minimum(1.5, 0.5 * np.sqrt(1 / means - 1))
        levels, mean, cov = (" ".join(f"{value:.6g}" for value in row) for row in (LEVELS, means, covs))
        functions.append(
            f'<vulnerabilityFunction id="F{i}" dist="{distribution}"><imls imt="{MEASURES[i % 3]}">{levels}</imls>'
            f"<meanLRs>{mean}</meanLRs><covLRs>{cov}</covLRs></vulnerabilityFunction>\n"
        )
    return (
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">\n'
        '<vulnerabilityModel id="m" assetCategory="buildings" lossCategory="structural">\n'
        f"<description>Synthetic</description>\n{''.join(functions)}</vulnerabilityModel>\n</nrml>\n"
    )
