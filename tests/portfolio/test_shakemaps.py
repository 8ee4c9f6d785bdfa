"""Reading ShakeMaps, and sampling fields from them."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import pbee
from pbee.cautions import find_diagnostics
from pbee.hazard.shakemap import is_shakemap, read_shakemap
from pbee.hazard.sites import compute_distances
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio.shakemap_fields import build_map_sampler, correlate_sites

# The nodes are 10 km apart.
NODES = [(10, 45), (10, 45 + np.degrees(10 / 6371))]


def format_grid(fields, event="a"):
    """`fields` maps each name to its unit and its value at both nodes."""
    names = {"LON": ("dd",), "LAT": ("dd",)} | fields
    lines = [f'<grid_field index="{i}" name="{name}" units="{names[name][0]}"/>' for i, name in enumerate(names, 1)]
    rows = "\n".join(" ".join(map(str, [*node, *(value for _, value in fields.values())])) for node in NODES)
    return f'<shakemap_grid event_id="{event}">{"".join(lines)}<grid_data>\n{rows}\n</grid_data></shakemap_grid>'


GRID = format_grid({"PGA": ("pctg", 10), "PGV": ("cms", 12), "PSA03": ("%g", 40), "PSA10": ("%g", 10)})
DEVIATIONS = {"STDPGA": ("ln(g)", 0.6), "STDPSA03": ("ln(g)", 0.5), "STDPSA10": ("ln(g)", 0.5)}
FILES = {"grid.xml": GRID, "uncertainty.xml": format_grid(DEVIATIONS)}


@pytest.fixture
def run_map(run_portfolio):
    """Run two assets of value 1, one at each node, whose loss is a tenth of their shaking."""

    def run(files, im="SA(1.0)", **keys):
        exposure = pd.DataFrame(NODES, columns=["lon", "lat"]).assign(taxonomy="A", structural=1)
        model = RiskModel([VulnerabilityFunction("A", im, [0, 10], [0, 1])])
        keys = {"fields": "grid.xml", "sites": None, "scatter": False} | keys
        return run_portfolio(files, exposure=exposure, vulnerability={"structural": model}, **keys)

    return run


def test_blank_units_are_those_of_the_format(tmp_path):
    (tmp_path / "grid.xml").write_text(format_grid({"PGA": ("", 18), "PGV": ("", 12), "PSA30": ("", 2)}))
    medians = read_shakemap(tmp_path / "grid.xml").medians
    assert [values[0] for values in medians.values()] == pytest.approx([0.18, 12, 0.02])


def test_zipped_map_is_read_in_standard_units(tmp_path):
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        for name, text in FILES.items():
            archive.writestr(name, text)
    shakemap = read_shakemap(tmp_path / "map.zip")
    medians, betas = shakemap.interpolate("Sa(0.3)", [(10.01, 45.01), (12, 45)])
    assert (medians[0], betas[0], np.isnan(medians[1])) == (0.4, 0.5, True)
    assert (shakemap.get_values("PGV")[0][0], shakemap.get_values("PGV")[1]) == (12, None)
    assert is_shakemap(tmp_path / "map.zip")


@pytest.mark.parametrize(
    ("model", "correlation"),
    [("jayaram-baker", 0.311201), ("jayaram-baker-clustered", 0.311201), ("none", 0), ("full", 1)],
)
def test_sampled_loss_has_the_moments_of_correlated_lognormals(run_map, model, correlation):
    result = run_map(FILES, spatial_correlation=model)
    events, mean = result.to_dict()["events"], 0.01 * np.exp(0.125)
    assert events["mean"] == pytest.approx(2 * mean, rel=1e-4)
    assert events["std"] == pytest.approx(
        mean * np.sqrt(2 * np.expm1(0.25) + 2 * np.expm1(0.25 * correlation)), rel=0.02
    )
    assert not result.warnings


def test_measures_are_correlated_at_a_site(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    arguments = (["PGA", "SA(1.0)"], np.array(NODES), 20_000, True, "jayaram-baker", False)
    logs = np.log(build_map_sampler(read_shakemap(tmp_path / "grid.xml"), *arguments).sample_fields(1).shaking)
    correlations = np.corrcoef(logs.reshape(-1, 4).T)
    # Baker and Jayaram (2008) have 0.519 between 0.01 s and 1 s. PGA's range is 8.5 km.
    assert correlations[[0, 2, 0, 1], [1, 3, 2, 3]] == pytest.approx([0.519, 0.519, np.exp(-30 / 8.5), 0.311], abs=0.04)


def test_many_sites_have_the_correlation_of_the_model():
    coordinates = np.indices((20, 20)).reshape(2, -1).T / 60 + (10, 45)
    factor = correlate_sites(np.eye(400), coordinates, 25.7)
    expected = np.exp(-3 * np.array([compute_distances(point, coordinates) for point in coordinates]) / 25.7)
    assert np.abs(factor @ factor.T - expected).max() < 0.02
    assert (factor @ factor.T).sum() == pytest.approx(expected.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("files", "keys", "loss", "code"),
    [
        (FILES, {"sample_fields": False}, 0.02, None),
        ({"grid.xml": GRID}, {}, 0.02, "shakemap-median-only"),
        (
            FILES | {"uncertainty.xml": format_grid({"STDPGA": ("", 0.6)})},
            {},
            0.02 * np.exp(0.18),
            "shakemap-deviation-assumed",
        ),
        (
            FILES,
            {"im": "SA(0.6)", "sample_fields": False},
            0.08 * 0.25 ** (np.log(2) / np.log(1 / 0.3)),
            "shakemap-period-interpolated",
        ),
    ],
)
def test_missing_deviations_and_periods_are_reported(run_map, files, keys, loss, code):
    result = run_map(files, **keys)
    assert result.losses.sum() == pytest.approx(loss, rel=1e-3)
    assert find_diagnostics(result.warnings, code) if code else not result.warnings


@pytest.mark.parametrize(
    ("files", "keys", "pattern"),
    [
        ({"grid.xml": GRID.replace(" 40 ", " x ", 1)}, {}, "row 1 of <grid_data>"),
        ({"grid.xml": GRID.replace(" 40 ", " -1 ", 1)}, {}, "PSA03 is -1"),
        ({"grid.xml": format_grid({"PGA": ("", 0.4)})}, {}, "PGA has no units"),
        ({"grid.xml": FILES["uncertainty.xml"]}, {}, "no PGA"),
        (FILES | {"uncertainty.xml": format_grid(DEVIATIONS, "b")}, {}, "event 'b'"),
        (FILES | {"uncertainty.xml": FILES["uncertainty.xml"].replace("\n10 45 ", "\n11 45 ")}, {}, "other nodes"),
        (FILES, {"im": "SA(3.0)"}, r"has no SA\(3.0\)"),
        (FILES, {"years": 50}, "one earthquake"),
    ],
)
def test_invalid_maps_are_rejected(run_map, files, keys, pattern):
    with pytest.raises(pbee.InputError, match=pattern):
        run_map(files, **keys)
