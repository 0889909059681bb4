"""An instance as the upper bound's program sees it: a list of offers for each scenario."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.rules import fits
from cssmp_env.instance import latest_starts
from cssmp_env.utils.arrays import Array

from .rule_rows import RuleRowBuilder, RuleRows


class Offers(NamedTuple):
    """The m ways of trying an item, in one scenario. A policy takes at most one offer per item.

    Under "forbid" an item is one offer. Under "forfeit" it has an offer for each of its possible
    costs: to try the item when that cost is the largest that fits.

    Attributes:
        items: (m,) Each offer's item, in rising order.
        first_offers: (n,) Each item's first offer.
        probabilities: (m, B) Each state's probability, or 0 for a state that overflows.
        costs: (m, B) Each state's cost.
        expected_costs: (m,) At most the expected cost of taking the offer.
        latest_starts: (m,) The most that may have been spent before the offer is taken. It is
            negative for an offer that is never legal.
        budget: The instance's budget.
        rules: The rows of its prerequisites and group limits, or None if it has none.
    """

    items: Array
    first_offers: Array
    probabilities: Array
    costs: Array
    expected_costs: Array
    latest_starts: Array
    budget: int
    rules: RuleRows | None = None

    @property
    def n_offers(self) -> int:
        """The number of offers, m."""
        return len(self.items)

    @property
    def n_items(self) -> int:
        """The number of items, n."""
        return len(self.first_offers)

    @property
    def has_alternatives(self) -> bool:
        """Whether some item has several offers."""
        return self.n_offers > self.n_items

    @property
    def is_ever_legal(self) -> Array:
        """(m,) Whether each offer is legal with the whole budget remaining."""
        return self.latest_starts >= 0

    @property
    def budget_shares(self) -> Array:
        """(m,) The expected costs as shares of the budget."""
        return self.expected_costs / max(self.budget, 1)


class Scenario(NamedTuple):
    """One scenario, in which the items are independent.

    Attributes:
        weight: The scenario's probability.
        probabilities: (n, B) The items' distributions in it.
        offers: The offers, with those distributions.
    """

    weight: float
    probabilities: Array
    offers: Offers


def scenarios_of(instance: Instance) -> Iterator[Scenario]:
    """Yield the scenarios of positive weight, the likeliest first.

    An instance of independent items has one. Legality is the instance's, whatever the scenario.
    """
    weights = instance.scenario_weights
    tables = instance.scenario_probabilities
    if weights is None or tables is None:
        weights = np.ones(1)
        tables = instance.probabilities[None]

    if instance.overflow == "forfeit":
        items, states = np.nonzero(instance.probabilities)
        items, required_budgets = np.unique([items, instance.costs[items, states]], axis=1)
    else:
        items = np.arange(instance.n_items)
        required_budgets = instance.budget - latest_starts(instance)
    first_offers = np.searchsorted(items, np.arange(instance.n_items))
    costs = instance.costs[items]
    # An overflow spends the remaining budget, which is at least what the offer requires.
    least_spent = np.minimum(costs, required_budgets[:, None])
    state_fits = fits(costs, required_budgets[:, None])
    has_rules = bool(instance.prerequisites or instance.group_limits)
    rule_builder = RuleRowBuilder(instance, items) if has_rules else None

    likeliest_first = np.argsort(-weights, kind="stable")
    for scenario in likeliest_first[: np.count_nonzero(weights)]:
        probabilities = tables[scenario][items]
        picked_in_state = probabilities * state_fits
        offers = Offers(
            items=items,
            first_offers=first_offers,
            probabilities=picked_in_state,
            costs=costs,
            expected_costs=np.einsum("ij,ij->i", probabilities, least_spent),
            latest_starts=instance.budget - required_budgets,
            budget=instance.budget,
            rules=None if rule_builder is None else rule_builder.rows(picked_in_state),
        )
        yield Scenario(float(weights[scenario]), tables[scenario], offers)
