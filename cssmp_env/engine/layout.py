"""What an env's observation holds, and at what size."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from .feature_maker import FEATURE_VERSIONS, features_version
from .raw import OBJECTIVE, OBJECTIVE_WEIGHTS, RAW_NAMES, raw_spaces


class Layout(NamedTuple):
    """Smaller instances are padded to these sizes."""

    n_items: int
    n_states: int
    features: int  # their version, or False; True is version 1
    raw: tuple[str, ...] = ()
    width: int = 0  # of the objective's table

    @classmethod
    def of(cls, space: spaces.Dict, n_items: int, n_states: int) -> "Layout":
        """The layout that has the entries of `space`. `n_states` is used if those do not tell."""
        parts: dict[str, Any] = space.spaces
        raw = tuple(name for name in (*RAW_NAMES, OBJECTIVE) if name in parts)
        highest = np.max(getattr(parts.get("states"), "high", np.inf))
        n_states = parts[raw[0]].shape[1] if raw else int(highest) if highest < 2**15 else n_states
        width = parts[OBJECTIVE_WEIGHTS].shape[0] if OBJECTIVE_WEIGHTS in parts else 0
        version = (
            features_version(parts["item_features"].shape[-1]) if "item_features" in parts else 0
        )
        return cls(
            n_items, n_states, version if version > 1 else "item_features" in parts, raw, width
        )

    def space(self) -> spaces.Dict:
        parts: dict[str, spaces.Space[Any]] = {
            "states": spaces.Box(0, self.n_states, (self.n_items,), np.int16),
            "budget_left": spaces.Box(0.0, 1.0, (1,), np.float32),
            "action_mask": spaces.MultiBinary(self.n_items + 1),
        }
        if self.features:
            parts["item_features"] = spaces.Box(
                0.0, 1.0, (self.n_items, len(FEATURE_VERSIONS[self.features])), np.float32
            )
        return spaces.Dict(parts | raw_spaces(self.raw, self.n_items, self.n_states, self.width))
