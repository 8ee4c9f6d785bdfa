"""Edited, truncated and re-encoded ESM and K-NET files give the samples, a warning or an error."""

import numpy as np
import pytest
from pytest import approx

from pbee import InputError, Registry
from pbee.cautions import find_diagnostics
from pbee.records import read_record

REGISTRY = Registry()
G = np.tile([0.1, -0.2, 0.05, 0.05, 0.0], 10)
GAL = [f"{value:.4f}" for value in 980.665 * G]
COUNTS = [f"{1000 * value - 700:.0f}" for value in G]
ESM_HEAD = (
    "EVENT_NAME: L'Aquila\nMAGNITUDE_W: 6.1\nSAMPLING_INTERVAL_S: 0.020000\nNDATA: 50\nSTREAM: HNE\nUNITS: cm/s^2\n"
    "PGA_CM/S^2: 196.133\nDATA_TYPE: ACCELERATION\nUSER5: \n"
)
KNET_HEAD = (
    "Origin Time       2001/02/03 04:05:00\nMag.              6.1\nStation Code      ABC001\nSampling Freq(Hz) 50Hz\n"
    "Duration Time(s)  1\nDir.              N-S\nScale Factor      980.665(gal)/1000\nMax. Acc. (gal)   196.133\n"
    "Memo.\n"
)
ESM, KNET = ESM_HEAD + "\n".join(GAL) + "\n", KNET_HEAD + "\n".join(map(" ".join, np.reshape(COUNTS, (5, 10)))) + "\n"


def read(tmp_path, content):
    (tmp_path / "record.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_record(tmp_path / "record.txt", registry=REGISTRY)


def list_encodings(text):
    yield from (text.replace("\n", end) for end in ("\r\n", "\r", "  \n", "\n\n"))
    yield from (text.encode(encoding) for encoding in ("utf-8-sig", "utf-16"))
    yield from (text.rstrip(), "\n" + text, text + "\n\n\x1a")


EQUIVALENT_FILES = [
    *list_encodings(ESM),
    ESM.replace("L'Aquila", "Città: 03:32").encode("cp1252"),
    ESM.replace("NDATA", "ndata").replace("UNITS", "Units"),
    ESM.replace("0.020000", "2E-2"),
    ESM.replace(": ", ":\t"),
    ESM.replace("196.133\nDATA", "-196.133\nDATA"),
    ESM.replace("196.133\nDATA", "\nDATA"),
    ESM.replace("W: 6.1", "W: n/a"),
    ESM_HEAD + " ".join(GAL),
    ESM_HEAD.replace("cm/s^2", "m/s^2") + "\n".join(f"{value:.6E}" for value in 9.80665 * G),
    *list_encodings(KNET),
    KNET.replace("Memo.", "Memo.             青森 2 件").encode("shift_jis"),
    KNET.replace("50Hz", "50"),
    KNET.replace("(gal)/", " (GAL) / "),
    KNET.replace("      980", "\t980"),
    KNET.replace("Mag.              6.1", "Mag."),
    KNET_HEAD + "\n".join(COUNTS),
    KNET_HEAD + " ".join(str(int(count) + 50_000) for count in COUNTS),
]


@pytest.mark.parametrize("content", EQUIVALENT_FILES, ids=range(len(EQUIVALENT_FILES)))
def test_equivalent_files_give_the_same_samples(tmp_path, content):
    record = read(tmp_path, content)
    assert (record.dt, list(record.acceleration)) == (approx(0.02), approx(G, abs=1e-6))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (ESM.replace("cm/s^2", "mm/s^2"), "record-peak-mismatch"),
        (KNET.replace("/1000", "/100"), "record-peak-mismatch"),
        (KNET.replace("N-S", "1"), "record-in-borehole"),
    ],
    ids=range(3),
)
def test_an_inconsistent_header_gives_a_warning(tmp_path, content, expected):
    assert find_diagnostics(read(tmp_path, content).warnings, expected)


INVALID_FILES = [
    (ESM_HEAD, "samples"),
    (ESM + ESM, "line"),
    (ESM_HEAD + "\n".join(f"{i * 0.02:.2f} {value}" for i, value in enumerate(GAL)), "NDATA"),
    (ESM.replace("0.020000", "0,020000"), "SAMPLING_INTERVAL_S"),
    (ESM.replace("ACCELERATION", "DISPLACEMENT"), "displacement"),
    (ESM.replace("cm/s^2", ""), "UNITS"),
    (ESM.replace(GAL[1], "NaN", 1), "line"),
    (KNET_HEAD, "samples"),
    (KNET + KNET, "line"),
    (KNET.replace("Memo.\n", ""), "Memo"),
    (KNET.replace("50Hz", "0.05kHz"), "Sampling Freq"),
    (KNET.replace("980.665(gal)/1000", "0.980665"), "Scale Factor"),
    (KNET_HEAD.replace("(s)  1", "(s)  60") + " ".join(COUNTS), "whole"),
]


@pytest.mark.parametrize(("content", "expected"), INVALID_FILES, ids=range(len(INVALID_FILES)))
def test_errors_name_the_invalid_field(tmp_path, content, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, content)
