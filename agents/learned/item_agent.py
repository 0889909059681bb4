"""Plays an item-wise network."""

import copy

import numpy as np
import torch

from cssmp_env import Instance
from cssmp_env.engine import Array, FeatureMaker, InstanceStack

from ..base import BatchAgent
from .network import ItemNetwork
from .threads import one_thread

CHUNK_CELLS = 2**14  # episodes × items scored at a time, to stay in the cache
TIE = 1e-9


class ItemAgent(BatchAgent):
    """Takes the allowed item that the network scores highest, and the lowest index among equals."""

    deterministic = True

    def __init__(self, network: ItemNetwork, digest: str) -> None:
        # Rounding differs between batch sizes. In float64 it stays far below TIE, so it cannot change a choice.
        self._network, self.digest = copy.deepcopy(network).double().requires_grad_(False), digest

    def _plan(self, instance: Instance) -> None:
        self._features = FeatureMaker(InstanceStack.of(instance))

    @one_thread()
    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.full(len(states), states.shape[1])
        running, size = np.flatnonzero(masks[:, :-1].any(axis=1)), max(CHUNK_CELLS // states.shape[1], 1)
        for rows in (running[first : first + size] for first in range(0, len(running), size)):
            scores = self._network(torch.from_numpy(self._features(states[rows])).double())[0].numpy()
            scores = np.where(masks[rows, :-1], scores[:, :-1], -np.inf)
            actions[rows] = (scores >= scores.max(axis=1, keepdims=True) - TIE).argmax(axis=1)
        return actions
