"""An instance as the upper bound's program sees it: a scenario at a time, and each way of trying an item an *offer*."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import fits, latest_starts
from cssmp_env.utils.arrays import Array


class Offers(NamedTuple):
    """Under "forbid" an item is one offer. Under "forfeit" it has one per cost: to try it when just that much fits."""

    items: Array  # (m,) whose offer it is, rising
    firsts: Array  # (n,) each item's first offer
    chances: Array  # (m, B) 0 for a state that overflows
    costs: Array  # (m, B)
    spending: Array  # (m,) at most the expected cost of taking it
    last_starts: (
        Array  # (m,) the most that may have been spent before; negative if it is never on offer
    )
    budget: int

    @property
    def are_grouped(self) -> bool:
        return len(self.items) > len(self.firsts)


def offers_by_scenario(instance: Instance) -> Iterator[tuple[int, float, Offers]]:
    """With their numbers and weights, the likeliest first. Legality is the instance's, whatever the scenario."""
    weights, tables = instance.scenario_weights, instance.scenario_probabilities
    if weights is None or tables is None:
        weights, tables = np.ones(1), instance.probabilities[None]
    items = firsts = np.arange(instance.n_items)
    needs = instance.budget - latest_starts(instance)
    if instance.overflow == "forfeit":
        owners, states = np.nonzero(instance.probabilities)
        items, needs = np.unique([owners, instance.costs[owners, states]], axis=1)
        firsts = np.searchsorted(items, firsts)
    costs = instance.costs[items]
    for scenario in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]:
        chances = tables[scenario][items]
        spending = np.einsum("ij,ij->i", chances, np.minimum(costs, needs[:, None]))
        paying = chances * fits(costs, needs[:, None])
        yield (
            int(scenario),
            float(weights[scenario]),
            Offers(
                items, firsts, paying, costs, spending, instance.budget - needs, instance.budget
            ),
        )
