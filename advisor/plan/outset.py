"""Where a plan starts: an instance, the picks so far, and the items that are not to be had."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cssmp_agents.assumptions import scenario_count
from cssmp_env import Instance
from cssmp_env.instance import constructor_arguments
from cssmp_env.utils.arrays import Array

from ..advice.names import find_item
from ..advice.situation import Seen, situation_after, without_items

# In arithmetic steps, as in work.py: to build a changed instance, and to prepare a solver for it.
SET_UP_WORK = 2e6
SET_UP_WORK_PER_PROBABILITY = 100


@dataclass(frozen=True, eq=False)
class Outset:
    """The decision at hand.

    Attributes:
        given: The user's instance.
        states: The (n,) realization.
        overflowed: Whether the last pick overflowed, which has ended the episode.
        unavailable: The unpicked items that are ruled out.
    """

    given: Instance
    states: Array
    overflowed: bool
    unavailable: tuple[int, ...]

    @classmethod
    def after(cls, instance: Instance, seen: Seen, without: Iterable[str | int]) -> "Outset":
        """Return the outset after a user's picks, or raise InputError if they cannot be so."""
        states, overflowed = situation_after(instance, seen)
        ruled_out = sorted({find_item(instance, name) for name in without})
        unavailable = tuple(item for item in ruled_out if states[item] == 0)
        return cls(instance, states, overflowed, unavailable)

    def changed(self, **arguments: Any) -> "Outset":
        """Return the same decision, with other values for some arguments of its `Instance`."""
        return replace(self, given=Instance(**constructor_arguments(self.given) | arguments))

    @property
    def set_up_work(self) -> float:
        """About the arithmetic steps that `changed` and a new solver take."""
        n_probabilities = self.given.costs.size * max(scenario_count(self.given), 1)
        return SET_UP_WORK + SET_UP_WORK_PER_PROBABILITY * n_probabilities

    @cached_property
    def instance(self) -> Instance:
        """The instance to play, in which the unavailable items are never legal."""
        return without_items(self.given, list(self.unavailable))

    @cached_property
    def result(self) -> float:
        """The return so far."""
        return self.given.value(self.states) - self.given.value(np.zeros_like(self.states))

    @cached_property
    def spent(self) -> int:
        """The cost so far, in whole units."""
        return self.given.budget if self.overflowed else self.given.spent(self.states)

    @property
    def stop(self) -> int:
        """The action that stops."""
        return self.given.n_items

    @cached_property
    def legal_actions(self) -> list[int]:
        """The legal items, and then stopping."""
        if self.overflowed:
            return [self.stop]
        return [*np.flatnonzero(self.instance.legal(self.states)).tolist(), self.stop]

    def action_name(self, action: int) -> str | None:
        """Return an item's name, or None for stopping."""
        return None if action == self.stop else self.given.item_name(action)

    def in_users_units(self, cost: float) -> float:
        """Convert a cost from the instance's whole units."""
        return cost / 10**self.given.cost_decimals
