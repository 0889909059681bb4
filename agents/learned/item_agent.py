"""Plays an item-wise network."""

import copy
from typing import Any

import numpy as np
import torch

from cssmp_env import Instance
from cssmp_env.engine import FeatureMaker, InstanceStack
from cssmp_env.utils.arrays import Array

from ..base import BatchAgent
from .network import ItemNetwork
from .network_2 import ItemNetwork2
from .threads import one_thread

CHUNK_CELLS = 2**14  # episodes × items scored at a time, to stay in the cache
TIE = 1e-9
CLEAR_LEAD = 1e-3  # relative; hundreds of times the rounding of float32
NETWORKS = {network.features_version: network for network in (ItemNetwork, ItemNetwork2)}


class ItemAgent(BatchAgent):
    """Takes the allowed action that the network scores highest, and the lowest index among equals."""

    deterministic = True

    def __init__(self, network: ItemNetwork | ItemNetwork2, digest: str) -> None:
        self._quick, self.digest = copy.deepcopy(network).float().requires_grad_(False), digest
        self._network = copy.deepcopy(network).double().requires_grad_(False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"_quick": copy.deepcopy(state["_network"]).float(), **state}
        )  # earlier releases lack it

    def _plan(self, instance: Instance) -> None:
        self._features = FeatureMaker(
            InstanceStack.of(instance), version=self._network.features_version
        )

    @one_thread()
    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.full(len(states), states.shape[1])
        running, size = (
            np.flatnonzero(masks[:, :-1].any(axis=1)),
            max(CHUNK_CELLS // states.shape[1], 1),
        )
        firsts: dict[bytes, int] = {}  # episodes often begin alike
        alike = [
            firsts.setdefault(states[row].tobytes() + masks[row].tobytes(), row)
            for row in running.tolist()
        ]
        distinct = np.array(list(firsts.values()), np.int64)
        for rows in (distinct[first : first + size] for first in range(0, len(distinct), size)):
            features, allowed = self._seen(states[rows], masks[rows])
            scores = _scores(self._quick, features, allowed)
            actions[rows], best = scores.argmax(axis=1), scores.max(axis=1, keepdims=True)
            # Rounding differs between batch sizes. In float64 it stays far below TIE, so it cannot change a choice.
            if (is_close := (scores >= best - CLEAR_LEAD * (1 + abs(best))).sum(axis=1) != 1).any():
                scores = _scores(self._network, features[is_close].astype(float), allowed[is_close])
                actions[rows[is_close]] = (
                    scores >= scores.max(axis=1, keepdims=True) - TIE
                ).argmax(axis=1)
        actions[running] = actions[alike]
        return actions

    def scores(self, states: Array, masks: Array) -> Array:
        """(m, n + 1), with −∞ for what is not allowed."""
        features, allowed = self._seen(states, masks)
        return _scores(self._network, features.astype(float), allowed)

    def _seen(self, states: Array, masks: Array) -> tuple[Array, Array]:
        features, allowed = self._features(states), masks > 0
        if self._network.features_version == 1:
            allowed[:, -1] = False
        else:  # an item that the caller rules out must not keep it from stopping
            features[~allowed[:, :-1]] = 0
        return features, allowed


def _scores(network: torch.nn.Module, features: Array, allowed: Array) -> Array:
    return np.where(allowed, network(torch.from_numpy(features))[0].numpy(), -np.inf)
