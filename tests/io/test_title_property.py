"""No title changes a number unless the read report says so."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pbee
from pbee import InputError, Registry
from pbee.hazard import read_hazard
from pbee.io import recording_inputs
from pbee.records import read_record
from pbee.surfaces.earthquakes import read_earthquakes

REGISTRY = Registry()
SUBJECTS = ["Values", "Drifts", "Accelerations", "Probability", "Rates", "Costs", "Distances", "PGA", "Zone 4,", "Run"]
PHRASES = [
    *("in %", "(m/s2)", "in cm/s2", "in g", "in miles", "Units: kN, m", "x 100", "log10", "in thousands", "in kEUR"),
    *("per m2", "USD", "in 50 years", "50-year", "per century", "over 120 years", "annual", "10% in 50 years", "2,475"),
    *("dt = 0.01", "6 records", "SA(1.0)", "= 0.4 g", "cumulative", "of exceedance", "for the client", "2019", ";"),
]
TITLES = st.builds(
    lambda subject, phrases: " ".join([subject, *phrases]),
    st.sampled_from(SUBJECTS),
    st.lists(st.sampled_from(PHRASES), min_size=1, max_size=3),
)
BUILDING = {"im": "PGA", "building": {"stories": 1, "replacement_cost": 1e6}}
DRIFTS = {"type": "power-law", "edps": {"PID-1-1": {"a": 0.01, "b": 1, "beta": 0.3}}}
MODEL = """<nrml><vulnerabilityModel id="m" lossCategory="structural"><vulnerabilityFunction id="A" dist="LN">
<imls imt="PGA">0.01 1</imls><meanLRs>0 0.5</meanLRs><covLRs>0 0</covLRs></vulnerabilityFunction>
</vulnerabilityModel></nrml>"""
PORTFOLIO_FILES = {
    "exposure": "id,lon,lat,taxonomy,area,structural\na,10,45,A,200,1000\nb,10,45,A,300,3500",
    "fields": "event_id,site_id,gmv_PGA\n0,0,0.5\n1,0,0.2",
    "sites": "site_id,lon,lat\n0,10,45",
}


def read_hazard_numbers(path):
    sites = read_hazard(path, REGISTRY, im="PGA")
    return [*sites.levels, *sites.rates[0]]


def read_demand_numbers(path):
    study = pbee.load_study(BUILDING | {"demands": {"type": "stripes", "file": path}}, registry=REGISTRY)
    return study.build().demands.table.to_frame().select_dtypes("number").to_numpy()


def read_fit_numbers(path):
    return pbee.fit("ida", path, registry=REGISTRY).fits[0].median


def read_inventory_numbers(path):
    study = pbee.load_study(BUILDING | {"demands": DRIFTS, "inventory": {"file": path}}, registry=REGISTRY)
    return [item.value for item in study.inventory.items]


def read_earthquake_numbers(path):
    earthquakes = read_earthquakes(path, registry=REGISTRY)
    return [*earthquakes.distances, *earthquakes.rates]


def read_record_numbers(path):
    record = read_record(path, registry=REGISTRY)
    return [record.dt, *record.acceleration]


def build_portfolio_reader(key):
    def read_numbers(path):
        files = {name: path.with_name(f"{name}.csv") for name in PORTFOLIO_FILES}
        for name, text in PORTFOLIO_FILES.items():
            files[name].write_text(text)
        path.with_name("model.xml").write_text(MODEL)
        section = files | {key: path, "vulnerability": {"structural": path.with_name("model.xml")}, "scatter": False}
        return pbee.run({"portfolio": section}, registry=REGISTRY).to_dict()["events"]["mean"]

    return read_numbers


READERS = {
    "hazard rates": ("im,rate\n0.1,0.02\n0.3,0.002\n0.9,0.0001", read_hazard_numbers),
    "hazard values": ("im,value\n0.01,2\n0.3,0.002\n0.9,0.0001", read_hazard_numbers),
    "demands": ("im,PID-1-1,PFA-1-1\n0.4,0.01,0.5\n0.4,0.012,0.6\n0.4,0.015,0.8", read_demand_numbers),
    "fit": ("im\n0.5\n0.7\n0.9\n1.4\n1.1\n0.8", read_fit_numbers),
    "inventory": ("id,stories,value\nstory-based:partitions,1,1500", read_inventory_numbers),
    "earthquakes": ("magnitude,distance,rate\n6,20,0.01\n7,40,0.002", read_earthquake_numbers),
    "record": ("t,a\n" + "\n".join(f"{i / 100},{np.sin(i) / 4:.4f}" for i in range(30)), read_record_numbers),
    "exposure": (PORTFOLIO_FILES["exposure"], build_portfolio_reader("exposure")),
    "fields": (PORTFOLIO_FILES["fields"], build_portfolio_reader("fields")),
}


@pytest.mark.parametrize("kind", READERS)
def test_title_that_changes_a_number_is_reported_as_used(kind, tmp_path):
    table_text, read_numbers = READERS[kind]
    path = tmp_path / "table.csv"
    path.write_text(table_text)
    clean_numbers = read_numbers(path)

    @settings(max_examples=30)
    @given(TITLES)
    @example("Zone 4, 50-year exceedance probabilities")
    def check_title(title):
        path.write_text(f"# {title}\n{table_text}", "utf-8")
        try:
            with recording_inputs() as inputs:
                numbers = read_numbers(path)
        except InputError:
            return
        reading = next(reading for reading in inputs.readings if reading.source == str(path))
        is_used = any(title in use.part for use in reading.used)
        assert is_used or any(title in line for line in reading.unused_titles)
        assert is_used or np.array_equal(numbers, clean_numbers)

    check_title()
