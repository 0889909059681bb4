"""A batch of running episodes: the arrays that mechanics.py works on, and the instances behind them."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from .arrays import Array
from .compiled import runner
from .errors import InputError, shown, unknown, whole_number
from .features import FEATURE_NAMES, FeatureMaker
from .formats.files import as_instance
from .formats.storage import PathLike
from .generators.recommendation import default_instance
from .instance import Instance
from .mechanics import PROGRESS, RESTART, WAIT, advance
from .randomness import child_key, generator_for
from .stack import InstanceStack, widened
from .suites import load_suite

Observation = dict[str, Array]
InstanceGenerator = Callable[[np.random.Generator], Instance]
InstanceSource = Instance | PathLike
ON_INVALID = ("end", "ignore", "raise")


class Episodes:
    """`count` episodes side by side. The arguments after `count` are those of `CSSMPEnv`."""

    def __init__(
        self,
        count: int,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | str | None = None,
        features: bool | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
    ) -> None:
        generator = load_suite(generator).generator if isinstance(generator, str) else generator
        self.count, self.generator, self.on_invalid = count, generator, on_invalid
        if on_invalid not in ON_INVALID:
            raise unknown("on_invalid", on_invalid, ON_INVALID)
        if step_limit is not None and on_invalid != "ignore":
            raise InputError('step_limit applies to on_invalid="ignore" only: no other episode can run on')
        if features not in (None, True, False):
            raise InputError(f"features must be True or False, not {shown(features)}")
        if generator is None:
            self.stack = InstanceStack.of(default_instance() if instance is None else as_instance(instance))
        elif instance is not None:
            raise InputError("pass an instance or a generator, not both")
        else:
            self.stack = _stack_for(generator, count)
        _, self.n_items, self.n_states = self.stack.costs.shape
        self.step_limit = 0
        if on_invalid == "ignore":
            self.step_limit = 2 * (self.n_items + 1) if step_limit is None else whole_number("step_limit", step_limit)
        with_features = generator is not None if features is None else features
        self.features = FeatureMaker(self.stack) if with_features else None
        self.progress = np.zeros(count, PROGRESS)
        self.states = np.zeros((count, self.n_items), np.int16)
        self.masks = np.ones((count, self.n_items + 1), np.int8)
        self.budget_shares = np.ones((count, 1), np.float32)
        self._summaries = np.zeros((count, 1))
        self._forced_states = np.zeros((count, self.n_items), np.int16)
        self._bind_arguments()

    def observation_space(self) -> spaces.Dict:
        return observation_space(self.n_items, self.n_states, self.features is not None)

    def instance(self, row: int) -> Instance:
        return self.stack.instances[row if self.generator else 0]

    def finished(self) -> Array:
        return self.progress["terminated"] | self.progress["truncated"]

    def seed(self, rows: Any, streams: Any, begun: Any = 0) -> None:
        """Put `rows` into the sequences of episodes with these int64 keys, after the first `begun` of them."""
        self.progress["stream"][rows] = streams
        self.progress["episodes"][rows] = begun

    def restart(self, chosen: Array | None = None, states: object = None) -> None:
        """Begin the next episode where `chosen` (count,) is true, or everywhere. `states` fixes the hidden states."""
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        if states is None:
            self._draw_instances(chosen)
        else:
            drawn = {int(row): self._next_instance(row) for row in np.flatnonzero(chosen)}
            self._forced_states[chosen] = self._checked_states(states, drawn)[chosen]
            self._load(drawn if self.generator else {})
        self._advance(np.where(chosen, RESTART, WAIT), *self._arguments, False)
        if states is not None:
            self.progress["forced"][chosen] = True

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        """Apply (count,) int64 actions in 0..n. Finished episodes ignore theirs, and restart if asked to."""
        if self.on_invalid == "raise":
            self._refuse_masked(actions)
        if restart_finished and self.generator:
            self._draw_instances(self.finished())
        self._advance(actions, *self._arguments, restart_finished)

    def observe(self, rows: Array | None = None) -> Observation:
        """Fresh arrays for all episodes, or for the given row numbers."""
        parts: Observation = {"states": self.states, "budget_left": self.budget_shares, "action_mask": self.masks}
        observation = {name: array.copy() if rows is None else array[rows] for name, array in parts.items()}
        if self.features:
            observation["item_features"] = self.features(observation["states"], rows)
        return observation

    def checked_actions(self, actions: object) -> Array:
        """`actions` as `step` needs them. Compiled code checks no index, so this is the only guard."""
        array = np.asarray(actions)
        if array.shape != (self.count,):
            raise ValueError(f"expected actions of shape ({self.count},), got shape {array.shape}")
        if array.dtype.kind not in "iu":
            raise ValueError(f"actions must be integers, got dtype {array.dtype}")
        if array.min() < 0 or array.max() > self.n_items:
            row = int(np.argmax((array < 0) | (array > self.n_items)))
            raise ValueError(f"action {array[row]} for env {row} is outside the action space 0..{self.n_items}")
        return array.astype(np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_advance", "_arguments")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind_arguments()

    def _bind_arguments(self) -> None:
        stack = self.stack
        self._summaries = widened(self._summaries, stack.starts.shape[1])
        self._advance: Callable[..., None] = runner(advance, stack.kernels)
        self._arguments = (
            *(self.progress, self.states, self.masks, self.budget_shares, self._summaries, self._forced_states),
            *(stack.kernels, stack.slots, stack.starts, stack.probabilities, stack.costs, stack.worst_costs),
            self.step_limit,
        )

    def _next_instance(self, row: Any) -> Instance:
        if self.generator is None:
            return self.instance(0)
        episode = self.progress[row]
        # Negative indices give keys that no episode uses for its hidden states.
        instance = _generate(self.generator, child_key(episode["stream"], -2 - episode["episodes"]))
        may_be_smaller = hasattr(self.generator, "max_items")
        fits = instance.n_items <= self.n_items if may_be_smaller else instance.n_items == self.n_items
        if not fits or instance.n_states > self.n_states:
            raise InputError(
                f"the generator made an instance with {instance.n_items} items and {instance.n_states} states, but the "
                f"spaces are for {self.n_items} and {self.n_states}; if sizes vary, give it max_items and max_states"
            )
        return instance

    def _draw_instances(self, chosen: Array) -> None:
        if self.generator:
            self._load({int(row): self._next_instance(row) for row in np.flatnonzero(chosen)})

    def _load(self, instances: dict[int, Instance]) -> None:
        for row, instance in instances.items():
            self.stack.load(row, instance)
        self._bind_arguments()

    def _checked_states(self, states: object, instances: dict[int, Instance]) -> Array:
        array = np.asarray(states)
        if array.shape not in ((self.n_items,), (self.count, self.n_items)) or array.dtype.kind not in "iu":
            raise InputError(
                f"options['states'] needs a whole number for each of {self.n_items} items, "
                f"not {array.dtype} of shape {array.shape}"
            )
        array = np.broadcast_to(array, (self.count, self.n_items))
        for row, instance in instances.items():
            given = array[row, : instance.n_items]
            clipped = np.clip(given.astype(np.int64), 1, instance.n_states)
            possible = (given == clipped) & (instance.probabilities[np.arange(len(given)), clipped - 1] > 0)
            if not possible.all():
                item = int(np.argmin(possible))
                raise InputError(
                    f"options['states']: item {item} cannot be in state {given[item]}; "
                    f"its possible states are {(np.flatnonzero(instance.probabilities[item]) + 1).tolist()}"
                )
        return array

    def _refuse_masked(self, actions: Array) -> None:
        masked = (self.masks[np.arange(self.count), actions] == 0) & ~self.finished()
        if masked.any():
            row = int(np.argmax(masked))
            item, place = actions[row], f" in env {row}" if self.count > 1 else ""
            reason = "it is already picked" if self.states[row, item] else "its worst-case cost does not fit the budget"
            raise ValueError(f"item {item} is masked{place}: {reason}")


def observation_space(n_items: int, n_states: int, features: bool) -> spaces.Dict:
    parts: dict[str, spaces.Space[Any]] = {
        "states": spaces.Box(0, n_states, (n_items,), np.int16),
        "budget_left": spaces.Box(0.0, 1.0, (1,), np.float32),
        "action_mask": spaces.MultiBinary(n_items + 1),
    }
    if features:
        parts["item_features"] = spaces.Box(0.0, 1.0, (n_items, len(FEATURE_NAMES)), np.float32)
    return spaces.Dict(parts)


def checked_action(action: Any, n_items: int) -> int:
    try:
        item = operator.index(action)
    except TypeError:
        item = -1
    if not 0 <= item <= n_items or action is True or action is False:
        raise ValueError(f"action {shown(action)} is outside the action space, the integers 0..{n_items}")
    return item


def _generate(generator: InstanceGenerator, key: int) -> Instance:
    instance = generator(generator_for(key))
    if not isinstance(instance, Instance):
        raise InputError(f"the generator must return an Instance, but returned {shown(instance)}")
    return instance


def _stack_for(generator: InstanceGenerator, count: int) -> InstanceStack:
    if not callable(generator) or isinstance(generator, type):
        raise InputError(f"generator must be called as generator(rng) to give an Instance; got {shown(generator)}")
    sample = _generate(generator, 0)
    n_items, n_states = getattr(generator, "max_items", sample.n_items), getattr(generator, "max_states", 1)
    return InstanceStack(count, n_items, max(n_states, sample.n_states))
