"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from .engine.episodes import Observation, checked_action
from .engine.stepping import RESTART
from .episodes import EnvEpisodes, InstanceGenerator, InstanceSource, Raw
from .errors import InputError
from .instance import Instance
from .render.frames import RENDER_MODES, Viewer
from .render.scene import Scene
from .seeding import next_bookmark, write_bookmark
from .utils.arrays import Array
from .utils.options import unknown


class CSSMPEnv(gym.Env[Observation, Any]):
    """Pick items under a budget. An item's payoff and cost are revealed only once it is picked.

    ### Actions

    `Discrete(n + 1)`: an item 0..n−1, or n to stop. An item is legal if it is unpicked and its worst-case cost fits
    the budget left; under `overflow="forfeit"`, if its cheapest cost does. Stop is always legal.
    An action outside the space raises `ValueError`.

    ### Observation

    - `states` (n,) int16: 0 for an unpicked item, else its revealed state 1..B
    - `budget_left` (1,) float32: the share of the budget that is left
    - `action_mask` (n + 1,) int8: 1 for a legal action
    - `item_features` (n, 18) float32 in [0, 1], with `features=True`; (n, 34) with `features=2`

    `raw` adds any of these, in float32. Entries for padded items and states are 0.

    - `costs` (n, B): each item's cost in each state, as a share of the whole budget
    - `gains` (n, B): what f would gain now from each item in each state; 0 for a picked item
    - `probabilities` (n, B): the belief; a picked item's state is sure
    - `objective` (n, B, K) with `objective_weights` (K,): the objective's own table, which the episode does not change

    ### Reward and end

    The reward is the gain in the objective f, so the return is f(r) − f(0). An episode terminates on stop, on an
    overflow, or when no item is legal. It is truncated only by `step_limit`.

    ### Info

    `value` (f so far), `spent` and `invalid_action`; after a pick also its `state` and `cost`. Under forfeit there is
    also `overflowed`. A pick that overflows earns nothing, costs all that was left, and stays 0 in `states`.

    ### Arguments

    - `instance`: an `Instance` or a path. By default one fixed recommendation instance with 100 items.
    - `generator`: instead, `generator(rng) -> Instance`, called for each episode; or the name of a suite.
    - `features`: add `item_features`, in version 1 (True) or 2. Under a generator, version 1 is on by default.
    - `raw`: some of "costs", "gains", "probabilities" and "objective". True stands for the first three.
    - `on_invalid`: a masked action ends the episode with reward 0 ("end"), does nothing ("ignore"), or raises
      `ValueError` ("raise").
    - `step_limit`: with "ignore", the number of steps after which an episode is truncated; by default 2(n + 1).
    - `render_mode`: "ansi", "rgb_array" or "human".

    Hidden states depend on the episode's seed alone, never on the picks. `reset(options={"states": [...]})` fixes them.
    Restoring the state of `np_random` replays the episodes that followed it, from the next reset on.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | str | None = None,
        features: bool | int | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
        render_mode: str | None = None,
        raw: Raw = False,
    ) -> None:
        self._viewer = Viewer(render_mode, self.metadata["render_fps"])
        self.render_mode = render_mode
        self._episodes = EnvEpisodes(1, instance, generator, features, on_invalid, step_limit, raw)
        self.observation_space: Any = self._episodes.observation_space()
        self.action_space = spaces.Discrete(self._episodes.n_items + 1)
        self._action = np.zeros(1, np.int64)
        self._running = self._can_overflow = False
        self._picks: list[int] = []

    @property
    def instance(self) -> Instance:
        """The instance being played. Under a generator it changes at each reset."""
        if self._episodes.instance(0) is None:
            raise gym.error.ResetNeeded(
                "under a generator there is no instance until reset() is called"
            )
        return self._episodes.instance(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        for option in options or ():
            if option != "states":
                raise unknown("reset option", option, ["states"])
        super().reset(seed=seed)
        episodes, rng = self._episodes, self.np_random
        stream, resets = next_bookmark(rng)
        episodes.seed(0, stream, resets)
        if options or episodes.generator or episodes.on_invalid == "raise":
            try:
                episodes.restart(states=(options or {}).get("states"))
            except InputError:  # a refused reset uses up no episode
                write_bookmark(rng, stream, resets)
                raise
        else:  # the same, without the batch's bookkeeping
            self._action[0] = RESTART
            episodes.step(self._action)
        self._running, self._picks = True, []
        self._can_overflow = episodes.stack.can_overflow and episodes.stack.forfeits.item(0)
        info = {"value": episodes.progress.item(0)[1], "spent": 0, "invalid_action": False}
        return self._observe(), info | {"overflowed": False} if self._can_overflow else info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        item = checked_action(action, episodes.n_items)
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() first")
        self._action[0] = item
        episodes.step(self._action)
        record: Any = episodes.progress.item(0)
        reward, value, spent, state, cost, terminated, truncated, invalid, overflowed = record[:9]
        info = {"value": value, "spent": spent, "invalid_action": invalid}
        if state:
            info["state"], info["cost"] = state, cost
            self._picks += [] if overflowed else [item]
        if self._can_overflow:
            info["overflowed"] = overflowed
        self._running = not (terminated or truncated)
        return self._observe(), reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """(n + 1,) bool, as sb3-contrib expects."""
        return self._episodes.masks[0].astype(bool)

    def render(self) -> str | Array | None:
        """A frame in the env's `render_mode`."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass one to gym.make")
            return None
        return self._viewer.render(
            Scene(self.instance, self._episodes.states[0], self._picks, self._episodes.overflow(0))
        )

    def close(self) -> None:
        self._viewer.close()

    def _observe(self) -> Observation:
        episodes = self._episodes
        if episodes.features or episodes.raw:
            observation = {name: part[0] for name, part in episodes.observe().items()}
        else:  # the same, a microsecond sooner
            observation = {
                "states": episodes.states[0].copy(),
                "budget_left": episodes.budget_shares[0].copy(),
                "action_mask": episodes.masks[0].copy(),
            }
        if self.render_mode == "human":
            self.render()
        return observation
