"""The example class's statistics against a long simulation, beside those of simulating 10,000 realizations a building.

    python benchmarks/class_sampling.py [REFERENCE_REALIZATIONS]

Nothing is timed. It needs the extra `records`.
"""

import sys
from importlib.resources import files

import attrs
import numpy as np

import pbee
from pbee.loss import Distribution, assess
from pbee.text import text_table

LEVELS, SEEDS = [0.03, 0.06, 0.1, 0.17, 0.3, 0.5], range(2, 7)
PERCENTILES, TAIL_RATIO_FACTOR = (0.5, 0.84), 2


def simulate(models, weights, realizations, seed):
    """Return the class's mean, deviation and distribution of the loss ratio at each level, on common random numbers."""
    losses = []
    for model in models:
        cases = [attrs.evolve(model.case(level), realizations=realizations) for level in LEVELS]
        losses.append([loss["cost"] for loss in assess(model.loss.with_draws(realizations, seed), cases)])
    rows = []
    for parts in zip(*losses, strict=True):
        values = np.array([part.measure.on_collapse for part in parts])
        means, stds = np.array([[part.mean, part.std] for part in parts]).T / values
        ratios = [part.distribution.scaled(1 / value) for part, value in zip(parts, values, strict=True)]
        mean = weights @ means
        rows.append((mean, np.sqrt(weights @ (stds**2 + means**2) - mean**2), Distribution.mix(ratios, weights)))
    return rows


def summarize(rows, tail_ratios):
    return np.array(
        [
            [mean, std, *distribution.percentile(PERCENTILES), distribution.exceedance(ratio)]
            for (mean, std, distribution), ratio in zip(rows, tail_ratios, strict=True)
        ]
    )


def main(reference_count=200_000):
    study = pbee.load_study(
        str(files("pbee_examples") / "class/study.toml"), {"class.intensities": LEVELS, "class.refine": False}
    )
    execution = pbee.Execution(progress=False)
    vulnerability, weights = study.run(execution).vulnerability, study.design.weights
    models = [pbee.load_study(member.document.changed({"im": study.im})).build(execution) for member in study.members]
    reference_rows = simulate(models, weights, int(reference_count), seed=1)
    tail_ratios = [TAIL_RATIO_FACTOR * mean for mean, *_ in reference_rows]
    reference, total = summarize(reference_rows, tail_ratios), vulnerability.curves["total"]
    default = np.column_stack(
        [total.mean, total.std, total.p50, total.p84, np.diag(vulnerability.exceedance(tail_ratios))]
    )
    simulated = np.array([summarize(simulate(models, weights, 10_000, seed), tail_ratios) for seed in SEEDS])
    rows = []
    for name, estimates in (("a class study", default[None]), ("10,000 realizations", simulated)):
        errors = np.divide(estimates, reference, out=np.ones(estimates.shape), where=reference > 0) - 1
        rows.append([name, *(f"{error:.2%}" for error in np.sqrt(np.square(errors).mean(axis=(0, 1))))])
    print(f"The rms relative error over {len(LEVELS)} intensities, against {int(reference_count):,} realizations")
    print(text_table(["method", "mean", "deviation", "median", "84th", "P(above twice the mean)"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
