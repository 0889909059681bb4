"""Plays an item-wise network."""

import copy

import numpy as np
import torch

from cssmp_env import Instance
from cssmp_env.engine import Array, FeatureMaker, InstanceStack

from ..base import BatchAgent
from .network import ItemNetwork
from .network_2 import ItemNetwork2
from .threads import one_thread

CHUNK_CELLS = 2**14  # episodes × items scored at a time, to stay in the cache
TIE = 1e-9
NETWORKS = {network.features_version: network for network in (ItemNetwork, ItemNetwork2)}


class ItemAgent(BatchAgent):
    """Takes the allowed action that the network scores highest, and the lowest index among equals."""

    deterministic = True

    def __init__(self, network: ItemNetwork | ItemNetwork2, digest: str) -> None:
        # Rounding differs between batch sizes. In float64 it stays far below TIE, so it cannot change a choice.
        self._network, self.digest = copy.deepcopy(network).double().requires_grad_(False), digest

    def _plan(self, instance: Instance) -> None:
        self._features = FeatureMaker(InstanceStack.of(instance), version=self._network.features_version)

    @one_thread()
    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.full(len(states), states.shape[1])
        running, size = np.flatnonzero(masks[:, :-1].any(axis=1)), max(CHUNK_CELLS // states.shape[1], 1)
        for rows in (running[first : first + size] for first in range(0, len(running), size)):
            scores = self.scores(states[rows], masks[rows])
            actions[rows] = (scores >= scores.max(axis=1, keepdims=True) - TIE).argmax(axis=1)
        return actions

    def scores(self, states: Array, masks: Array) -> Array:
        """(m, n + 1), with −∞ for what is not allowed."""
        features, allowed = self._features(states), masks > 0
        if self._network.features_version == 1:
            allowed[:, -1] = False
        else:  # an item that the caller rules out must not keep it from stopping
            features[~allowed[:, :-1]] = 0
        return np.where(allowed, self._network(torch.from_numpy(features).double())[0].numpy(), -np.inf)
