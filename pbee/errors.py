"""The exception for invalid input, and helpers that collect errors and add their location."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from pbee._internal.attribution import attribute_error
from pbee.cautions import Diagnostic, placed

_MAX_LISTED_ERRORS = 40
_MAX_VALUE_LENGTH = 80


class InputError(ValueError):
    """Invalid input. Each of `problems` is a `Diagnostic` that names the location, the value and what was expected.

    `code` is given to the problems that are plain strings. Raise a subclass where a caller must catch one cause.
    """

    def __init__(self, *problems: str, code: str = "") -> None:
        super().__init__(*problems)
        self.problems = tuple(
            problem if isinstance(problem, Diagnostic) else Diagnostic(problem, code=code)
            for problem in dict.fromkeys(problems)
        )

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return str(self.problems[0])
        lines = [f"{count} problems:", *(f"  - {problem}" for problem in self.problems[:_MAX_LISTED_ERRORS])]
        if count > _MAX_LISTED_ERRORS:
            lines.append(f"  ... and {count - _MAX_LISTED_ERRORS} more")
        return "\n".join(lines)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix the location `place` to each problem of an `InputError` raised in the block, which keeps its class.

    Any other exception gets a note that names the plugin it came from.
    """
    try:
        yield
    except InputError as error:
        error.args = error.problems = tuple(
            problem if problem.startswith(place) else placed(place, problem) for problem in error.problems
        )
        raise
    except Exception as error:
        attribute_error(error)
        raise


class Problems:
    """Collects input errors, so that all errors of a file are reported together."""

    def __init__(self) -> None:
        self.errors: list[str] = []

    def add(self, problem: str, code: str = "") -> None:
        """Record one error."""
        self.errors += InputError(problem, code=code).problems

    @contextmanager
    def gather(self, location: str = "") -> Iterator[None]:
        """Record the `InputError` that the block raises, prefixed with `location`, and continue after the block."""
        try:
            with located(location):
                yield
        except InputError as error:
            self.errors += error.problems

    def raise_any(self) -> None:
        """Raise one `InputError` with all recorded errors, if there are any."""
        if self.errors:
            raise InputError(*self.errors)


def format_value(value: object) -> str:
    """Format `value` for a message: its truncated repr, or its type name if the repr would expose internals."""
    text = repr(value)
    if not isinstance(value, str) and re.search(r"\n|[(\s]_\w+=| at 0x", text):
        return f"<{type(value).__name__}>"
    return text if len(text) < _MAX_VALUE_LENGTH else text[: _MAX_VALUE_LENGTH - 3] + "..."


def suggest(name: str, known: Iterable[str], max_count: int = 25) -> str:
    """Return the end of a message about the unknown `name`: the closest match, then up to `max_count` of `known`."""
    names = list(known)
    by_folded_name = {candidate.casefold(): candidate for candidate in names}
    matches = get_close_matches(name.casefold(), by_folded_name, n=1)
    question = f"did you mean {by_folded_name[matches[0]]!r}? " if matches else ""
    remainder = f" and {len(names) - max_count} more" if len(names) > max_count else ""
    return f"{question}Known: {', '.join(names[:max_count]) or 'none'}{remainder}"
