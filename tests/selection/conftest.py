from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pbee
from pbee.records import Record, rotated_spectrum

PERIODS = [0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0]
TARGET = {
    "model": "BSSA14",
    "vs30": 400,
    "mechanism": "strike-slip",
    "earthquakes": [{"magnitude": 7.0, "distance": 20}],
    "intensities": [0.3],
    "periods": [0.2, 0.5, 2.0],
}


@pytest.fixture(scope="session")
def shared_registry():
    return pbee.Registry()


@pytest.fixture(scope="session")
def flatfile():
    """400 invented rows under PEER's headings, of 20 earthquakes."""
    rng, count, logs = np.random.default_rng(1), 400, np.log(PERIODS)
    covariance = 0.5 * np.exp(-np.abs(logs[:, None] - logs) / 2)
    spectra = np.exp(rng.multivariate_normal(np.log(0.5 / (1 + np.array(PERIODS) ** 1.7)), covariance, count))
    earthquakes = np.arange(count) % 20
    columns = {
        "Record Sequence Number": np.arange(1001, 1001 + count),
        "EQID": earthquakes,
        "Earthquake Name": [f"Quake {number}" for number in earthquakes],
        "Earthquake Magnitude": 5.5 + earthquakes / 10,
        "Joyner-Boore Dist. (km)": rng.uniform(0, 100, count),
        "Vs30 (m/s) selected for analysis": rng.uniform(150, 900, count),
        "Lowest Usable Freq - Ave. Component (Hz)": rng.choice([0.1, 0.25, 1.0], count),
    }
    return pd.DataFrame(columns | {f"T{period:.3f}S": spectra[:, i] for i, period in enumerate(PERIODS)})


@pytest.fixture
def select(flatfile, shared_registry):
    """`pbee.select` on `flatfile`, with further keys of [selection]. A key that is None is left out."""

    def select_records(im="SA(1.0)", sections=None, **keys):
        section = {"flatfile": flatfile, "count": 10} | (TARGET if "type" not in keys else {}) | keys
        section = {key: value for key, value in section.items() if value is not None}
        return pbee.select({"im": im, "selection": section, **(sections or {})}, registry=shared_registry)

    return select_records


@pytest.fixture(scope="session")
def database():
    """Eight pairs of noise records, their flatfile, and a function that writes a pair as PEER delivers it."""
    rng, envelope = np.random.default_rng(2), np.hanning(300)
    noise = [np.convolve(rng.normal(0, 0.08, 300), np.ones(2 + i // 4), "same") * envelope for i in range(16)]
    pairs = {
        11 + i: [Record(f"{side}", 0.02, values) for side, values in zip("NE", noise[2 * i : 2 * i + 2], strict=True)]
        for i in range(8)
    }
    spectra = np.array([rotated_spectrum(*pair, PERIODS) for pair in pairs.values()])
    columns = {"Record Sequence Number": list(pairs)}
    columns |= {
        f"File Name (Horizontal {n})": [f"EQ\\S{id}{side}.AT2" for id in pairs] for n, side in enumerate("NE", 1)
    }
    frame = pd.DataFrame(columns | {f"T{period:.3f}S": spectra[:, i] for i, period in enumerate(PERIODS)})

    def download(directory, ids, factor=1.0):
        directory.mkdir(exist_ok=True, parents=True)
        for id in ids:
            for name, record in (("N", pairs[id][0]), ("E", pairs[id][1]), ("UP", pairs[id][0].scaled(0.5))):
                header = f"PEER NGA STRONG MOTION DATABASE RECORD\nQuake, 1/2/2003, S{id}, {name}\n"
                header += "ACCELERATION TIME SERIES IN UNITS OF G\nNPTS= 300, DT= .0200 SEC,\n"
                lines = (" ".join(f"{a:.6e}" for a in row) for row in factor * record.acceleration.reshape(-1, 5))
                (directory / f"RSN{id}_EQ_S{id}{name}.AT2").write_text(header + "\n".join(lines))
            (directory / f"RSN{id}_EQ_S{id}N.VT2").write_text("not an acceleration")

    return SimpleNamespace(flatfile=frame, pairs=pairs, download=download, target=TARGET)
