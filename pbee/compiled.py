"""The decorator with which pbee and its plugins compile a loop."""

import gc
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event
from numba.extending import intrinsic

from pbee._internal.annotations import stringify_unresolved_annotations
from pbee._internal.kernel_cache import prepare_cache_directory
from pbee._internal.progress import Progress

_DEFAULT_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_config_lock = threading.Lock()


class _CompilationListener(event.Listener):
    """Displays that pbee's kernels are compiling, and suspends garbage collection meanwhile."""

    def __init__(self) -> None:
        # numba compiles on one thread at a time, and a kernel's callees are compiled within it.
        self._stacks: list[ExitStack] = []

    def on_start(self, started: event.Event) -> None:
        self._stacks.append(stack := ExitStack())
        # Every compilation in the process is reported, and the generated functions of a jitclass have no module.
        if str(started.data["dispatcher"].py_func.__module__).startswith("pbee"):
            stack.enter_context(Progress("Compiling numerical code, only this once", aside=True))
            # Compilation allocates millions of objects, and searching them for cycles is a large part of its time.
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)

    def on_end(self, ended: event.Event) -> None:
        if self._stacks:
            self._stacks.pop().close()


event.register("numba:compile", _CompilationListener())


def compiled[F: Callable[..., Any]](**options: Any) -> Callable[[F], F]:
    """Return `numba.njit` with `options`, set to release the GIL, divide as numpy does, and cache the machine code.

    The cache is invalidated by a change in the kernel's module, or in anything that it imports above its first kernel.
    """

    def decorate(function: F) -> F:
        stringify_unresolved_annotations(function)
        directory = _get_cache_directory(function)
        with _config_lock:
            # numba reads this setting when it decorates a function.
            default_directory, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory or "")
            try:
                return cast(F, numba.njit(cache=directory is not None, **_DEFAULT_OPTIONS | options)(function))
            finally:
                numba.config.CACHE_DIR = default_directory

    return decorate


def _get_cache_directory(function: Any) -> Path | None:
    """Return the cache directory of the module of `function`, which is prepared once for each import or reload."""
    namespace = function.__globals__
    spec, directory = namespace.get("__kernel_cache__", (..., None))
    if spec is not namespace.get("__spec__"):
        directory = prepare_cache_directory(function.__module__)
        namespace["__kernel_cache__"] = namespace.get("__spec__"), directory
    return cast(Path | None, directory)


@intrinsic
def borrow(typing_context: Any, value_type: Any) -> Any:
    """In a kernel, return an argument's arrays, generators or tuples of them without their reference counts.

    numba otherwise updates those atomically wherever a loop passes them to a function. The caller keeps the argument
    alive, so the result must not be returned or stored.
    """

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def clear_owner(member_type: Any, value: Any) -> Any:
            if isinstance(member_type, numba.types.BaseTuple):
                for index, item_type in enumerate(member_type):
                    item = clear_owner(item_type, builder.extract_value(value, index))
                    value = builder.insert_value(value, item, index)
            elif isinstance(member_type, numba.types.Array | numba.types.NumPyRandomGeneratorType):
                index = context.data_model_manager[member_type].get_field_position("meminfo")
                value = builder.insert_value(value, value.type.elements[index](None), index)
            return value

        return clear_owner(value_type, arguments[0])

    return value_type(value_type), generate_code
