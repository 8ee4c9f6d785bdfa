"""The typed metadata in a file's titles and headings, and how a reader resolves it against a study's keys."""

import copy
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import attrs

from pbee import units
from pbee.errors import InputError
from pbee.io.read_report import MAX_TITLE_LENGTH
from pbee.io.title_parser import parse_line
from pbee.io.vocabulary import NO_SUBJECT, UNKNOWN_SUBJECT, Field, Statement

MAX_TITLE_COUNT = 200


@attrs.frozen
class Accepted:
    """A `field` that a reader accepts, and the `remedy` that an error gives, such as "set years".

    A title counts if it is about one of `subjects`, or about anything if that is None. One about `ambiguous_subjects`
    may concern other numbers, so it counts as unresolved unless it agrees with `default`. A unit must have the
    dimension of `default`, if there is one.
    """

    field: Field
    remedy: str
    subjects: Collection[str] | None = None
    ambiguous_subjects: Collection[str] = ()
    default: Any = None


def parse_heading(heading: str, field: Field | None = None) -> list[Statement]:
    """Return the statements of a column's `heading`, such as "COST_MILLION_USD", or only those of `field`."""
    return [item for item in parse_line(heading, is_heading=True) if field in (None, item.field)]


class Metadata:
    """The statements in a file's `titles`. `used` maps each title that a reader has used to its meaning."""

    def __init__(self, titles: Iterable[str]) -> None:
        self.titles = tuple(titles)
        # Footers follow any long run of comments.
        parsed_titles = dict.fromkeys((*self.titles[:MAX_TITLE_COUNT], *self.titles[-MAX_TITLE_COUNT // 10 :]))
        self.statements = tuple(statement for title in parsed_titles for statement in parse_line(title))
        self.used: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"<Metadata of {len(self.titles):,} titles, with {len(self.statements):,} statements>"

    def select(self, field: Field, subjects: Collection[str] | None = None, value: Any = None) -> list[Statement]:
        """Return the statements of `field` that are about one of `subjects` and have `value`, where those are given."""
        matches = [item for item in self.statements if item.field is field and value in (None, item.value)]
        return [item for item in matches if subjects is None or (item.subjects or {NO_SUBJECT}) & set(subjects)]

    def exclude(self, statements: Collection[Statement]) -> Metadata:
        """Return a view without `statements`, which shares `used` with this one."""
        view = copy.copy(self)
        view.statements = tuple(item for item in self.statements if item not in statements)
        return view

    def mark_used(self, statements: Iterable[Statement], meaning: str | None = None) -> None:
        """Record the titles of `statements` for the read report, with `meaning` or else their field and value."""
        for statement in statements:
            description = meaning or f"the {statement.field}, {_format_field(statement.field, statement.value)}"
            if description not in self.used.setdefault(statement.text, description):
                self.used[statement.text] += f"; {description}"

    def reject(self, statements: Sequence[Statement], remedy: str) -> None:
        """Raise InputError for the first of `statements`, which the reader cannot apply."""
        if statements:
            raise InputError(
                f"{_quote_titles(statements[:1])} states a {statements[0].field} that is not applied: {remedy}"
            )

    def resolve(self, accepted: Accepted, heading: str = "", declared: Any = None, heading_value: Any = None) -> Any:
        """Return the value of a field from a column's `heading`, the titles, or the study's `declared` value.

        Return None if none of them has it. Raise InputError if it is unresolved or contradictory and `declared` does
        not resolve that, or if `declared` contradicts what was resolved. A reader that has parsed the heading, or
        whose format defines the field, passes that as `heading_value`.
        """
        field = accepted.field
        in_heading, in_titles = parse_heading(heading, field), self._select_accepted(accepted)
        if heading_value is not None:
            in_heading = [Statement(field, heading_value, heading)]
        statements = in_heading or in_titles
        values = _find_distinct_values(statements)
        if len(values) > 1 or values == [None]:
            if declared is None:
                problem = f"a {field} that cannot be resolved" if None in values else f"more than one {field}"
                raise InputError(f"{_quote_titles(statements)} holds {problem}: {accepted.remedy}")
            if None in values or any(_is_equal(field, declared, value) for value in values):
                return declared
        if not values:
            return declared
        if declared is not None and not _is_equal(field, declared, values[0]):
            raise InputError(
                f"{_quote_titles(statements)} gives the {field} {_format_field(field, values[0])}, but the study gives "
                f"{_format_field(field, declared)}: correct one of them"
            )
        agreeing = [item for item in in_titles if _is_equal(field, item.value, values[0])]
        conflicting = [item for item in in_titles if item.value is not None]
        if conflicting and not agreeing and declared is None:
            in_title, expected = _format_field(field, conflicting[0].value), _format_field(field, values[0])
            raise InputError(
                f"{_quote_titles(conflicting)} gives the {field} {in_title}, but "
                f"the heading {heading!r} gives {expected}: correct one of them, or {accepted.remedy}"
            )
        self.mark_used(agreeing)
        return values[0]

    def _select_accepted(self, accepted: Accepted) -> list[Statement]:
        statements = self.select(accepted.field, accepted.subjects)
        if accepted.subjects is not None:
            statements = [item for item in statements if UNKNOWN_SUBJECT not in item.subjects]
        ambiguous_subjects = set(accepted.ambiguous_subjects)
        if NO_SUBJECT in (*(accepted.subjects or ()), *ambiguous_subjects):
            ambiguous_subjects.add(UNKNOWN_SUBJECT)
        ambiguous = [item for item in self.select(accepted.field, ambiguous_subjects) if item not in statements]
        if accepted.field is Field.UNIT and accepted.default and units.is_unit(accepted.default):
            dimension = units.dimension(accepted.default)
            matching = [item for item in statements if _has_dimension(item, dimension)]
            # One of another dimension is an error only if it names this subject and no other unit does.
            statements = matching or [item for item in statements if item.subjects]
            ambiguous = [item for item in ambiguous if _has_dimension(item, dimension)]
        if specific := [item for item in statements if item.subjects and accepted.field is Field.UNIT]:
            return specific
        unresolved = [item for item in ambiguous if not _is_equal(accepted.field, item.value, accepted.default)]
        return statements or [attrs.evolve(item, value=None) for item in unresolved]


def _has_dimension(statement: Statement, dimension: str) -> bool:
    return statement.value is None or units.dimension(str(statement.value)) == dimension


def _is_equal(field: Field, first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    if field is Field.UNIT:
        return units.is_same_unit(first, second)
    return first == second if isinstance(first, str) else math.isclose(first, second, rel_tol=1e-3)


def _find_distinct_values(statements: Sequence[Statement]) -> list[Any]:
    values: list[Any] = []
    for statement in statements:
        if not any(_is_equal(statement.field, statement.value, value) for value in values):
            values.append(statement.value)
    return values


def _quote_titles(statements: Sequence[Statement]) -> str:
    return " and ".join(list(dict.fromkeys(repr(item.text[:MAX_TITLE_LENGTH]) for item in statements))[:3])


def _format_field(field: Field, value: Any) -> str:
    if field is Field.TIME_SPAN:
        return f"{value:g} year" if value == 1 else f"{value:g} years"
    if field is Field.TIME_STEP:
        return f"{value:g} s"
    return value if isinstance(value, str) else f"{value:g}"
