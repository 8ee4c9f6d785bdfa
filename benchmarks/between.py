"""The error from fewer stripes and from small clouds, on buildings with a known reference result.

Each result is given as a ratio to the reference. Collapse is the known fragility throughout, so that the errors are
the demand model's. It needs the extra `records`.
"""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pbee
from pbee.demand import residual_drift
from pbee.examples import get_example_directory

IM, SAMPLES = "SA(1.0)", 20
DEMO = get_example_directory("building")
OPENSEES = Path(__file__).parents[1] / "tests/studies/opensees_stripes.csv"
DESIGNS = (
    [0.1, 0.2, 0.4, 0.6, 0.9, 1.2, 1.6, 2.0],
    [0.1, 0.4, 0.9, 1.6],
    [0.2, 0.6, 1.2],
    [0.1, 0.6, 1.2, 2.0],
    [0.1, 0.9, 1.6],
    [0.6, 1.2],
)
FINE = sorted({*DESIGNS[0], 0.02, 0.035, 0.05, 0.07, 0.14, 0.25, 0.3, 0.35, 0.45, 0.5, 0.7, 0.8, 1.05, 1.4})


def load_example(directory: str, name: str) -> dict[str, Any]:
    study = tomllib.loads((get_example_directory(directory) / name).read_text("utf-8"))
    demolition, analysis = {"median": 0.01, "beta": 0.3}, {"intensities": [1], "realizations": 4000}
    return study | {"hazard": {"file": DEMO / "hazard.csv"}, "demolition": demolition, "analysis": analysis}


def simulate_rows(count: int, generator: np.random.Generator) -> pd.DataFrame:
    """Drift 0.025 SA with beta 0.3, FEMA P-58's residual drift with beta 0.4, and accelerations that level off."""
    im = np.repeat(FINE, count)
    common, noise, residual = generator.standard_normal((3, len(im)))
    drift = 0.025 * im * np.exp(0.3 * common)
    acceleration = 1.6 * np.minimum(im, np.sqrt(0.3 * im)) * np.exp(0.15 * common + 0.25 * noise)
    rows = {"record": np.tile(np.arange(count), len(FINE)), IM: im, "collapsed": 0, "PID-1-1": drift}
    rows |= {"PFA-0-1": acceleration, "PFA-1-1": acceleration}
    return pd.DataFrame(rows | {"RID-1-1": residual_drift(drift, 0.0075) * np.exp(0.4 * residual)})


def list_buildings() -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    demo = load_example("building", "study.toml")
    yield (
        "an OpenSees stick, all 8 stripes",
        demo | {"collapse": {"median": 1.6, "beta": 0.3}},
        pd.read_csv(OPENSEES),
    )

    frame = load_example("frames", "special.toml")
    frame["records"] = {"suite": frame["records"]["suite"], "stripes": FINE}
    rows = pbee.analyze(frame | {"collapse": {"type": "msa"}}).table.to_frame()
    frame = {key: value for key, value in frame.items() if key not in ("structure", "records")}
    yield f"the special frame, {len(FINE)} stripes", frame | {"collapse": {"median": 2.0, "beta": 0.35}}, rows

    synthetic = frame | {"building": {"stories": 1, "replacement_cost": 1e6}, "collapse": {"median": 2.0, "beta": 0.35}}
    yield f"a synthetic model, {len(FINE)} stripes of 2,000", synthetic, simulate_rows(2000, np.random.default_rng(1))


def compute_statistics(study: dict[str, Any], model: str, rows: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """Return the annual loss, demolition rate and losses at 100, 475 and 2,475 years, and whether the rows warned."""
    result = pbee.run(study | {"demands": {"type": model, "file": rows}})
    cost = result.annual["cost"]
    periods = [cost.return_period_loss[period] for period in (100, 475, 2475)]
    warned = any(warning.code in ("stripe-gap", "cloud-curvature") for warning in result.warnings)
    return np.array([cost.mean, result.annual.demolition_rate, *periods]), warned


def sample_cloud(rows: pd.DataFrame, count: int, lowest: float, generator: np.random.Generator) -> pd.DataFrame:
    """Return each record once, with the intensities spread evenly over the stripes from `lowest`."""
    levels, records = np.unique(rows[IM][rows[IM] >= lowest]), generator.permutation(rows.record.unique())[:count]
    chosen = pd.DataFrame({"record": records, IM: levels[np.arange(count) * len(levels) // count]})
    return chosen.merge(rows)


def print_row(label: str, ratios: np.ndarray, warned: object) -> None:
    print(f"  {label:<42}" + "".join(f"{ratio:8.2f}" for ratio in ratios) + f"   {warned}", flush=True)


def main() -> None:
    for name, study, rows in list_buildings():
        reference, _ = compute_statistics(study, "empirical", rows)
        print(f"{name}: annual loss, demolition rate, loss at 100, 475 and 2,475 years; warned\n  {reference}")
        for levels in DESIGNS:
            for model in ("stripes", "empirical"):
                values, warned = compute_statistics(study, model, rows[rows[IM].isin(levels)])
                print_row(f"{model} at {levels if len(levels) < 8 else 'all eight'}", values / reference, warned)
        generator = np.random.default_rng(2)
        for count, lowest in ((20, 0.05), (30, 0.05), (44, 0.05), (44, 0.3)):
            runs = [
                compute_statistics(study, "cloud", sample_cloud(rows, count, lowest, generator)) for _ in range(SAMPLES)
            ]
            ratios = np.array([values for values, _ in runs]) / reference
            print_row(
                f"clouds of {count} from {lowest} g: mean", ratios.mean(axis=0), sum(warned for _, warned in runs)
            )
            print_row("  their standard deviation", ratios.std(axis=0, ddof=1), "")


if __name__ == "__main__":
    main()
