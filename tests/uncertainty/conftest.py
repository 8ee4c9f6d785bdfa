import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

STRIPES = (0.1, 0.3, 0.9)


@pytest.fixture
def collapse_study():
    """A study whose collapse rate is 1e-4 · median^−2.5 · exp(0.5)."""
    return {
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1e6},
        "hazard": {"type": "power-law", "k0": 1e-4, "k": 2.5},
        "collapse": {"median": 1.0, "beta": 0.4},
        "analysis": {"intensities": [1.0], "method": "integration"},
    }


@pytest.fixture
def wall_study(collapse_study, tmp_path):
    """One wall under 20 records, each with drifts of 0.01 · im times its own factor, whose dispersion is 0.3."""
    scores = ndtri((np.arange(20) + 0.5) / 20)
    factors = np.exp(0.3 * scores / scores.std(ddof=1))
    rows = [(f"r{index}", im, 0.01 * im * factor) for im in STRIPES for index, factor in enumerate(factors)]
    states = "damage_states = [{ median = 0.006, beta = 0.4, cost_ratio = 1.0 }]"
    (tmp_path / "mine.toml").write_text(
        f'format = 1\n[components.wall]\ndemand = "PID"\n{states}\n'
        f'[components.fitted]\ndemand = "PID"\nmedian_beta = 0.2\n{states}\n'
    )
    return {key: section for key, section in collapse_study.items() if key != "collapse"} | {
        "libraries": [str(tmp_path / "mine.toml")],
        "demands": {"type": "stripes", "file": pd.DataFrame(rows, columns=["record", "SA(1.0)", "PID-1-1"])},
        "components": [{"id": "mine:wall", "stories": 1, "value": 1e5}],
        "analysis": {"intensities": [0.3], "realizations": 512},
    }
