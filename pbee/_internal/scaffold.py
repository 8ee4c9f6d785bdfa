"""Generates the files of a new plugin package. The templates use the placeholder name acme."""

import ast
import json
import re
import tomllib
from pathlib import Path
from textwrap import indent
from typing import Any

from pbee.errors import InputError
from pbee.plugin import Plugin
from pbee.registry import Registry

_HOOKS_TEMPLATE = '''"""Registers the plugin. Avoid slow imports here: every pbee command imports it."""

from collections.abc import Iterator

import pbee


@pbee.hookimpl
def {hook}() -> Iterator[pbee.{record}]:
    yield pbee.{record}(
        "acme",
        {summary},
        "pbee_acme.{module}:{cls}",
    )
'''
_TEST_TEMPLATE = """{imports}import pbee
import {package}
from pbee.testing import check_plugin

{constants}


# This cannot tell whether the numbers are right: add a test against a result that you know.
def test_plugin_meets_its_contract():
    registry = pbee.Registry()
    registry.register(pbee_acme, "pbee-acme")  # So that the test also runs before the package is installed.
    check_plugin("{kind}", "acme", {arguments}, registry=registry)
"""
_README_TEMPLATE = """# pbee-acme

A pbee plugin: the {kind} `acme`, in `pbee_acme/{module}.py`. {summary}.

    pip install -e .
    python -m pytest

To use it:

{use}
"""
_PYTEST_SETTINGS = '\n[tool.pytest.ini_options]\npythonpath = ["."]\n'


def build_package(kind: type[Plugin], examples: Path) -> dict[str, bytes]:
    """Return the files of a working plugin of `kind` and of its test, from the templates in `examples`."""
    directory, module = examples / "_kinds", kind.kind.replace("-", "_")
    entry = tomllib.loads((directory / "kinds.toml").read_text("utf-8"))[kind.kind]
    source = (directory / entry.get("module", f"{module}.py")).read_text("utf-8")
    cls = [node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)][-1]
    summary = (ast.get_docstring(cls) or "").split(". ")[0].rstrip(".")
    options, names = entry.get("options", {}), {"kind": kind.kind, "module": module}
    samples = {f"sample.{suffix}": f"{text}\n" for suffix, text in entry.get("sample", {}).items()}
    if samples:
        constants = f'SAMPLE = Path(__file__).parents[1] / "{next(iter(samples))}"'
        test = {"imports": "from pathlib import Path\n\n", "constants": constants, "arguments": "sample=SAMPLE"}
    elif "result" in entry:
        test = {"imports": "", "constants": f"RESULT = pbee_acme.{module}.{entry['result']}"}
        test |= {"arguments": "sample=RESULT", "package": f"pbee_acme.{module}"}
    else:
        test = {"imports": "", "constants": f"OPTIONS = {json.dumps(options)}", "arguments": "OPTIONS"}
    project = (examples / "plugin/pyproject.toml").read_text("utf-8")
    use = "\n".join([entry["use"], *(f"{key} = {_format_toml_value(value)}" for key, value in options.items())])
    texts = {
        "README.md": _README_TEMPLATE.format(**names, summary=summary, use=indent(use, "    ")),
        "pyproject.toml": re.sub("(?m)^description = .*", f"description = {json.dumps(summary)}", project)
        + _PYTEST_SETTINGS,
        "pbee_acme/__init__.py": _HOOKS_TEMPLATE.format(
            hook=kind.hook, record=kind.__name__, summary=json.dumps(summary), module=module, cls=cls.name
        ),
        f"pbee_acme/{module}.py": source,
        **{f"pbee_acme/{Path(name).name}": (directory / name).read_text("utf-8") for name in entry.get("data", ())},
        **samples,
        "tests/test_plugin.py": _TEST_TEMPLATE.format(**{"package": "pbee_acme"} | test, kind=kind.kind),
    }
    return {name: text.encode() for name, text in texts.items()}


def _format_toml_value(value: Any) -> str:
    return re.sub(r'"(\w+)":', r"\1 =", json.dumps(value))


def rename_package(contents: dict[str, bytes], directory_name: str, kinds: list[type[Plugin]]) -> dict[str, bytes]:
    """Return `contents` with acme replaced by `directory_name`, which no other plugin of `kinds` may have."""
    name = re.sub(r"[\s_.]+", "-", directory_name.lower()).removeprefix("pbee-")
    if not re.fullmatch(r"[a-z]([a-z0-9-]*[a-z0-9])?", name):
        raise InputError(f"{directory_name!r} cannot name a plugin: expected a letter, then letters, digits or hyphens")
    if name in ("plugins", "library", "examples"):
        raise InputError(f"{directory_name!r} cannot name a plugin, as pbee_{name} is part of pbee: choose another")
    registry = Registry()
    for entry in (entry for kind in kinds for entry in registry.provided(kind)):
        if entry.plugin.name.casefold() == name and entry.provider != f"pbee-{name}":
            raise InputError(
                f"{directory_name!r} cannot name a plugin, as {entry.provider} has one of that name: choose another"
            )

    def replace_name(text: str) -> str:
        return re.sub("(_?)acme", lambda match: f"_{name.replace('-', '_')}" if match[1] else name, text)

    return {replace_name(path): replace_name(content.decode()).encode() for path, content in contents.items()}
