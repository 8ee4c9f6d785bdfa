"""The required and optional members of each kind of plugin's class. A class need not inherit from its Protocol."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("pbee", __file__)
