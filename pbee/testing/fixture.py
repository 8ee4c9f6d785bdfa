"""The fixture that conformance checks receive, and the assertions that apply to every kind of plugin."""

import copy
import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stdout
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Floats
from pbee.options import get_option_fields, structure
from pbee.plugin import Plugin
from pbee.registry import Registry
from pbee.studies import run

CHECKS: dict[str, list[Callable[[PluginFixture], None]]] = {}


def check[Check: Callable[[PluginFixture], None]](*kinds: type[Plugin]) -> Callable[[Check], Check]:
    """Register a check for `kinds`. Checks run in order of definition, and a failure names the function."""

    def add(function: Check) -> Check:
        for kind in kinds:
            CHECKS.setdefault(kind.kind, []).append(function)
        return function

    return add


def expect(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def expect_type(value: Any, expected: type, source: str) -> None:
    package = expected.__module__.split(".")[:2]
    name = ".".join([*package, expected.__name__]) if package[0] == "pbee" else expected.__name__
    expect(isinstance(value, expected), f"{source} returned a {type(value).__name__}: expected a {name}")


def expect_probabilities(values: Any, shape: tuple[int, ...], source: str) -> Floats:
    probabilities = np.asarray(values, dtype=float)
    expect(probabilities.shape == shape, f"{source} has the shape {probabilities.shape}: expected {shape}")
    low, high = probabilities.min(), probabilities.max()
    expect(low >= 0 and high <= 1 + 1e-12, f"{source} is from {low:g} to {high:g}: expected probabilities from 0 to 1")
    return probabilities


def expect_nondecreasing(x: Floats, values: Floats, source: str) -> None:
    for i in np.flatnonzero(np.diff(values) < -1e-9)[:1]:
        fall = f"from {values[i]:g} at {x[i]:g} to {values[i + 1]:g} at {x[i + 1]:g}"
        raise AssertionError(f"{source} falls {fall}: expected it never to fall")


def call_twice(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result of `function`, and assert that it is deterministic, prints nothing and changes no argument."""
    before, results, snapshots, printed = take_snapshot(arguments), [], [], io.StringIO()
    for _ in range(2):
        with redirect_stdout(printed):
            value = function(*map(_copy_generator, arguments))
            results.append(tuple(value) if isinstance(value, Iterator) else value)
        expect(take_snapshot(arguments) == before, f"{name} changed its arguments: expected it to work on copies")
        # The function may reuse one buffer for every result.
        snapshots.append(take_snapshot(results[-1]))
    expect(not printed.getvalue(), f"{name} printed {printed.getvalue()[:40]!r}: expected warnings in its result")
    expect(
        snapshots[0] == snapshots[1],
        f"{name} returned two results for the same arguments: expected it to hold no state between calls, and to draw "
        "only from the generator or seed that it is given",
    )
    return results[0]


def _copy_generator(argument: Any) -> Any:
    """Return `argument` with a copy of its random generator, so that each call draws the same numbers."""
    if isinstance(argument, np.random.Generator):
        return copy.deepcopy(argument)
    if isinstance(getattr(argument, "rng", None), np.random.Generator):
        return attrs.evolve(argument, rng=copy.deepcopy(argument.rng))
    return argument


def take_snapshot(value: Any, ancestor_ids: tuple[int, ...] = ()) -> Any:
    """Return the data in `value` in a comparable form. Functions and foreign objects count by type."""
    if isinstance(value, str | bytes | int | Path | None):
        return value
    if isinstance(value, float | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return take_snapshot(value.tolist()) if value.dtype == object else (value.shape, value.tobytes())
    if id(value) not in ancestor_ids:
        ancestor_ids = (*ancestor_ids, id(value))
        if isinstance(value, Mapping):
            return {key: take_snapshot(item, ancestor_ids) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [take_snapshot(item, ancestor_ids) for item in value]
        if attrs.has(type(value)):
            names = (field.name for field in attrs.fields(type(value)) if field.init and field.name[0] != "_")
            return [take_snapshot(getattr(value, name), ancestor_ids) for name in names]
    return type(value)


@attrs.frozen(slots=False)
class PluginFixture:
    """The arguments of `check_plugin`. `registry` also holds the stubs, and `directory` is for temporary files."""

    kind: type[Plugin]
    name: str
    options: dict[str, Any]
    sample: Any
    settings: dict[str, Any]
    registry: Registry
    directory: Path

    @cached_property
    def plugin(self) -> Any:
        """An instance of the class, with the options."""
        cls = self.registry.load(self.kind, self.name)
        return structure(cls, self.options) if attrs.has(cls) else cls()

    def has_member(self, name: str) -> bool:
        """Return whether the plugin implements the optional member `name`."""
        return name in dir(self.plugin)

    @property
    def section(self) -> dict[str, Any]:
        return {"type": self.name, **self.options}

    def call(self, method: str, *arguments: Any, gives: type = object) -> Any:
        result = call_twice(f"{method}()", getattr(self.plugin, method), *arguments)
        expect_type(result, gives, f"{method}()")
        return result

    def run(self, study: Mapping[str, Any], workers: int = 1) -> Any:
        """Run `study` with the `settings`, and check that its result has JSON and a summary."""
        settings = {key: value for key, value in self.settings.items() if value is not None}
        sections = {key: section for key, section in study.items() if key in settings or key not in self.settings}
        result = run(sections, settings, registry=self.registry, execution=Execution(workers=workers))
        result.to_json()
        result.summary()
        return result


def check_options_are_documented(fixture: PluginFixture) -> None:
    cls = fixture.registry.load(fixture.kind, fixture.name)
    fields = get_option_fields(cls) if attrs.has(cls) else {}
    keys = ", ".join(key for key, (field, _) in fields.items() if field.type is None or not field.metadata.get("help"))
    expect(not keys, f'{keys}: expected each option to have a type and help, as in x: float = pbee.option("...")')


def check_options_are_accepted(fixture: PluginFixture) -> None:
    expect(attrs.has(type(fixture.plugin)) or not fixture.options, "options are given, but the class has none")
