"""Stable-baselines3 policies as agents. Everything in this package needs the `rl` extra."""

from ..extras import require_extra

require_extra("rl", "a learned policy")

from .adapter import SB3Agent  # noqa: E402
from .vec_env import SB3VecEnv  # noqa: E402

__all__ = ["SB3Agent", "SB3VecEnv"]
