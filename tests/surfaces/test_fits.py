"""Fitted forms, scalar curves and the diagnostics of intensity measures."""

import attrs
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import linregress, multivariate_normal

import pbee
from pbee.cautions import find_diagnostics
from pbee.surfaces import SurfaceFit, fit_surface

MAGNITUDES, DISTANCES = np.linspace(5, 8, 9), np.linspace(20, 220, 11)


@pytest.mark.parametrize("rho", [-0.8, 0, 0.977])
def test_the_bivariate_form_matches_the_multivariate_normal_cdf(rho):
    fit = SurfaceFit(1.8, 0.1, 4.5, 0.5, rho)
    law = multivariate_normal([1.8, 4.5], [[0.01, 0.05 * rho], [0.05 * rho, 0.25]])
    for m, r in ((5.5, 60), (7, 150), (6.5, 40), (5, 120), (np.exp(1.8), np.exp(4.5)), (np.exp(1.8), 200)):
        expected = law.cdf([np.log(m), 50]) - law.cdf([np.log(m), np.log(r)])
        assert fit.probability(m, r) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "parameters", [(1.803, 0.054, 4.978, 0.107, 0.977), (1.85, 0.1, 4.4, 0.5, 0.5), (1.9, 0.08, 4, 0.7, -0.4)]
)
def test_the_bivariate_fit_recovers_its_parameters(parameters):
    fit = fit_surface(MAGNITUDES, DISTANCES, SurfaceFit(*parameters).probability(MAGNITUDES[:, None], DISTANCES))
    assert attrs.astuple(fit)[:5] == pytest.approx(parameters, abs=2e-3)
    assert fit.max_error < 1e-4


@pytest.mark.parametrize(
    ("probability", "match"),
    [
        (np.full((2, 2), 0.5), "cannot determine five parameters"),
        (np.full((1, 9), 0.5), "cannot determine five parameters"),
        (np.zeros((4, 4)), "0 of its cells"),
        (np.tri(4), "0 of its cells"),
        (np.full((4, 4), 0.3), "equally well"),
        (np.tile([[0.02], [0.2], [0.7], [0.97]], 4), "equally well"),
        (np.full((4, 4), 30), "from 0 to 1"),
    ],
)
def test_an_underdetermined_bivariate_fit_is_rejected(probability, match):
    with pytest.raises(pbee.InputError, match=match):
        fit_surface(MAGNITUDES[: len(probability)], DISTANCES[: probability.shape[1]], probability)


def test_scalar_curves_match_closed_forms(run_study):
    """With medians spread evenly in log, a motion's cell lies one beta from it, and that cell's outcome another."""
    grid = {"magnitudes": [6], "distances": np.geomspace(0.3, 300, 24).tolist(), "samples": 320}
    curves = run_study({f"surface.{key}": value for key, value in grid.items()}).surfaces[0].curves
    assert attrs.astuple(curves.by_samples) == pytest.approx((0.3, 0.5 * 2**0.5), rel=0.04)
    assert attrs.astuple(curves.by_mode) == pytest.approx((0.3 * np.exp(-0.25), 0.5), rel=0.04)
    levels, shares, _ = curves.bins
    assert (shares[levels < 0.25] == 0).all()
    assert (shares[levels > 0.36] == 1).all()


def test_sa_is_sufficient_for_a_linear_oscillator_and_pga_is_not(oscillator):
    linear = {"structure": {"type": "linear", "period": 1}, "surface.type": "monte-carlo", "surface.measures": ["PGA"]}
    result = pbee.run(oscillator, linear | {"surface.magnitudes": [5, 6.5]})
    sa, pga = result.diagnostics
    assert (sa.measure, sa.correlation, sa.dispersion, sa.sufficient) == (
        "SA(1.0)",
        pytest.approx(1),
        pytest.approx(0, abs=1e-9),
        True,
    )
    assert abs(pga.correlation) < 0.3
    assert pga.sufficient is False
    assert pga.magnitude.factor > 2

    rows = result.table("analyses")
    x, y = np.log(rows["PGA [g]"]), np.log(rows["peak_displacement [cm]"])
    design = np.column_stack([np.vander(x, 4), np.log(rows["distance [km]"])])
    rest_y, rest_m = (z - design @ np.linalg.lstsq(design, z)[0] for z in (y, rows["magnitude"]))
    assert pga.magnitude.slope == pytest.approx(linregress(rest_m, rest_y).slope)
    assert pga.dispersion_with_mr == pytest.approx(np.std(rest_y - pga.magnitude.slope * rest_m, ddof=6))


