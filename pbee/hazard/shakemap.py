"""Reads a USGS ShakeMap: the medians of grid.xml, and the deviations of that file or of uncertainty.xml."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee import limits, units
from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError, located
from pbee.io import Reading, Use, detect_format, is_number, read_content
from pbee.io.documents import parse_xml
from pbee.io.files import ZIP_SIGNATURE, decode_text
from pbee.names import im_name, im_unit, same_im
from pbee.text import listed

EARTH_RADIUS_KM = 6371.0

_ROOT_TAG = "shakemap_grid"
_MEASURE_FIELD = re.compile(r"(?P<is_deviation>STD)?(?:(?P<name>PGA|PGV|MMI)|PSA(?P<tenths>\d\d))")
_UNIT_SPELLINGS = {"pctg": "%g", "cms": "cm/s"}
_MAX_DEVIATION = 5.0
_MAX_SHAKING_IN_LARGE_UNITS = 5.0
_SAME_NODE_DEGREES = 1e-3
_MIN_SPACING_KM = 2.0
_MAX_COMPARED_PAIR_COUNT, _BLOCK_PAIR_COUNT = 50_000_000, 100_000


@attrs.frozen(kw_only=True, eq=False)
class ShakeMap(Shown):
    """The shaking of one earthquake at the nodes `coordinates` [node, (lon, lat)].

    `medians[im]` is [node], in pbee's unit of that measure. `betas[im]` is the standard deviation of its natural
    logarithm, for the measures that have one. That of MMI is in units of intensity.
    """

    source: str
    coordinates: Floats
    medians: Mapping[str, Floats]
    betas: Mapping[str, Floats] = attrs.field(factory=dict)
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.medians)

    def _facts(self) -> dict[str, str]:
        return {"nodes": f"{len(self.coordinates):,}", "measures": listed(self.measures, 8), "source": self.source}

    def get_values(self, im: str) -> tuple[Floats, Floats | None]:
        """Return the median of `im` at each node, and its deviation if the map has one."""
        if (name := next((name for name in self.medians if same_im(name, im)), None)) is None:
            raise InputError(f"{self.source} has no {im}; expected one of its measures, {listed(self.measures, 8)}")
        return self.medians[name], self.betas.get(name)

    def interpolate(self, im: str, coordinates: ArrayLike) -> tuple[Floats, Floats | None]:
        """Return `get_values` at the node nearest to each of `coordinates` [point, (lon, lat)].

        The values are NaN for a point outside the map: one that is over a grid spacing from every node.
        """
        medians, betas = self.get_values(im)
        nodes, distances = find_nearest_sites(self.coordinates, np.asarray(coordinates, dtype=float).reshape(-1, 2))
        mask = np.where(distances <= self.compute_spacing(), 1.0, np.nan)
        return medians[nodes] * mask, None if betas is None else betas[nodes] * mask

    def compute_spacing(self) -> float:
        """Return the larger of the grid's two spacings in km, measured as at the equator."""
        steps = [np.diff(np.unique(degrees.round(3))) for degrees in self.coordinates.T]
        spacings = [np.radians(np.median(step)) * EARTH_RADIUS_KM for step in steps if len(step)]
        return float(max([_MIN_SPACING_KM, *spacings]))


class _Grid(NamedTuple):
    source: str
    event_id: str
    coordinates: Floats
    medians: dict[str, Floats]
    betas: dict[str, Floats]
    warnings: list[Diagnostic]


def is_shakemap(source: object) -> bool:
    """Return whether `source` is a `ShakeMap`, or the path of a ShakeMap's XML file or of a zip archive of one."""
    if isinstance(source, str | Path):
        with suppress(InputError):
            if detect_format(source) in ("xml", "workbook"):
                documents = _read_documents(Path(source))
                return any(_ROOT_TAG.encode() in content[:4000].replace(b"\0", b"") for content in documents.values())
    return isinstance(source, ShakeMap)


