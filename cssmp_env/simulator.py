"""A model of the game for search. It holds only what an agent knows, so it cannot peek.

The compiled loops at the end play by the rules in `core/` alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .core.hidden import SCENARIO_INDEX, draw_categorical, draw_state
from .core.history import continue_from, episode_after, rebuild_from_states, total_cost
from .core.rules import (
    any_item_is_legal,
    expected_outcome,
    is_legal,
    significant_reward,
    write_legal_items,
)
from .core.state import FORFEITED, Episode, Problem, new_episode, with_states, without_objective
from .core.step import pick
from .errors import InputError
from .formats.files import as_instance
from .formats.storage import PathLike
from .instance import Instance, problem_of
from .jit import ZERO, bind, compiled, inlined, run
from .runtime.episode_batch import checked_action
from .utils.arrays import Array
from .utils.options import number_between, whole_number
from .utils.randomness import child_key, uniform
from .utils.ties import rounded

BYTES_PER_ITEM = 2  # a realization is kept as the bytes of an int16 array
MAX_ROLLOUTS = 10**8

# What a pick brings in one of the item's states.
OUTCOME = np.dtype(
    [
        ("probability", np.float64),
        ("reward", np.float64),
        ("terminated", np.bool_),
        ("overflowed", np.bool_),
    ],
    align=True,
)


class State(NamedTuple):
    """A point of an episode, as an agent knows it. It is immutable and hashable.

    Attributes:
        packed: The realization, as bytes. Read it through `states`.
        terminated: Whether the episode is over.
    """

    packed: bytes
    terminated: bool

    @property
    def states(self) -> Array:
        """(n,) The realization: each picked item's state, and 0 for the others. It is read-only."""
        return np.frombuffer(self.packed, np.int16)

    def __repr__(self) -> str:
        return f"State(states={self.states.tolist()}, terminated={self.terminated})"


