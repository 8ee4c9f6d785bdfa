"""Fragility surfaces over magnitude and distance (Radu and Grigoriu 2018). `pbee.run` runs a surface study."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
