"""Writes docs/reference from the options classes and the commands: python docs/generate.py"""

import ast
import inspect
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import attrs
import click

import pbee
from pbee.cli import cli
from pbee.damage.capacity import Truncation
from pbee.damage.schema import CurveKeys, FunctionKeys, OutcomeKeys, PriceKeys, StateKeys
from pbee.options import Bounds, describe_type, get_option_fields, is_options_class
from pbee.plugin import KINDS, Plugin, StudyKind
from pbee.registry import Registry
from pbee.schema.formats import FORMATS, ByName, Typed

REFERENCE_DIRECTORY = Path(__file__).with_name("reference")
PUBLIC_NAMES = tomllib.loads(Path(__file__).with_name("public_names.toml").read_text("utf-8"))
TITLES = {
    "building": "Keys of a building study",
    "class": "Keys of a class study",
    "surface": "Keys of a surface study",
    "library": "Keys of a component library",
}
CALLS = {
    "run": "`pbee.run`",
    "check": "`pbee.load_study`",
    "new": "`pbee.new`, or with a description `pbee.describe_building`",
    "import": "`pbee.import_study`",
    "sensitivity": "`pbee.sensitivity`",
    "compare": "`pbee.compare`",
    "analyze": "`pbee.analyze`",
    "im": "`pbee.records.measure_records`",
    "fit": "`pbee.fit`",
    "plan": "`pbee.plan`",
    "risk": "`pbee.vulnerability.site_risk`",
    "library": "`search_components`, `show_component`, `check_libraries` and `export_library` in `pbee.damage`",
    "plugins": "`pbee.Registry().provided`",
    "schema": "`pbee.json_schema`",
}
GENERATED_MARKER = "<!-- Written by docs/generate.py. -->"


def format_cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def describe_option(field: attrs.Attribute[Any], hint: Any) -> str:
    bounds = field.metadata.get("bounds", Bounds())
    # Upper limits that only guard against absurd input are left out.
    low, high = {"above": bounds.above, "at least": bounds.at_least}, {"below": bounds.below, "at most": bounds.at_most}
    limits = [f"{label} {limit:,.12g}" for label, limit in (low | high).items() if limit is not None and limit < 1e9]
    kinds = describe_type(hint).replace("a path or a table", "a path") if "Table" in str(hint) else describe_type(hint)
    return ", ".join([kinds, *limits])


def format_default(value: Any) -> str:
    if value is attrs.NOTHING:
        return "required"
    if value is None or value in ("", ()) or attrs.has(type(value)) or hasattr(value, "factory"):
        return ""
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"`{list(value) if isinstance(value, tuple) else value}`"


def list_nested_options(hint: Any) -> Iterator[type]:
    if is_options_class(hint):
        yield hint
    for member in get_args(hint):
        yield from list_nested_options(member)


def format_keys(options: type | None, deep: bool = True) -> Iterator[str]:
    fields = get_option_fields(options) if options and attrs.has(options) else {}
    if fields:
        rows = (
            f"| `{key}` | {describe_option(field, hint)} | {format_default(field.default)} "
            f"| {format_cell(field.metadata.get('help', ''))} |"
            for key, (field, hint) in fields.items()
        )
        yield "\n".join(["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows])
    for key, (_, hint) in fields.items() if deep else ():
        for inner in list_nested_options(hint):
            yield f"Keys of `{key}`:"
            yield from format_keys(inner)


def format_links(kind: type[Plugin], names: Any) -> str:
    return ", ".join(f"[`{name}`](plugins.md#{format_anchor(f'{kind.kind} {name}')})" for name in names)


def format_anchor(heading: str) -> str:
    return re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))


def build_file_page(kind: str, registry: Registry) -> Iterator[str]:
    format = FORMATS[kind]
    yield from format_keys(format.top, deep=False)
    for key, (field, hint) in get_option_fields(format.top).items():
        section, inner = format.sections.get(key), next(list_nested_options(hint), None)
        if section or inner:
            is_array = inner and ... in get_args(hint)
            yield f"## {f'[[{key}]]' if is_array else f'[{key}]'}\n\n{field.metadata['help']}"
        if isinstance(section, Typed):
            if section.kind:
                links = format_links(section.kind, section.choices(registry))
                yield f"`type` is one of {links}, each with keys of its own."
            yield from format_keys(section.common)
            if section.untyped:
                if section.kind:
                    yield "With no `type`:"
                yield from format_keys(section.untyped)
        elif isinstance(section, ByName) and section.kind:
            yield f"`[{key}.NAME]` holds the keys of {format_links(section.kind, registry.names(section.kind))}."
        else:
            yield from format_keys(section.entry if section else inner)
    if kind == "library":
        for title, options in (
            ("A damage state", StateKeys),
            ("An outcome", OutcomeKeys),
            ("A price", PriceKeys),
            ("A loss function", FunctionKeys),
            ("A measure of a loss function", CurveKeys),
            ("Truncation of any fragility", Truncation),
        ):
            yield f"## {title}\n\n{inspect.getdoc(options)}"
            yield from format_keys(options)


