"""The registry rejects a class that lacks a member of its Protocol."""

import functools
import subprocess
import sys
from types import SimpleNamespace

import attrs
import pytest

import pbee
from pbee import InputError, Registry, protocols
from pbee._internal.contracts import list_required_members, load_protocols
from pbee.hazard import read_hazard
from pbee.plugin import KINDS

every_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.kind)


def build_registry(kind, cls, installed=False):
    registry = Registry(installed=installed)
    registry.register(SimpleNamespace(**{kind.hook: pbee.hookimpl(lambda: [kind("custom", "", cls)])}), "our-firm")
    return registry


@every_kind
def test_empty_class_is_rejected_with_its_missing_members(kind):
    with pytest.raises(InputError, match=f"the {kind.kind} 'custom' of our-firm cannot be used: Bare lacks") as raised:
        build_registry(kind, attrs.make_class("Bare", [])).load(kind, "custom")
    for protocol in load_protocols(kind):
        assert protocol.__doc__
        assert getattr(protocols, protocol.__name__) is protocol
        assert all(name in str(raised.value) for name in [protocol.__name__, *list_required_members(protocol)])


@every_kind
def test_minimal_class_loads(kind):
    for protocol in load_protocols(kind):
        body = {
            name: 1 if arguments is None else lambda *args: None
            for name, arguments in list_required_members(protocol).items()
        }
        cls = attrs.frozen(type("Duck", (), body))
        assert build_registry(kind, cls).create(kind, {"type": "custom"}) == cls()


def fit_constant(table):
    return pbee.Fit(1.0, 0.4)


def supply_beta(function):
    return functools.wraps(function)(lambda self, table: function(self, table, 0.4))


@attrs.frozen
class Static:
    fit = staticmethod(fit_constant)


@attrs.frozen
class Inherited(Static):
    pass


@attrs.frozen
class OtherNames:
    def fit(this, data, verbose=False):
        return fit_constant(data)


@attrs.frozen
class Decorated:
    @supply_beta
    def fit(self, table, beta):
        return pbee.Fit(1.0, beta)


@attrs.frozen
class ByProperty:
    fit = property(lambda self: fit_constant)


@attrs.frozen(slots=False)
class ByField:
    fit: object = fit_constant


@pytest.mark.parametrize("cls", [Static, Inherited, OtherNames, Decorated, ByProperty, ByField])
def test_method_may_be_any_kind_of_attribute(cls):
    assert pbee.fit("custom", registry=build_registry(pbee.Estimator, cls)).states[0].fit.median == 1


class PlainReader:
    read = print

    def recognises(self, file):
        return True


def test_reader_needs_no_attrs_class():
    assert build_registry(pbee.RecordReader, PlainReader).reader(pbee.RecordReader, None)[0] == "custom"


def test_error_names_the_section_and_the_member():
    study = {"im": "PGA", "building": {"stories": 1, "replacement_cost": 1}, "demands": {"type": "custom"}}
    selfless = attrs.frozen(type("Drifts", (), {"build": lambda context: None}))
    with pytest.raises(InputError, match=r"demands.type: .* has build\(context\) in place of build\(self, context\)"):
        pbee.run(study, registry=build_registry(pbee.DemandModel, selfless))
    with pytest.raises(InputError, match="Drifts is no attrs class"):
        pbee.run(study, registry=build_registry(pbee.DemandModel, type("Drifts", (), {"build": print})))


def test_invalid_reader_does_not_affect_the_others(tmp_path):
    (tmp_path / "curve.csv").write_text("PGA [g],annual rate\n0.1,0.01\n0.5,0.001\n")
    registry = build_registry(pbee.HazardReader, type("Half", (), {"read": print}), installed=True)
    assert read_hazard(tmp_path / "curve.csv", registry).curve(None).rates[0] == 0.01
    assert "Half lacks recognises(source)" in registry.failures[0]


def test_listing_plugins_does_not_import_numpy():
    code = "import pbee, sys; pbee.Registry().provided(); print(sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "pbee._internal.contracts" in loaded
    assert "'numpy'" not in loaded