def test_sufficiency_is_undefined_for_one_cell(run_study):
    result = run_study({"surface.magnitudes": [6], "surface.distances": [10], "surface.samples": 64})
    assert result.diagnostics[0].sufficient is None
    assert result.surfaces[0].curves.by_samples is result.surfaces[0].curves.by_mode is None


M, R = np.linspace(5, 7.5, 6), np.geomspace(10, 150, 6)
FINE = np.linspace(3, 10, 71)[:, None], np.geomspace(0.5, 5000, 81)


def compute_probit(m, r, a=-13.8, b=4.3, c=-1.9, d=-0.2, e=-0.004):
    return ndtr(a + b * m + c * np.log(r) + d * m**2 + e * r)


def test_the_probit_fit_recovers_its_coefficients_on_an_unsorted_grid():
    m, r = M[[3, 0, 5, 1, 4, 2]], R[::-1]
    fit = fit_surface(m, r, compute_probit(m[:, None], r), "probit")
    assert [fit.a, fit.b, fit.c, fit.d, fit.e] == pytest.approx([-13.8, 4.3, -1.9, -0.2, -0.004], rel=1e-3)
    assert fit.probability(6.2, 33) == pytest.approx(compute_probit(6.2, 33), abs=1e-5)
    assert fit.max_error < 1e-5


@pytest.mark.parametrize(
    "keys", [{"a": -23, "b": 7.7, "d": -0.5, "e": 0.01}, {"a": 9, "b": -3.5, "d": 0.4, "c": 0.3, "e": -0.06}]
)
def test_the_probit_probability_is_monotonic_outside_the_grid(keys):
    fit = fit_surface(M, R, compute_probit(M[:, None], R, **keys), "probit")
    assert np.diff(compute_probit(*FINE, **keys), axis=0).min() < -0.01
    assert np.diff(fit.probability(*FINE), axis=0).min() > -1e-12
    assert np.diff(fit.probability(*FINE), axis=1).max() < 1e-12
    assert fit.max_error < 1e-4


def test_the_probit_formula_is_monotonic_inside_the_grid():
    fit = fit_surface(M, R, compute_probit(M[:, None], R, a=-26, b=9.5, d=-0.7, e=0.02), "probit")
    plain = compute_probit(
        np.linspace(5, 7.5, 40)[:, None], np.geomspace(10, 150, 40), fit.a, fit.b, fit.c, fit.d, fit.e
    )
    assert np.diff(plain, axis=0).min() > -1e-9
    assert np.diff(plain, axis=1).max() < 1e-9
    assert fit.max_error > 0.02


@pytest.mark.parametrize(
    ("probability", "match"),
    [
        (compute_probit(M[:2, None], R), "expected 3 by 3 or more"),
        (np.tri(6), "0 of its cells"),
        (np.tri(6) - 0.5 * np.eye(6), "lie along one line"),
        (np.array([[0.01, 0, 0], [0.02, 0.003, 0], [0.99, 0.01, 0.003]]), "equally well"),
    ],
)
def test_an_underdetermined_probit_fit_is_rejected(probability, match):
    with pytest.raises(pbee.InputError, match=match):
        fit_surface(M[: len(probability)], R[: probability.shape[1]], probability, "probit")


def test_a_study_fits_both_forms_and_reports_the_best(run_study, pulse):
    grid = {"magnitudes": [5, 5.7, 6.4, 7], "distances": [5, 10, 20, 40], "thresholds": [0.003, 0.2], "samples": 320}
    result = run_study({f"surface.{key}": value for key, value in grid.items()})
    fitted, flat = result.to_dict()["surfaces"]
    assert (fitted["best_fit"], flat["best_fit"], flat["probit_fit"]) == ("probit_fit", None, None)
    between = np.linspace(5, 7, 9)[:, None], np.geomspace(5, 40, 9)
    actual = compute_probit(*between, *(fitted["probit_fit"][name] for name in "abcde"))
    assert actual == pytest.approx(pulse.probability(*between, 0.3), abs=0.02)
    rows = result.table("surfaces")[:16]
    assert (rows["probit fitted"] - rows["probability"]).abs().max() == pytest.approx(fitted["probit_fit"]["max_error"])
    assert result.table("probit_fits")["best_fit"][0] == "probit_fit"
    assert "The probit form fits better" in result.summary()
    assert [note.weight for note in find_diagnostics(result.warnings, "form-fits-poorly")] == [None]
