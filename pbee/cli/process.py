"""Settings of the whole process that shorten a command. A program that imports pbee gets none of them."""

import atexit
import gc
import importlib.util
import os
import sys

# A short run allocates fewer objects than the first threshold, and so never searches them for cycles.
_FIRST_GC_THRESHOLD, _LATER_GC_THRESHOLD = 1_000_000, 200_000
_UNUSED_NUMPY_MODULES = ("f2py", "testing")


def configure_process() -> None:
    # pbee threads its own work; BLAS threads would only compete with it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that are never freed; searching them for cycles, also at exit, slows a short run.
    gc.set_threshold(_FIRST_GC_THRESHOLD)
    gc.callbacks.append(lambda *_: gc.set_threshold(_LATER_GC_THRESHOLD))
    atexit.register(gc.freeze)
    # Every command imports numpy, but --help and --version do not.
    if sys.argv[1:] and not sys.argv[1].startswith("-"):
        _defer_numpy_modules()


def _defer_numpy_modules() -> None:
    """Load numpy's large optional modules on first use. scipy imports them with `from numpy import *`."""
    import numpy as np

    for name in _UNUSED_NUMPY_MODULES:
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)
