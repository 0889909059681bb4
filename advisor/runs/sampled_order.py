"""The fixed order of an instance without past cases, for any objective and any rules."""

import numpy as np

from cssmp_agents.base import BatchAgent
from cssmp_agents.samples import states_from, stratified
from cssmp_env import Instance
from cssmp_env.instance import problem_of
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

N_SAMPLES = 64
LEAST_COST = 1e-9  # stands in for 0 in a gain per cost


class SampledOrderAgent(BatchAgent):
    """Picks the first legal item of `sampled_order`."""

    def _plan(self, instance: Instance) -> None:
        self._actions = np.array([*sampled_order(instance), instance.n_items])

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        is_allowed = masks[:, self._actions] > 0
        is_allowed[:, -1] = True
        return self._actions[is_allowed.argmax(axis=1)]


def sampled_order(instance: Instance) -> list[int]:
    """Play sampled cases all at once, and add the item with the best gain per cost in each turn."""
    n_items = instance.n_items
    uniforms = stratified(generator_for(named_key("fixed order", 0)), N_SAMPLES, n_items + 1)
    samples = states_from(problem_of(instance, with_objective=False), uniforms)
    cases, counts = np.unique(samples, axis=0, return_counts=True)
    items = np.arange(n_items)
    costs = instance.costs[items, cases - 1]
    realizations = np.zeros_like(cases)
    remaining_budget = np.full((len(cases), 1), instance.budget)
    is_running = np.ones(len(cases), bool)

    order: list[int] = []
    while True:
        is_tried = np.zeros(cases.shape, bool)
        gains = np.zeros(cases.shape)
        for case in np.flatnonzero(is_running):
            is_tried[case] = instance.legal(realizations[case])
            gains[case] = instance.gains(realizations[case])[items, cases[case] - 1]
        is_tried[:, order] = False
        is_paid = is_tried & (costs <= remaining_budget)
        total_gains = counts @ (gains * is_paid)
        total_costs = counts @ (np.minimum(costs, remaining_budget) * is_tried).astype(float)
        is_candidate = is_tried.any(axis=0) & (total_gains >= 0)
        if not is_candidate.any():
            return order
        ratios = total_gains / np.maximum(total_costs, LEAST_COST)
        best = int(np.where(is_candidate, ratios, -1).argmax())
        order.append(best)
        realizations[:, best] = cases[:, best] * is_paid[:, best]
        remaining_budget -= (costs * is_paid)[:, [best]]
        is_running &= is_paid[:, best] | ~is_tried[:, best]
