"""Observations for agents that are not in an env: in `evaluate`, in `advise`, behind a model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from cssmp_env import InputError, Instance
from cssmp_env.core.rules import budget_share
from cssmp_env.observations.builder import ObservationBuilder, basic_entries
from cssmp_env.observations.layout import FEATURES, MARKOV_NAMES, RAW_NAMES, Layout, MarkovSizes
from cssmp_env.runtime.problem_batch import ProblemBatch
from cssmp_env.utils.arrays import Array

OPTIONAL_ENTRIES = (FEATURES, *RAW_NAMES, *MARKOV_NAMES)


class Observer:
    """Gives what an env would show of an instance.

    Args:
        instance: The instance.
        layout: The env's. If its sizes are larger, the instance is padded as that env would. By
            default it has version 1 of the features, and the entries of `raw="all"`.

    Attributes:
        problems: The instance, as a batch of one.
        was_gone_through: Whether an agent has listed the entries of a `LazyObservation`.
    """

    def __init__(self, instance: Instance, layout: Layout | None = None) -> None:
        if layout is None:
            layout = Layout.markov_for(instance, features=True)
        self.problems = ProblemBatch.of(instance, layout.n_items, layout.n_states)
        self.was_gone_through = False
        self._instance = instance
        self._builder = ObservationBuilder(self.problems, layout)

    def __call__(self, states: Array, masks: Array) -> dict[str, Array]:
        """Return every entry of the layout, for (m, n) realizations and their (m, n + 1) masks."""
        observations = self.basics(states, masks)
        states = observations["states"]
        if self._builder.layout.features:
            observations[FEATURES] = self._builder.features(states)
        return observations | self._builder.raw_entries(states)

    def basics(self, states: Array, masks: Array) -> dict[str, Array]:
        """Return only the entries that every observation has."""
        instance = self._instance
        costs = instance.costs[np.arange(instance.n_items), states - 1]
        spent = (costs * (states > 0)).sum(axis=1, keepdims=True)
        padding = np.zeros((len(states), self.problems.n_items - instance.n_items), np.int8)
        return basic_entries(
            states=np.hstack([states, padding]),
            budget_share=budget_share(instance.budget - spent, instance.budget).astype(np.float32),
            action_mask=np.hstack([masks[:, :-1], padding, masks[:, -1:]]),
        )

    def optional_entry(self, name: str, states: Array) -> Array:
        """Return the features or a raw entry, for (m, n) realizations that an agent has had."""
        n_states = self._instance.n_states
        if states.min() < 0 or states.max() > n_states:  # compiled code checks no index
            raise InputError(f"the observation has states outside 0..{n_states}")
        if name == FEATURES:
            return self._builder.features(states)
        return self._builder.raw_entries(states, [name])[name]

    def has_entry(self, name: str) -> bool:
        """Return whether `optional_entry` knows the name. Not every instance has every entry."""
        return name in (FEATURES, *RAW_NAMES) or name in self._markov_names

    @cached_property
    def _markov_names(self) -> tuple[str, ...]:
        sizes = self._builder.layout.markov or MarkovSizes()
        return tuple(sizes.spaces(1, 1))


def listed_for(agent: Any) -> tuple[str, ...]:
    """Return the optional entries of the agent's `observation_space`; without one, the features."""
    space = getattr(agent, "observation_space", None)
    if isinstance(space, spaces.Dict):
        return tuple(name for name in OPTIONAL_ENTRIES if name in space.spaces)
    return (FEATURES,)


def _after_completing(dict_method: Callable[..., Any]) -> Any:
    def method(self: "LazyObservation", *arguments: Any) -> Any:
        self.complete()
        return dict_method(self, *arguments)

    return method


class LazyObservation(dict[str, Array]):
    """An env's observation, whose optional entries are computed only once they are looked at.

    Args:
        parts: The basic entries, of one episode or of a batch.
        observer: Computes the others.
        listed: Those of them that count as its keys. The rest can still be had by name.
    """

    def __init__(
        self, parts: Any, observer: Observer | None = None, listed: tuple[str, ...] = (FEATURES,)
    ) -> None:
        super().__init__(parts)
        self._observer = observer
        self._states: Any = dict.get(self, "states")
        # Libraries rebuild a mapping as type(mapping)(pairs), and so without an observer.
        self._pending = list(filter(observer.has_entry, listed)) if observer else []

    def complete(self) -> None:
        """Compute every listed entry."""
        for name in list(self._pending):
            self[name]
        if self._observer:
            self._observer.was_gone_through = True

    def __missing__(self, name: str) -> Array:
        if self._observer is None or not self._observer.has_entry(name):
            raise KeyError(name)
        if self._states.ndim == 2:
            entry = self._observer.optional_entry(name, self._states)
        else:
            entry = self._observer.optional_entry(name, self._states[None])[0]
        if name in self._pending:
            self[name] = entry
        return entry

    def __setitem__(self, name: str, entry: Array) -> None:
        if name in self._pending:
            self._pending.remove(name)
        super().__setitem__(name, entry)

    def __contains__(self, name: object) -> bool:
        return name in self._pending or super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        """Return an entry or the default. `dict.get` would skip `__missing__`."""
        return self[name] if name in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)

    # These see all entries, so they compute the missing ones first.
    __iter__ = _after_completing(dict.__iter__)
    __reversed__ = _after_completing(dict.__reversed__)
    __len__ = _after_completing(dict.__len__)
    __repr__ = _after_completing(dict.__repr__)
    __eq__ = _after_completing(dict.__eq__)
    __ne__ = _after_completing(dict.__ne__)
    __or__ = _after_completing(dict.__or__)
    __ror__ = _after_completing(dict.__ror__)
    __delitem__ = _after_completing(dict.__delitem__)
    keys = _after_completing(dict.keys)
    values = _after_completing(dict.values)
    items = _after_completing(dict.items)
    copy = _after_completing(dict.copy)
    pop = _after_completing(dict.pop)
    popitem = _after_completing(dict.popitem)
    setdefault = _after_completing(dict.setdefault)
    clear = _after_completing(dict.clear)
