"""Runs whole OpenQuake jobs on pbee's NRML files, and compares their results and its reader's curves with pbee's.

    python benchmarks/openquake.py OPENQUAKE_PYTHON [MODEL.xml ...]

OPENQUAKE_PYTHON is the interpreter of a virtual environment that has OpenQuake. Without GDAL:

    pip install --no-deps openquake.engine
    pip install numpy scipy pandas h5py "django<5" psutil requests pyzmq h3 decorator pillow toml "numba~=0.61.2"
    pip install alpha_shapes docutils pyproj geopandas fiona matplotlib

Its first import takes minutes. Every file goes through a scenario job and a classical one, for risk or for damage. The
class example needs pbee's extra `records`. Any further models are read by both programs and compared too.
"""

import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
from openquake_jobs import Job, run_in_openquake, run_jobs

from pbee.hazard import HazardCurve, read_hazard
from pbee.io import read_toml
from pbee.registry import Registry
from pbee.studies import run
from pbee.text import text_table
from pbee.vulnerability import VulnerabilityFunction, read_model, site_risk

TOLERANCE, CLASSICAL_TOLERANCE, TAIL_TOLERANCE, STANDARD_ERRORS = 2e-6, 0.03, 0.1, 5
# OpenQuake draws from probability masses far more slowly.
EVENTS, DISCRETE_EVENTS, TAIL_EVENTS, RETURN_PERIODS = 1000, 60, 10_000, (100, 475, 1500)
FINE_LEVELS, COARSE_TOLERANCE = 20, 0.3
EXAMPLES = Path(str(files("pbee_examples") / "building")).parent

# Runs in OpenQuake's environment, and uses nothing but its reader and the objects that it returns.
READER = """
import json, sys
import numpy as np
from openquake.baselib import __version__
from openquake.hazardlib import nrml
from openquake.risklib import read_nrml

answers = []
for path, name, levels in json.load(sys.stdin):
    model, levels = nrml.to_python(path), np.array(levels)
    (function,) = [function for (_, id), function in model.items() if id == name]
    if hasattr(model, "limitStates"):
        values = np.array([curve(levels.copy()) for curve in function.build(model.limitStates)]).T
    elif hasattr(function, "probs"):
        values = np.array(function.loss_ratios) @ np.array(function.probs)
    else:
        values = function.mean_loss_ratios
    answers.append(np.array(values, dtype=float).tolist())
print(json.dumps([__version__, answers]))
"""

POWER_LAW = {"a": 0.02, "b": 1, "beta": 0.4}
COLLAPSE_ONLY = {"building": {"stories": 1, "replacement_cost": 1}, "collapse": {"median": 1.2, "beta": 0.4}}
WITH_COMPONENTS = COLLAPSE_ONLY | {
    "demands": {"type": "power-law", "edps": {"PID-1-1": POWER_LAW}},
    "components": [
        {"id": "story-based:steel-moment-frame", "stories": 1, "value": 0.3},
        {"id": "story-based:partitions", "stories": 1, "value": 0.5},
    ],
}
IN_PGV = WITH_COMPONENTS | {"demands": {"type": "power-law", "edps": {"PID-1-1": POWER_LAW | {"a": 2e-4}}}}
MEDIAN = {"key": "collapse.median", "distribution": "lognormal", "median": 1.2, "beta": 0.3}
WITH_CONTENTS = WITH_COMPONENTS | {
    "demands": {"type": "power-law", "edps": {"PID-1-1": POWER_LAW, "PFA-0-1": POWER_LAW | {"a": 0.8}}},
    "components": [
        *WITH_COMPONENTS["components"],
        {"id": "building-contents:general-moderate-code", "stories": 1, "value": 0.2},
    ],
}


def build_study(im: str, template: dict, exports: dict | None = None, **keys: object) -> dict:
    section = {"id": "CR/LFM+DUC/H:8-19", "template": template, "type": "moment-matching", "features": [MEDIAN]}
    return {"im": im, "class": section | keys, "exports": exports or {}}


STUDIES = {
    "all or nothing": build_study("SA(1.0)", COLLAPSE_ONLY, intensities=[1e-3, 0.05, 0.6, 1, 1.8, 50], refine=False),
    "continuous": build_study("PGA", COLLAPSE_ONLY, {"nrml-fragility": {"format": "continuous"}}),
    "components, AvgSA": build_study("AvgSA(0.5,1,2)", WITH_COMPONENTS),
    "contents, RotD50": build_study("RotD50(1.0)", WITH_CONTENTS, type="latin-hypercube", samples=10),
    "first order, PGV": build_study("PGV", IN_PGV, type="fosm", features=[MEDIAN | {"median": 120}]),
    "a long id": build_study("SA(0.3)", COLLAPSE_ONLY, id="long" * 30),
    "2% damping": build_study("SA(1.0,damping=0.02)", COLLAPSE_ONLY),
    "lognormal, odd id": build_study(
        "PGA", WITH_COMPONENTS, {"nrml-vulnerability": {"distribution": "lognormal"}}, id='tall "frames" #1 é'
    ),
}


