"""Surface methods, against closed forms and against Monte Carlo on the same motions."""

import attrs
import numpy as np
import pytest
from scipy.optimize import minimize

import pbee
from pbee.cautions import find_diagnostics
from pbee.structure import Response
from pbee.surfaces import Candidates, Choice
from pbee_plugins.motions.point_source import PointSource
from pbee_plugins.surfaces.srom import Srom, compute_discrepancies, optimize_weights
from pbee_plugins.surfaces.tails import select_strongest


def test_monte_carlo_gives_the_closed_form_with_a_binomial_error(run_study, pulse):
    result = run_study()
    exact = pulse.probability(result.responses.magnitudes[:, None], result.responses.distances, 0.3)
    (surface,) = result.surfaces
    assert surface.probability == pytest.approx(exact, abs=0.015)
    assert surface.error == pytest.approx(np.sqrt(exact * (1 - exact) / 800), abs=0.002)
    assert surface.error.min() > 0


def test_a_collapse_exceeds_every_threshold(run_study):
    result = run_study(
        {
            "structure.collapses_at": 0.3,
            "surface.thresholds": [0.003, 0.2],
            "surface.samples": 64,
            "surface.distances": [10],
        }
    )
    assert result.responses.p_collapse.max() > 0.9
    for surface in result.surfaces:
        assert (surface.probability == result.responses.p_collapse).all()


def test_an_unconverged_analysis_is_not_a_collapse(run_study):
    failing = {"structure.fails_at": 1.5, "surface.samples": 64}
    with pytest.raises(pbee.InputError, match=r"magnitude 7 at 10 km: the analysis of motion \d+ did not converge"):
        run_study(failing)
    result = run_study(failing | {"surface.unconverged": "skip"})
    assert not result.responses.p_collapse.any()
    (warning,) = find_diagnostics(result.warnings, "unconverged-skipped")
    assert warning.startswith(f"{9 * 64 - result.responses.analyses} ")


def test_srom_discrepancies_match_the_integrals():
    rng = np.random.default_rng(0)
    histories, members, p = rng.normal(size=(30, 7)), np.array([2, 5, 11, 20]), np.array([0.1, 0.2, 0.3, 0.4])
    subset, x = histories[members], np.linspace(-5, 5, 40_001)
    gap = np.einsum("i,itx->tx", p, subset[..., None] <= x) - (histories[..., None] <= x).mean(axis=0)
    direct = [
        np.trapezoid(gap**2, x).sum(),
        sum(np.square(p @ subset**q - (histories**q).mean(axis=0)).sum() for q in (1, 2, 3)),
        np.square((subset.T * p) @ subset - histories.T @ histories / 30).sum(),
    ]
    assert [p @ form @ p for form in compute_discrepancies(histories, members[None], 3)[:, 0]] == pytest.approx(
        direct, rel=2e-3
    )


def test_srom_weights_are_the_constrained_minimum():
    root = np.random.default_rng(1).normal(1, 1, (8, 6))
    form, sum_to_one = root.T @ root, {"type": "eq", "fun": lambda p: p.sum() - 1}
    best = minimize(lambda p: p @ form @ p, np.full(6, 1 / 6), bounds=[(0, 1)] * 6, constraints=sum_to_one, tol=1e-12)
    assert optimize_weights(form) == pytest.approx(best.x, abs=1e-5)


def test_srom_chooses_twenty_with_weights_that_sum_to_one():
    choice = Srom(samples=80, sets=5).choose(Candidates(PointSource(), 5, 20, 80, 1, (1.0,)))
    assert len(set(choice.indices)) == 20
    assert choice.weights.sum() == pytest.approx(1)
    assert 0 <= choice.weights.min() < choice.weights.max()


def test_a_larger_sample_only_appends_motions():
    few, many = (list(Candidates(PointSource(), 5, 20, count, 1, (1.0,)).records()) for count in (20, 40))
    assert [record.digest for record in few] == [record.digest for record in many[:20]]
    assert len({record.digest for record in many}) == 40


def test_proxy_is_more_accurate_than_twenty_random_motions(oscillator):
    others = ["proxy", {"type": "monte-carlo", "samples": 20}]
    settings = {"type": "monte-carlo", "samples": 400, "thresholds": [0.3, 0.5, 0.8, 1.2], "compare": others}
    result = pbee.run(oscillator, {f"surface.{key}": value for key, value in settings.items()})
    proxy, random = result.comparisons
    assert proxy.analyses == random.analyses == 4 * 20
    assert proxy.transition_difference < 0.04 < random.transition_difference
    assert pbee.load_study(oscillator).methods[0][0] == "proxy"


