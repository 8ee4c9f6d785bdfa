"""Simulated changes and their stated errors, against integration: python benchmarks/sensitivity_validation.py"""

import numpy as np

import pbee
from pbee.examples import get_example_directory


def main() -> None:
    study = get_example_directory("building") / "study.toml"
    exact, scores, errors = pbee.sensitivity(study, settings={"analysis.method": "integration"}), [], []
    for seed in range(1, 4):
        result = pbee.sensitivity(study, settings={"analysis.method": "simulation", "analysis.seed": seed})
        for variation in result.variations:
            for simulated, integrated in (
                (variation.low, exact[variation.key].low),
                (variation.high, exact[variation.key].high),
            ):
                errors.append((simulated.change.mean - integrated.change.mean) / exact.mean)
                if simulated.change.error:
                    scores.append(errors[-1] * exact.mean / simulated.change.error)
    print(f"{len(errors)} changes: off by at most {np.abs(errors).max():.2%} of the annual loss")
    print(f"in stated errors: root mean square {np.mean(np.square(scores)) ** 0.5:.2f}, max {np.abs(scores).max():.1f}")


if __name__ == "__main__":
    main()
