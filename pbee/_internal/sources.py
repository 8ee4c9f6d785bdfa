"""Detects source files that changed under a running process, as in an upgrade beside an open notebook."""

import os
import sys
import time

# `import pbee` imports this module first, so no other module of pbee or of a plugin that uses it is older.
IMPORT_TIME_NS = time.time_ns()


def has_changed_source(package: str) -> bool:
    """Return whether the file of a loaded module of the top-level `package` has changed since pbee was imported."""
    prefix = f"{package}."
    modules = (module for name, module in sys.modules.copy().items() if name.startswith(prefix) or name == package)
    paths = (getattr(module, "__file__", None) for module in modules)
    return any(map(has_changed_file, filter(None, paths)))


def has_changed_file(path: str) -> bool:
    """Return whether `path` has changed since pbee was imported. The code in memory may then be the old or the new."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return True
    except OSError:
        # A member of a zip archive.
        return False
    # Installers may preserve the modification time, and an archive may give it a future date.
    return any(IMPORT_TIME_NS < timestamp <= time.time_ns() for timestamp in (status.st_mtime_ns, status.st_ctime_ns))
