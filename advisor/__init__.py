"""Advice and plans for a person with a decision of their own, from their tables and run logs."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
