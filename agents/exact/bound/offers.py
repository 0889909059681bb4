"""An instance as the upper bound's program sees it: offers, and the rows of its rules.

Under "forbid" an item is one *offer*. Under "forfeit" what it can earn depends on the remaining
budget b, so it has an offer for each of its possible costs d. A policy is said to take that offer
if d is the largest of those costs that b covers, which it still does before the state is seen. The
states that cost at most d then pay, and the others overflow. With C for the budget:

- An item's offers have probabilities that sum to at most 1.
- An offer spends E[min(c, b)], which is at least E[min(c, d)].
- It can be taken only while at most C − d has been spent.
- Only its paying states count in the cuts and in the flow, since an overflowed item is no part of
  the realization, and ends the episode.

Prerequisites and group limits only take policies away, so all other rows stay true. With y_i the
probability of trying item i, every policy also satisfies:

- y_i ≤ P(k is picked, in a state that i accepts), if i requires k;
- Σ y_i ≤ m over a group with the limit m;
- Σ y_i ≤ m · P(k is picked, in a state that one of them accepts), over those of such a group that
  require k.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cssmp_env import Instance
from cssmp_env.core.rules import fits
from cssmp_env.instance import latest_starts
from cssmp_env.utils.arrays import Array


class RuleRows(NamedTuple):
    """R rows `coefficients @ y ≤ limits`, over the probabilities y of taking each of m offers."""

    coefficients: sparse.csc_array
    limits: Array


class Offers(NamedTuple):
    """The m ways of trying an item, in one scenario. A policy takes at most one offer per item.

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
    rule_builder = _RuleRowBuilder(instance, items) if has_rules else None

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


class _Cap(NamedTuple):
    """At most `at_most` of `items` are tried, and none unless `after` is in one of `states`."""

    items: Sequence[int]
    at_most: int
    after: int | None = None
    states: Sequence[int] = ()


class _RuleRowBuilder:
    """Builds an instance's rows for each of its scenarios.

    Args:
        instance: An instance with prerequisites or group limits.
        items: (m,) Each offer's item.
    """

    def __init__(self, instance: Instance, items: Array) -> None:
        n_states = instance.n_states
        caps = list(_caps_of(instance))
        tries = sparse.dok_array((len(caps), instance.n_items))
        openings = sparse.dok_array((len(caps), instance.n_items * n_states))
        for number, cap in enumerate(caps):
            for item in cap.items:
                tries[number, item] = 1
            if cap.after is not None:
                for state in cap.states:
                    openings[number, cap.after * n_states + state - 1] = cap.at_most
        self._tries = tries.tocsc()[:, items]
        # By offer and state, like an offer's probabilities.
        columns = (items[:, None] * n_states + np.arange(n_states)).ravel()
        self._openings = openings.tocsc()[:, columns]
        self._limits = np.array([cap.at_most if cap.after is None else 0 for cap in caps], float)

    def rows(self, probabilities: Array) -> RuleRows:
        """Return the rows, given (m, B) the probability that each offer is picked in each state."""
        n_offers, n_states = probabilities.shape
        cells = np.arange(probabilities.size)
        starts = np.arange(n_offers + 1) * n_states
        by_offer = sparse.csc_array((probabilities.ravel(), cells, starts))
        return RuleRows(sparse.csc_array(self._tries - self._openings @ by_offer), self._limits)


def _caps_of(instance: Instance) -> Iterator[_Cap]:
    all_states = range(1, instance.n_states + 1)
    for item, after, states in instance.prerequisites:
        yield _Cap([item], 1, after, states or all_states)

    requires = instance.requires
    for members, at_most in instance.group_limits:
        yield _Cap(members, at_most)
        followers: dict[int, list[int]] = {}
        for member in members:
            for after in requires.get(member, ()):
                followers.setdefault(after, []).append(member)
        for after, items in followers.items():
            if len(items) > at_most:
                accepted = {
                    state for item in items for state in requires[item][after] or all_states
                }
                yield _Cap(items, at_most, after, sorted(accepted))
