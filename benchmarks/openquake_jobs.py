"""Writes whole OpenQuake jobs for an NRML file, runs them in OpenQuake's environment and reads what they export."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

# Runs in OpenQuake's environment. A job that fails leaves its error beside it.
RUNNER = """
import json, pathlib, sys, traceback
from openquake.calculators.base import run_calc
from openquake.calculators.export import export
from openquake.commonlib.dbapi import db
from openquake.server.db import actions

actions.upgrade_db(db)
for directory in map(pathlib.Path, json.load(sys.stdin)):
    try:
        store = run_calc(str(directory / "job.ini")).datastore
        store.open("r")
        for key in ("avg_losses-rlzs", "risk_by_event", "avg_losses-stats", "loss_curves-stats", "damages-rlzs"):
            if key in store:
                export((key, "csv"), store)
    except Exception:
        (directory / "error.txt").write_text(traceback.format_exc())
"""

EXPOSURE = """<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
<exposureModel id="exposure" category="buildings" taxonomySource="pbee">
<description>One building of unit value at each site</description>
<conversions><costTypes><costType name="{category}" type="aggregated" unit="USD"/></costTypes></conversions>
<assets>assets.csv</assets>
</exposureModel>
</nrml>
"""


class Job:
    """A job in `directory` on the one function of the file `model`, which is used as pbee wrote it."""

    def __init__(self, directory: Path, model: Path) -> None:
        self.directory, self.model = directory, model
        element = ElementTree.parse(model).getroot()[0]
        self.category, self.id = element.get("lossCategory"), element[-1].get("id")
        self.imt, self.form = element[-1][0].get("imt"), element[-1].get("dist") or element[-1].get("format")
        self.fragility = element.tag.endswith("fragilityModel")
        (directory / "out").mkdir(parents=True)
        (directory / "model.xml").write_bytes(model.read_bytes())

    def scenario(self, shaking: np.ndarray) -> None:
        """Write a job of scenario_risk or scenario_damage, for the intensities `shaking[site, event]`."""
        sites = self._write_sites(len(shaking))
        sites.to_csv(self.directory / "sites.csv", index_label="site_id")
        site, event = np.indices(shaking.shape).reshape(2, -1)
        fields = pd.DataFrame({"sid": site, "eid": event, f"gmv_{self.imt}": shaking.ravel()})
        fields.to_csv(self.directory / "fields.csv", index=False)
        self._write("scenario", {"sites_csv": "sites.csv", "gmfs_csv": "fields.csv"})

    def classical(self, levels: np.ndarray, rates: np.ndarray, **settings: int) -> None:
        """Write a classical job at one site with these annual rates. `settings` are added to job.ini."""
        probabilities = {
            f"poe-{level:.7g}": probability for level, probability in zip(levels, -np.expm1(-rates), strict=True)
        }
        curve = self._write_sites(1).assign(depth=0).join(pd.DataFrame([probabilities]))
        title = f"#,,,\"kind='mean', investigation_time=1.0, imt='{self.imt}'\"\n"
        (self.directory / "curve.csv").write_text(title + curve.to_csv(index=False))
        keys = {"hazard_curves_csv": "curve.csv", "investigation_time": 1, "risk_investigation_time": 1}
        self._write("classical", keys | {"lrem_steps_per_interval": 5} | settings)

    def _write_sites(self, count: int) -> pd.DataFrame:
        sites = pd.DataFrame({"lon": np.round(10 + 0.1 * np.arange(count), 1), "lat": 45.0})
        assets = sites.assign(taxonomy=self.id, number=1, **{self.category: 1})
        assets.rename(index="a{:04d}".format).to_csv(self.directory / "assets.csv", index_label="id")
        (self.directory / "exposure.xml").write_text(EXPOSURE.format(category=self.category))
        return sites

    def _write(self, kind: str, keys: dict) -> None:
        self.mode = f"{kind}_{'damage' if self.fragility else 'risk'}"
        file = f"{self.category}_{'fragility' if self.fragility else 'vulnerability'}_file"
        keys |= {"description": "pbee", "calculation_mode": self.mode, "exposure_file": "exposure.xml"}
        keys |= {file: "model.xml", "export_dir": self.directory / "out"}
        (self.directory / "job.ini").write_text("[general]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()))

    @property
    def error(self) -> str:
        path = self.directory / "error.txt"
        return path.read_text().strip().splitlines()[-1] if path.exists() else ""

    def output(self, name: str) -> pd.DataFrame:
        return pd.read_csv(min((self.directory / "out").glob(f"{name}*.csv")), comment="#")


def run_in_openquake(python: str, program: str, requests: object, scratch: Path) -> str:
    """Return what `program` prints. OpenQuake runs in that one process, with its data in `scratch`."""
    (scratch / "oqdata").mkdir(exist_ok=True)
    home = dict.fromkeys(("HOME", "USERPROFILE"), str(scratch))
    # CI keeps OpenQuake from asking its server for a newer version.
    env = os.environ | home | {"OQ_DATADIR": str(scratch / "oqdata"), "OQ_DISTRIBUTE": "no", "CI": "1"}
    command = [os.path.abspath(python), "-c", program]
    process = subprocess.run(command, input=json.dumps(requests), capture_output=True, text=True, cwd=scratch, env=env)
    if process.returncode:
        raise SystemExit(process.stderr)
    return process.stdout


def run_jobs(python: str, jobs: list[Job], scratch: Path) -> None:
    run_in_openquake(python, RUNNER, [str(job.directory) for job in jobs], scratch)