def read_shakemap(path: str | Path, uncertainty: str | Path | None = None) -> ShakeMap:
    """Read a ShakeMap's grid.xml, which may be zipped.

    `uncertainty` is its uncertainty.xml. By default that is read if it lies beside the grid, or in the same archive.
    """
    path = Path(path)
    grids = [_parse_grid(content, source) for source, content in _read_documents(path).items()]
    if len(maps := [grid for grid in grids if grid.medians]) != 1:
        cause = f"{len(maps)} maps" if maps else "no PGA, PGV, PSA or MMI"
        raise InputError(f"{path}: holds {cause}; expected one ShakeMap's grid.xml, with uncertainty.xml beside it")
    (grid,) = maps
    if uncertainty is None and len(grids) == 1:
        uncertainty = _find_uncertainty_file(path)
    if uncertainty is not None:
        grids = [grid, *(_parse_grid(text, source) for source, text in _read_documents(Path(uncertainty)).items())]
        if not any(other.betas for other in grids[1:]):
            raise InputError(f"{uncertainty}: holds no field such as STDPGA; expected a ShakeMap's uncertainty.xml")
    betas = dict(grid.betas)
    for other in grids:
        if other is not grid:
            _validate_same_map(grid, other)
            betas |= other.betas
    betas = {im: values for im, values in betas.items() if im in grid.medians}
    return ShakeMap(
        source=str(path), coordinates=grid.coordinates, medians=grid.medians, betas=betas, warnings=tuple(grid.warnings)
    )


def find_nearest_sites(sites: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Return the index of each point's nearest site, and its distance in km. Both inputs are [row, (lon, lat)]."""
    site_vectors, vectors = to_unit_vectors(sites), to_unit_vectors(points)
    if (pair_count := len(sites) * len(points)) <= _MAX_COMPARED_PAIR_COUNT:
        # Comparing every pair takes less time than importing the tree.
        blocks = np.array_split(vectors, 1 + pair_count // _BLOCK_PAIR_COUNT)
        indices = np.concatenate([(block @ site_vectors.T).argmax(axis=1) for block in blocks])
    else:
        from scipy.spatial import KDTree

        indices = KDTree(site_vectors).query(vectors)[1]
    chords = np.linalg.norm(vectors - site_vectors[indices], axis=1)
    return np.asarray(indices, dtype=np.int64), 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))


