"""OpenQuake's exposure model: what its XML declares, and the tables of assets that it names or holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args
from xml.etree.ElementTree import Element

import attrs

from pbee.cautions import SMALL, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.io import Table, read_xml
from pbee.text import listed

Basis = Literal["aggregated", "per_asset", "per_area"]

_MODEL_ELEMENTS = ("description", "conversions", "occupancyPeriods", "tagNames", "exposureFields", "assets")
_INSURANCE_TERMS = {"deductible": "deductible", "insuranceLimit": "limit"}
_MAX_FILE_NAME_LENGTH = 250


class AmountType(NamedTuple):
    """The basis and the unit of a column's amounts. The basis is None where nothing states it."""

    basis: Basis | None = None
    unit: str = ""


@attrs.frozen(kw_only=True)
class Declaration:
    """What an exposure's XML declares about its tables. The defaults are those of a plain table.

    `tags` is None where they are not declared. `columns` maps a name to its heading. `relative_terms` are the
    insurance terms, deductible or limit, that are fractions of the value.
    """

    source: str
    is_xml: bool = False
    is_inline: bool = False
    costs: Mapping[str, AmountType] = attrs.field(factory=dict)
    area: AmountType = attrs.field(factory=AmountType)
    periods: tuple[str, ...] = ()
    tags: tuple[str, ...] | None = None
    columns: Mapping[str, str] = attrs.field(factory=dict)
    relative_terms: tuple[str, ...] = ()
    descriptions: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()


def read_exposure_xml(path: Path) -> tuple[Declaration, list[Path] | list[Table]]:
    """Return the declaration, and the paths of the tables of assets or a table of the <asset> elements."""
    root = read_xml(path)
    with located(str(path)):
        if len(models := list(root.iter("exposureModel"))) != 1:
            elements = listed(f"<{element.tag}>" for element in root) or f"<{root.tag}>"
            raise InputError(f"expected one <exposureModel>; found {elements}")
        declaration, containers = _parse_declaration(models[0], path), models[0].findall("assets")
        assets = [asset for container in containers for asset in container]
        paths = [table for container in containers for table in _parse_paths(container.text or "", path.parent)]
        if bool(assets) == bool(paths):
            raise InputError("expected <assets> to hold either the names of tables or <asset> elements")
        if paths:
            return declaration, paths
        periods = tuple(dict.fromkeys(_get_attribute(item, "period") for item in models[0].iter("occupancy")))
        declaration = attrs.evolve(declaration, columns={}, periods=periods, is_inline=True)
        return declaration, [_build_asset_table(assets, declaration)]


def _parse_declaration(model: Element, path: Path) -> Declaration:
    costs: dict[str, AmountType] = {}
    for element in model.iter("costType"):
        if (name := _get_attribute(element, "name")) in costs:
            raise InputError(f"the <costType> {name!r} is declared twice")
        costs[name] = _parse_amount_type(element, get_args(Basis))
    area = costs.pop("area", AmountType())
    if (area_element := model.find("conversions/area")) is not None:
        area = _parse_amount_type(area_element, ("aggregated", "per_asset"))
    if area.basis in (None, "per_area") and any(cost.basis == "per_area" for cost in costs.values()):
        raise InputError('a cost is per_area: expected <area type="aggregated"/> or "per_asset" in <conversions>')
    warnings = []
    if unknown_elements := [f"<{element.tag}>" for element in model if element.tag not in _MODEL_ELEMENTS]:
        message = f"not used, as an exposure model has no such element: {listed(unknown_elements, 6)}"
        warnings.append(caution(message, "correct or remove it", SMALL, "exposure-unknown-element", location=str(path)))
    terms = {term: model.find(f"conversions/{tag}") for tag, term in _INSURANCE_TERMS.items()}
    is_absolute = {term: item.get("isAbsolute", "true") for term, item in terms.items() if item is not None}
    fields = model.iterfind("exposureFields/field")
    return Declaration(
        source=str(path),
        is_xml=True,
        costs=costs,
        area=area,
        periods=_split_names(model, "occupancyPeriods"),
        tags=_split_names(model, "tagNames"),
        columns={_parse_field_name(field): _get_attribute(field, "input") for field in fields},
        relative_terms=tuple(term for term, text in is_absolute.items() if text.strip().casefold() in ("false", "0")),
        descriptions=tuple(filter(None, [" ".join((model.findtext("description") or "").split())])),
        warnings=tuple(warnings),
    )


def _split_names(model: Element, tag: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((model.findtext(tag) or "").replace(",", " ").split()))


def _get_attribute(element: Element, name: str) -> str:
    if not (text := element.get(name, "").strip()):
        raise InputError(f"<{element.tag}> has no {name}")
    return text


def _parse_field_name(field: Element) -> str:
    name = _get_attribute(field, "oq").removeprefix("value-").removeprefix("occupants_")
    return "occupants" if name == "avg" else name


def _parse_amount_type(element: Element, bases: tuple[str, ...]) -> AmountType:
    if (basis := _get_attribute(element, "type").casefold()) not in bases:
        raise InputError(f"<{element.tag}> has type = {element.get('type')!r}: expected {' or '.join(bases)}")
    return AmountType(cast(Basis, basis), element.get("unit", "").strip())


def _parse_paths(text: str, directory: Path) -> list[Path]:
    """Spaces separate the names, unless the whole line names a file."""
    paths = []
    for line in filter(None, map(str.strip, text.replace("\\", "/").splitlines())):
        if any(len(word) > _MAX_FILE_NAME_LENGTH for word in line.split()):
            raise InputError("<assets> holds a word too long for the name of a table")
        is_one_name = len(line) < _MAX_FILE_NAME_LENGTH and (directory / line.partition("#")[0]).is_file()
        paths += [directory / name for name in ([line] if is_one_name else line.split())]
    return paths


def _build_asset_table(assets: list[Element], declaration: Declaration) -> Table:
    """Return a row for each <asset>. A tag that it lacks is blank, and a period that it lacks has no occupants."""
    rows = []
    for asset in assets:
        if asset.tag != "asset":
            raise InputError(f"<assets> holds <{asset.tag}>: expected only <asset>")
        row = dict(asset.attrib)
        for child in asset.iter():
            if child.tag in ("location", "tags"):
                row |= child.attrib
            elif child.tag in ("cost", "occupancy"):
                name_attribute, value_attribute = ("type", "value") if child.tag == "cost" else ("period", "occupants")
                if (name := _get_attribute(child, name_attribute)) in row:
                    raise InputError(f"the asset {asset.get('id')!r} gives {name!r} twice")
                row[name] = child.get(value_attribute, "")
                row |= {
                    f"{term}_{name}": child.attrib[key] for key, term in _INSURANCE_TERMS.items() if key in child.attrib
                }
        rows.append(row)
    defaults = {name: "" for row in rows for name in row} | dict.fromkeys(declaration.periods, "0")
    spellings = {name.casefold() for name in defaults}
    defaults |= {tag: "" for tag in declaration.tags or () if tag.casefold() not in spellings}
    cells = {name: [row.get(name, default) for row in rows] for name, default in defaults.items()}
    return Table.from_columns(cells, f"{declaration.source}, <assets>")
