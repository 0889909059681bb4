"""The players of cssmp, and their contest. __init__.pyi lists the public names; each is imported on first use."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
