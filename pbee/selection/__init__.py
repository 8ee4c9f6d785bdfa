"""Selects and scales records for a target spectrum at each stripe, and checks any suite against that target."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