def to_unit_vectors(coordinates: Floats) -> Floats:
    """Convert degrees [row, (lon, lat)] to points [row, 3] on the unit sphere."""
    lon, lat = np.radians(coordinates.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _find_uncertainty_file(grid_path: Path) -> Path | None:
    """Return the file that is named like the grid, as uncertainty.xml is for grid.xml."""
    if "grid" not in grid_path.name:
        return None
    stem = grid_path.name.replace("grid", "uncertainty").removesuffix(".zip").removesuffix(".xml")
    return next(filter(Path.is_file, (grid_path.with_name(stem + end) for end in (".xml", ".xml.zip", ".zip"))), None)


def _read_documents(path: Path) -> dict[str, bytes]:
    """Return the content of an XML file, or of each grid in a zip archive, by the name that messages use."""
    content = read_content(path)
    if not content.startswith(ZIP_SIGNATURE):
        return {str(path): content}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [item for item in archive.infolist() if re.fullmatch(r"[^/\[.][^/]*\.xml", item.filename)]
            if sum(item.file_size for item in members) > limits.FILE_BYTES:
                raise InputError(f"{path}: too large when unzipped; the limit is {limits.FILE_BYTES / 2**20:,.0f} MB")
            return {f"{path}, {item.filename}": archive.read(item) for item in members}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: damaged zip archive ({error}); download it again") from None


def _parse_grid(content: bytes, source: str) -> _Grid:
    root = parse_xml(decode_text(content, source)[0], source)
    with located(source):
        if root.tag != _ROOT_TAG:
            raise InputError(f"the root element is <{root.tag}>; expected a ShakeMap's <{_ROOT_TAG}>")
        fields = _parse_fields(root)
        rows = _parse_rows(root.findtext("grid_data") or "", len(fields))
        columns = dict(zip(fields, rows.T, strict=True))
        _reject_values("LON", columns["LON"], np.abs(columns["LON"]) > 360, "a longitude in degrees")
        _reject_values("LAT", columns["LAT"], np.abs(columns["LAT"]) > 90, "a latitude from -90 to 90 degrees")
        coordinates = np.column_stack([(columns["LON"] + 180) % 360 - 180, columns["LAT"]])
        grid = _Grid(source, root.get("event_id", ""), coordinates, {}, {}, _check_node_count(root, len(rows), source))
        used = [Use("LON", "longitude", "degrees"), Use("LAT", "latitude", "degrees")]
        assumed = []
        for name, values in columns.items():
            if not (match := _MEASURE_FIELD.fullmatch(name)):
                continue
            im = match["name"] or im_name(f"SA({int(match['tenths']) / 10})")
            _reject_values(name, values, values < 0, "0 or more")
            if match["is_deviation"]:
                _reject_values(name, values, values > _MAX_DEVIATION, "the deviation of a natural logarithm")
                grid.betas[im] = values.copy()
                used.append(Use(name, f"the deviation of {im if im == 'MMI' else f'ln {im}'}"))
            else:
                if not (unit := fields[name]) and im != "MMI":
                    unit = "cm/s" if im == "PGV" else "%g"
                    _validate_format_unit(name, unit, columns.get("PGV" if im == "PGV" else "PGA", values))
                    assumed.append(f"{name} is in {unit}, as in every ShakeMap, since it has no units")
                grid.medians[im] = values * _get_unit_factor(name, unit, im)
                used.append(Use(name, f"the median {im}", "" if im == "MMI" else unit))
    unused_columns = [name for name in fields if name not in [use.part for use in used]]
    Reading(source, "a ShakeMap" if grid.medians else "a ShakeMap's deviations", used, assumed, unused_columns).filed()
    return grid


def _parse_fields(root: Element) -> dict[str, str]:
    """Return the unit of each field by its name in upper case, in the order of the columns."""
    elements = {element.get("index", "").strip(): element for element in root.iter("grid_field")}
    indices = [str(index) for index in range(1, len(root.findall("grid_field")) + 1)]
    if set(elements) != set(indices):
        raise InputError(f"<grid_field> has the indices {listed(elements, 12)}; expected each of 1 to {len(indices)}")
    fields = {elements[i].get("name", "").strip().upper(): elements[i].get("units", "").strip() for i in indices}
    if len(fields) < len(indices) or not {"LON", "LAT"} <= set(fields):
        raise InputError(f"the fields are {listed(fields, 12) or 'missing'}; expected LON, LAT and others, each once")
    return {name: _UNIT_SPELLINGS.get(unit, unit) for name, unit in fields.items()}


def _parse_rows(text: str, field_count: int) -> Floats:
    lines = text.strip().splitlines()
    if not lines:
        raise InputError("<grid_data> is empty or missing; expected a row for each node")
    with suppress(ValueError):
        rows = np.loadtxt(lines, ndmin=2, comments=None)
        if rows.shape[1] == field_count and np.isfinite(rows).all():
            return rows

    def is_valid(cells: list[str]) -> bool:
        return not cells or (len(cells) == field_count and all(is_number(cell) and "," not in cell for cell in cells))

    row = next((row for row, line in enumerate(lines) if not is_valid(line.split())), 0)
    raise InputError(f"row {row + 1:,} of <grid_data> is {lines[row].strip()[:120]!r}; expected {field_count} numbers")


def _reject_values(field: str, values: Floats, is_invalid: np.ndarray, expected: str) -> None:
    if len(rows := np.flatnonzero(is_invalid)):
        raise InputError(f"{field} is {values[rows[0]]:g} in row {rows[0] + 1:,} of <grid_data>; expected {expected}")


def _validate_format_unit(field: str, unit: str, values: Floats) -> None:
    """USGS's own tools leave units blank. `values` are the map's PGA or PGV, which must be too large for g or m/s."""
    if values.max() < _MAX_SHAKING_IN_LARGE_UNITS:
        other_unit = "m/s" if unit == "cm/s" else "g"
        raise InputError(f'{field} has no units, and may be in {other_unit}; expected units="{unit}" or "{other_unit}"')


def _get_unit_factor(field: str, unit: str, im: str) -> float:
    """Return the factor from `unit` to pbee's unit of `im`."""
    if (standard_unit := im_unit(im)) is None:
        return 1.0
    with located(f"{field} has units={unit!r}"):
        return 0.01 if (unit, standard_unit) == ("%g", "g") else units.factor(unit, standard_unit)


def _check_node_count(root: Element, node_count: int, source: str) -> list[Diagnostic]:
    specification = root.find("grid_specification")
    sizes = [] if specification is None else [specification.get(name, "") for name in ("nlon", "nlat")]
    if not sizes or not all(size.isdecimal() and len(size) < 9 for size in sizes):
        return []
    if node_count >= (expected_count := int(sizes[0]) * int(sizes[1])):
        return []
    message = f"it has {node_count:,} of the {expected_count:,} nodes that <grid_specification> declares"
    advice = "unless the map was cropped on purpose, download it again"
    return [caution(message, advice, MODERATE, "shakemap-incomplete", location=source)]


def _validate_same_map(grid: _Grid, other: _Grid) -> None:
    expected = "expected the uncertainty.xml of the same version of the same map"
    if grid.event_id and other.event_id and grid.event_id != other.event_id:
        raise InputError(
            f"{other.source} is of the event {other.event_id!r}, and {grid.source} of {grid.event_id!r}; {expected}"
        )
    is_same_shape = grid.coordinates.shape == other.coordinates.shape
    if not (is_same_shape and np.allclose(grid.coordinates, other.coordinates, rtol=0, atol=_SAME_NODE_DEGREES)):
        raise InputError(f"{other.source} has other nodes than {grid.source}; {expected}")
