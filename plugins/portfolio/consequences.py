"""Reads OpenQuake's consequence tables, and makes a vulnerability function of each fragility and row."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, suggest
from pbee.io import Table, TableSource, is_number, name_key, read_table
from pbee.io.read_report import ColumnMeanings
from pbee.text import listed
from pbee.vulnerability import VulnerabilityFunction
from pbee.vulnerability.functions import FragilityFunction, compute_covs
from pbee_plugins.portfolio.columns import read_labels
from pbee_plugins.portfolio.damage import compute_state_values, tabulate_fragility
from pbee_plugins.portfolio.exposure import Exposure
from pbee_plugins.portfolio.function_sets import FunctionSet
from pbee_plugins.portfolio.mapping import read_cells, select_shaking_rows

DAMAGED = "damaged"
"""The kind of loss of a study that has only fragilities: the buildings in any damage state."""

_LOSSES = "losses"
# The values that each consequence other than losses is a fraction of.
_VALUE_NAMES = {
    **dict.fromkeys(("collapsed", "non_operational"), "number"),
    **{name: name for name in ("fatalities", "deaths", "injured", "injuries", "homeless", "displaced", "area")},
}
_ID_HEADINGS = ("risk_id", "conversion", "function", "function_id", "taxonomy")
_MAX_LOSS_RATIO = 2.0


class Consequence(NamedTuple):
    """One kind of loss from the damage of `fragility_kind`, as fractions of the exposure's values `value_name`.

    `ratios[key]` has one for each limit state. A key is a function's id, or with a `tag` that tag's label.
    """

    source: str
    fragility_kind: str
    value_name: str
    tag: str | None
    ratios: dict[str, Floats]


@attrs.frozen(kw_only=True, eq=False)
class ConsequenceFunctions(FunctionSet[VulnerabilityFunction]):
    """Builds each function on first use, as only few pairs of a fragility and a row occur. `by_id` collects them."""

    by_id: dict[str, VulnerabilityFunction] = attrs.field(factory=dict)
    fragilities: Mapping[str, FragilityFunction]
    ratios: Mapping[str, Floats]

    def find_function(self, function_id: str, variant: str) -> VulnerabilityFunction | None:
        key = self.format_id(function_id, variant)
        if function_id not in self.fragilities or key not in self.ratios:
            return None
        name = function_id if key == function_id else f"{function_id}, {key}"
        if name not in self.by_id:
            self.by_id[name] = build_loss_function(name, self.fragilities[function_id], self.ratios[key])
        return self.by_id[name]

    def format_id(self, function_id: str, variant: str) -> str:
        return function_id if self.variants is None else variant

    def list_ids(self) -> list[str]:
        return list(self.ratios)


def read_consequences(
    sources: Sequence[TableSource], fragilities: Mapping[str, FunctionSet[FragilityFunction]]
) -> tuple[dict[str, Consequence], list[str]]:
    """Return the consequences by kind of loss, and warnings. `fragilities` are those of each kind of damage."""
    consequences, warnings = dict[str, Consequence](), list[str]()
    for table in map(read_table, sources):
        warnings += table.warnings
        for location, kind, row in _read_rows(table, fragilities, warnings):
            known = consequences.setdefault(kind, row._replace(ratios={}))
            (key,) = row.ratios
            if (known.fragility_kind, known.tag) != (row.fragility_kind, row.tag):
                raise InputError(
                    f"{location}: {kind} is by {row.tag or 'risk_id'} for {row.fragility_kind} damage, and earlier by "
                    f"{known.tag or 'risk_id'} for {known.fragility_kind} damage; expected one of them"
                )
            if key in known.ratios:
                raise InputError(f"{location}: an earlier row gives {kind} for {key!r} too; expected one row")
            known.ratios.update(row.ratios)
    return consequences, warnings


def count_damaged(kind: str, fragilities: FunctionSet[FragilityFunction]) -> Consequence:
    """Return the consequence that counts the buildings in any damage state of `kind`."""
    ratios = {name: np.ones(len(function.limit_states)) for name, function in fragilities.by_id.items()}
    return Consequence(fragilities.source, kind, "number", None, ratios)


def build_consequence_functions(
    consequence: Consequence, fragilities: FunctionSet[FragilityFunction], exposure: Exposure
) -> ConsequenceFunctions:
    labels = {**exposure.tags, "taxonomy": exposure.taxonomy}
    return ConsequenceFunctions(
        source=consequence.source,
        mapping_kind=consequence.fragility_kind,
        variants=None if consequence.tag is None else labels[consequence.tag],
        noun="row for",
        defects=fragilities.defects,
        fragilities=fragilities.by_id,
        ratios=consequence.ratios,
    )


def build_loss_function(name: str, fragility: FragilityFunction, state_ratios: Floats) -> VulnerabilityFunction:
    """Return the function whose loss ratio is `state_ratios[state]` with the probability of each damage state."""
    levels, reached = tabulate_fragility(fragility)
    ratios, masses = np.append(0, state_ratios), np.vstack([1 - reached[:, 0], compute_state_values(reached).T])
    means = ratios @ masses
    covs = compute_covs(means, np.sqrt(np.maximum(ratios**2 @ masses - means**2, 0)))
    return VulnerabilityFunction(
        name, fragility.im, levels, means, covs, distribution="discrete", ratios=ratios, masses=masses
    )


def _read_rows(
    table: Table, fragilities: Mapping[str, FunctionSet[FragilityFunction]], warnings: list[str]
) -> Iterator[tuple[str, str, Consequence]]:
    """Yield the location, the kind of loss and the consequence of each row that has a fragility model."""
    name_index, type_index, peril_index = table.require("consequence"), table.find("loss_type"), table.find("peril")
    id_index, unused_rows = table.find(*_ID_HEADINGS), list[str]()
    key_index = 0 if id_index is None else id_index
    if key_index in (name_index, type_index, peril_index):
        raise InputError(f"{table.source}: expected a column risk_id, or a tag of the exposure as the first column")
    table = select_shaking_rows(table, peril_index, unused_rows, warnings)
    kinds = {name_key(kind): kind for kind in fragilities}
    default_type = "structural" if len(kinds) > 1 else next(iter(kinds))
    loss_types = [name_key(cell) or default_type for cell in read_cells(table, type_index)]
    if other_types := sorted(set(loss_types) - set(kinds)):
        unused_rows.append(f"those for {listed(other_types)}, which have no fragility model")
    if set(loss_types).isdisjoint(kinds):
        raise InputError(
            f"{table.source}: no row for ground shaking has the loss_type of a model in portfolio.fragility; expected "
            f"{listed(fragilities)}"
        )
    meanings = {key_index: "the function or tag", name_index: "the consequence", type_index: "the kind of damage"}
    used: ColumnMeanings = {i: text for i, text in (meanings | {peril_index: "the peril"}).items() if i is not None}
    label_indices = set(used)
    for key, kind in kinds.items():
        rows = table.take([row for row, loss_type in enumerate(loss_types) if loss_type == key])
        if not len(rows):
            continue
        states = next(iter(fragilities[kind].by_id.values())).limit_states
        state_indices = _find_state_columns(rows, states, label_indices, fragilities[kind].source)
        used |= dict.fromkeys(state_indices, "the fraction lost in that damage state")
        names, keys = _read_names(rows, name_index), read_labels(rows, key_index, "a function's id").tolist()
        ratios = np.column_stack([_read_ratios(rows, index, names) for index in state_indices])
        tag = rows.columns[key_index] if id_index is None else None
        if (
            id_index is not None
            and id_index == table.find("taxonomy")
            and set(keys).isdisjoint(fragilities[kind].by_id)
        ):
            tag = "taxonomy"
        for row, name in enumerate(names):
            loss_kind, value_name = (kind, kind) if name == _LOSSES else (name, _VALUE_NAMES[name])
            yield rows.place(row), loss_kind, Consequence(table.source, kind, value_name, tag, {keys[row]: ratios[row]})
    _reject_other_states(table, used, [loss_type in kinds for loss_type in loss_types])
    table.reading("a consequence table", used, (), unused_rows).filed()


def _reject_other_states(table: Table, used: Collection[int], is_used_row: Sequence[bool]) -> None:
    """The losses of a state that has no fragility would be left out."""
    rows = table.take(np.flatnonzero(is_used_row))
    for index in sorted(set(range(len(table.columns))) - set(used)):
        if all(map(is_number, rows.text(index))) and 0 < rows.numbers(index).max() <= _MAX_LOSS_RATIO:
            raise InputError(
                f"{table.source}: the column {table.heading(index)!r} has fractions, but is no limit state of "
                "portfolio.fragility; give that state a curve, or delete the column"
            )


def _find_state_columns(table: Table, states: Sequence[str], label_indices: set[int], model_source: str) -> list[int]:
    indices = [table.find(state) for state in states]
    if None in indices:
        headings = [name for index, name in enumerate(table.columns) if index not in label_indices]
        raise InputError(
            f"{table.source} has the columns {listed(headings, 8) or 'of no state'}; expected one for each limit state "
            f"of {model_source}: {listed(states, 8)}"
        )
    return [index for index in indices if index is not None]


def _read_names(table: Table, index: int) -> list[str]:
    known_names = {name_key(name): name for name in (_LOSSES, *_VALUE_NAMES)} | {"loss": _LOSSES}
    cells = table.text(index)
    if unknown := [cell for cell in cells if name_key(cell) not in known_names]:
        table.reject_cells(index, [cell == unknown[0] for cell in cells], suggest(unknown[0], [_LOSSES, *_VALUE_NAMES]))
    return [known_names[name_key(cell)] for cell in cells]


def _read_ratios(table: Table, index: int, names: Sequence[str]) -> Floats:
    """A repair may cost more than the value, as with demolition, and no other consequence exceeds its whole."""
    ratios, limits = table.numbers(index), np.where(np.array(names) == _LOSSES, _MAX_LOSS_RATIO, 1.0)
    expected = f"expected a fraction from 0 to 1, or to {_MAX_LOSS_RATIO:g} for losses; head percentages with [%]"
    table.reject_cells(index, (ratios < 0) | (ratios > limits), expected)
    return ratios
