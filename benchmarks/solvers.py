"""How far integration is from a long simulation where it is not exact. Nothing is timed.

python benchmarks/solvers.py [moments] [distributions]
"""

import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import pbee
from pbee.examples import get_example_directory

INTENSITIES = [0.2, 0.4, 0.5, 0.6, 0.8, 1.2]
INFERRED_DEMOLITION = {"median": 0.015, "beta": 0.3, "yield_drift": 0.01, "residual_beta": 0.2}
RARE_DEMOLITION = {"median": 0.1, "beta": 0.3}
VARIANTS = {
    "demands.type": ["stripes", "empirical", "cloud"],
    "demolition": [{"median": 0.01, "beta": 0.3}, INFERRED_DEMOLITION, RARE_DEMOLITION],
    "building.total_loss_threshold": [0.1, 0.3, 1],
}
MIN_P_REPAIR = 0.01


PIER = """
format = 1
[components.pier]
demand = "PID"
damage_states = [
  { median = 0.006, beta = 0.4, cost = { amount = 25000.0, beta = 0.4 } },
  { median = 0.02, beta = 0.4, cost = { amount = 90000.0, beta = 0.4 } },
  { median = 0.045, beta = 0.4, cost = { amount = 700000.0, beta = 0.4 } },
]
"""
PERCENTILES = [0.1, 0.5, 0.9]


def compare_moments() -> None:
    for example in ("building", "p58"):
        errors, skipped_count = [], 0
        for values in product(*VARIANTS.values()):
            keys = dict(zip(VARIANTS, values, strict=True)) | {"analysis.realizations": 1_000_000, "consequences": {}}
            studies = (
                pbee.load_study(get_example_directory(example) / "study.toml", keys | {"analysis.method": method})
                for method in ("integration", "simulation")
            )
            for integrated, sampled in zip(*(study.build().assess(INTENSITIES) for study in studies), strict=True):  # type: ignore[attr-defined]
                if 1 - sampled.p_collapse - sampled.p_demolition < MIN_P_REPAIR:
                    skipped_count += 1
                    continue
                errors.append(
                    [integrated["cost"].mean / sampled["cost"].mean, integrated["cost"].std / sampled["cost"].std]
                )
                if abs(errors[-1][1] - 1) > 0.05:
                    probabilities = f"{integrated.p_demolition:.1e} against {sampled.p_demolition:.1e}"
                    print(f"  deviation {errors[-1][1] - 1:+.1%} at {integrated.im} g; P(demolition) {probabilities}")
        mean, std = np.abs(np.array(errors) - 1).max(axis=0)
        print(f"{example}, {len(errors)} cases: mean within {mean:.2%}, deviation within {std:.2%}")
        print(f"  left out: {skipped_count} cases in which under {MIN_P_REPAIR:.0%} are repaired", flush=True)


def build_pier_study(library: Path, blocks: int) -> dict[str, Any]:
    return {
        "im": "SA(1.0)",
        "libraries": [library],
        "building": {"stories": 1, "replacement_cost": 1e6},
        "hazard": {"file": get_example_directory("building") / "hazard.csv"},
        "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.06, "b": 1.2, "beta": 0.5}}},
        "analysis": {"intensities": [0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.5]},
        "components": [{"id": "piers:pier", "stories": 1, "quantity": blocks, "blocks": blocks}],
    }


def print_errors(label: str, integrated: Any, sampled: Any) -> None:
    """Figures that are 0 in both are left out."""
    integrated, sampled = np.ravel(integrated), np.ravel(sampled)
    is_nonzero = (integrated > 0) | (sampled > 0)
    errors = np.abs(integrated - sampled)[is_nonzero] / np.where(sampled > 0, sampled, integrated)[is_nonzero]
    rms, over = np.sqrt(np.mean(errors**2)), (errors > 0.05).sum()
    print(f"  {len(errors)} {label}: within {errors.max():.1%}, rms {rms:.1%}, {over} over 5%", flush=True)


def compare_building(name: str, study: Any, keys: dict[str, Any]) -> None:
    """Compare with a million realizations at each reported intensity, and 100,000 at each one of the annual sum."""
    integrated = pbee.run(study, keys | {"analysis.method": "integration"})
    keys = keys | {"analysis.method": "simulation"}
    model = pbee.load_study(study, keys | {"analysis.realizations": 1_000_000}).build()  # type: ignore[attr-defined]
    results: Any = integrated, pbee.run(study, keys | {"analysis.realizations": 100_000, "analysis.intensities": [1]})
    losses = results[0].intensities, model.assess([loss.im for loss in results[0].intensities])
    print(name)
    print_errors(
        "percentiles",
        *(
            [
                measure.distribution.percentile(PERCENTILES)
                for loss in solver_losses
                for measure in loss.measures.values()
            ]
            for solver_losses in losses
        ),
    )
    print_errors(
        "return-period losses",
        *(
            [list(measure.return_period_loss.values()) for measure in result.annual.measures.values()]
            for result in results
        ),
    )


def compare_distributions() -> None:
    demo = get_example_directory("building") / "study.toml"
    compare_building("the demo", demo, {})
    with tempfile.TemporaryDirectory() as directory:
        (library := Path(directory) / "piers.toml").write_text(PIER)
        compare_building("one block", build_pier_study(library, 1), {})
        total_loss_keys = {
            "building.total_loss_threshold": 0.6,
            "demolition": INFERRED_DEMOLITION,
            "collapse": {"median": 1.5, "beta": 0.4},
        }
        compare_building(
            "three blocks, with demolition, the threshold and collapse", build_pier_study(library, 3), total_loss_keys
        )
    compare_building(
        "the P-58 example, every measure", get_example_directory("p58") / "study.toml", {"consequences": {}}
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["moments", "distributions"]:
        {"moments": compare_moments, "distributions": compare_distributions}[part]()
