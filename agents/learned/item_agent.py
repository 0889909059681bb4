"""The agent that plays an item-wise network."""

import copy
from typing import Any

import numpy as np
import torch

from cssmp_env import Instance
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.problem_batch import ProblemBatch
from cssmp_env.utils.arrays import Array

from ..assumptions import why_features_fall_short
from ..base import BatchAgent
from .networks import Network
from .threads import one_thread

CHUNK_CELLS = 2**14  # episodes × items that are scored at a time, to stay in the CPU's cache
TIE_TOLERANCE = 1e-9
CLEAR_LEAD = 1e-3  # relative to the best score; hundreds of times the rounding of float32


class ItemAgent(BatchAgent):
    """Takes the legal action that the network scores highest, and the lowest index among ties.

    Args:
        network: The network. The agent plays a copy of it, on the CPU.
        digest: What tells these weights from others in stored results.
    """

    deterministic = True
    reads_features = True  # A learning curve records that.

    def __init__(self, network: Network, digest: str) -> None:
        self.digest = digest
        network = copy.deepcopy(network).cpu().requires_grad_(False)
        self._network = copy.deepcopy(network).double()
        self._float32_network = network.float()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_float32_network" not in state:  # Pickles of earlier releases lack it.
            self._float32_network = copy.deepcopy(self._network).float()

    def caveat(self, instance: Instance) -> str | None:
        """Returns a warning if the instance has rules that the network cannot see."""
        return why_features_fall_short(instance)

    @one_thread()
    def choose(self, states: Array, masks: Array) -> Array:
        """Returns (m,) actions for (m, n) revealed states and their (m, n + 1) action masks."""
        n_items = states.shape[1]
        running = np.flatnonzero(masks[:, :-1].any(axis=1))
        # Episodes often begin alike, so only the first of equal observations is scored.
        first_row_of: dict[bytes, int] = {}
        representatives = [
            first_row_of.setdefault(states[row].tobytes() + masks[row].tobytes(), row)
            for row in running.tolist()
        ]
        distinct = np.array(list(first_row_of.values()), np.int64)

        actions = np.full(len(states), n_items)
        chunk_size = max(CHUNK_CELLS // n_items, 1)
        for start in range(0, len(distinct), chunk_size):
            rows = distinct[start : start + chunk_size]
            actions[rows] = self._best_actions(states[rows], masks[rows])
        actions[running] = actions[representatives]
        return actions

    def scores(self, states: Array, masks: Array) -> Array:
        """Scores every action of m observations.

        Args:
            states: (m, n) The revealed states, with 0 for an unpicked item.
            masks: (m, n + 1) The action masks.

        Returns:
            (m, n + 1) logits, with −∞ for a masked action.
        """
        features, is_legal = self._network_inputs(states, masks)
        return _masked_scores(self._network, features.astype(float), is_legal)

    def _plan(self, instance: Instance) -> None:
        version = self._network.features_version
        self._features = FeatureBuilder(ProblemBatch.of(instance), version=version)

    def _best_actions(self, states: Array, masks: Array) -> Array:
        features, is_legal = self._network_inputs(states, masks)
        scores = _masked_scores(self._float32_network, features, is_legal)
        actions = scores.argmax(axis=1)

        # Rounding differs between batch sizes, so close calls are decided in float64. There it
        # stays far below TIE_TOLERANCE, and cannot change a choice.
        best = scores.max(axis=1, keepdims=True)
        n_contenders = (scores >= best - CLEAR_LEAD * (1 + abs(best))).sum(axis=1)
        is_close = n_contenders != 1
        if is_close.any():
            close_features = features[is_close].astype(float)
            scores = _masked_scores(self._network, close_features, is_legal[is_close])
            is_best = scores >= scores.max(axis=1, keepdims=True) - TIE_TOLERANCE
            actions[is_close] = is_best.argmax(axis=1)
        return actions

    def _network_inputs(self, states: Array, masks: Array) -> tuple[Array, Array]:
        """Returns the (m, n, F) item features, and (m, n + 1) which actions may be chosen."""
        features = self._features(states)
        is_legal = masks > 0
        if self._network.features_version == 1:
            is_legal[:, -1] = False
        else:
            # An item that the caller rules out must not keep the network from stopping.
            features[~is_legal[:, :-1]] = 0
        return features, is_legal


def _masked_scores(network: Network, features: Array, is_legal: Array) -> Array:
    scores, _ = network(torch.from_numpy(features))
    return np.where(is_legal, scores.numpy(), -np.inf)
