"""What `evaluate` and `advise` hand to an agent."""

from typing import Any

import numpy as np

from cssmp_env import Instance
from cssmp_env.arrays import Array
from cssmp_env.features import FeatureMaker


def budget_share(instance: Instance, spent: int) -> Array:
    """(1,) The observation's `budget_left`."""
    return np.array([(instance.budget - spent) / max(instance.budget, 1)], np.float32)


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
