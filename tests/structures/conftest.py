import numpy as np
import pytest
from scipy import signal

from pbee.plugin import Structure
from pbee.records import Record


@pytest.fixture(scope="session")
def records():
    """Eight seconds row of filtered noise under an envelope, with a peak of 0.4 g."""
    noise = np.random.default_rng(5).standard_normal((8, 800))
    shaking = signal.sosfilt(signal.butter(2, [0.4, 6], "bandpass", fs=100, output="sos"), noise)
    shaking *= np.sin(np.linspace(0, np.pi, 800)) ** 2
    return [Record(f"r{i}", 0.01, 0.4 * row / np.abs(row).max()) for i, row in enumerate(shaking, 1)]


@pytest.fixture
def design():
    return {"type": "design-stick", "design_base_shear": 0.1, "overstrength": 2, "period": 0.6, "ultimate_drift": 0.04}


@pytest.fixture
def study(records, design):
    return {
        "im": "SA(0.6)",
        "building": {"stories": 3, "replacement_cost": 100},
        "structure": design,
        "records": {"files": records},
    }


@pytest.fixture
def build(registry):
    return lambda stories, **keys: registry.create(Structure, keys, "structure").build(stories)
