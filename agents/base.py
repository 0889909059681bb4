"""What an agent is, and the base classes of the built-in ones."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cssmp_env import InputError, Instance, Recommendation
from cssmp_env.errors import notify
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.pickling import OwnsItsArrays

from .fingerprint import OWN_PACKAGES

Observation = Mapping[str, Array]

# Raise this when any agent's plan gets other attributes. `compat` drops a pickled plan of another.
PLAN_VERSION = 5


class Agent(Protocol):
    """Any object with these two methods. No base class is needed.

    For speed it may also have `reset_batch(instance, rngs)` and `act_batch(observations)`, which
    `evaluate` then uses in their place, for many episodes at a time. Every array has one more axis
    in front, and the result is an array of actions.

    Between episodes it may keep plans and caches, but its picks must not depend on earlier
    episodes. `evaluate` shares those out among copies of the agent, in no fixed order.
    """

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        """Begin an episode.

        Args:
            instance: The problem that will be played.
            rng: The agent's own random numbers, which say nothing about the hidden states.
        """

    def act(self, observation: Observation) -> int:
        """Choose an action.

        Args:
            observation: As `CSSMPEnv` gives it.

        Returns:
            An item from 0 to n − 1, or n to stop.
        """


class BatchAgent(OwnsItsArrays, ABC):
    """Plans once for each instance, and then acts on many episodes at a time.

    A subclass writes `choose`, and `_plan` and `_begin` if it needs them.

    Attributes:
        deterministic: Whether an observation always gets the same action. An instance without
            randomness then needs only one episode.
        runs_users_code: Whether it can change while its options do not. Its stored scores are then
            not reused unasked.
        picked_padding: (m,) where its last action was an item that only pads the instance, which
            `choose` gave as stopping.
    """

    deterministic = False
    runs_users_code = False
    picked_padding: Array | bool = False
    _instance: Instance | None = None
    _has_warned = False

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        """Begin one episode; see `Agent.reset`."""
        if instance is not self._instance and not self._has_warned:
            caveat = self.caveat(instance)
            if caveat:
                self._has_warned = True
                notify(caveat)
        self.reset_batch(instance, [rng])

    def act(self, observation: Observation) -> int:
        """Return the action for one observation; see `Agent.act`."""
        is_mapping = isinstance(observation, Mapping)
        if not (is_mapping and "states" in observation and "action_mask" in observation):
            raise InputError(
                "an agent needs the env's own observation, with its states and action_mask; "
                "not a flat one"
            )
        if self.instance.scenario_weights is not None:
            self.instance.belief(observation["states"])  # refuses picks that no scenario allows
        # `dict.items` does not make a lazy observation compute its features.
        entries = dict.items(observation) if isinstance(observation, dict) else observation.items()
        batch_of_one = {name: np.asarray(entry)[None] for name, entry in entries}
        return int(self.act_batch(batch_of_one)[0])

    def reset_batch(self, instance: Instance, rngs: Sequence[np.random.Generator]) -> None:
        """Begin an episode of the instance for each of the m generators."""
        self.plan(instance)
        self._rows = len(rngs)
        self._begin(rngs)

    def plan(self, instance: Instance) -> None:
        """Do the work that all episodes of the instance share, unless it is done."""
        if instance is not self._instance:
            self._instance = None  # in case planning fails
            self.check(instance)
            self._plan(instance)
            self._instance = instance
            self._plan_version = PLAN_VERSION

    def act_batch(self, observations: Observation) -> Array:
        """Choose an action in each episode.

        Args:
            observations: Arrays with a first axis of m episodes. An env may have padded them.

        Returns:
            (m,) actions.
        """
        n_items = self.instance.n_items
        n_states = self.instance.n_states
        states = np.ascontiguousarray(observations["states"], dtype=np.int16)
        masks = np.ascontiguousarray(observations["action_mask"], dtype=np.int8)
        stop_action = states.shape[-1]
        if _is_padded(states, masks, n_items):
            states = states[:, :n_items].copy()
            masks = np.delete(masks, slice(n_items, -1), axis=1)
        # Compiled code checks no index.
        if states.shape != (self._rows, n_items) or masks.shape != (self._rows, n_items + 1):
            raise InputError(
                f"expected {self._rows} observation(s) of {n_items} items, got {states.shape}"
            )
        if states.view(np.uint16).max() > n_states:  # a negative number looks huge here
            raise InputError(f"the observation has states outside 0..{n_states}")
        actions = self.choose(states, masks)
        if stop_action > n_items:
            return np.where(actions == n_items, stop_action, actions)
        return actions

    @property
    def instance(self) -> Instance:
        """The instance that it has planned for."""
        if self._instance is None:
            raise RuntimeError("call reset(instance, rng) before act()")
        return self._instance

    def check(self, instance: Instance) -> None:
        """Raise InputError, quickly, if the agent cannot play this instance."""

    def caveat(self, instance: Instance) -> str | None:
        """Return what its user should know about its playing this instance, if anything."""
        return None

    def may_use_chance(self) -> bool:
        """Return whether the episode's rng can change a pick on the planned instance."""
        return not self.deterministic

    def options(self) -> dict[str, Any]:
        """Return the constructor's arguments, as they are recorded with results."""
        parameters = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in parameters if hasattr(self, name)}

    def warm_up(self) -> None:
        """Compile or load its loops by playing a tiny instance, so that planning is timed alone."""
        make_first_pick(copy.deepcopy(self), n_items=3, budget=4)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options().items())
        return f"{type(self).__name__}({options})"

    def _plan(self, instance: Instance) -> None:
        """Prepare for an instance. No episode's rng is given, so a plan is the same anywhere."""

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        """Start one episode for each generator."""

    @abstractmethod
    def choose(self, states: Array, masks: Array) -> Array:
        """Choose an action in each episode.

        Args:
            states: (m, n) int16 realizations, checked and without padding.
            masks: (m, n + 1) int8 action masks.

        Returns:
            (m,) int64 actions that the masks allow.
        """


