"""Every object that a user can reach has a short repr. The instances come from the stored examples."""

import inspect
import re
import shutil
import tomllib
from collections.abc import Mapping
from contextlib import chdir
from functools import cached_property
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pbee
from pbee.analysis import Analysis
from pbee.damage import Catalog, Generated
from pbee.demand import DemandContext
from pbee.display import Shown
from pbee.fitting import Curve
from pbee.fragility import Fragility
from pbee.hazard import read_hazard
from pbee.hazard.shakemap import ShakeMap
from pbee.io import read_table, read_toml
from pbee.records import measure_records, read_record
from pbee.selection import Candidates
from pbee.surfaces import Earthquakes, read_disaggregation
from pbee.vulnerability import ContinuousFragility, DiscreteFragility, read_model, site_risk

HERE = Path(__file__).parent
PUBLIC_NAMES = tomllib.loads((HERE.parents[1] / "docs/public_names.toml").read_text("utf-8"))
PRIVATE_FIELD = re.compile(r"[(\s]_\w+=")
MAX_INSTANCES_PER_CLASS = 3
STUDIES = ["building", "simplified", "stock", "fields", "curves", "surface", "classes/brick", "old/class"]
SUITE = {"magnitude": 6.5, "distance": 20, "count": 8}
SELECTION = {
    "selection": {
        "model": "BSSA14",
        "vs30": 620,
        "earthquakes": [{"magnitude": 6.0, "distance": 20}],
        "intensities": [0.2, 0.5],
        "count": 8,
        "simulated": {"magnitudes": [6.5], "distances": [20], "count": 20},
        "max_scale_factor": 20,
    }
}
SELECTED_ANALYSES = {
    "records": {"selection": True},
    "demands": {"type": "analysis"},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 40_000}],
    "analysis.realizations": 256,
}
SURVEY = pd.DataFrame(
    {"class": "stone", "PGA": np.repeat([0.1, 0.3, 0.6], 2), "damage_state": [0, 1] * 3, "n": [18, 2, 11, 9, 4, 16]}
)


def build_results_and_studies():
    studies = [pbee.load_study(f"{name}.toml") for name in STUDIES]
    yield from studies
    yield from (study.run() for study in studies)
    yield pbee.compare([pbee.run("plain.toml"), pbee.run("braced.toml")], [30_000], years=50, discount_rate=0.03)
    yield pbee.sensitivity("plain.toml", {"collapse.median": (0.9, 1.4)})
    yield pbee.analyze("old/analysis.toml")
    yield pbee.fit("msa", "old/demands.csv", hazard="old/hazard.csv")
    yield pbee.plan("msa", levels=[0.5, 1, 1.5], records=30, trials=100)
    yield site_risk("model.xml", "pga.csv", return_periods=[475])
    yield measure_records(["old/record.txt"])
    yield pbee.design("plain.toml", {"collapse.median": (0.5, 4)}, {"annual.collapse_rate": 1e-4})
    yield pbee.rank_upgrades("plain.toml", variants={"story-based:partitions": "story-based:windows"})
    yield pbee.select("old/analysis.toml", SELECTION)
    yield pbee.compare_suites("old/analysis.toml", SUITE, SELECTION | SELECTED_ANALYSES)
    yield pbee.rank_measures("old/analysis.toml", ["PGA", "SA(0.5)"], settings={"records.count": 10})
    yield pbee.fit("ordinal", SURVEY, by="class")
    yield pbee.convert("model.xml", "SA(0.5)", intercept=-0.5, slope=1, dispersion=0.3)


