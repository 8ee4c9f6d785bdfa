"""Fitting: fragilities from tests, analyses and opinions, and plans for the analyses."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
