"""Attributes an unexpected exception to the plugin whose code raised it."""

import traceback
from typing import NamedTuple
from weakref import WeakKeyDictionary


class _PluginClass(NamedTuple):
    title: str
    is_built_in: bool


class _AttributionNote(str):
    """The exception note that names a plugin."""


_plugin_classes: WeakKeyDictionary[type, _PluginClass] = WeakKeyDictionary()


def register_plugin_class(cls: type, title: str, is_built_in: bool) -> None:
    """Record that `cls` is in use as the plugin `title`."""
    _plugin_classes[cls] = _PluginClass(title, is_built_in)


def list_frames(error: BaseException) -> list[tuple[str, str]]:
    """Return the module and qualified name of each frame of the traceback of `error`, innermost first."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    local_frames = [(str(frame.f_globals.get("__name__")), frame.f_code.co_qualname) for frame in reversed(frames)]
    # An exception from a Dask worker has lost its traceback, and carries its frames in an attribute.
    return [*vars(error).get("pbee_places", ()), *local_frames]


def find_plugin_name(error: BaseException) -> str | None:
    """Return the plugin in whose class `error` arose, or else in whose module, or else in whose package."""
    frames, plugins = list_frames(error), list(_plugin_classes.items())[::-1]
    for module, name in frames:
        titles = {cls: plugin.title for cls, plugin in plugins if cls.__module__ == module}
        for cls, title in titles.items():
            if name.startswith(f"{cls.__qualname__}."):
                return title
        if titles and module != "__main__" and name != "<module>":
            return " or ".join(dict.fromkeys(titles.values()))
    packages = {module.partition(".")[0] for module, _ in frames} - {"pbee", "__main__"}
    candidates = (
        plugin.title for cls, plugin in plugins if not plugin.is_built_in and cls.__module__.split(".")[0] in packages
    )
    return " or ".join(dict.fromkeys(candidates)) or None


def list_third_party_plugins() -> list[str]:
    """Return the titles of the plugins in use that are not built in."""
    return list(dict.fromkeys(plugin.title for plugin in _plugin_classes.values() if not plugin.is_built_in))


def attribute_error(error: BaseException) -> None:
    """Name the plugin in a note of `error`, once. The exception keeps its class, so that callers can catch it."""
    is_attributed = any(isinstance(note, _AttributionNote) for note in vars(error).get("__notes__", ()))
    if not is_attributed and (plugin_name := find_plugin_name(error)):
        error.add_note(_AttributionNote(f"This came from {plugin_name}."))