class Simulator:
    """Plays an instance from any point, with outcomes that follow the belief there.

    It knows no hidden state. A copy of an env does, so a search over such copies cheats. A
    simulator reuses its scratch space, so give each thread its own.

    Args:
        instance: An `Instance`, or the path of its file.

    Attributes:
        instance: The instance.
    """

    def __init__(self, instance: Instance | PathLike) -> None:
        self.instance = as_instance(instance)
        self._problem = problem_of(self.instance)
        self._stop = self.instance.n_items
        origin = new_episode(self._problem)
        self._child = with_states(new_episode(self._problem), origin.states)
        self._realization = origin.states.data.cast("B")
        self._is_legal = np.ones(self._stop + 1, bool)
        self._outcomes: Any = np.zeros(self.instance.n_states, OUTCOME)
        self._packed_states = [
            np.int16(state).tobytes() for state in range(1, self.instance.n_states + 1)
        ]
        self._write_legal = bind(_write_legal, self._problem, origin, self._is_legal, example=())
        self._write_outcomes = bind(
            _write_outcomes, self._problem, origin, self._child, self._outcomes, example=(0,)
        )

    def state(self, observation: Mapping[str, Any] | None = None) -> State:
        """Return the state that an observation shows.

        Args:
            observation: From an env that plays this instance, even if the env pads it. Without
                one, the state is the start of an episode.

        Raises:
            InputError: If the observation cannot come from this instance.
        """
        instance = self.instance
        if observation is None:
            return State(bytes(BYTES_PER_ITEM * instance.n_items), terminated=False)
        is_mapping = isinstance(observation, Mapping)
        if not (is_mapping and "states" in observation and "action_mask" in observation):
            raise InputError("the simulator needs the env's own observation, not a flat one")
        instance.belief(observation["states"])  # refuses picks that cannot happen
        states = np.asarray(observation["states"])[: instance.n_items]
        if instance.spent(states) > instance.budget:
            raise InputError("the observation's picks cost more than this instance's budget")
        if instance.legal(states).any():
            # An overflow leaves no trace in the states. It shows in the mask.
            is_all_masked = not np.asarray(observation["action_mask"])[:-1].any()
            terminated = instance.overflow == "forfeit" and is_all_masked
        else:
            terminated = bool(states.any())
        return State(states.astype(np.int16).tobytes(), terminated)

    def legal_actions(self, state: State) -> list[int]:
        """Return the legal items in rising order, and then n for stopping; none after the end."""
        self._load(state)
        if state.terminated:
            return []
        self._require_ours(self._write_legal())
        (actions,) = self._is_legal.nonzero()
        return actions.tolist()

    def outcomes(self, state: State, action: int) -> list[tuple[float, State, float, bool]]:
        """List all that a legal action can lead to.

        Args:
            state: A state in which the episode is not over.
            action: One of its legal actions.

        Returns:
            A tuple `(probability, next_state, reward, terminated)` for each of the item's states
            that the belief allows, in their order. Stopping has a single outcome.

        Raises:
            ValueError: If the action is not legal.
        """
        item = self._expand(state, action)
        if item == self._stop:
            return [(1.0, State(state.packed, terminated=True), 0.0, True)]
        outcomes = []
        for index, outcome in enumerate(self._outcomes.tolist()):
            probability, reward, terminated, overflowed = outcome
            if probability > 0:
                next_state = self._next_state(state, item, index, terminated, overflowed)
                outcomes.append((probability, next_state, reward, terminated))
        return outcomes

    def step(
        self, state: State, action: int, rng: np.random.Generator
    ) -> tuple[State, float, bool]:
        """Draw one of the `outcomes` of a legal action.

        Args:
            state: A state in which the episode is not over.
            action: One of its legal actions.
            rng: The source of randomness.

        Returns:
            The next state, the reward, and whether the episode is over.
        """
        item = self._expand(state, action)
        if item == self._stop:
            return State(state.packed, terminated=True), 0.0, True
        drawn = draw_categorical(self._outcomes["probability"].tolist(), rng.random()) - 1
        _, reward, terminated, overflowed = self._outcomes.item(drawn)
        return self._next_state(state, item, drawn, terminated, overflowed), reward, terminated

    def rollouts(
        self, state: State, count: int, rng: np.random.Generator, exponent: float | None = 1.0
    ) -> Array:
        """Play a simple policy from a state to the end, many times, in one compiled loop.

        Args:
            state: Where each rollout starts.
            count: The number of rollouts, m.
            rng: The source of randomness. The call takes one number from it, so generators in the
                same state give common random numbers to rollouts from different states.
            exponent: The policy picks the legal item with the best E[reward] / E[cost]^exponent,
                and stops when every expected reward is negative. With None, it picks a legal item
                uniformly at random until none is left.

        Returns:
            (m,) the sum of the rewards in each rollout.
        """
        returns = np.zeros(whole_number("count", count, most=MAX_ROLLOUTS))
        if exponent is not None:
            exponent = number_between("exponent", exponent, 0, 10)
        key = int(rng.integers(2**63))
        if self.legal_actions(state):
            origin = episode_after(self._problem, state.states)
            run(_roll_out, self._problem, origin, self._child, exponent, key, returns)
        return returns

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.instance,)  # all else is scratch space

    def _load(self, state: State) -> None:
        if not isinstance(state, State):
            raise InputError("expected a state of the simulator; `state(observation)` gives one")
        self._require_ours(len(state.packed) == len(self._realization))
        self._realization[:] = state.packed

    def _expand(self, state: State, action: int) -> int:
        """Check an action, and fill in its outcomes unless it is stopping."""
        item = checked_action(action, self._stop)
        self._load(state)
        if state.terminated:
            raise InputError("the episode is over in this state, so no action is legal")
        if item != self._stop and not self._write_outcomes(item):
            self._require_ours(self._write_legal())
            raise InputError(f"item {item} is not legal in this state; see legal_actions")
        return item

    def _next_state(
        self, state: State, item: int, index: int, terminated: bool, overflowed: bool
    ) -> State:
        if overflowed:  # as in the env, the item does not count as picked
            return State(state.packed, terminated)
        start = BYTES_PER_ITEM * item
        before = state.packed[:start]
        after = state.packed[start + BYTES_PER_ITEM :]
        return State(before + self._packed_states[index] + after, terminated)

    def _require_ours(self, is_ours: bool) -> None:
        if not is_ours:
            raise InputError("the state belongs to another instance than this simulator's")


