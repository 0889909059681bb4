"""The episodes of an env, which may each get a fresh instance, or hidden states from the user."""

from typing import Any

import numpy as np

from ..errors import InputError, errors_about
from ..instance import Instance
from ..reasons import broken_rule
from ..utils.arrays import Array
from .episode_batch import EpisodeBatch
from .instance_sampler import InstanceSampler
from .problem_batch import ProblemBatch
from .stepping import Limits, write_instance_keys


class EnvEpisodes(EpisodeBatch):
    """A batch of episodes that draws its own instances, and checks what users give it.

    Args:
        count: The number of episodes, m.
        source: A batch of the one problem that all episodes play, or a sampler with m slots.
        limits: When episodes are truncated.
        raise_on_illegal: Whether an illegal action raises ValueError, before anything changes.

    Attributes:
        generator: The generator of instances, or None if there is one fixed instance.
    """

    def __init__(
        self,
        count: int,
        source: ProblemBatch | InstanceSampler,
        limits: Limits,
        raise_on_illegal: bool,
    ) -> None:
        if isinstance(source, InstanceSampler):
            super().__init__(count, source.problems, limits)
            self.sampler: InstanceSampler | None = source
        else:
            super().__init__(count, source, limits)
            self.sampler = None
        self.generator = None if self.sampler is None else self.sampler.generator
        self.raise_on_illegal = raise_on_illegal

    @property
    def source(self) -> Any:
        """The generator of instances, or else the one fixed instance."""
        return self.instance(0) if self.generator is None else self.generator

    def instance(self, row: int) -> Instance:
        """Return an episode's instance. Under a generator it is None before the first restart."""
        return self.problems.instance(row if self.sampler else 0)

    def overflowed_item(self, row: int) -> int | None:
        """Return the item whose overflow ended this episode, if one did."""
        if self.progress[row]["overflowed"]:
            return int(self.progress[row]["last_item"])
        return None

    def restart(self, chosen: Array | None = None, states: object = None) -> None:
        """Begin the next episode where the (m,) `chosen` is true, or everywhere.

        `states`, of shape (n,) or (m, n), fixes the hidden states. A refusal changes nothing.
        """
        if chosen is None:
            chosen = np.ones(self.count, bool)
        if states is None:
            self._draw_instances(chosen)
            super().restart(chosen)
            return
        instances = self._next_instances(chosen)
        given_states = self._checked_states(states, instances)
        if self.sampler:
            for row, instance in instances.items():
                self.problems.load(row, instance)
            self._follow_problems()
        super().restart(chosen)
        self.give_states(chosen, given_states[chosen])

    def step(self, actions: Array, restart_finished: bool = False) -> None:
        """Apply (m,) int64 actions in 0..n. Finished episodes ignore theirs, or restart."""
        if self.raise_on_illegal:
            self._refuse_illegal(actions)
        if restart_finished and self.sampler:
            self._draw_instances(self.finished())
        self._advance(actions, restart_finished)

    def _instance_keys(self, rows: Array) -> Array:
        keys = np.empty_like(rows)
        write_instance_keys(self.progress, rows, keys)
        return keys

    def _draw_instances(self, chosen: Array) -> None:
        (rows,) = chosen.nonzero()
        if self.sampler and len(rows) > 0:
            self.sampler.load(rows, self._instance_keys(rows), self.threads)
            self._follow_problems()

    def _next_instances(self, chosen: Array) -> dict[int, Instance]:
        """Return the instance of each chosen row's next episode, without loading it."""
        (rows,) = chosen.nonzero()
        if self.sampler is None:
            return dict.fromkeys(rows.tolist(), self.instance(0))
        instances = map(self.sampler.instance_for, self._instance_keys(rows).tolist())
        return dict(zip(rows.tolist(), instances, strict=True))

    def _checked_states(self, states: object, instances: dict[int, Instance]) -> Array:
        array = np.asarray(states)
        shapes = [(self.n_items,), (self.count, self.n_items)]
        if array.shape not in shapes or array.dtype.kind not in "iu":
            raise InputError(
                f"options['states'] needs a whole number for each of {self.n_items} items, "
                f"not {array.dtype} of shape {array.shape}"
            )
        array = np.broadcast_to(array, (self.count, self.n_items))
        with errors_about("options['states']"):
            for row, instance in instances.items():
                _require_possible(instance, array[row, : instance.n_items])
        return array

    def _refuse_illegal(self, actions: Array) -> None:
        is_masked = self.masks[np.arange(self.count), actions] == 0
        is_refused = is_masked & ~self.finished()
        if is_refused.any():
            row = int(np.argmax(is_refused))
            item = actions[row]
            place = f" in env {row}" if self.count > 1 else ""
            raise ValueError(f"item {item} is masked{place}: {self._why_illegal(row, item)}")

    def _why_illegal(self, row: int, item: int) -> str:
        if self.states[row, item]:
            return "it is already picked"
        instance = self.instance(row)
        if item < instance.n_items and (reason := broken_rule(instance, self.states[row], item)):
            return reason
        required_budget = self.problems.required_budget[row if self.sampler else 0, item]
        if required_budget <= self._remaining_budgets[row, 0]:
            return "the rules do not allow it now"
        if instance.overflow == "forbid":
            return "its worst-case cost does not fit the budget"
        return "its cheapest cost does not fit the budget"


def _require_possible(instance: Instance, states: Array) -> None:
    clipped = np.clip(states.astype(np.int64), 1, instance.n_states)
    probabilities = instance.probabilities[np.arange(instance.n_items), clipped - 1]
    is_possible = (states == clipped) & (probabilities > 0)
    if not is_possible.all():
        item = int(np.argmin(is_possible))
        possible_states = np.flatnonzero(instance.probabilities[item]) + 1
        raise InputError(
            f"item {item} cannot be in state {states[item]}; "
            f"its possible states are {possible_states.tolist()}"
        )
    if instance.scenario_weights is not None:
        instance.belief(states)  # refuses states that no one scenario allows together
