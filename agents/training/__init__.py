"""Trains learned policies, and validates them through `evaluate`. Everything in this package needs the `rl` extra."""

from ..extras import require_extra

require_extra("rl", "training")