@compiled
def _write_legal(problem: Problem, episode: Episode, out: Array) -> bool:
    """Write which items are legal after `episode.states`, and return whether those are in range."""
    if not _are_in_range(problem, episode.states):
        return False
    episode.remaining_budget[0] = problem.budget - total_cost(problem, episode.states)
    write_legal_items(without_objective(problem), episode, out)
    return True


@compiled
def _write_outcomes(
    problem: Problem, origin: Episode, child: Episode, out: Array, item: int
) -> bool:
    """Write the (B,) outcomes of a pick after `origin.states`, and return whether it is legal.

    `child` is scratch space, and shares its `states` with `origin`.
    """
    if not _are_in_range(problem, origin.states):
        return False
    rebuild_from_states(problem, origin)
    if not is_legal(problem, origin, item):
        return False
    expected_outcome(problem, origin, item)  # for each state's probability
    for index in range(len(out)):
        record = out[index]
        record["probability"] = origin.probabilities[index]
        if record["probability"] > 0:
            continue_from(origin, child)
            record["reward"] = pick(problem, child, item, index + 1)
            record["overflowed"] = child.remaining_budget[0] == FORFEITED
            record["terminated"] = not any_item_is_legal(problem, child)
            child.states[item] = 0
    return True


@compiled
def _roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    exponent: float | None,
    key: int,
    returns: Array,
) -> None:
    """Write the (m,) returns of `Simulator.rollouts` from `origin`. `episode` is scratch space."""
    n_items = len(origin.states)
    for row in range(len(returns)):
        for item in range(n_items):
            episode.states[item] = origin.states[item]
        continue_from(origin, episode)
        # As in an env, an item's hidden state depends on the rollout's key and the item alone.
        rollout_key = child_key(key, row)
        scenario = _draw_from_posterior(
            origin.scenario_weights, uniform(rollout_key, SCENARIO_INDEX)
        )
        for n_picks in range(n_items):
            if exponent is None:
                item = _random_item(problem, episode, uniform(rollout_key, n_items + n_picks))
            else:
                item = _greedy_item(problem, episode, exponent)
            if item == n_items:
                break
            number = uniform(rollout_key, item)
            state = draw_state(problem.scenarios, problem.probabilities, scenario, item, number)
            returns[row] += pick(problem, episode, item, state)


@inlined
def _are_in_range(problem: Problem, states: Array) -> bool:
    """Compiled code checks no index, and a user may pass the state of another instance."""
    n_states = problem.costs.shape[1]
    are_in_range = True
    for item in range(len(states)):
        are_in_range &= 0 <= states[item] <= n_states
    return are_in_range


@inlined
def _draw_from_posterior(weights: Any, number: float) -> int:
    if weights is None:
        return 0
    n_scenarios = len(weights) - 1
    return draw_categorical(weights[:n_scenarios], number * weights[n_scenarios]) - 1


@inlined
def _random_item(problem: Problem, episode: Episode, number: float) -> int:
    """Return the legal item that a uniform number stands for, or n if there is none."""
    n_items = len(episode.states)
    n_legal = 0
    for item in range(n_items):
        if is_legal(problem, episode, item):
            n_legal += 1
    to_skip = int(number * n_legal)
    for item in range(n_items):
        if is_legal(problem, episode, item):
            if to_skip == 0:
                return item
            to_skip -= 1
    return n_items


@inlined
def _greedy_item(problem: Problem, episode: Episode, exponent: float) -> int:
    """Return the best legal item, the lowest among equals, or n if each is expected to lose."""
    best = ZERO + len(episode.states)
    highest = -1.0
    for item in range(len(episode.states)):
        if not is_legal(problem, episode, item):
            continue
        expected = expected_outcome(problem, episode, item)
        divisor = expected.cost**exponent
        reward = significant_reward(expected)
        if reward == 0:
            score = 0.0
        elif reward < 0:
            continue
        elif divisor > 0:
            score = rounded(reward / divisor)
        else:
            score = np.inf
        if score > highest:
            best = item
            highest = score
    return best
