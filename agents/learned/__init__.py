"""Learned policies, on stable-baselines3. Everything in this package needs the `rl` extra."""

from typing import TYPE_CHECKING

from ..extras import require_extra
from ..lazy import lazy_attributes as _lazy_attributes

require_extra("rl", "a learned policy")

if TYPE_CHECKING:
    from .adapter import SB3Agent
    from .model_files import load_model, save_model
    from .policy import ItemPolicy
    from .vec_env import SB3VecEnv

__all__ = ["ItemPolicy", "SB3Agent", "SB3VecEnv", "load_model", "save_model"]
__getattr__ = _lazy_attributes(
    __name__,
    {
        "ItemPolicy": "policy",
        "SB3Agent": "adapter",
        "SB3VecEnv": "vec_env",
        "load_model": "model_files",
        "save_model": "model_files",
    },
)
