"""The section [hazard] of a study: one curve from a file or a model, or the mean of weighted branches."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs

from pbee.errors import InputError, Problems, located
from pbee.hazard.branches import MAX_BRANCH_COUNT, mix_hazard_curves
from pbee.hazard.curve import HazardCurve
from pbee.hazard.rates import DeclaredQuantity
from pbee.hazard.reading import MeasureMismatchError, read_hazard
from pbee.io import TableSource, read_table
from pbee.names import im_name, may_be, split_im
from pbee.options import get_option_fields, option, split_section, structure
from pbee.plugin import HazardModel
from pbee.registry import Registry
from pbee.text import listed

_REALIZATION_FILE = re.compile(r"(?i)hazard_curve-rlz-(?P<id>\d{1,9})(?P<rest>.*)\.(?:csv|xml)")
_CALCULATION_SUFFIX = re.compile(r"_(\d+)$")
_OPENQUAKE_WEIGHT_TOLERANCE = 0.01


@attrs.frozen
class HazardFile:
    """The site's hazard curve, from a file."""

    file: TableSource | HazardCurve = option("A table, or a file from the USGS or OpenQuake; known by its content.")
    site: int | tuple[float, float] | str | None = option(
        "A name, a row from 1, or [lon, lat]. Required if the file holds several curves.", default=None
    )
    years: float | None = option(
        "The time span of the file's probabilities, where it does not state one.", default=None, above=0
    )
    sheet: str | int | None = option("The sheet of a workbook, by name or counted from 1.", default=None)
    quantity: DeclaredQuantity | None = option("What the file's values are, where it does not say.", default=None)
    unit: str | None = option("The unit of the file's intensities, where it does not state one.", default=None)
    component: Literal["RotD50"] | None = option(
        "Declares that the file's SA is RotD50, as in the NGA-West2 models.", default=None
    )
    fractiles: bool = option(
        "The fractile curves that the file holds beside the mean give the uncertainty of the hazard.", default=True
    )


@attrs.frozen
class HazardOptions:
    """The keys of [hazard] that go with a file and with any type of model."""

    extend: bool = option("Extend the curve beyond its first and last levels, along its end slopes.", default=True)
    branches: tuple[dict[str, Any], ...] | None = option(
        "The branches of a logic tree, each a `weight` with any keys of [hazard]. The section's other keys apply to "
        "every branch. Results are those of the mean curve.",
        default=None,
    )
    realizations_file: Path | None = option(
        "OpenQuake's export of realizations. Each is a branch, whose curve is the hazard_curve-rlz file beside it.",
        default=None,
    )


@attrs.frozen
class _BranchOptions:
    weight: float = option("The weight of the branch.", at_least=0, at_most=1)


def hazard_curve(
    section: Mapping[str, Any], im: str, registry: Registry | None = None, base: Path | None = None
) -> HazardCurve:
    """Return the curve that a study's `[hazard]` section gives: a `file`, or the `type` of a hazard model.

    For a logic tree it is the mean curve, which holds the `branches`.
    """
    registry, im = registry or Registry(), im_name(im)
    common_keys, curve_keys = split_section(HazardOptions, section)
    options = structure(HazardOptions, common_keys, "hazard", base)
    if options.branches is None and options.realizations_file is None:
        return _build_curve(curve_keys, options.extend, "hazard", im, registry, base)
    if conflicts := [key for key in ("branches", "file", "type") if options.realizations_file and key in section]:
        raise InputError(f"hazard.realizations_file and hazard.{conflicts[0]} are both given: expected one")
    if options.realizations_file:
        with located("hazard.realizations_file"):
            branches = _list_realizations(options.realizations_file, im)
    else:
        branches = {f"hazard.branches[{number}]": keys for number, keys in enumerate(options.branches or (), 1)}
    if not 1 <= len(branches) <= MAX_BRANCH_COUNT:
        raise InputError(f"hazard.branches = {len(branches):,} entries: expected 1 to {MAX_BRANCH_COUNT:,}")
    problems, curves, weights = Problems(), [], []
    for key, branch in branches.items():
        weight_key, branch_keys = split_section(_BranchOptions, branch)
        if "file" in curve_keys and "file" in branch_keys:
            raise InputError(f"hazard.file and {key}.file are both given: expected one")
        with problems.gather():
            weights.append(structure(_BranchOptions, weight_key, key).weight)
        with problems.gather():
            extend = structure(HazardOptions, {"extend": branch_keys.pop("extend", options.extend)}, key).extend
            curves.append(_build_curve(curve_keys | branch_keys, extend, key, im, registry, base))
    problems.raise_any()
    with located("hazard.branches"):
        return mix_hazard_curves(curves, weights, list(branches))


