"""Reading and writing files: tables and their metadata, TOML, XML, JSON and atomic writes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
