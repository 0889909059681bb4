"""A batch of running episodes, as the envs, `evaluate` and the tuned agents play them."""

import operator
from typing import Any

import numpy as np

from ..utils.arrays import Array
from ..utils.text import shown
from .compiling import bound
from .feature_maker import FeatureMaker
from .raw import RawMaker
from .stack import InstanceStack, widened
from .stepping import PROGRESS, RESTART, WAIT, Batch, advance

Observation = dict[str, Array]


class Episodes:
    """`count` episodes side by side, of the stack's only instance or of one instance each."""

    def __init__(self, count: int, stack: InstanceStack, step_limit: int = 0) -> None:
        self.count, self.stack, self.step_limit, self.n_items = (
            count,
            stack,
            step_limit,
            stack.n_items,
        )
        self.features: FeatureMaker | None = None
        self.raw: RawMaker | None = None
        self.progress = np.zeros(count, PROGRESS)
        self.states, self._forced_states = np.zeros((2, count, self.n_items), np.int16)
        self.masks = np.ones((count, self.n_items + 1), np.int8)
        self.budget_shares = np.ones((count, 1), np.float32)
        self._summaries, self._lefts = np.zeros((count, 1)), np.zeros((count, 1), np.int64)
        self._weights: Array | None = None
        self._bind()

    def finished(self) -> Array:
        return self.progress["terminated"] | self.progress["truncated"]

    def seed(self, rows: Any, streams: Any, begun: Any = 0) -> None:
        """Put `rows` into the sequences of episodes with these int64 keys, after the first `begun` of them."""
        self.progress["stream"][rows] = streams
        self.progress["episodes"][rows] = begun

    def restart(self, chosen: Array | None = None) -> None:
        """Begin the next episode where `chosen` (count,) is true, or everywhere."""
        actions = (
            np.full(self.count, RESTART) if chosen is None else np.where(chosen, RESTART, WAIT)
        )
        self._advance(actions, False)

    def force(self, rows: Any, states: Array) -> None:
        """Give episodes that have just begun these hidden states, in place of drawn ones."""
        self._forced_states[rows], self.progress["forced"][rows] = states, True

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        """Apply (count,) int64 actions in 0..n. Finished episodes ignore theirs, and restart if asked to."""
        self._advance(actions, restart_finished)

    def observe(self, rows: Array | None = None, features: Array | None = None) -> Observation:
        """Fresh arrays for all episodes, or for the given row numbers. `features` may have been worked out already."""
        parts: Observation = {
            "states": self.states,
            "budget_left": self.budget_shares,
            "action_mask": self.masks,
        }
        observation = {
            name: array.copy() if rows is None else array[rows] for name, array in parts.items()
        }
        if self.features:
            features = self.features(observation["states"], rows) if features is None else features
            if (
                self.stack.can_overflow
            ):  # an overflow leaves no trace in `states`, but nothing is legal after it
                features[self.progress["overflowed"][slice(None) if rows is None else rows]] = 0
            observation["item_features"] = features
        return observation | self.raw(observation["states"], rows) if self.raw else observation

    def checked_actions(self, actions: object) -> Array:
        """`actions` as `step` needs them. Compiled code checks no index, so this is the only guard."""
        array = np.asarray(actions)
        if array.shape != (self.count,):
            raise ValueError(f"expected actions of shape ({self.count},), got shape {array.shape}")
        if array.dtype.kind not in "iu":
            raise ValueError(f"actions must be integers, got dtype {array.dtype}")
        checked = array.astype(np.int64)
        if checked.view(np.uint64).max() > self.n_items:
            row = int(np.argmax((array < 0) | (array > self.n_items)))
            raise ValueError(
                f"action {array[row]} for env {row} is outside the action space 0..{self.n_items}"
            )
        return checked

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_advance"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def _bind(self) -> None:
        problems, self._bound_at = self.stack.problems(), self.stack.layout
        self._summaries = widened(self._summaries, problems.start.shape[1])
        if (
            problems.scenarios is not None
        ):  # an episode that is running has had a single scenario until now
            held = np.ones((self.count, 2)) if self._weights is None else self._weights
            self._weights = widened(held, problems.scenarios.prior.shape[1] + 1)
        parts = (
            self._summaries,
            self._lefts,
            self.masks,
            self.budget_shares,
            self._forced_states,
            self._weights,
        )
        batch = Batch(self.progress, self.states, *parts)
        self._advance = bound(
            advance, problems, batch, self.step_limit, rest=(np.zeros(1, np.int64), False)
        )


def checked_action(action: Any, n_items: int) -> int:
    try:
        item = operator.index(action)
    except TypeError:
        item = -1
    if not 0 <= item <= n_items or action is True or action is False:
        raise ValueError(
            f"action {shown(action)} is outside the action space, the integers 0..{n_items}"
        )
    return item
