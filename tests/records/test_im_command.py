"""The command `pbee im`."""

import csv
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def files(command):
    for name, amplitude in (("_a$1$.txt", 0.1), ("b.txt", 0.4)):
        np.savetxt(name, amplitude * np.sin(np.arange(400) * np.pi / 10))


def test_names_keep_their_spelling_and_an_assumed_unit_is_reported(command, files):
    result = command.json("im", "*.txt", "--dt", 0.01, "--im", "pga", "--im", "Sa(0)")
    assert result["records"][1] == {"file": "b.txt", "dt": 0.01, "pga": 0.4, "Sa(0)": 0.4}
    assert len(result["provenance"]["inputs"]) == 2
    assert "taken to be in g" in command.text("im", "b.txt", "--dt", 0.01)
    summary = command.text("im", "b.txt", "--dt", 0.01, "--unit", "g")
    assert "taken to be" not in summary
    assert "as given" not in summary


def test_pairs(command, files):
    (row,) = command.json("im", "*.txt", "--dt", 0.01, "--pair", "--im", "PGA")["records"]
    assert row["PGA"] == pytest.approx(0.2)
    assert "odd" in command.get_error("im", "b.txt", "--dt", 0.01, "--pair")
    assert "--pair" in command.get_error("im", "b.txt", "--dt", 0.01, "--im", "RotD50(1)")


def test_all_errors_are_reported_together(command, files):
    message = command.get_error("im", "b.txt", "absent.AT2", "--im", "PGB")
    assert all(name in message for name in ("dt", "absent.AT2", "PGB"))


def test_spectra_are_written_and_plotted(command, files):
    command.text("im", "*.txt", "--dt", 0.01, "--out", "out", "--plot", "spectra.png")
    assert Path("spectra.png").read_bytes().startswith(b"\x89PNG")
    assert "_a$1$.txt" in Path("out/spectra.svg").read_text("utf-8")
    header, *rows = csv.reader(Path("out/spectra.csv").read_text("utf-8-sig").splitlines())
    period, _, peak = max((list(map(float, row)) for row in rows), key=lambda row: row[2])
    assert (header[2], period, peak) == ("b.txt [g]", pytest.approx(0.2, rel=0.03), pytest.approx(4, rel=0.03))
    assert ".svg" in command.get_error("im", "b.txt", "--plot", "b.txt")


def test_spectra_match_those_that_peer_publishes(command, data):
    first, second = (data / f"records/RSN8883_14383980_13849{angle}.AT2" for angle in ("360", "090"))
    (row,) = command.json("im", first, "--im", "SA(0.2)", "--im", "SA(1.0)", "--im", "SA(4.0)")["records"]
    assert list(row.values())[2:] == pytest.approx([0.4326042, 0.1302793, 0.0068944], rel=0.003)
    (row,) = command.json("im", first, second, "--pair", "--im", "RotD50(0.2)", "--im", "RotD50(1.0)")["records"]
    assert list(row.values())[3:] == pytest.approx([0.36506, 0.094044], rel=0.003)