def test_proxy_handles_collapses_and_zero_demands(oscillator):
    frame = {"type": "bilinear", "period": 0.5, "yield_displacement": 0.8, "ultimate_displacement": 1.5, "height": 3}
    grid = {"magnitudes": [6], "distances": [15, 20], "samples": 200, "compare": ["monte-carlo"]}
    for demand, thresholds in (("peak_displacement", [1.2, 100]), ("RID", [1e-3])):
        result = pbee.run(
            oscillator | {"structure": frame, "surface": grid | {"demand": demand, "thresholds": thresholds}}
        )
        assert 0.05 < result.responses.p_collapse.max() < 0.95
        assert result.comparisons[0].largest_difference < 0.2
        assert find_diagnostics(result.warnings, "few-collapses")


def test_an_invalid_choice_is_rejected(run_study, registry):
    @attrs.frozen
    class Unnormalized:
        samples: int = 10

        def choose(self, candidates):
            return Choice(np.arange(2), np.ones(2))

    class Hooks:
        @pbee.hookimpl
        def pbee_surface_methods(self):
            yield pbee.SurfaceMethod("heavy", "", Unnormalized)

    registry.register(Hooks())
    with pytest.raises(pbee.InputError, match="weights that sum to 1"):
        run_study({"surface.type": "heavy"})


@attrs.frozen
class Brittle:
    """Its drift follows PGA up to `knee`, and the cube of it from there on."""

    knee: float = 0.85
    collapses_at: float = np.inf
    slack: float = 0.0
    periods = (1.0,)
    demands = ("PID-1-1",)
    units = {"PID-1-1": "ratio"}  # noqa: RUF012

    def build(self, stories):
        return self

    def respond(self, acceleration, dt):
        peak = acceleration.max()
        drift = max(peak * max(peak / self.knee, 1) ** 2 - self.slack, 0) / 100
        return Response(np.array([drift]), collapsed=peak > self.collapses_at)


@pytest.fixture
def run_brittle(run_study, registry, tmp_path):
    class Hooks:
        @pbee.hookimpl
        def pbee_structures(self):
            yield pbee.Structure("brittle", "", Brittle)

    registry.register(Hooks())
    (tmp_path / "rates.csv").write_text("M,R,rate\n6,10,0.01\n")
    study = {"structure.type": "brittle", "hazard": {"file": tmp_path / "rates.csv"}, "surface.type": "proxy"}
    study |= {"surface.magnitudes": [6], "surface.distances": [10], "surface.thresholds": [0.004, 0.017]}
    return lambda settings=None: run_study(study | (settings or {}))


def get_rates(result):
    return np.array([item.value for item in (*result.annual.exceedances, result.annual.collapse)])


def test_tail_analyses_correct_rare_rates(run_brittle):
    expected = get_rates(run_brittle({"surface.type": "monte-carlo"}))
    actual, without_tail = run_brittle(), run_brittle({"surface.tail": 0})
    assert get_rates(actual) == pytest.approx(expected, rel=0.12)
    assert get_rates(without_tail)[1] < 0.5 * expected[1]
    assert (actual.responses.analyses, without_tail.responses.analyses) == (32, 20)
    assert find_diagnostics(actual.warnings, "proxy-rates")
    assert find_diagnostics(without_tail.warnings, "tails-unresolved")
    # The strongest motions are not a sample of the cell.
    assert (
        actual.to_dict()["diagnostics"]["dispersion_given_mr"]
        == without_tail.to_dict()["diagnostics"]["dispersion_given_mr"]
    )


@pytest.mark.parametrize("keys", [{"collapses_at": 0.95}, {"collapses_at": 0.2}, {"collapses_at": 0.95, "slack": 0.3}])
def test_tail_rates_match_monte_carlo_with_collapses_and_zero_demands(run_brittle, keys):
    settings = {f"structure.{key}": value for key, value in keys.items()}
    expected, actual = get_rates(run_brittle(settings | {"surface.type": "monte-carlo"})), run_brittle(settings)
    assert get_rates(actual) == pytest.approx(expected, rel=0.3)
    assert abs(actual.annual.collapse.value - expected[2]) < 2 * actual.annual.collapse.error


def test_a_fully_analysed_sample_has_equal_weights(run_brittle):
    few = {"surface.samples": 25}
    assert get_rates(run_brittle(few)) == pytest.approx(get_rates(run_brittle(few | {"surface.type": "monte-carlo"})))


@pytest.mark.parametrize(("size", "count"), [(1000, 12), (30, 12), (21, 12), (20, 12), (1000, 500), (1000, 1)])
def test_tail_motions_are_distinct_and_include_the_strongest(size, count):
    actual = select_strongest(np.arange(size, dtype=float), np.arange(20), count)
    assert len(set(actual) - set(range(20))) == min(count, size - 20)
    assert size == 20 or actual.max() == size - 1
