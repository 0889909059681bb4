"""Plays a `SetPolicy`'s network, on instances of any size."""

from typing import Any

import torch

from cssmp_env import Instance
from cssmp_env.observations.layout import Layout
from cssmp_env.utils.arrays import Array

from ..policies import TrainedAgent
from .set_policy import SetNetwork, working_size
from .threads import one_thread


class SetAgent(TrainedAgent):
    """Takes the legal action that a set network scores highest.

    Args:
        network: The trained network.
        digest: What tells its weights from others in stored results.
    """

    runs_users_code = False

    def __init__(self, network: SetNetwork, digest: str) -> None:
        self.digest = digest
        self._network = network

    def options(self) -> dict[str, Any]:
        """Returns what tells this agent from others in stored results."""
        return {"digest": self.digest}

    def _layout_for(self, instance: Instance) -> Layout:
        return Layout.markov_for(instance)

    def _numbers_per_observation(self) -> int:
        return working_size(self._layout.space())

    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        device = self._network.item_head.weight.device
        tensors = {
            name: torch.as_tensor(entry, device=device) for name, entry in observations.items()
        }
        with one_thread(), torch.inference_mode():
            scores, _ = self._network(tensors)
        return scores.argmax(dim=1).cpu().numpy()
