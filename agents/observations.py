"""What `evaluate` and `advise` hand to an agent."""

from cssmp_env.arrays import Array
from cssmp_env.features import FeatureMaker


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
