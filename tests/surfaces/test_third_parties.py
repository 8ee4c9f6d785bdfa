"""Third-party readers and forms."""

import json

import attrs
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import pbee
from pbee.cautions import find_diagnostics
from pbee.surfaces import Disaggregation, Earthquakes, fit_surface, read_disaggregation


class Catalogue:
    def recognises(self, source):
        return isinstance(source.json, dict) and "events" in source.json

    def read(self, source):
        return Earthquakes(*np.array(source.json["events"]).T)


class Bins:
    def recognises(self, source):
        return source.table is not None and source.table.find("acme share") is not None

    def read(self, source, poe, column):
        return Disaggregation(*map(source.table.numbers, range(3)), "Acme's bins", hypocentral=True)


def build_terms(m, r):
    m, r = np.broadcast_arrays(m, r)
    return np.stack([np.ones(m.shape), m, np.log(r)], axis=-1)


@attrs.frozen
class PlaneFit:
    a: float
    b: float
    c: float
    rms_error: float = 0.0
    max_error: float = 0.0

    def probability(self, magnitude, distance):
        return ndtr(build_terms(magnitude, distance) @ [self.a, self.b, self.c])

    def to_dict(self):
        return attrs.asdict(self)


class Plane:
    def fit(self, magnitudes, distances, probability):
        if (between := (probability > 0.01) & (probability < 0.99)).sum() < 3:
            raise pbee.InputError("it is flat")
        rows = build_terms(magnitudes[:, None], distances)[between]
        actual = PlaneFit(*np.linalg.lstsq(rows, ndtri(probability[between]))[0])
        errors = np.abs(actual.probability(magnitudes[:, None], distances) - probability)
        return attrs.evolve(actual, rms_error=np.sqrt(np.mean(errors**2)), max_error=errors.max())


class Acme:
    @pbee.hookimpl
    def pbee_readers(self):
        yield pbee.EarthquakeReader("catalogue", "", Catalogue)
        yield pbee.DisaggregationReader("bins", "", Bins)

    @pbee.hookimpl
    def pbee_surface_forms(self):
        yield pbee.SurfaceForm("plane", "", Plane)


def test_a_study_uses_third_party_readers(run_study, registry, pulse, tmp_path):
    (rates := tmp_path / "rates.json").write_text(json.dumps({"events": [[6, 10, 0.02], [7, 40, 0.005]]}))
    (shares := tmp_path / "shares.csv").write_text("size,far,acme share\n6,10,0.25\n7,40,0.75\n")
    settings = {"hazard.file": str(rates), "disaggregation.file": str(shares)}
    with pytest.raises(pbee.InputError, match=r"rates.json: not rates of earthquakes in a known format \(table\)"):
        run_study(settings)
    registry.register(Acme())
    actual, exceeds = run_study(settings).to_dict(), pulse.probability(np.array([6, 7]), np.array([10, 40]), 0.3)
    assert actual["annual"]["exceedance"][0]["rate"] == pytest.approx(exceeds @ [0.02, 0.005], rel=0.03)
    assert actual["weighted"]["exceedance"][0]["probability"] == pytest.approx(exceeds @ [0.25, 0.75], rel=0.03)
    assert {"catalogue", "bins"} <= {plugin["name"] for plugin in actual["provenance"]["plugins"]}


def test_the_core_has_no_built_in_reader(tmp_path):
    (path := tmp_path / "shares.csv").write_text("magnitude,distance,weight\n6,10,1\n")
    assert read_disaggregation(path).weights.tolist() == [1]
    with pytest.raises(pbee.InputError, match="none is installed"):
        read_disaggregation(path, registry=pbee.Registry(installed=False))


def test_a_form_is_selected_by_name(registry):
    m, r = np.array([5.0, 6, 7]), np.array([10.0, 20, 40])
    grid = PlaneFit(-3, 1, -1).probability(m[:, None], r)
    with pytest.raises(pbee.InputError, match="no surface-form is named 'plane'"):
        fit_surface(m, r, grid, "plane", registry)
    registry.register(Acme())
    assert attrs.astuple(fit_surface(m, r, grid, "plane", registry))[:3] == pytest.approx((-3, 1, -1))


@pytest.mark.usefixtures("without_charts")
def test_a_study_fits_and_shows_every_form(run_study, registry):
    registry.register(Acme())
    result = run_study({"surface.thresholds": [0.003, 0.2], "surface.samples": 320})
    fitted, flat = result.to_dict()["surfaces"]
    # The pulse's score falls by 1 / beta with ln r.
    assert fitted["plane_fit"]["c"] == pytest.approx(-2, abs=0.15)
    assert flat["plane_fit"] is None
    assert result.table("plane_fits")["c"][0] == fitted["plane_fit"]["c"]
    rows = result.table("surfaces")[:9]
    assert list(rows)[-3:] == ["fitted", "probit fitted", "plane fitted"]
    assert (rows["plane fitted"] - rows["probability"]).abs().max() == pytest.approx(fitted["plane_fit"]["max_error"])
    assert "plane form" in " ".join(result.summary().split())
    assert "Fit of the plane form" in result.report().html()


def test_an_exception_in_a_form_becomes_a_warning(run_study, registry, monkeypatch):
    monkeypatch.setattr(Plane, "fit", lambda self, m, r, p: 1 / 0)
    registry.register(Acme())
    result = run_study({"surface.samples": 320})
    (warning,) = [w for w in find_diagnostics(result.warnings, "form-not-fitted") if "plane" in w]
    assert "Acme" in warning
    assert "ZeroDivisionError" in warning
