"""The Gymnasium environment. The game that it plays is in `core/`."""

import struct
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import CloudpickleWrapper

from .env_options import (
    InstanceSource,
    make_episodes,
    make_observation_builder,
    refuse_masked,
    restart,
)
from .errors import InputError
from .generators.mixture import InstanceGenerator
from .instance import Instance
from .observations.layout import Observation, RawOption
from .render.frames import RENDER_MODES, Viewer
from .render.scene import Scene
from .runtime.episode_batch import PROGRESS, checked_action
from .runtime.seeding import next_position, write_position
from .suites import Suite
from .utils.arrays import Array
from .utils.options import unknown_name_error
from .utils.pickling import OwnsItsArrays

# Reads the first ten fields of a `PROGRESS` record, three times as fast as NumPy's `item` would.
_unpack_progress = struct.Struct("".join(PROGRESS[index].char for index in range(10))).unpack_from


class CSSMPEnv(OwnsItsArrays, gym.Env[Observation, Any]):
    """Pick items under a budget. An item's payoff and cost are revealed only once it is picked.

    ### Actions

    `Discrete(n + 1)`: an item from 0 to n − 1, or n to stop. An item is legal if it is unpicked and
    its worst-case cost fits the remaining budget; under `overflow="forfeit"`, if its cheapest cost
    does. Stopping is always legal. An action outside the space raises `ValueError`.

    ### Observation

    - `states` (n,) int16: 0 for an unpicked item, else its revealed state from 1 to B
    - `budget_left` (1,) float32: the share of the budget that remains
    - `action_mask` (n + 1,) int8: 1 for a legal action
    - `item_features` (n, 18) float32 in [0, 1], with `features=True`; (n, 34) with `features=2`

    `raw` adds any of these, in float32. Entries for padded items and states are 0.

    - `costs` (n, B): each item's cost in each state, as a share of the whole budget
    - `gains` (n, B): each item's marginal gain in each state; 0 for a picked item
    - `probabilities` (n, B): the belief; a picked item's state is sure
    - `objective` (n, B, K) with `objective_weights` (K,): the objective's own table, which the
      episode does not change

    `raw="all"` gives the first three, and all else that makes the observation Markov. An entry is
    left out if no instance needs it.

    - `forfeit` (1,): 1 under the overflow rule "forfeit", and 0 under "forbid"
    - `likelihoods` (n, B, S): each item's probabilities in each scenario. Independent items are
      shown as one scenario
    - `scenario_weights` (S,): the probability of each scenario, given the picks so far
    - `objective_kind` (3,): a 1 for topic coverage, facility location or Fisher information, in
      that order. All are 0 for a set coverage, and for a linear objective, whose `gains` are fixed
    - `objective_table` (n, B, K): what an item in a state brings to each column
    - `objective_state` (2, K): what the picks so far have made of each column
    - `members` (E,): a set coverage's sets one after another, by item and then by state, and then
      −1. A set's elements rise. It is int16, or int32 with more than 32,767 elements
    - `set_sizes` (n, B), of the same type: how many of those each item has in each state
    - `uncovered` (K,): each element's weight, or 0 once it is covered. An unpicked item's gain is
      the sum of these over its set
    - `prerequisites` (n, P) int32: the items that each item requires, and then −1
    - `prerequisite_states` (n, B, P) int8: 1 for the states in which each of those may turn out
    - `groups` (n, G) int8: 1 where an item is in a group
    - `group_limits` (G,): how many more of each group's items may be picked

    With t an item's row of `objective_table` in one state, and u and v the two rows of
    `objective_state`, its gain is a sum over the columns:

    - Topic coverage: t · u. A column is a topic, t is the share of it that is covered, and u is the
      weight that is still uncovered.
    - Facility location: max(t − u, 0). A column is a client, t is the weighted quality, and u is
      the best so far.
    - Fisher information: v / u − v / (u + t), but v / u for a point that the pick labels. A column
      is a point, t is the information added, and u is that so far. v is the point's scaled η, or 0
      once it is labelled. For the other two, v is 0.

    The room for S, K, E, P and G is what one sample of the generator needs, or of each part of a
    `Mixture`. A generator whose instances differ in those must have the attribute `max_scenarios`,
    `max_columns` or `max_elements`, `max_members`, `max_prerequisites` or `max_groups`.

    ### Reward and end

    The reward is the gain in the objective f, so the return is f(r) − f(0). An episode terminates
    on stopping, on an overflow, or when no item is legal. It is truncated only by `step_limit`.

    ### Info

    It has `value` (f so far), `spent` and `invalid_action`, and after a pick also its `state` and
    `cost`. Under forfeit there is also `overflowed`. A pick that overflows earns nothing, costs all
    that remained, and stays 0 in `states`.

    ### Randomness

    Hidden states depend on the episode's seed alone, never on the picks. Restoring the state of
    `np_random` replays the episodes that followed it, from the next reset on.

    Args:
        instance: An `Instance` or the path of one. By default it is one fixed recommendation
            instance with 100 items.
        generator: Instead, a function from a NumPy generator to an `Instance`, which is called for
            each episode; or a `Suite`, or the name of one.
        features: Whether to add `item_features`, in version 1 (True) or 2. Under a generator,
            version 1 is on by default.
        on_invalid: A masked action ends the episode with reward 0 ("end"), does nothing ("ignore"),
            or raises `ValueError` ("raise").
        step_limit: With "ignore", the number of steps after which an episode is truncated. By
            default it is 2(n + 1).
        render_mode: "ansi", "rgb_array" or "human".
        raw: "all", or some of "costs", "gains", "probabilities" and "objective". True stands for
            the first three of those.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | Suite | str | None = None,
        features: bool | int | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
        render_mode: str | None = None,
        raw: RawOption = False,
    ) -> None:
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode, self.metadata["render_fps"])
        self._episodes = make_episodes(1, instance, generator, on_invalid, step_limit)
        self._builder = make_observation_builder(self._episodes, features, raw)
        self.observation_space: Any = self._builder.layout.space()
        self.action_space = spaces.Discrete(self._episodes.n_items + 1)
        self._refuses_masked = on_invalid == "raise"
        self._make_views()
        self._is_running = False
        self._can_overflow = False
        self._picks: list[int] = []  # in their order, for rendering

    @property
    def instance(self) -> Instance:
        """The instance being played. Under a generator it changes at each reset."""
        instance = self._episodes.instance(0)
        if instance is None:
            raise gym.error.ResetNeeded(
                "under a generator there is no instance until reset() is called"
            )
        return instance

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Starts a new sequence of episodes. Without it, the last one goes on.
            options: Its one key is "states", with (n,) hidden states to use in place of drawn ones.

        Returns:
            The first observation and its info.
        """
        options = options or {}
        for option in options:
            if option != "states":
                raise unknown_name_error("reset option", option, ["states"])
        super().reset(seed=seed)
        episodes = self._episodes
        position = next_position(self.np_random)
        episodes.seed(0, position.stream, position.resets)
        try:
            if options:
                restart(episodes, np.ones(1, bool), options["states"])
            else:
                episodes.restart()
        except InputError:  # a refused reset uses up no episode
            write_position(self.np_random, position.stream, position.resets)
            raise

        self._is_running = True
        self._picks = []
        self._can_overflow = episodes.problems.forfeits.item(0)
        info = {"value": episodes.progress["value"].item(0), "spent": 0, "invalid_action": False}
        if self._can_overflow:
            info["overflowed"] = False
        return self._observe(), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Pick an item, or stop.

        Args:
            action: An item from 0 to n − 1, or n to stop.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.
        """
        episodes = self._episodes
        item = checked_action(action, episodes.n_items)
        if not self._is_running:
            raise gym.error.ResetNeeded("no episode is running: call reset() first")
        self._action_memory[0] = item
        if self._refuses_masked:
            refuse_masked(episodes, self._actions)
        episodes.step(self._actions)

        record = _unpack_progress(self._progress_memory)
        reward, state, cost, invalid, terminated, truncated, overflowed, _, value, spent = record
        info = {"value": value, "spent": spent, "invalid_action": invalid}
        if state > 0:
            info["state"] = state
            info["cost"] = cost
            if not overflowed:
                self._picks.append(item)
        if self._can_overflow:
            info["overflowed"] = overflowed
        self._is_running = not (terminated or truncated)
        return self._observe(), reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """Return the (n + 1,) boolean action mask, as sb3-contrib expects."""
        return self._episodes.masks[0].astype(bool)

    def render(self) -> str | Array | None:
        """Return a frame in the env's `render_mode`."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass one to gym.make")
            return None
        episodes = self._episodes
        scene = Scene(self.instance, episodes.states[0], self._picks, episodes.overflowed_item(0))
        return self._viewer.render(scene)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()

    def __getstate__(self) -> dict[str, Any]:
        views = ("_action_memory", "_progress_memory", "_basic_views")
        return {name: value for name, value in super().__getstate__().items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._make_views()

    def _portable_source(self) -> CloudpickleWrapper:
        """Return `EpisodeBatch.source` in a form that a vector env's worker can send back."""
        return CloudpickleWrapper(self._episodes.source)

    def _observe(self) -> Observation:
        if self._builder.is_basic:
            states, budget_share, mask = self._basic_views
            observation = {
                "states": states.copy(),
                "budget_left": budget_share.copy(),
                "action_mask": mask.copy(),
            }
        else:
            batched = self._builder.observe(self._episodes)
            observation = {name: entry[0] for name, entry in batched.items()}
        if self.render_mode == "human":
            self.render()
        return observation

    def _make_views(self) -> None:
        """A step is so short that making these again, or reading through NumPy, would show."""
        episodes = self._episodes
        self._actions = np.zeros(1, np.int64)  # this env is a batch of one episode
        self._action_memory = self._actions.data
        self._progress_memory = episodes.progress.view(np.uint8).data
        self._basic_views = (episodes.states[0], episodes.budget_shares[0], episodes.masks[0])
