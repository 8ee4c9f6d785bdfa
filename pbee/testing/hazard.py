"""Checks of hazard and scenario models, ground motions, record suites and intensity measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pbee.hazard import HazardCurve
from pbee.hazard.scenario import Shaking
from pbee.names import im_unit, may_be
from pbee.plugin import GroundMotion, HazardModel, IntensityMeasure, RecordSuite, ScenarioModel
from pbee.records import Measure, Record
from pbee.studies.analysis import analyze
from pbee.surfaces import Earthquakes
from pbee.testing import stubs
from pbee.testing.fixture import PluginFixture, check, expect, expect_type

_MAX_PGA = 10


@check(HazardModel)
def check_hazard_curve(fixture: PluginFixture) -> None:
    if not fixture.has_member("earthquakes"):
        im = fixture.settings.get("im", stubs.IM)
        curve = fixture.call("curve", im, gives=HazardCurve)
        expect(may_be(curve.im, im), f"curve({im!r}) returned a curve for {curve.im}")
        expect(curve.rates[-1] < curve.rates[0], "the rates never fall: expected annual rates of exceedance")
        fixture.run(stubs.build_building_study(hazard=fixture.section, analysis={"method": "integration"}))


@check(HazardModel)
def check_earthquakes(fixture: PluginFixture) -> None:
    if fixture.has_member("earthquakes"):
        result = fixture.call("earthquakes", gives=Earthquakes)
        low, high = result.magnitudes.min(), result.magnitudes.max()
        expect(low > 0 and high <= 10, f"the magnitudes are from {low:g} to {high:g}: expected above 0, up to 10")
        study = stubs.build_surface_study(hazard=fixture.section)
        study["surface"]["magnitudes"] = [float(low), max(float(high), low + 0.5)]
        study["surface"]["distances"] = [float(result.distances.min()), 1.5 * float(result.distances.max())]
        fixture.run(study)


@check(ScenarioModel)
def check_shaking(fixture: PluginFixture) -> None:
    im = fixture.settings.get("im", stubs.IM)
    result = fixture.call("shaking", im, gives=Shaking)
    expect(im_unit(im) != "g" or result.median < 10, f"the median is {result.median:g}: expected {im} in g")
    expect(0 < result.beta < 2, f"beta is {result.beta:g}: expected the total dispersion, in natural logarithms")
    study = stubs.build_building_study(hazard=None, scenario=fixture.section, components=None, demolition=None)
    fixture.run(study | {"analysis": {"method": "integration"}})


def _compute_peaks(records: Sequence[Any], source: str) -> list[float]:
    for record in records:
        expect_type(record, Record, source)
    peaks = [float(np.abs(record.acceleration).max()) for record in records]
    expect(peaks, f"{source} returned no records")
    expect(max(peaks) < _MAX_PGA, f"{source} returned a peak of {max(peaks):g}: expected accelerations in g")
    return peaks


@check(GroundMotion)
def check_motions_are_independent(fixture: PluginFixture) -> None:
    records = fixture.call("simulate", 6.5, 20.0, 3, np.random.default_rng(1))
    _compute_peaks(records, "simulate()")
    expect(len(records) == 3, f"simulate() returned {len(records)} motions when asked for 3")
    others = fixture.plugin.simulate(6.5, 20.0, 3, np.random.default_rng(2))
    distinct = {record.digest for record in (*records, *others)}
    expect(len(distinct) == 6, "two motions are the same: expected each to be drawn from the given generator")
    origins = {(record.metadata.get("magnitude"), record.metadata.get("distance")) for record in records}
    expect(origins == {(6.5, 20.0)}, "expected the magnitude and distance in each record's metadata")


@check(GroundMotion)
def check_attenuation(fixture: PluginFixture) -> None:
    near, far = (
        np.median(_compute_peaks(fixture.plugin.simulate(6.5, distance, 8, np.random.default_rng(1)), "simulate()"))
        for distance in (15.0, 150.0)
    )
    expect(far < near, f"the median peak is {near:g} g at 15 km and {far:g} g at 150 km: expected less far away")


@check(GroundMotion)
def check_analysis_runs(fixture: PluginFixture) -> None:
    analyze(
        stubs.build_analysis_study(ground_motion=fixture.section), fixture.settings, registry=fixture.registry
    ).to_json()


@check(RecordSuite)
def check_suite(fixture: PluginFixture) -> None:
    records = fixture.call("load")
    _compute_peaks(records, "load()")
    expect(len({record.name for record in records}) == len(records), "two records have one name: expected one each")
    study = stubs.build_analysis_study(ground_motion=None, records={"suite": fixture.name, "stripes": [0.1]})
    analyze(study, fixture.settings, registry=fixture.registry).to_json()


@check(IntensityMeasure)
def check_measure_and_scaling(fixture: PluginFixture) -> None:
    pair = stubs.Noise().simulate(6.5, 20.0, 2, np.random.default_rng(1))
    measure = Measure(fixture.name, fixture.plugin)
    for method, records in (("measure", pair[:1]), ("measure_pair", pair)):
        if fixture.has_member(method):
            fixture.call(method, *records)
            values = np.array(measure.values(*records))
            if (power := getattr(fixture.plugin, "power", None)) is not None:
                doubled = np.array(measure.values(*(record.scaled(2) for record in records)))
                expect(
                    np.allclose(doubled, values * 2**power, rtol=1e-6, atol=0),
                    f"doubling a record takes {values[0]:g} to {doubled[0]:g}, against power = {power}: records would "
                    "be scaled wrongly. Correct power, or leave it out",
                )
