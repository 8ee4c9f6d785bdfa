"""PEER's AT2 files: header lines that end with the number of points and the time step, then rows of samples."""

import re

from pbee.arrays import Floats
from pbee.cautions import SMALL, caution
from pbee.errors import InputError
from pbee.io import Reading, Use
from pbee.records import Record, RecordFile
from pbee_plugins.motions.column_selection import COLUMN_OPTION, detect_row_major
from pbee_plugins.motions.columns import Columns
from pbee_plugins.motions.titles import RecordTitles

_STEP = r"(?P<dt>(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)"
_SIZES = (
    re.compile(
        rf"\bNPTS?\s*=\s*(?P<count>\d{{1,12}})[\s,;]+DT\s*=\s*{_STEP}(?![\d.]|,\d|\s*/)(?P<milli>\s*(?:MS|MILLI))?",
        re.IGNORECASE,
    ),
    re.compile(rf"^(?P<count>\d{{1,12}})[\s,]+{_STEP}[\s,]+NPTS[\s,]+DT", re.IGNORECASE),
)
_TITLE = re.compile("PEER .*DATABASE|PAC?IFIC ENGINEERING AND ANALYSIS", re.IGNORECASE)
_VERTICAL = re.compile(r"(UP|DWN|DOWN|V|VER|VRT|UD|U-D|Z|[BHE][HLN]Z)\b", re.IGNORECASE)
_MAX_ROW_LENGTH = 8


class At2:
    """Both `NPTS= 4096, DT= .01 SEC` and `4096 0.01 NPTS, DT` are read."""

    def recognises(self, file: RecordFile) -> bool:
        return any(map(_TITLE.match, file.head[:5])) or _find_sizes(file) is not None

    def read(self, file: RecordFile) -> Record:
        if any(re.search(r"DATABASE SPECTRUM", line, re.IGNORECASE) for line in file.head[:5]):
            raise InputError("this is a response spectrum; expected an acceleration time series")
        if (sizes := _find_sizes(file)) is None:
            raise InputError("expected a header line such as NPTS= 4096, DT= .0100 SEC")
        sizes_index, count, dt = sizes
        header = [line for line in file.head[:sizes_index] if line]
        if other := re.search(r"(?i)(VELOCITY|DISPLACEMENT) TIME", "\n".join(header)):
            raise InputError(f"this is a {other[1].lower()} time series; expected acceleration (the AT2 file)")
        rows = [line for line in file.text.splitlines()[sizes_index + 1 :] if line.strip()]
        # Above a table with a row for each sample, such a line is one more title.
        if count > _MAX_ROW_LENGTH and 0 <= len(rows) - count <= 2 and _is_table(rows):
            return Columns().read(file)
        values, warnings = file.samples(sizes_index + 1), []
        if not 0 <= len(values) - count < _MAX_ROW_LENGTH:
            raise InputError(
                f"{len(values):,} samples, but NPTS on line {sizes_index + 1} is {count:,}; is the file whole?"
            )
        # PEER's format defines the order, whatever the record's frequencies.
        if rows and not any(map(_TITLE.match, header)):
            _reject_column_major(values, len(rows[0].split()))
        if values[count:].any():
            message = f"the {len(values) - count} samples after NPTS = {count:,} are left out"
            warnings.append(
                caution(message, "if they belong to the record, correct NPTS", SMALL, "record-samples-truncated")
            )
        *origin, component = (part.strip() for part in (header[-2] if len(header) > 2 else "").split(","))
        used = [
            Use("the samples, along the rows", "acceleration"),
            Use(f"line {sizes_index + 1}", "the count and the time step"),
        ]
        return RecordTitles(_select_titles(header, file.head[sizes_index])).build_record(
            file,
            values[:count],
            dt,
            warnings,
            Reading("", "a PEER AT2 record", used),
            earthquake=", ".join(origin[:-1]) or None,
            station=origin[-1] if origin else None,
            component=component if origin else None,
            vertical=bool(origin and _VERTICAL.match(component)),
        )


def _find_sizes(file: RecordFile) -> tuple[int, int, float] | None:
    """Return the index, count and step of the last line of sizes. A matched record repeats its seed's header first."""
    for index, line in reversed(list(enumerate(file.head[:20]))):
        if (match := _match_sizes(line)) and not line.startswith("#"):
            return index, int(match["count"]), float(match["dt"]) / (1000 if match.groupdict().get("milli") else 1)
    return None


def _match_sizes(line: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.search(line[:200]) for pattern in _SIZES)), None)


def _select_titles(header: list[str], sizes_line: str) -> list[str]:
    """Return the lines that may describe the samples: not a seed's, nor the names of the database and the recording."""
    seed_end = max((index + 1 for index, line in enumerate(header) if _match_sizes(line)), default=0)
    titles = header[seed_end:]
    if seed_end and not any(map(RecordFile.unit_in, titles)):
        titles = [*filter(RecordFile.unit_in, header[: seed_end - 1]), *titles]
    if len(titles) == 3 and _TITLE.match(titles[0]) and RecordFile.unit_in(titles[2]):
        titles = titles[2:]
    rest = sizes_line[match.end() :] if (match := _match_sizes(sizes_line)) else ""
    return [*titles, re.sub(r"^\W*(?:M?S(?:EC\w*)?\b)?[\s,.;]*", "", rest, flags=re.IGNORECASE)]


def _is_table(rows: list[str]) -> bool:
    return len(re.split(r"[\s,;]+", rows[len(rows) // 2].strip())) > 1 or rows[0].lstrip()[0].isalpha()


def _reject_column_major(values: Floats, width: int) -> None:
    if detect_row_major(values[: len(values) // width * width].reshape(-1, width)) is False:
        raise InputError(
            f"its {width} columns look like separate series, but NPTS counts them as one. If they are components, set "
            f"NPTS to the number of rows and choose one ({COLUMN_OPTION}); if not, write one sample on each line",
            code="record-sample-order",
        )
