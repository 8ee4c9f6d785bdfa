"""The ASCII files of strong-motion networks, whose headers hold named fields: ESM, ITACA, K-NET and KiK-net."""

import math
import re
from itertools import takewhile

import attrs
import numpy as np

from pbee import units
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.errors import InputError
from pbee.hazard.sites import compute_distances
from pbee.io import Reading, Use, parse_float
from pbee.records import Record, RecordFile

_ESM_KEYS = (
    *("SAMPLING_INTERVAL_S", "UNITS", "DATA_TYPE", "NDATA", "PGA_CM/S^2", "MAGNITUDE_W", "MAGNITUDE_L"),
    *("EPICENTRAL_DISTANCE_KM", "EVENT_DEPTH_KM", "STATION_CODE", "STREAM", "EVENT_ID", "VS30_M/S"),
)
_ESM_READING = Reading(
    "",
    "an ESM record",
    [
        Use("the samples", "acceleration"),
        Use("SAMPLING_INTERVAL_S", "the time step", "s"),
        Use("UNITS", "the unit"),
        Use("DATA_TYPE, NDATA, PGA_CM/S^2", "checks on the samples"),
        Use("the event, magnitude, distance, depth, station, Vs30 and stream", "the record's origin"),
    ],
)
_KNET_LABELS = (
    *("Origin Time", "Lat.", "Long.", "Depth. (km)", "Mag.", "Station Code", "Station Lat.", "Station Long."),
    *("Sampling Freq(Hz)", "Duration Time(s)", "Dir.", "Scale Factor", "Max. Acc. (gal)"),
)
_KIK_CHANNELS = {"1": "NS1", "2": "EW1", "3": "UD1", "4": "NS2", "5": "EW2", "6": "UD2"}
_KNET_READING = Reading(
    "",
    "a K-NET or KiK-net record",
    [
        Use("the counts times Scale Factor", "acceleration"),
        Use("Sampling Freq(Hz)", "the time step"),
        Use("Duration Time(s), Max. Acc. (gal)", "checks on the samples"),
        Use("the time, magnitude, coordinates, depth, station and direction", "the record's origin"),
    ],
    assumed=["the mean of the counts is the instrument's offset, and is removed"],
)


class _Header(dict[str, str]):
    """The fields of a header by name. A missing field is an empty string."""

    def __missing__(self, key: str) -> str:
        return ""

    def parse_positive(self, key: str, suffix: str = "") -> float:
        value = parse_float(self[key].lower().removesuffix(suffix))
        if value is None or value <= 0:
            raise InputError(f"{key} is {self[key][:40]!r}; expected a number above 0")
        return value

    def check_peak(self, key: str, peak: float) -> list[Diagnostic]:
        """Return a warning if the samples' `peak` differs from the field `key`, which may have only three decimals."""
        declared = parse_float(self[key])
        if declared is None or math.isclose(abs(declared), peak, rel_tol=0.01, abs_tol=1e-3):
            return []
        message = f"the samples peak at {peak:.4g}, but {key} is {declared:g}"
        weight = abs(peak - abs(declared)) / max(peak, abs(declared))
        return [caution(message, "check that the file is whole and was not rescaled", weight, "record-peak-mismatch")]


class Esm:
    """`KEY: value` lines of any number, then a sample a line. The count and the peak are checked against the data."""

    def recognises(self, file: RecordFile) -> bool:
        return {"SAMPLING_INTERVAL_S", "NDATA"} <= {line.partition(":")[0].strip().upper() for line in file.head}

    def read(self, file: RecordFile) -> Record:
        # The header ends at the first sample, so that a second record in the file is not read in its place.
        head = takewhile(lambda line: not re.fullmatch(r"\s*[-+]?\d+\.\d*([eE][-+]?\d+)?\s*", line), file.head)
        fields = {i: match for i, line in enumerate(head) if (match := re.match(r"([A-Za-z][^:]*):(.*)", line))}
        header = _Header({match[1].strip().upper(): match[2].strip() for match in fields.values()})
        kind = header["DATA_TYPE"].lower()
        if "spectrum" in kind or not kind.startswith("acc"):
            raise InputError(f"DATA_TYPE is {kind or 'empty'}; expected an acceleration time series (the ACC file)")
        values, count = file.samples(max(fields, default=-1) + 1), header.parse_positive("NDATA")
        if len(values) != count:
            raise InputError(f"{len(values):,} samples, but NDATA is {count:,.0f}; is the file whole?")
        if not (unit := header["UNITS"]):
            raise InputError("UNITS is empty; expected a unit such as cm/s^2")
        epicentral, depth = parse_float(header["EPICENTRAL_DISTANCE_KM"]), parse_float(header["EVENT_DEPTH_KM"])
        peak = np.abs(values).max(initial=0)
        moment_magnitude, local_magnitude = parse_float(header["MAGNITUDE_W"]), parse_float(header["MAGNITUDE_L"])
        assumed = (
            [f"the local magnitude, {local_magnitude:g}, stands for the moment magnitude"]
            if local_magnitude and not moment_magnitude
            else []
        )
        unused = [key for key, text in header.items() if text and key not in _ESM_KEYS]
        return file.record(
            values,
            header.parse_positive("SAMPLING_INTERVAL_S"),
            unit,
            header.check_peak("PGA_CM/S^2", peak * units.factor(unit, "cm/s2")) if units.is_unit(unit) else (),
            reading=attrs.evolve(_ESM_READING, assumed=assumed, unused_titles=unused),
            magnitude=moment_magnitude or local_magnitude,
            distance=None if epicentral is None or depth is None else math.hypot(epicentral, depth),
            earthquake=header["EVENT_ID"],
            vs30=parse_float(header["VS30_M/S"]),
            station=header["STATION_CODE"],
            component=header["STREAM"],
            vertical=header["STREAM"].upper().endswith("Z"),
        )