def compare_readers(python: str, paths: list[Path], scratch: Path) -> bool:
    """Return whether OpenQuake's reader and `pbee risk` find the same curves in each file."""
    requests, expected = [], []
    for path in paths:
        for function in read_model(path).functions:
            levels = function.breaks
            if not isinstance(function, VulnerabilityFunction):
                breaks = levels[(levels > 1e-6) & np.isfinite(levels)]
                levels = np.geomspace(breaks[0] / 2.1, breaks[-1] * 2, 200)
            requests.append((str(path), function.id, levels.tolist()))
            expected.append(function.at(levels))
    version, responses = json.loads(run_in_openquake(python, READER, requests, scratch).splitlines()[-1])
    largest = max(
        np.abs(np.array(reference) - values).max() for reference, values in zip(responses, expected, strict=True)
    )
    print(f"OpenQuake {version} read all {len(expected)} functions. The largest difference is {largest:.2g}.\n")
    return bool(largest <= TOLERANCE)


class FileComparison:
    """A scenario with sites inside every segment of a file's function, and a classical job on a smooth hazard curve."""

    def __init__(self, label: str, path: Path, vulnerability: object) -> None:
        self.names, self.written = [label, path.name], read_model(path).functions[0]
        self.scenario, self.classical = (Job(path.with_suffix("") / kind, path) for kind in ("scenario", "classical"))
        loss = path.stem.removesuffix("_beta").partition("_")[2] or "total"
        # A vulnerability file is compared with the class itself, so that a fault in writing it shows too.
        self.expected = self.written if self.scenario.fragility else vulnerability.function(loss)
        vulnerability = vulnerability.refined
        x = vulnerability.intensities
        self.shaking = np.append(x[:-1, None] + np.diff(x)[:, None] * [0.1, 0.55], [0.9 * x[0], 1.1 * x[-1]])
        self.events = 2 if self.scenario.fragility else DISCRETE_EVENTS if self.scenario.form == "PM" else EVENTS
        self.scenario.scenario(np.repeat(self.shaking[:, None], self.events, axis=1))
        levels = np.geomspace(0.9 * x[0], 3 * x[-1], 400)
        middle = np.interp(0.5, np.maximum.accumulate(vulnerability.curves["total"].mean), x)
        self.hazard = HazardCurve(levels, 0.02 / (1 + (8 * levels / middle) ** 2.5), vulnerability.im)
        self.classical.classical(levels, self.hazard.rate(levels))

    def compare_scenario(self) -> tuple[str, bool]:
        expected = self.expected.at(self.shaking)
        if self.scenario.fragility:
            largest = np.abs(accumulate_damage(self.scenario.output("avg_damages")) - expected).max()
            return f"{largest:.1g}", largest < 1e-4
        reference = self.scenario.output("avg_losses")[self.scenario.category].to_numpy()
        std = expected * np.interp(self.shaking, self.written.levels, self.written.covs)
        if self.scenario.form == "PM":
            squares = self.written.means**2 * (1 + self.written.covs**2)
            std = np.sqrt((np.interp(self.shaking, self.written.levels, squares, left=0) - expected**2).clip(0))
        # A rare total loss moves a small mean by a whole event's worth.
        largest = (np.abs(reference - expected) / (std / self.events**0.5 + 1 / self.events)).max()
        return f"{largest:.1f} standard errors", largest < STANDARD_ERRORS

    def compare_classical(self) -> tuple[str, bool]:
        expected = site_risk(self.expected, self.hazard).annual[0][0]
        if self.classical.fragility:
            reference = -np.log1p(-accumulate_damage(self.classical.output("damages"))[0])
        else:
            reference = self.classical.output("avg_losses")[self.classical.category].to_numpy()
        errors = reference / expected - 1
        max_error = errors[np.abs(errors).argmax()]
        # OpenQuake's bins are the function's levels.
        if len(self.expected.breaks) < FINE_LEVELS and not self.classical.fragility:
            return f"{max_error:+.1%}, on {len(self.expected.breaks)} levels", abs(max_error) < COARSE_TOLERANCE
        # It also omits the part of a lognormal that lies above a total loss.
        return f"{max_error:+.1%}", abs(max_error) < (
            COARSE_TOLERANCE if self.classical.form == "LN" else CLASSICAL_TOLERANCE
        )

    def build_row(self) -> tuple[list[str], bool]:
        scenario = (self.scenario.error, False) if self.scenario.error else self.compare_scenario()
        if self.classical.error and self.classical.form == "PM":
            classical = "OpenQuake takes no PM here", True
        else:
            classical = (self.classical.error, False) if self.classical.error else self.compare_classical()
        passed = scenario[1] and classical[1]
        return [*self.names, self.scenario.form, scenario[0], classical[0], "" if passed else "FAILED"], passed


def accumulate_damage(damages: object) -> np.ndarray:
    """Convert the fraction of each asset in each damage state to that at or beyond each limit state."""
    return damages.filter(like="structural-").to_numpy()[:, :0:-1].cumsum(axis=1)[:, ::-1]


