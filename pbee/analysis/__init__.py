"""Structural analyses: a structure under scaled records, as stripes, an IDA or a cloud."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