class Knet:
    """17 header lines, then the digitiser's counts. Their mean is removed, as it is for the header's peak."""

    def recognises(self, file: RecordFile) -> bool:
        return all(any(line.startswith(label) for line in file.head) for label in ("Origin Time", "Scale Factor"))

    def read(self, file: RecordFile) -> Record:
        memo_index = next((i for i, line in enumerate(file.head) if line.startswith("Memo")), None)
        if memo_index is None:
            raise InputError("expected a header that ends with the line Memo.")
        # NIED's description of the format spells three labels otherwise than its files do.
        lines = [line.replace("Lon.", "Long.").replace("Max Acc.", "Max. Acc.") for line in file.head[:memo_index]]
        header = _Header(
            {key: line[len(key) :].strip() for line in lines for key in _KNET_LABELS if line.startswith(key)}
        )
        counts, frequency = file.samples(memo_index + 1), header.parse_positive("Sampling Freq(Hz)", "hz")
        seconds = header.parse_positive("Duration Time(s)")
        # The duration is given in whole seconds.
        if not len(counts) or abs(len(counts) / frequency - seconds) >= 1:
            raise InputError(
                f"{len(counts):,} samples, but the header gives {seconds:g} s at {frequency:g} Hz; is the file whole?"
            )
        if np.abs(counts).max() > 2**32:
            raise InputError(f"a count of {np.abs(counts).max():g}; expected a digitiser's whole numbers")
        gal = (counts - counts.mean()) * _parse_scale_factor(header)
        component = _KIK_CHANNELS.get(header["Dir."], header["Dir."])
        warnings = header.check_peak("Max. Acc. (gal)", np.abs(gal).max())
        if component.endswith("1"):
            advice = "use those at the surface, which are NS2, EW2 and UD2"
            warnings.append(caution("this KiK-net channel is in the borehole", advice, LARGE, "record-in-borehole"))
        return file.record(
            gal,
            1 / frequency,
            "gal",
            warnings,
            reading=attrs.evolve(
                _KNET_READING,
                unused_titles=[line[:18].strip() for line in lines if line and not line.startswith(_KNET_LABELS)],
            ),
            magnitude=parse_float(header["Mag."]),
            distance=_compute_hypocentral_distance(header),
            earthquake=header["Origin Time"],
            station=header["Station Code"],
            component=component,
            vertical=component.startswith("U"),
            borehole=component.endswith("1") or None,
        )


def _parse_scale_factor(header: _Header) -> float:
    number = r"(\d{1,12}(?:\.\d*)?)"
    match = re.fullmatch(rf"{number}\s*\(gal\)\s*/\s*{number}", header["Scale Factor"], re.IGNORECASE)
    if not match or float(match[2]) < 1:
        raise InputError(f"Scale Factor is {header['Scale Factor'][:40]!r}; expected one such as 2000(gal)/8388608")
    return float(match[1]) / float(match[2])


def _compute_hypocentral_distance(header: _Header) -> float | None:
    keys = ("Long.", "Lat.", "Station Long.", "Station Lat.", "Depth. (km)")
    values = [value for key in keys if (value := parse_float(header[key])) is not None]
    if len(values) < len(keys):
        return None
    return math.hypot(compute_distances(values[:2], np.array([values[2:4]]))[0], values[4])
