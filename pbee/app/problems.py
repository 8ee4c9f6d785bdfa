"""Finds the key of a study that an error is about, so that the page shows it beside that field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pbee.app.edits import KeyPath
from pbee.app.project import Project
from pbee.cautions import Diagnostic

_LEADING_KEY = re.compile(r"(?:unknown key )?\[?([a-z_][\w-]*(?:\.[\w-]+|\[\d+\])*)\]?(?= =|:|;| is missing|$)")


def describe_problems(
    problems: Iterable[str], project: Project, source: Path = Path(), data: Mapping[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Return each problem's `text`, `code` and key `path`, which may be empty. `data` is that of the study `source`."""
    described = []
    for problem in map(Diagnostic.from_text, problems):
        text = problem.removeprefix(f"{source}: ")
        path = _parse_leading_keys(text)
        # An error in a file belongs to the key that names the file, in the section that the error begins with.
        files = (key for key, value in iterate_strings(data) if "." in value and str(source.parent / value) in text)
        path = next((key for key in files if key[: len(path)] == path), path)
        described.append({"text": project.shorten_paths(text), "code": problem.code, "path": path})
    return described


def iterate_strings(node: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    """Yield every string in the plain data `node`, with its path."""
    if isinstance(node, str):
        yield path, node
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from iterate_strings(child, (*path, key))


def _parse_leading_keys(text: str) -> KeyPath:
    """Join the keys that `text` begins with, as in "components[2]: stories = 9: expected"."""
    path: KeyPath = ()
    for segment in text.split(": "):
        if not (match := _LEADING_KEY.match(segment)):
            break
        parts = tuple(int(index) - 1 if index else key for key, index in re.findall(r"([\w-]+)|\[(\d+)\]", match[1]))
        path = parts if path and parts[0] == path[0] else (*path, *parts)
        if match.end() < len(segment):
            break
    return path
