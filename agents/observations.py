"""Observations for agents that are not in an env: in `evaluate`, in `advise`, and behind a trained model."""

from typing import Any

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import Array, FeatureMaker, InstanceStack, budget_share


class LazyObservation(dict[str, Array]):
    """Computes `item_features` for an agent that asks for them. It holds nothing but public information."""

    def __init__(self, parts: dict[str, Array], features: FeatureMaker) -> None:
        super().__init__(parts)
        self._features = features

    def __missing__(self, name: str) -> Array:
        if name != "item_features":
            raise KeyError(name)
        states = self["states"]
        self[name] = self._features(states.reshape(-1, states.shape[-1])).reshape(*states.shape, -1)
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name == "item_features" or super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401  (dict.get would skip __missing__)


class Observer:
    """Gives what an env would show for a realization and its mask. Larger sizes pad it as that env would."""

    def __init__(self, instance: Instance, n_items: int = 0, n_states: int = 0) -> None:
        self._instance, self._padding = instance, np.zeros(max(n_items - instance.n_items, 0), np.int8)
        self._features = FeatureMaker(InstanceStack.of(instance, n_items, n_states))

    def __call__(self, states: Array, mask: Array) -> LazyObservation:
        budget = self._instance.budget
        parts = {
            "states": np.concatenate([states, self._padding]),
            "budget_left": np.array([budget_share(budget - self._instance.spent(states), budget)], np.float32),
            "action_mask": np.concatenate([mask[:-1], self._padding, mask[-1:]]),
        }
        return LazyObservation(parts, self._features)
