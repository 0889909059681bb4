"""Penalties for being told the scenario, which tighten the upper bound.

Write y_i(s) for the probability that a policy picks item i in scenario s. For two scenarios s and
t, let d_k be the total variation distance between item k's distributions in them. Play both side by
side, with the same random choices, and with each item's two states drawn so that they differ only
with probability d_k. The two plays are the same until a picked item differs. Item k is picked
before that with a probability of at most min(y_k(s), y_k(t)), and it then differs with probability
d_k. For i to be picked in s and not in t, some other item must have differed first. So every policy
satisfies these *links*:

    y_i(s) − y_i(t) ≤ Σ_{k ≠ i} d_k · min(y_k(s), y_k(t))

They stay true with either term in place of each minimum, and are then linear. Put any non-negative
price on each link, and subtract. That charges each item a *penalty* in each scenario, which no
policy expects to pay in all. So the mean of the scenarios' bounds with those penalties is a bound
too. The prices come from a coarse linear program over all scenarios at once.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cssmp_env.utils.arrays import Array

from ...linear_program import LinearProgram
from .offers import Scenario
from .program import Certificate

# Each scenario is linked with this many of those most like it.
N_NEIGHBOURS = 8
# Links are added in rounds, where a solution violates them by more than `MIN_VIOLATION`.
MIN_VIOLATION = 0.01
MAX_ROUNDS = 12
MAX_LINK_ENTRIES = 400_000
# A loss counts as at most this many times the largest gain, or the solver would see no gain at all.
MAX_LOSS_RATIO = 1e3


def find_penalties(
    scenarios: Sequence[Scenario], certificates: Sequence[Certificate], gains: Sequence[Array]
) -> Array:
    """Find what picking each item costs in each scenario, such that no policy expects to pay.

    Args:
        scenarios: S scenarios of n items and m offers.
        certificates: Each scenario's bound. Its summary row stands in for the flow rows.
        gains: For each scenario, (m,) about what each offer adds to f.

    Returns:
        (S, n) The penalties. A negative one is earned.

    Raises:
        SolverError: If the solver fails.
    """
    weights = np.array([scenario.weight for scenario in scenarios])
    tables = np.array([scenario.probabilities for scenario in scenarios])
    n_scenarios, n_items, _ = tables.shape

    objective = (weights[:, None] * np.array(gains)).ravel()
    largest_gain = objective.max()
    if largest_gain <= 0:
        return np.zeros((n_scenarios, n_items))
    objective = np.maximum(objective, -MAX_LOSS_RATIO * largest_gain)
    scale = float(np.abs(objective).max())

    offers_to_items = _offers_to_items(scenarios)
    program = _program_without_links(scenarios, certificates, offers_to_items)
    program.set_objective(objective / scale)
    first_link_row = program.n_rows

    pairs = _SimilarPairs(tables)
    links = sparse.csr_array((0, n_scenarios * n_items))
    y = offers_to_items @ program.solve()
    for _ in range(MAX_ROUNDS):
        violated = pairs.violated_links(y.reshape(n_scenarios, n_items))
        n_violated = violated.shape[0]
        if n_violated == 0 or links.nnz + violated.nnz > MAX_LINK_ENTRIES:
            break
        links = sparse.vstack([links, violated], format="csr")
        program.add_rows(violated @ offers_to_items, np.zeros(n_violated))
        y = offers_to_items @ program.solve()

    link_prices = program.dual_prices()[first_link_row:]
    weighted_penalties = (link_prices @ links).reshape(n_scenarios, n_items) * scale
    return weighted_penalties / weights[:, None]


def _offers_to_items(scenarios: Sequence[Scenario]) -> sparse.csr_array:
    """Return the (S·n, S·m) matrix that sums the probabilities of each item's offers."""
    offers = scenarios[0].offers  # All scenarios have the same offers, but for the probabilities.
    rows = (np.arange(len(scenarios))[:, None] * offers.n_items + offers.items).ravel()
    columns = np.arange(len(rows))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def _program_without_links(
    scenarios: Sequence[Scenario],
    certificates: Sequence[Certificate],
    offers_to_items: sparse.csr_array,
) -> LinearProgram:
    """Return a program in the probability of taking each offer in each scenario."""
    offers = scenarios[0].offers
    program = LinearProgram(upper_bounds=np.tile(offers.is_ever_legal, len(scenarios)))

    cost_rows = _row_per_scenario([scenario.offers.budget_shares for scenario in scenarios])
    program.add_rows(cost_rows, np.ones(len(scenarios)))
    summary_rows = _row_per_scenario([certificate.loads for certificate in certificates])
    program.add_rows(summary_rows, np.array([certificate.limit for certificate in certificates]))
    if offers.has_alternatives:
        program.add_rows(offers_to_items, np.ones(offers_to_items.shape[0]))
    return program


def _row_per_scenario(rows: Sequence[Array]) -> sparse.csr_array:
    """Place each row over its own scenario's variables, with zeros over the others'."""
    return sparse.block_diag([sparse.coo_array(row[None]) for row in rows], format="csr")


class _SimilarPairs:
    """The ordered pairs (s, t) of similar scenarios, which have the links.

    Args:
        tables: (S, n, B) The scenarios' probabilities.
    """

    def __init__(self, tables: Array) -> None:
        distances = np.array([np.abs(tables - table).sum(axis=(1, 2)) for table in tables])
        np.fill_diagonal(distances, np.inf)
        n_neighbours = min(N_NEIGHBOURS, len(tables) - 1)
        nearest = np.argsort(distances, kind="stable")[:, :n_neighbours]
        is_neighbour = np.zeros(distances.shape, bool)
        np.put_along_axis(is_neighbour, nearest, True, axis=1)

        self._s, self._t = np.nonzero(is_neighbour | is_neighbour.T)
        self._item_distances = np.abs(tables[self._s] - tables[self._t]).sum(axis=2) / 2

    def violated_links(self, y: Array) -> sparse.csr_array:
        """Return links that y violates, as rows a · y ≤ 0 over the flattened y.

        Args:
            y: (S, n) The probability of picking each item in each scenario.
        """
        n_items = y.shape[1]
        y_s = y[self._s]
        y_t = y[self._t]
        told_apart = self._item_distances * np.minimum(y_s, y_t)
        told_apart_by_others = told_apart.sum(axis=1, keepdims=True) - told_apart
        violations = y_s - y_t - told_apart_by_others
        is_among_worst = violations >= violations.max(axis=1, keepdims=True) / 2
        pairs, items = np.nonzero((violations > MIN_VIOLATION) & is_among_worst)

        # Either term may replace a minimum, and the one that is smaller at y is the tighter.
        all_items = np.arange(n_items)
        smaller_scenarios = np.where(y_s < y_t, self._s[:, None], self._t[:, None])[pairs]
        right_columns = smaller_scenarios * n_items + all_items
        right_entries = -self._item_distances[pairs] * (all_items != items[:, None])

        s_columns = self._s[pairs] * n_items + items
        t_columns = self._t[pairs] * n_items + items
        ones = np.ones(len(pairs))
        columns = np.column_stack([right_columns, s_columns, t_columns])
        entries = np.column_stack([right_entries, ones, -ones])
        rows, places = np.nonzero(entries)
        return sparse.csr_array(
            (entries[rows, places], (rows, columns[rows, places])), shape=(len(pairs), y.size)
        )