def _build_curve(
    section: Mapping[str, Any], extend: bool, key: str, im: str, registry: Registry, base: Path | None
) -> HazardCurve:
    """Return the curve of `section`, which is [hazard] or one of its branches. `key` locates it in messages."""
    other_keys = list(get_option_fields(HazardOptions)) if key == "hazard" else ["extend", "weight"]
    if "type" in section:
        if "file" in section:
            raise InputError(f"{key}.file and {key}.type are both given: expected one")
        model = registry.create(HazardModel, section, key, base, also=other_keys)
        with located(key):
            return _assign_measure(model.curve(im), im, extend)
    options = structure(HazardFile, section, key, base, also=["type", *other_keys])
    with located(key):
        if isinstance(options.file, HazardCurve):
            if file_keys := [name for name, value in section.items() if name != "file" and value is not None]:
                raise InputError(f"{', '.join(file_keys)}: such keys describe a file; expected none with a HazardCurve")
            return _assign_measure(options.file, im, extend)
        try:
            return _read_curve(options, options.file, im, extend, registry)
        except MeasureMismatchError as error:
            family, periods = split_im(im)
            if family != "RotD50":
                raise
            spectral_im = f"SA({','.join(periods)})"
            if options.component:
                return attrs.evolve(_read_curve(options, options.file, spectral_im, extend, registry), im=im)
            raise MeasureMismatchError(
                f'{error}. If the file\'s {spectral_im} is RotD50, give hazard.component = "RotD50"'
            ) from None


def _read_curve(options: HazardFile, file: TableSource, im: str, extend: bool, registry: Registry) -> HazardCurve:
    sites = read_hazard(
        file,
        registry,
        im=im,
        years=options.years,
        sheet=options.sheet,
        quantity=options.quantity,
        unit=options.unit,
        extend=extend,
    )
    return sites.curve(options.site, fractiles=options.fractiles)


def _assign_measure(curve: HazardCurve, im: str, extend: bool) -> HazardCurve:
    if not may_be(curve.im, im):
        raise InputError(f"the curve is for {curve.im}: expected {im}")
    if extend:
        return attrs.evolve(curve, im=im)
    branches = curve.branches and curve.branches.map_curves(lambda branch: attrs.evolve(branch, extend=False))
    return attrs.evolve(curve, im=im, extend=False, branches=branches)


def _list_realizations(path: Path, im: str) -> dict[str, dict[str, Any]]:
    """Return the `file` and `weight` of each realization in OpenQuake's table at `path`, by its location."""
    table = read_table(path)
    id_column, weight_column = table.require("rlz_id", "ordinal"), table.require("weight")
    ids, weights = table.numbers(id_column), table.numbers(weight_column)
    table.reading("logic-tree branches", {id_column: "the branch", weight_column: "its weight"}).filed()
    if not abs(weights.sum() - 1) <= _OPENQUAKE_WEIGHT_TOLERANCE or len(set(ids.tolist())) < len(ids):
        raise InputError(
            f"{table.source}: the weights sum to {weights.sum():g}; expected 1, with one row for each realization"
        )
    files, branches = _find_realization_files(path, im), {}
    for realization, weight in zip(ids.tolist(), (weights / weights.sum()).tolist(), strict=True):
        matches = files.get(realization, [])
        if len(matches) != 1:
            actual = f"there are {listed(match.name for match in matches)}" if matches else "there is none"
            raise InputError(
                f"realization {realization:g}: expected one file such as hazard_curve-rlz-{realization:03.0f}-{im}.csv "
                f"beside {path.name}, but {actual}. OpenQuake writes them with individual_rlzs = true"
            )
        branches[f"hazard, realization {realization:g}"] = {"file": matches[0].resolve(), "weight": weight}
    return branches


def _find_realization_files(table_path: Path, im: str) -> dict[float, list[Path]]:
    """Return the files beside `table_path` by realization, without those of other calculations or measures."""
    calculation, files = _CALCULATION_SUFFIX.search(table_path.stem), dict[float, list[Path]]()
    spectral_im = im.replace("RotD50", "SA")
    for path in sorted(table_path.parent.iterdir()):
        if not (match := _REALIZATION_FILE.fullmatch(path.name)):
            continue
        suffix = _CALCULATION_SUFFIX.search(match["rest"])
        if calculation and suffix and suffix[1] != calculation[1]:
            continue
        measure = _CALCULATION_SUFFIX.sub("", match["rest"]).strip("-_")
        if not measure or may_be(measure, im) or may_be(measure, spectral_im):
            files.setdefault(float(match["id"]), []).append(path)
    # OpenQuake can export the same curves in both formats.
    return {key: [p for p in paths if p.suffix.casefold() == ".csv"] or paths for key, paths in files.items()}