class TailComparison:
    """The demo building's return-period losses, from scenario_risk on events that follow its hazard curve."""

    def __init__(self, scratch: Path) -> None:
        template = EXAMPLES / "building" / "study.toml"
        settings = {"analysis.method": "simulation", "analysis.return_periods": list(RETURN_PERIODS)}
        annual = run(template, settings).to_dict()["annual"]["cost"]["return_period_loss"]
        self.expected = np.array(list(annual.values())) / read_toml(template)["building"]["replacement_cost"]
        hazard = read_hazard(template.with_name("hazard.csv"), Registry())
        self.rate, rates = 0.02, hazard.rates[0]
        event_rates = self.rate * (np.arange(TAIL_EVENTS) + 0.5) / TAIL_EVENTS
        shaking = np.exp(np.interp(-np.log(event_rates), -np.log(rates), np.log(hazard.levels)))
        section = {"id": "demo", "type": "subclasses", "template": template, "buildings": [{"weight": 1}]}
        section["set"] = {"analysis.method": "simulation"}
        directory, self.jobs = run({"class": section}).save(scratch / "tail"), {}
        for name, file_name in (("beta", "vulnerability_beta.xml"), ("discrete", "vulnerability.xml")):
            self.jobs[name] = Job(directory / name, directory / file_name)
            self.jobs[name].scenario(shaking[None])

    def report(self) -> bool:
        ranks, by_program = (
            np.round(TAIL_EVENTS / self.rate / np.array(RETURN_PERIODS)).astype(int),
            {"pbee": self.expected},
        )
        for name, job in self.jobs.items():
            by_program[f"OpenQuake, {name}"] = np.sort(job.output("risk_by_event")["loss"])[::-1][ranks]
        rows = [[name, *losses] for name, losses in by_program.items()]
        print("\n" + text_table(["the demo building's loss ratio", *(f"{t} years" for t in RETURN_PERIODS)], rows))
        return bool(np.allclose(by_program["OpenQuake, discrete"], self.expected, rtol=TAIL_TOLERANCE))


class SettingsComparison:
    """A lognormal's annual rate from classical_damage over its closed form, for each form of file and each setting."""

    SETTINGS = (
        {},
        {"continuous_fragility_discretization": 2000},
        {"steps_per_interval": 10},
        {"steps_per_interval": 10, "continuous_fragility_discretization": 2000},
    )

    def __init__(self, scratch: Path) -> None:
        levels, collapse, self.jobs = np.geomspace(0.05, 15, 200), COLLAPSE_ONLY["collapse"], {}
        self.expected_rate = 1e-4 * collapse["median"] ** -2.5 * np.exp((2.5 * collapse["beta"]) ** 2 / 2)
        section = {"id": "A", "type": "subclasses", "template": COLLAPSE_ONLY, "buildings": [{"weight": 1}]}
        for form in ("discrete", "continuous"):
            keys = {"im": "PGA", "class": section, "exports": {"nrml-fragility": {"format": form}}}
            directory = run(keys).save(scratch / f"settings {form}")
            for index, settings in enumerate(self.SETTINGS):
                self.jobs[form, index] = Job(directory / str(index), directory / "fragility.xml")
                self.jobs[form, index].classical(levels, 1e-4 * levels**-2.5, **settings)

    def report(self) -> bool:
        """Print the ratios, and return whether the default form is right under every setting."""
        ratios = {
            key: -np.log1p(-accumulate_damage(job.output("damages"))[0, -1]) / self.expected_rate
            for key, job in self.jobs.items()
        }
        rows = [
            [", ".join(f"{k} = {v}" for k, v in settings.items()), ratios["discrete", i], ratios["continuous", i]]
            for i, settings in enumerate(self.SETTINGS)
        ]
        print("\n" + text_table(["classical_damage's rate over the closed form", "discrete", "continuous"], rows))
        return all(abs(row[1] - 1) < CLASSICAL_TOLERANCE for row in rows)


def main(python: str, *models: str) -> int:
    with tempfile.TemporaryDirectory() as directory:
        scratch, comparisons = Path(directory), []
        studies = [(label, keys, {}) for label, keys in STUDIES.items()]
        example = EXAMPLES / "class" / "study.toml"
        studies += [("the class example", example, {})]
        for i, (label, keys, settings) in enumerate(studies):
            result = run(keys, settings)
            paths = sorted(result.save(scratch / str(i)).glob("*.xml"))
            comparisons += [FileComparison(label, path, result.vulnerability) for path in paths]
        tail, fragility_settings = TailComparison(scratch), SettingsComparison(scratch)
        paths = [
            *(Path(model).absolute() for model in models),
            *(comparison.scenario.model for comparison in comparisons),
        ]
        readers_agree = compare_readers(python, paths, scratch)
        jobs = [job for comparison in comparisons for job in (comparison.scenario, comparison.classical)]
        run_jobs(python, [*jobs, *tail.jobs.values(), *fragility_settings.jobs.values()], scratch)
        rows, passed = zip(*(comparison.build_row() for comparison in comparisons), strict=True)
        print(text_table(["study", "file", "form", "scenario: largest error", "classical: annual error", ""], rows))
        return int(not all([tail.report(), fragility_settings.report(), readers_agree, *passed]))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
