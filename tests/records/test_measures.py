"""Intensity measures, their names, and the scaling of records."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
from matplotlib import pyplot

from pbee.errors import InputError
from pbee.options import option
from pbee.plugin import IntensityMeasure, hookimpl
from pbee.records import Record, intensity_measure, measure_records, response_spectrum
from pbee.units import GRAVITY

TIMES = np.arange(10001) * 0.001
SINE = Record("sine", 0.001, 0.2 * np.sin(2 * np.pi * TIMES), {"magnitude": 6.5})


@attrs.frozen
class Above:
    """CAV above a threshold: no power of the scale factor."""

    threshold: float = option("In g.", default=0.1, above=0)

    def measure(self, record):
        return np.maximum(np.abs(record.acceleration) - self.threshold, 0).sum() * record.dt


@attrs.frozen
class Crossings:
    def measure(self, record):
        return np.count_nonzero(np.diff(record.acceleration > 0))


@attrs.frozen
class Both:
    components: ClassVar = ("magnitude", "peak")

    def measure(self, record):
        return record.metadata["magnitude"], record.acceleration.max()


@attrs.frozen
class Broken:
    def measure(self, record):
        return np.nan


class Acme:
    @hookimpl
    def pbee_intensity_measures(self):
        return [IntensityMeasure(method.__name__, "", method) for method in (Above, Crossings, Both, Broken)]


@pytest.fixture
def measure(registry):
    registry.register(Acme())
    return lambda name: intensity_measure(name, registry)


@pytest.mark.parametrize(
    ("name", "expected", "unit"),
    [
        ("PGA", 0.2, "g"),
        ("pgv", 0.2 * GRAVITY * 100 / np.pi, "cm/s"),
        ("Arias", np.pi / 2 * GRAVITY * 0.02 * 10, "m/s"),
        ("CAV", 0.2 * 2 / np.pi * 10, "g·s"),
        ("Duration", 9, "s"),
        ("D5-95", 9, "s"),
        ("D5-75", 7, "s"),
        ("Duration(10%, 0.5)", 4, "s"),
        ("SA(0)", 0.2, "g"),
    ],
)
def test_closed_forms_for_a_sine(measure, name, expected, unit):
    assert measure(name)(SINE) == pytest.approx(expected, rel=1e-4)
    assert measure(name).unit == unit


def test_spellings_and_arguments(measure):
    assert {measure(name)(SINE) for name in ("Sa(1)", "SA_1.0", "SA1P0", "SA(1,5%)")} == {response_spectrum(SINE, 1)[0]}
    assert measure("SA(1, damping=0.02)")(SINE) == measure("SA(1,0.02)")(SINE) == response_spectrum(SINE, 1, 0.02)[0]
    average = response_spectrum(SINE, [0.5, 1, 2]).prod() ** (1 / 3)
    for name in ("AvgSA(0.5,1,2)", "AvgSA(from=0.5, to=2, count=3)"):
        assert measure(name)(SINE) == pytest.approx(average)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("SA", "period is missing"),
        ("SA(-1)", "period = -1"),
        ("SA(1,5)", "damping = 5"),
        ("SA(1,period=2)", "twice"),
        ("SA(one)", "expected a number"),
        ("PGA(1)", "too many"),
        ("AvgSA", "expected periods"),
        ("AvgSA(1,to=2)", "expected periods"),
        ("AvgSA(from=2,to=1,count=3)", "longer than"),
        ("Arrias", "did you mean 'Arias'"),
    ],
)
def test_invalid_names_are_rejected(measure, name, message):
    with pytest.raises(InputError, match=message):
        measure(name)


def test_a_pair(measure):
    assert measure("PGA")(SINE, SINE.scaled(4)) == pytest.approx(0.4)
    assert measure("RotD100(0)")(SINE.scaled(3), SINE.scaled(4)) == pytest.approx(1, rel=1e-4)
    with pytest.raises(InputError, match="both horizontal components"):
        measure("RotD50(1)")(SINE)


@pytest.mark.parametrize("name", ["PGA", "PGV", "SA(0.3)", "AvgSA(1,2)", "Arias", "CAV", "RotD50(1)", "Above(0.3)"])
@pytest.mark.parametrize("target", [0.01, 7])
def test_a_scaled_pair_has_the_target_intensity(measure, name, target):
    pair = (SINE, Record("other", 0.001, 0.3 * np.sin(5 * TIMES)))
    factor = measure(name).scale_factor(target, *pair)
    assert measure(name)(*(record.scaled(factor) for record in pair)) == pytest.approx(target, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [("Duration", "does not change"), ("Crossings", "no scale factor"), ("Both", "vector"), ("Broken", "finite")],
)
def test_measures_that_cannot_be_scaled_are_rejected(measure, name, message):
    with pytest.raises(InputError, match=message):
        measure(name).scale_factor(3, SINE)


def test_a_zero_record_cannot_be_scaled(measure):
    with pytest.raises(InputError, match="cannot be scaled"):
        measure("AvgSA(1,2)").scale_factor(1, SINE.scaled(0))


def test_third_party_measures_are_tabulated(measure, registry):
    result = measure_records([SINE], ["Both", "Above(0.5)", "PGA"], registry=registry)
    assert result.to_dict()["records"][0]["Both"] == {"magnitude": 6.5, "peak": 0.2}
    assert result.to_frame().to_dict("records") == [
        {"record": "sine", "dt": 0.001, "magnitude": 6.5, "peak": 0.2, "Above(0.5)": 0, "PGA": 0.2}
    ]


def test_measure_many_uses_the_plugins_batch_method_or_its_single_one(measure):
    records = [SINE, SINE.scaled(2)]
    for name, power in (("SA(1)", 1), ("Above", None)):
        assert measure(name).measure_many(records) == pytest.approx([measure(name)(record) for record in records])
        assert measure(name).power == power


def test_plot_returns_axes():
    axes = measure_records([SINE]).plot()
    pyplot.close(axes.figure)
    assert axes.get_xlabel() == "Period [s]"
