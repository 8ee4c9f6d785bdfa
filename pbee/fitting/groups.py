"""A fit for each group of a table's rows, such as each building class."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.arrays import Ints
from pbee.cautions import MODERATE, caution, merge_repeated, ranked
from pbee.errors import InputError, located
from pbee.fitting.columns import log_columns
from pbee.fitting.result import FitResult
from pbee.fitting.scales import read_labels
from pbee.io import Table
from pbee.results import Result
from pbee.text import format_count, listed

if TYPE_CHECKING:
    import pandas as pd

MAX_GROUP_COUNT = 500
BLANK_LABEL = "(blank)"


def fit_each_group[T](
    table: Table, names: Sequence[str], fit_table: Callable[[Table], T]
) -> tuple[dict[str, T], dict[str, str]]:
    """Apply `fit_table` to the rows of each combination of values in the columns `names`, without those columns.

    Return its results by group, and the reason for each group that it rejects. An invalid cell is an error of the
    whole table, and so is a table of which no group can be fitted.
    """
    if not len(table):
        raise InputError(f"{table.source}: no rows; expected data with the column {' and '.join(names)}")
    with located("by"):
        columns = [table.require(name) for name in names]
    others = {name: i for i, name in enumerate(table.columns) if i not in columns}
    results, errors = dict[str, T](), dict[str, InputError]()
    for name, rows in _split_rows(table, columns).items():
        try:
            if BLANK_LABEL in name:
                raise InputError(f"{format_count(len(rows), 'row')} with an empty cell in {' or '.join(names)}")
            results[name] = fit_table(table.select(others, rows))
        except InputError as error:
            if any(problem.startswith(f"{table.source}, ") for problem in error.problems):
                raise
            errors[name] = error
    reasons = {
        name: "; ".join(problem.replace(f"{table.source}: ", "") for problem in error.problems)
        for name, error in errors.items()
    }
    if results:
        return results, reasons
    if len(set(reasons.values())) == 1:
        raise next(iter(errors.values()))
    raise InputError(*(f"{table.source}, group {name}: {reason}" for name, reason in reasons.items()))


def _split_rows(table: Table, columns: Sequence[int]) -> dict[str, Ints]:
    """Return each group's rows by its name, which joins its values with slashes, in order of first appearance."""
    keys, labeled = np.zeros(len(table), dtype=np.int64), []
    for column in columns:
        log_columns(table, "the group", column)
        labels, indices = read_labels(table, column)
        # Labels that differ only in letter case are one group, with the spelling that comes first.
        first_by_key: dict[str, int] = {}
        indices = np.array([first_by_key.setdefault(label.casefold(), i) for i, label in enumerate(labels)])[indices]
        labels = [label or BLANK_LABEL for label in labels]
        _, first_rows, keys = np.unique(keys * len(labels) + indices, return_index=True, return_inverse=True)
        labeled.append((labels, indices))
    if len(first_rows) > MAX_GROUP_COUNT:
        headings = ", ".join(map(table.heading, columns))
        raise InputError(f"by = {headings}: it makes {len(first_rows):,} groups; expected at most {MAX_GROUP_COUNT}")
    rows_by_key = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])
    return {
        "/".join(labels[indices[rows[0]]] for labels, indices in labeled): rows
        for rows in sorted(rows_by_key, key=lambda rows: rows[0])
    }


def merge_state_names(name_lists: Iterable[Iterable[str]]) -> list[str]:
    """Return the states of all groups in one order of severity, given each group's in that order."""
    merged: list[str] = []
    for names in sorted(map(list, name_lists), key=len, reverse=True):
        # A new state goes after the group's previous one, or else before its first known one.
        index = next((merged.index(name) for name in names if name in merged), len(merged))
        for name in names:
            if name not in merged:
                merged.insert(index, name)
            index = merged.index(name) + 1
    return merged


@attrs.frozen(eq=False, kw_only=True)
class GroupedFitResult(Result):
    """The `FitResult` of each group by name, for the columns `by`. `unfitted` has the reason for each other group."""

    kind = "fit-groups"

    by: tuple[str, ...]
    groups: Mapping[str, FitResult]
    unfitted: Mapping[str, str]
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs")

    @classmethod
    def collect(
        cls, by: Sequence[str], groups: Mapping[str, FitResult], unfitted: Mapping[str, str]
    ) -> GroupedFitResult:
        """Create the result, with the groups' warnings merged."""
        merged = merge_repeated({name: group.warnings for name, group in groups.items()}, _format_groups)
        advice = "the other groups are unaffected"
        failures = (
            caution(f"not fitted: {reason}", advice, MODERATE, "group-unfitted", location=name)
            for name, reason in unfitted.items()
        )
        outputs = next(iter(groups.values()))._outputs
        return cls(by=tuple(by), groups=groups, unfitted=unfitted, warnings=ranked(failures, merged), _outputs=outputs)

    def _facts(self) -> Mapping[str, str]:
        fields = {"groups": listed(self.groups, 8), "method": self.first.estimator.name}
        return fields | ({"not fitted": listed(self.unfitted, 8)} if self.unfitted else {})

    @property
    def first(self) -> FitResult:
        """The first group's result, whose estimator, table, measure and provenance are those of all."""
        return next(iter(self.groups.values()))

    @property
    def provenance(self) -> Mapping[str, Any]:
        """The versions, plugins, seed and input files."""
        return self.first.provenance

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each group and damage state."""
        import pandas as pd

        frames = {name: group.to_frame() for name, group in self.groups.items()}
        return pd.concat(frames, names=["group"]).reset_index(level=0).reset_index(drop=True)

    def save_components(self, library: str | Path, **entry: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Add or update a component for each group, and return their ids for a study and the warnings.

        The keywords are those of `FitResult.save_component`, but `id` is a prefix of each group's name.
        """
        prefix = entry.pop("id", None)
        keys = {name: re.sub(r"[^\w+/-]+", "-", f"{prefix}-{name}" if prefix else name) for name in self.groups}
        if len({key.casefold() for key in keys.values()}) < len(keys):
            raise InputError(
                f"the groups {listed(keys, 12)} give equal ids: expected names that differ in more than case"
            )
        ids, warnings = list[str](), {}
        for name, group in self.groups.items():
            notes = attrs.evolve(group.notes, name=f"{group.notes.name}: {name}" if group.notes.name else name)
            with located(f"group {name}" if ids else ""):
                id, warnings[name] = attrs.evolve(group, notes=notes).save_component(library, id=keys[name], **entry)
            ids.append(id)
        return tuple(ids), ranked(*warnings.values()).with_notes

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        documents = {name: group.to_dict() for name, group in self.groups.items()}
        shared_keys = ("method", "column", "im", "name", "provenance")
        shared = {key: value for key, value in next(iter(documents.values())).items() if key in shared_keys}
        groups = {
            name: {key: value for key, value in documents[name].items() if key not in shared_keys}
            | {"damage_states": group.list_states()}
            for name, group in self.groups.items()
        }
        provenance = shared.pop("provenance")
        return shared | {
            "by": list(self.by),
            "groups": groups,
            "unfitted": dict(self.unfitted),
            "provenance": provenance,
        }


def _format_groups(names: Sequence[str]) -> str:
    return names[0] + (f" (likewise {listed(names[1:], 5)})" if len(names) > 1 else "")