def build_plugins_page(registry: Registry) -> Iterator[str]:
    built_in = [entry.plugin for entry in registry.provided() if entry.is_built_in]
    by_kind = {kind: [plugin.name for plugin in built_in if isinstance(plugin, kind)] for kind in KINDS}
    rows = (
        f"| {kind.kind} | {format_links(kind, names).replace('plugins.md', '')} |" for kind, names in by_kind.items()
    )
    yield "\n".join(["| Kind | Names |", "|---|---|", *rows])
    for plugin in built_in:
        source = f" Source: {plugin.citation.rstrip('.')}." if plugin.citation else ""
        yield f"## {plugin.kind} `{plugin.name}`\n\n{plugin.summary.rstrip('.')}.{source}"
        if isinstance(plugin, StudyKind) and plugin.sections:
            # The keys of [selection] are those of a building study.
            page = plugin.name if plugin.name in TITLES else "building"
            yield f"See [{TITLES[page]}]({page}.md)."
            continue
        if doc := plugin.load().__doc__:
            yield inspect.cleandoc(doc)
        yield from format_keys(plugin.load())


def walk_commands(command: click.Command, name: str, parent: click.Context | None = None) -> Iterator[click.Context]:
    """Every command and subcommand."""
    context = click.Context(command, parent, name, terminal_width=116, **command.context_settings)
    yield context
    for subcommand in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from walk_commands(command.get_command(context, subcommand), subcommand, context)  # type: ignore[attr-defined, arg-type]


def build_commands_page() -> Iterator[str]:
    yield "Each estimator is a subcommand of `pbee fit` with its [keys](plugins.md) as flags. Only `msa` is shown."
    for context in walk_commands(cli, "pbee"):
        if not context.command_path.startswith("pbee fit ") or context.info_name == "msa":
            yield f"## {context.command_path}\n\n```text\n{context.get_help()}\n```"


@cache
def read_attribute_docstrings() -> dict[str, list[tuple[str, str]]]:
    """Return the module and the docstring of each constant and type alias of the core, by its name."""
    root, docstrings = Path(pbee.__file__).parent, defaultdict(list)
    for path in root.rglob("*.py"):
        module = ".".join(["pbee", *path.relative_to(root).with_suffix("").parts]).removesuffix(".__init__")
        for node, following in pairwise(ast.parse(path.read_text("utf-8")).body):
            match node, following:
                case (
                    ast.Assign(targets=[ast.Name(name)])
                    | ast.AnnAssign(target=ast.Name(name))
                    | ast.TypeAlias(ast.Name(name)),
                    ast.Expr(ast.Constant(str(text))),
                ):
                    docstrings[name].append((module, text))
    return docstrings


def get_description(module: str, name: str) -> str:
    """Return the first paragraph of the docstring of a public name, or "" if it has none."""
    value = getattr(import_module(module), name)
    texts = [text for home, text in read_attribute_docstrings()[name] if getattr(import_module(home), name) is value]
    if not texts and (inspect.isclass(value) or inspect.isfunction(value)):
        texts = [value.__doc__ or ""]
    return inspect.cleandoc("".join(texts[:1])).split("\n\n")[0]


def build_python_page() -> Iterator[str]:
    yield "These names keep working in every later release. `help(NAME)` tells more. Any other name may change."
    yield "Of a study, use `run`, `describe`, `warnings` and `plot`; of a building's also `build`, `hazard` and `name`."
    yield "\n".join(["| Command | Python call |", "|---|---|", *(f"| `pbee {c}` | {f} |" for c, f in CALLS.items())])
    yield "A result has `summary()`, `warnings`, `remarks`, `plot()`, `to_dict()`, `to_json()` and `save(folder)`."
    for module, names in PUBLIC_NAMES.items():
        yield f"## {module}\n\n{inspect.cleandoc(import_module(module).__doc__ or '').splitlines()[0]}"
        rows = (f"| `{name}` | {format_cell(get_description(module, name))} |" for name in names)
        yield "\n".join(["| Name | Description |", "|---|---|", *rows])


def build_pages() -> dict[str, str]:
    registry = Registry()
    contents = {kind: (title, build_file_page(kind, registry)) for kind, title in TITLES.items()}
    contents |= {
        "plugins": ("Built-in plugins", build_plugins_page(registry)),
        "commands": ("Commands", build_commands_page()),
    }
    contents["python"] = ("Python names", build_python_page())
    return {
        f"{name}.md": "\n\n".join([f"# {title}", GENERATED_MARKER, *blocks]) + "\n"
        for name, (title, blocks) in contents.items()
    }


if __name__ == "__main__":
    REFERENCE_DIRECTORY.mkdir(exist_ok=True)
    for name, text in build_pages().items():
        (REFERENCE_DIRECTORY / name).write_text(text, "utf-8", newline="\n")
