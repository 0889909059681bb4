"""Observations for agents that are not in an env: in `evaluate`, in `advise`, and behind a trained model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from cssmp_env import InputError, Instance
from cssmp_env.engine import RAW_NAMES, FeatureMaker, InstanceStack, Layout, RawMaker, budget_share
from cssmp_env.utils.arrays import Array

FEATURES = "item_features"


class Observer:
    """Gives what an env would show. With a layout of larger sizes, it pads the instance as that env would."""

    def __init__(self, instance: Instance, layout: Layout | None = None) -> None:
        self._instance, self._layout = (
            instance,
            layout or Layout(instance.n_items, instance.n_states, True, RAW_NAMES),
        )
        self.stack = InstanceStack.of(instance, *self._layout[:2])
        self.was_gone_through = False  # whether an agent has listed the entries of an observation

    def __call__(self, states: Array, masks: Array) -> dict[str, Array]:
        """Every entry of the layout, for (m, n) realizations and their (m, n + 1) masks."""
        observations = self.basics(states, masks)
        if self._layout.features:
            observations[FEATURES] = self.features(observations["states"])
        return observations | self.raw(observations["states"]) if self._layout.raw else observations

    def basics(self, states: Array, masks: Array) -> dict[str, Array]:
        instance, padding = (
            self._instance,
            np.zeros((len(states), self._layout.n_items - states.shape[1]), np.int8),
        )
        spent = (instance.costs[np.arange(instance.n_items), states - 1] * (states > 0)).sum(
            axis=1, keepdims=True
        )
        return {
            "states": np.hstack([states, padding]),
            "budget_left": budget_share(instance.budget - spent, instance.budget).astype(
                np.float32
            ),
            "action_mask": np.hstack([masks[:, :-1], padding, masks[:, -1:]]),
        }

    @cached_property
    def features(self) -> FeatureMaker:
        return FeatureMaker(self.stack, version=self._layout.features or 1)

    @cached_property
    def raw(self) -> RawMaker:
        return RawMaker(self.stack, self._layout.raw, self._layout.width)


def listed_for(agent: Any) -> tuple[str, ...]:
    """The further entries that the agent's `observation_space` has; without one, the features."""
    if isinstance(space := getattr(agent, "observation_space", None), spaces.Dict):
        return tuple(name for name in (FEATURES, *RAW_NAMES) if name in space.spaces)
    return (FEATURES,)


def require_room(layout: Layout, instance: Instance) -> None:
    if instance.n_items > layout.n_items:
        raise InputError(
            f"the model was trained for {layout.n_items} items, but the instance has {instance.n_items}"
        )
    if instance.n_states > layout.n_states:
        raise InputError(
            f"the model was trained for {layout.n_states} states; the instance has {instance.n_states}"
        )


def _of_all_entries(name: str) -> Callable[..., Any]:
    def method(self: "LazyObservation", *arguments: Any) -> Any:
        self.complete()
        return getattr(dict, name)(self, *arguments)

    return method


class LazyObservation(dict[str, Array]):
    """An env's observation, whose `listed` entries are computed only once they are looked at. It hides nothing.

    The features and the raw entries can be had by name even if they are not listed.
    """

    def __init__(
        self, parts: Any, observer: Observer | None = None, listed: tuple[str, ...] = (FEATURES,)
    ) -> None:
        super().__init__(parts)
        self._observer, self._states = observer, dict.get(self, "states")
        self._pending = (
            list(listed) if observer else []
        )  # libraries rebuild a mapping as type(mapping)(pairs)

    def complete(self) -> None:
        for name in list(self._pending):
            self[name]
        if self._observer:
            self._observer.was_gone_through = True

    def __missing__(self, name: str) -> Array:
        if self._observer is None or name not in (FEATURES, *RAW_NAMES):
            raise KeyError(name)
        given: Any = self._states
        states = given if given.ndim == 2 else given[None]
        part = (
            self._observer.features(states)
            if name == FEATURES
            else self._observer.raw(states)[name]
        )
        part = part if given.ndim == 2 else part[0]
        if name in self._pending:
            self[name] = part
        return part

    def __setitem__(self, name: str, part: Array) -> None:
        self._pending = [other for other in self._pending if other != name]
        super().__setitem__(name, part)

    def __contains__(self, name: object) -> bool:
        return name in self._pending or super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401  (dict.get would skip __missing__)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)


for _name in (
    *(
        "__iter__",
        "__reversed__",
        "__len__",
        "__repr__",
        "__eq__",
        "__ne__",
        "__or__",
        "__ror__",
        "__delitem__",
    ),
    *("keys", "values", "items", "copy", "pop", "popitem", "setdefault", "clear"),
):
    setattr(LazyObservation, _name, _of_all_entries(_name))
