"""Steps a batch of one episode. That takes so little time that every call and view counts."""

import struct
from typing import Any

import numpy as np

from .env_episodes import EnvEpisodes
from .stepping import PROGRESS

# What `step` returns, in the order of `PROGRESS`.
STEP_FIELDS = (
    "reward",
    "state",
    "cost",
    "invalid",
    "terminated",
    "truncated",
    "overflowed",
    "value",
    "spent",
)


class SingleEpisode:
    """Views of a batch's one row. A copy makes its own, of the batch's copy.

    Attributes:
        states: (n,) the realization.
        budget_share: (1,) the share of the budget that remains.
        mask: (n + 1,) the action mask.
    """

    def __init__(self, episodes: EnvEpisodes) -> None:
        self.states = episodes.states[0]
        self.budget_share = episodes.budget_shares[0]
        self.mask = episodes.masks[0]
        self._episodes = episodes
        self._actions = np.zeros(1, np.int64)
        self._action_memory = self._actions.data
        self._progress_memory = episodes.progress.view(np.uint8).data

    def step(self, action: int) -> tuple[Any, ...]:
        """Apply a checked action, and return the `STEP_FIELDS` as Python numbers."""
        self._action_memory[0] = action
        self._episodes.step(self._actions)
        return _unpack_step_fields(self._progress_memory)

    def __reduce__(self) -> tuple[Any, ...]:
        return SingleEpisode, (self._episodes,)


def _struct_format(record: Any, names: tuple[str, ...]) -> str:
    """Describe some fields to `struct`, which reads them three times as fast as NumPy's `item`."""
    layout = ""
    for name in names:
        dtype, offset = record.fields[name]
        n_skipped_bytes = offset - struct.calcsize(layout)
        layout += f"{n_skipped_bytes}x{dtype.char}"
    return layout


_unpack_step_fields = struct.Struct(_struct_format(PROGRESS, STEP_FIELDS)).unpack_from