def _is_padded(states: Array, masks: Array, n_items: int) -> bool:
    """Return whether there are further items, of which none is picked or legal."""
    if states.ndim != 2 or states.shape[1] <= n_items:
        return False
    if masks.shape != (len(states), states.shape[1] + 1):
        return False
    return not states[:, n_items:].any() and not masks[:, n_items:-1].any()


def make_first_pick(agent: BatchAgent, n_items: int, budget: int) -> None:
    """Have an agent begin a made-up instance, which compiles the loops that it needs."""
    rng = np.random.default_rng(0)
    instance = Recommendation(n_items, n_states=2, n_topics=2, alpha=1.0, budget=budget)(rng)
    states = np.zeros(n_items, np.int16)
    agent.reset(instance, rng)
    agent.act({"states": states, "action_mask": np.append(instance.legal(states), True)})


def is_built_in(agent: Any) -> bool:
    """Return whether it is one of ours, unaltered, so that its class and options say all of it."""
    is_ours = type(agent).__module__.partition(".")[0] in OWN_PACKAGES
    return is_ours and isinstance(agent, BatchAgent) and acts_in_batches(agent)


def acts_in_batches(agent: Any) -> bool:
    """Return whether its batch methods may stand in for `act` and `reset`.

    A subclass or an object that overrides one of those, and not its batch form, is not bypassed.
    """
    namespaces = [getattr(agent, "__dict__", {}), *map(vars, type(agent).__mro__)]

    def has_current_batch_form(method: str) -> bool:
        for namespace in namespaces:
            if f"{method}_batch" in namespace:
                return True
            if method in namespace:
                return False
        return False

    return has_current_batch_form("act") and has_current_batch_form("reset")


class RandomAgent(BatchAgent):
    """Picks a legal item uniformly at random, until none is left."""

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._rngs = list(rngs)

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        actions = np.full(len(masks), states.shape[1])
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)):
            (legal,) = masks[row, :-1].nonzero()
            actions[row] = legal[int(self._rngs[row].random() * len(legal))]
        return actions


class MemoizingAgent(BatchAgent):
    """Decides one observation at a time, and remembers, since episodes often begin alike."""

    deterministic = True
    MEMORY_BYTES = 2**26
    _ENTRY_BYTES = 100  # what Python needs for an entry besides its key's bytes

    def _plan(self, instance: Instance) -> None:
        self._decided: dict[bytes, int] = {}

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        instance = self.instance
        actions = np.full(len(states), instance.n_items)
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)):
            key = states[row].tobytes() + masks[row].tobytes()
            action = self._decided.get(key)
            if action is None:
                allowed = (masks[row, :-1] > 0) & instance.legal(states[row])
                action = self.decide(states[row], allowed) if allowed.any() else instance.n_items
                if len(self._decided) * (len(key) + self._ENTRY_BYTES) < self.MEMORY_BYTES:
                    self._decided[key] = action
            actions[row] = action
        return actions

    @abstractmethod
    def decide(self, states: Array, allowed: Array) -> int:
        """Choose an action from the arguments alone.

        Args:
            states: The (n,) realization.
            allowed: (n,) booleans, at least one of them true, for the items that may be picked.

        Returns:
            An allowed item, or n to stop.
        """
