"""Learned policies, on stable-baselines3. Everything in this package needs the `rl` extra."""

import lazy_loader as _lazy_loader

from ..extras import require_extra

require_extra("rl", "a learned policy")
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
