"""Every file of a results directory comes from an exporter, whatever the kind of result."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import pbee
from pbee import InputError
from pbee.exporting import Export, Presenter
from pbee.io import toml_text
from pbee.report import Report
from pbee.results import Result
from pbee.studies import BuildingStudy

STORED = Path(__file__).parents[1] / "release/format1"
BUILDING = {
    "im": "PGA",
    "building": {"stories": 1, "replacement_cost": 100},
    "collapse": {"median": 1, "beta": 0.4},
    "analysis": {"intensities": [1]},
    "exports": {"report": False},
}
CLASS = {
    "im": "PGA",
    "class": {"type": "subclasses", "template": BUILDING, "buildings": [{"weight": 1}], "intensities": [0.5, 1, 2]},
    "exports": {"report": False},
}


def build_registry(*records, installed=True):
    class Hooks:
        @pbee.hookimpl
        def pbee_exporters(self):
            yield from records

    registry = pbee.Registry(installed=installed)
    registry.register(Hooks(), "acme")
    return registry


def build_exporter(export, kinds=("building",), name="memo"):
    members = {"export": lambda self, result: export(result)} | ({"kinds": kinds} if kinds else {})
    return pbee.Exporter(name, "", attrs.frozen(type("Memo", (), members)))


@attrs.frozen
class Signed:
    kinds = ("building", "comparison", "class")
    by: str = pbee.option("Who signs.")

    def export(self, result):
        return Export({"signed.txt": f"{result.kind} by {self.by}"})


def test_exporter_of_the_studys_registry_adds_a_file(tmp_path):
    memo = build_exporter(lambda result: Export({"memo.txt": f"{result.intensities[0]['cost'].mean:.1f}"}))
    registry = build_registry(memo)
    result = pbee.run(BUILDING, registry=registry)
    result.save(tmp_path)
    assert (tmp_path / "memo.txt").read_text() == "50.0"
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["intensities.csv", "memo.txt", "result.json"]
    assert list(pbee.run(BUILDING).files()) == ["intensities.csv"]
    assert pbee.run(BUILDING, registry=registry).provenance["plugins"] == result.provenance["plugins"]


def test_options_reach_an_exporter_for_every_accepted_kind():
    registry, signed = build_registry(pbee.Exporter("signed", "", Signed)), {"exports.signed.by": "me"}
    building = pbee.run(BUILDING, signed, registry=registry)
    results = [building, pbee.compare([building, building]), pbee.run(CLASS, signed, registry=registry)]
    assert [result.files()["signed.txt"] for result in results] == ["building by me", "comparison by me", "class by me"]
    assert "signed.txt" not in pbee.run(BUILDING, registry=registry).files()


def test_exporter_without_kinds_receives_only_a_class():
    registry = build_registry(build_exporter(lambda subject: Export({"id.txt": type(subject).__name__}), None))
    result = pbee.run(CLASS | {"exports": {"memo": True}}, registry=registry)
    assert result.exports["memo"].files == {"id.txt": "ClassVulnerability"}
    assert {"id.txt", "report.html", "vulnerability.xml"} <= result.files().keys()
    assert list(pbee.run(BUILDING, registry=registry).files()) == ["intensities.csv"]


def test_name_conflict_with_a_built_in_exporter_is_rejected():
    registry = build_registry(build_exporter(lambda result: Export({}), name="report"))
    with pytest.raises(InputError, match=r"'report' is provided by both (pbee and acme|acme and pbee)"):
        pbee.run(BUILDING, registry=registry)


@pytest.mark.parametrize(
    ("study", "load"),
    [
        ("building", pbee.load_study),
        ("surface", pbee.load_study),
        ("class", pbee.load_study),
        ("analysis", pbee.analyze),
    ],
)
def test_invalid_exports_are_rejected_before_the_run(study, load):
    with pytest.raises(InputError, match="no exporter is named 'reprot'"):
        load(STORED / f"{study}.toml", {"exports.reprot": False})
    with pytest.raises(InputError, match=r"unknown key exports\.report\.colour"):
        load(STORED / f"{study}.toml", {"exports.report.colour": "red"})
    if study != "class":
        with pytest.raises(InputError, match=r"exports\.nrml-fragility: it takes class results"):
            load(STORED / f"{study}.toml", {"exports.nrml-fragility": True})


@pytest.mark.parametrize(
    ("broken", "expected"),
    [
        (build_exporter(lambda result: 1 / 0), "'memo' of acme failed, so its files are missing: ZeroDivisionError"),
        (build_exporter(lambda result: {"a.txt": ""}), "it returned a dict"),
        (
            build_exporter(lambda result: Export({"intensities.csv": ""})),
            "writes intensities.csv, as the exporter 'tables'",
        ),
        (build_exporter(lambda result: Export({"result.json": ""})), "writes result.json, as pbee does"),
        (build_exporter(lambda result: Export({}), ["buildings"]), "its kinds have 'buildings', not 'building'"),
        (pbee.Exporter("memo", "", "absent:Memo"), "'memo' of acme failed"),
    ],
)
def test_exporter_failure_is_reported_and_isolated(command, monkeypatch, caplog, broken, expected):
    result = pbee.run(BUILDING, registry=build_registry(broken))
    monkeypatch.setattr(BuildingStudy, "run", lambda *_: result)
    Path("study.toml").write_text(toml_text({"format": 1, **BUILDING}), "utf-8")
    assert expected in command.text("run", "study.toml").partition("Warning: ")[2]
    stored = json.loads(Path("study-results/result.json").read_text())
    assert expected in stored["warnings"][-1]
    assert command.json("run", "study.toml", "--out", "other") == stored
    assert Path("study-results/intensities.csv").read_text().startswith("im,measure")
    result.save("third")
    assert expected in caplog.text


def test_empty_registry_and_pickled_result_write_the_default_files():
    result = pbee.run(BUILDING | {"exports": {}}, registry=pbee.Registry(installed=False))
    assert "mean cost" in result.summary()
    assert set(result.files()) == {"report.html", "intensities.csv"}
    assert list(pickle.loads(pickle.dumps(pbee.run(BUILDING))).files()) == ["intensities.csv"]


def test_new_kind_needs_only_a_presenter(monkeypatch, tmp_path):
    @attrs.frozen
    class Tally(Result):
        kind = "tally"
        count: int
        warnings: tuple[str, ...] = ()

        def to_dict(self):
            return {"count": self.count}

    class TallyPresenter:
        def summary(self, result):
            return f"{result.count} in all"

        def tables(self, result):
            return {"counts": lambda result: (["count"], [[result.count]])}

        def report(self, result):
            return Report(title="Tally")

    registry = build_registry(Presenter("tally", "", TallyPresenter))
    monkeypatch.setattr("pbee._internal.outputs.Registry", lambda: registry)
    assert Tally(3).summary() == "3 in all"
    Tally(3).save(tmp_path)
    assert (tmp_path / "counts.csv").read_text() == "count\n3\n"
    assert "<h1>Tally</h1>" in (tmp_path / "report.html").read_text()


def test_overridden_files_are_saved(tmp_path):
    class Custom(Result):
        warnings = ()

        def to_dict(self):
            return {}

        def files(self):
            return {**super().files(), "own.txt": "mine"}

    assert sorted(path.name for path in Custom().save(tmp_path).glob("[!.]*")) == ["own.txt", "result.json"]


def test_json_imports_no_jinja_and_reports_import_no_matplotlib(tmp_path):
    script = f"""
import sys
from pbee.cli import cli
runs = ['run building.toml --no-cache', 'run class.toml --no-cache --set class.refine=false']
for line in (*runs, 'fit msa demands.csv'):
    cli([*line.split(), '--json'], standalone_mode=False)
assert 'jinja2' not in sys.modules
for line in runs:
    cli([*line.split(), '--out', {str(tmp_path)!r}], standalone_mode=False)
assert 'matplotlib' not in sys.modules
"""
    process = subprocess.run([sys.executable, "-c", script], cwd=STORED, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert "<svg" in (tmp_path / "report.html").read_text("utf-8")
    assert process.stdout.count('"format": 1') == 3