def build_other_objects():
    yield read_hazard("pga.csv")
    yield read_table("assets.csv")
    yield read_model("model.xml")
    yield read_record("old/record.txt")
    yield pbee.read_library("library.toml")
    yield from (catalog := Catalog(), catalog.library("story-based"), Generated(entries=[]))
    yield Analysis.load(
        DemandContext(im="PGA", stories=2, registry=pbee.Registry(), study=read_toml("old/analysis.toml"))
    )
    yield pbee.load_study("building.toml").build().demands.at(0.3)
    yield Curve(0.0, 0.4)
    yield pbee.run("old/class.toml", {"uncertainty": {"fragility_beta": 0.2, "samples": 32}}).vulnerability.uncertainty
    yield Candidates(ids=[1], periods=np.ones(1), spectra=np.ones((1, 1)), component="RotD50")
    yield ShakeMap(source="grid.xml", coordinates=np.zeros((1, 2)), medians={"PGA": np.ones(1)})
    yield Earthquakes([6, 7], [20, 30], [0.01, 0.002])
    yield read_disaggregation(pd.DataFrame({"magnitude": [6, 7], "distance": [20, 30], "weight": [0.7, 0.3]}))
    yield ContinuousFragility("brick", "PGA", ["slight"], [Fragility(median=0.2, beta=0.5)])
    yield DiscreteFragility("brick", "PGA", ["slight"], [0.1, 0.4], [[0.1, 0.9]])
    yield pbee.import_study("pelicun/config.json")
    yield pbee.describe_building(
        stories=2, area=500, occupancy="office", system="steel-moment", hazard="hazard.csv", year=1998
    )


def get_public_members(value):
    cls = type(value)
    names = [field.name for field in attrs.fields(cls)] if attrs.has(cls) else list(getattr(value, "__dict__", ()))
    names += [name for name, _ in inspect.getmembers(cls, lambda item: isinstance(item, property | cached_property))]
    return {name: getattr(value, name) for name in names if name[0] != "_"}


def collect_instances(value, path, instances):
    """Fill `instances` with a few objects of each pbee class, by the attribute path that reaches them."""
    if type(value).__module__.startswith("pbee") and not isinstance(value, str | tuple):
        by_path = instances.setdefault(type(value), {})
        if len(by_path) == MAX_INSTANCES_PER_CLASS or any(value is item for item in by_path.values()):
            return
        by_path[path] = value
        for name, member in get_public_members(value).items():
            collect_instances(member, f"{path}.{name}", instances)
    if isinstance(value, Mapping):
        for key in islice(value, 8):
            collect_instances(value[key], f"{path}[{key!r}]", instances)
    elif isinstance(value, list | tuple):
        for i, member in enumerate(value[:2]):
            collect_instances(member, f"{path}[{i}]", instances)


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stored")
    shutil.copytree(HERE / "format1_1", directory, dirs_exist_ok=True)
    shutil.copytree(HERE / "format1", directory / "old")
    # The upgrade step for casualties with no collapse modes.
    study = directory / "building.toml"
    study.write_text(
        study.read_text().replace("[consequences.casualties]", "[consequences.casualties]\ncollapse_modes = []")
    )
    with chdir(directory):
        roots, instances = list(build_results_and_studies()), {}
        for i, root in enumerate([*roots, *build_other_objects()]):
            collect_instances(root, f"{type(root).__name__} {i}", instances)
    return roots, instances


def test_every_viewable_public_class_is_covered(objects):
    exported = [resolve_name(f"{module}:{name}") for module, names in PUBLIC_NAMES.items() for name in names]
    viewable = [item for item in exported if type(item) is type and issubclass(item, Shown)]
    missing = [cls for cls in viewable if not any(issubclass(item, cls) for item in objects[1])]
    assert not missing


def test_every_repr_is_short_and_has_no_private_field(objects):
    texts = {
        f"{path}, a {cls.__name__}": repr(item) for cls, by_path in objects[1].items() for path, item in by_path.items()
    }
    errors = {
        path: f"{len(text)}: {text[:80]}"
        for path, text in texts.items()
        if len(text) >= 1000 or PRIVATE_FIELD.search(text) or " object at 0x" in text
    }
    assert not errors


def test_every_view_is_html_and_every_result_and_study_plots(objects):
    roots, instances = objects
    viewable = [next(iter(by_path.values())) for cls, by_path in instances.items() if issubclass(cls, Shown)]
    for item in viewable:
        page = item._repr_html_()
        assert type(item).__name__ in page
        assert len(page) < 20_000
        assert not item.plot_names or item.plot(ax=Figure().subplots()).has_data()
    assert [root for root in roots if not (isinstance(root, Shown) and root.plot_names)] == []
