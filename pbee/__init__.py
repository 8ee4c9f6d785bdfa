"""Earthquake loss assessment along the PEER chain: hazard, demand, damage, loss.

The names here serve most users and plugin authors. Each stage's own are in its package, such as `pbee.hazard`.
"""

import lazy_loader

from pbee._internal import sources as _sources  # noqa: F401 (records the time of the import)

__version__ = "1.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
