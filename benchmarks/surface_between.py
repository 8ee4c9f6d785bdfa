"""A frame midway between four cells, interpolated from them and simulated there. Nothing is timed."""

from pathlib import Path

import pandas as pd

import pbee
from pbee.text import text_table

FRAME = Path(__file__).with_name("surfaces") / "frame.toml"
SAMPLES = 4000


def assess_midpoint(magnitudes, distances, is_interpolated):
    magnitude, distance = sum(magnitudes) / 2, (distances[0] * distances[1]) ** 0.5
    rates = pd.DataFrame({"magnitude": [magnitude], "distance": [distance], "rate": [1.0]})
    lines = (magnitudes, distances) if is_interpolated else ([magnitude], [distance])
    surface = {
        "surface.magnitudes": lines[0],
        "surface.distances": lines[1],
        "surface.samples": SAMPLES if is_interpolated else 3 * SAMPLES,
    }
    annual = pbee.run(
        FRAME, surface | {"surface.measures": [], "hazard": {"file": rates}, "analysis.realizations": 100_000}
    ).annual
    probabilities = [*(item.value for item in annual.exceedances), annual.collapse.value, annual.loss.demolition]
    return [
        f"M{magnitude} {distance:.0f} km, {'interpolated' if is_interpolated else 'simulated'}",
        *probabilities,
        annual.loss["cost"].mean,
    ]


if __name__ == "__main__":
    corners = (([6, 6.5], [16, 25]), ([6.5, 7], [10, 16]))
    rows = [assess_midpoint(*item, is_interpolated) for item in corners for is_interpolated in (False, True)]
    print(text_table(["", "drift > 0.005", "0.01", "0.02", "collapse", "demolition", "mean cost"], rows))
