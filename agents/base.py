"""What an agent is, and the base class of the built-in ones."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cssmp_env import InputError, Instance, Recommendation
from cssmp_env.errors import notify
from cssmp_env.utils.arrays import Array

Observation = Mapping[str, Array]


class Agent(Protocol):
    """Any object with these two methods. No base class is needed.

    For speed it may also have `reset_batch(instance, rngs)` and `act_batch(observations)`, which `evaluate` then uses
    in their place, for many episodes at a time. Every array has one more axis in front, and the result is an array.
    """

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        """Called before each episode. `rng` is the agent's own, and says nothing about the hidden states."""

    def act(self, observation: Observation) -> int:
        """An item 0..n−1, or n to stop."""


class BatchAgent(ABC):
    """Plans once per instance, then acts on many episodes at a time; one episode is a batch of one.

    Attributes:
        deterministic: an observation always gets the same action, so an instance without chance needs one episode.
        runs_users_code: its options do not tell whether it has changed, so its stored scores are not reused unasked.
        picked_padding: (m,) where its last action was an item that only pads the instance, which `choose` gave as stop.
    """

    deterministic = runs_users_code = False
    picked_padding: Array | bool = False
    _instance: Instance | None = None
    _has_warned = False

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        if (
            instance is not self._instance
            and not self._has_warned
            and (caveat := self.caveat(instance))
        ):
            self._has_warned = True
            notify(caveat)
        self.reset_batch(instance, [rng])

    def act(self, observation: Observation) -> int:
        if not isinstance(observation, Mapping) or not (
            "states" in observation and "action_mask" in observation
        ):
            raise InputError(
                "an agent needs the env's own observation, with its states and action_mask; not a flat one"
            )
        if self.instance.scenario_weights is not None:
            self.instance.belief(observation["states"])  # refuses picks that no scenario allows
        parts = (
            dict.items(observation) if isinstance(observation, dict) else observation.items()
        )  # computes no features
        return int(self.act_batch({name: np.asarray(part)[None] for name, part in parts})[0])

    def reset_batch(self, instance: Instance, rngs: Sequence[np.random.Generator]) -> None:
        self.plan(instance)
        self._rows = len(rngs)
        self._begin(rngs)

    def plan(self, instance: Instance) -> None:
        """Do the work that all episodes of `instance` share, unless it is done."""
        if instance is not self._instance:
            self._instance = None
            self.check(instance)
            self._plan(instance)
            self._instance = instance

    def act_batch(self, observations: Observation) -> Array:
        """(m,) actions for observations whose arrays have a first axis of m episodes. An env may have padded them."""
        instance = self.instance
        states = np.ascontiguousarray(observations["states"], dtype=np.int16)
        masks = np.ascontiguousarray(observations["action_mask"], dtype=np.int8)
        n_items, stop = instance.n_items, states.shape[-1]
        is_padded = states.ndim == 2 and stop > n_items and masks.shape == (len(states), stop + 1)
        if is_padded and not states[:, n_items:].any() and not masks[:, n_items:-1].any():
            states, masks = states[:, :n_items].copy(), np.delete(masks, slice(n_items, -1), axis=1)
        # Compiled code checks no index.
        if states.shape != (self._rows, instance.n_items) or masks.shape != (
            self._rows,
            instance.n_items + 1,
        ):
            raise InputError(
                f"expected {self._rows} observation(s) of {instance.n_items} items, got {states.shape}"
            )
        if states.view(np.uint16).max() > instance.n_states:
            raise InputError(f"the observation has states outside 0..{instance.n_states}")
        actions = self.choose(states, masks)
        return np.where(actions == n_items, stop, actions) if is_padded else actions

    @property
    def instance(self) -> Instance:
        if self._instance is None:
            raise RuntimeError("call reset(instance, rng) before act()")
        return self._instance

    def check(self, instance: Instance) -> None:  # noqa: B027
        """Raise InputError, quickly, if the agent cannot play this instance."""

    def caveat(self, instance: Instance) -> str | None:
        """What its user should know about its playing this instance."""
        return None

    def may_use_chance(self) -> bool:
        """Whether the episode's rng can change a pick on the planned instance."""
        return not self.deterministic

    def options(self) -> dict[str, Any]:
        """The constructor's arguments, as recorded with results."""
        return {
            name: getattr(self, name)
            for name in inspect.signature(type(self)).parameters
            if hasattr(self, name)
        }

    def warm_up(self) -> None:
        """Load compiled code, so that doing so is not timed as planning."""
        spare, instance = (
            copy.deepcopy(self),
            Recommendation(3, 2, 2, 1.0, 4)(np.random.default_rng(0)),
        )
        spare.reset(instance, np.random.default_rng(0))
        spare.act(
            {
                "states": np.zeros(3, np.int16),
                "action_mask": np.append(instance.legal([0, 0, 0]), True),
            }
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.options().items())})"

    def _plan(self, instance: Instance) -> None:  # noqa: B027
        """Must not depend on any episode's rng: plans are the same wherever and whenever they are made."""

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:  # noqa: B027
        """Start one episode per generator."""

    @abstractmethod
    def choose(self, states: Array, masks: Array) -> Array:
        """(m, n) int16 states and (m, n + 1) int8 masks → (m,) int64 actions that the masks allow."""


def is_built_in(agent: Any) -> bool:
    """Whether the agent is one of ours, unaltered, so that its class and options say all about it."""
    is_ours = isinstance(agent, BatchAgent) and type(agent).__module__.startswith("cssmp_agents.")
    return is_ours and acts_in_batches(agent)


def acts_in_batches(agent: Any) -> bool:
    """A subclass or an object that overrides `act` or `reset`, and not its batch form, must not be bypassed."""
    owners = [getattr(agent, "__dict__", {}), *map(vars, type(agent).__mro__)]

    def depth(name: str) -> int:
        return next((level for level, names in enumerate(owners) if name in names), len(owners) + 1)

    return all(depth(f"{name}_batch") <= min(depth(name), len(owners)) for name in ("act", "reset"))


class RandomAgent(BatchAgent):
    """A uniform legal item."""

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._rngs = list(rngs)

    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.full(len(masks), states.shape[1])
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)):
            legal = masks[row, :-1].nonzero()[0]
            actions[row] = legal[int(self._rngs[row].random() * len(legal))]
        return actions


class MemoizingAgent(BatchAgent):
    """Decides one observation at a time, and remembers: episodes often begin alike."""

    deterministic = True
    MEMORY_BYTES = 2**26

    def _plan(self, instance: Instance) -> None:
        self._decided: dict[bytes, int] = {}

    def choose(self, states: Array, masks: Array) -> Array:
        instance = self.instance
        actions = np.full(len(states), instance.n_items)
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)):
            key = states[row].tobytes() + masks[row].tobytes()
            action = self._decided.get(key)
            if action is None:
                allowed = (masks[row, :-1] > 0) & instance.legal(states[row])
                action = self.decide(states[row], allowed) if allowed.any() else instance.n_items
                if len(self._decided) * (len(key) + 100) < self.MEMORY_BYTES:
                    self._decided[key] = action
            actions[row] = action
        return actions

    @abstractmethod
    def decide(self, states: Array, allowed: Array) -> int:
        """n to stop, or an item that `allowed` marks; there is at least one. It depends on the arguments alone."""
