import os
from importlib.metadata import EntryPoint

import attrs
import pytest

import pbee
from pbee import Estimator, InputError, Registry, hookimpl


@attrs.frozen
class Toy:
    size: float = pbee.option("A size.", default=1.0, above=0)

    def fit(self, table):
        return pbee.Fit(self.size, 0.4)


def build_hooks(name, options=Toy):
    class Hooks:
        @hookimpl
        def pbee_estimators(self):
            yield Estimator(name, "A toy", options)

    return Hooks()


def test_create_selects_and_fills_a_plugin():
    registry = Registry(installed=False)
    registry.register(build_hooks("toy"), "toys", "2.0")
    assert registry.create(Estimator, {"type": "Toy", "size": 3}) == Toy(size=3.0)
    assert [(entry.provider, entry.version) for entry in registry.used()] == [("toys", "2.0")]


def test_name_conflict_names_both_providers(registry):
    registry.register(build_hooks("msa"), "rival")
    with pytest.raises(InputError, match=r"both (pbee and rival|rival and pbee)"):
        registry.get(Estimator, "msa")
    assert registry.load(Estimator, "probit")


def test_unknown_name_lists_the_known_ones(registry):
    with pytest.raises(InputError, match=r"did you mean 'msa'.*probit"):
        registry.get(Estimator, "msaa")


def test_broken_plugins_are_reported_and_isolated(monkeypatch):
    class Raising:
        @hookimpl
        def pbee_estimators(self):
            raise RuntimeError("no licence")

    points = [EntryPoint("lost", "no_such_module", "pbee"), EntryPoint("own", "pbee_plugins.estimators", "pbee")]
    monkeypatch.setattr("pbee.registry._list_entry_points", lambda: [(point, point.name, "") for point in points])
    registry = Registry()
    registry.register(Raising(), "raising")
    registry.register(build_hooks("late", "no_such_module:Class"), "lazy")
    assert "msa" in registry.names(Estimator)
    assert ["no_such_module" in registry.failures[0], "no licence" in registry.failures[1]] == [True, True]
    with pytest.raises(InputError, match="'late' of lazy failed to load"):
        registry.load(Estimator, "late")


def test_every_built_in_plugin_loads_and_every_kind_has_one(registry, command):
    entries = registry.provided()
    assert all(isinstance(entry.load(), type) and entry.plugin.summary for entry in entries)
    assert {type(entry.plugin) for entry in entries} == set(pbee.plugin.KINDS)
    listing = command.json("plugins")
    assert len(listing["plugins"]) == len(entries)
    assert listing["warnings"] == []


def test_plugin_installed_in_a_running_process_is_found(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    os.utime(tmp_path, (0, 0))
    assert not Registry().failures
    (metadata := tmp_path / "late-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: late\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[pbee]\nlate = no_such_module\n")
    assert "no_such_module" in Registry().failures[0]
