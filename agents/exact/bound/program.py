"""The linear program that bounds the expected return in one scenario.

With c_i(j) the cost of item i in state j, and C the budget, every policy satisfies these rows:

- **Cost.** Σ y_i · E[c_i] ≤ C, as no episode overspends.
- **Flow.** Let x(i, t) be the probability of picking i when t has been spent. It is 0 where i is
  not legal, and y_i = Σ_t x(i, t). The picks made at t cannot outnumber the arrivals there:
  Σ_i x(i, t) ≤ [t = 0] + Σ_i,j p_i(j) · x(i, t − c_i(j)). These rows know that risky items must go
  first. A large budget is cut into levels, with costs rounded down, which keeps every real episode
  feasible.

Any non-negative prices on the rows prove a bound, by weak duality. After each round the bound is
computed from the dual prices, over all offers, and with the best offer of each item. So it rests
neither on the solver's tolerances nor on its having converged. If the solver fails, the best prices
so far still give a bound, though a looser one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cssmp_env.utils.arrays import Array

from ...linear_program import LinearProgram, SolverError
from .cuts import TOLERANCE, CutFinder, Cuts
from .offers import Offers

# The flow rows divide the budget into levels. With too few levels, they are not worth solving.
MAX_LEVELS = 128
MIN_LEVELS = 8
MAX_FLOW_VARIABLES = 15_000

# Limits on the rounds of adding offers and cuts, and on the work of finding cuts in all rounds.
MAX_ROUNDS = 60
MIN_ROUNDS = 2
MAX_CUT_WORK = 400_000_000
MIN_NEW_OFFERS = 10

# The solver sees no bonus further from 0 than this. HiGHS fails well before its infinity, 1e20.
MAX_SCALED_BONUS = 1e6
# A probability or a scaled profit below this is taken for the solver's noise.
NEGLIGIBLE = 1e-9
# The bound is raised by this share, to cover rounding errors.
ROUNDING_MARGIN = 1e-12

COST_ROW = 0
FIRST_FLOW_ROW = 1


class Certificate(NamedTuple):
    """A bound, with the parts of its proof that the penalties reuse.

    Attributes:
        bound: No policy's expected return exceeds it.
        gains: (m,) About what each offer adds to f.
        loads: (m,) With `limit`, the one row loads · y ≤ limit that sums up the cost row, the
            flow rows and the rules' rows, each weighted by its price.
        limit: That row's right-hand side.
    """

    bound: float
    gains: Array
    loads: Array
    limit: float


def bound_scenario(
    offers: Offers, find_cuts: CutFinder, with_flow: bool = True, bonuses: Array | None = None
) -> Certificate:
    """Bound the expected return in one scenario.

    Args:
        offers: The scenario's m offers.
        find_cuts: The objective's cuts.
        with_flow: Whether to tighten the bound by the flow rows, which takes longer.
        bonuses: (m,) What taking each offer earns besides its gain. It may be negative.
    """
    zeros = np.zeros(offers.n_offers)
    if not offers.is_ever_legal.any():
        return Certificate(bound=0.0, gains=zeros, loads=zeros, limit=0.0)

    # Bonuses can dwarf the gains. Large ones set the scale, and very negative ones are raised,
    # which can only raise the bound.
    bonuses = zeros if bonuses is None else np.where(offers.is_ever_legal, bonuses, 0)
    cuts = Cuts(offers, find_cuts, min_scale=float(bonuses.max()) / MAX_SCALED_BONUS)
    scaled_bonuses = np.maximum(bonuses, -MAX_SCALED_BONUS * cuts.scale) / cuts.scale

    # A program with a single level is quick, and finds the offers and the cuts that matter.
    coarse = _ScenarioProgram(offers, cuts, scaled_bonuses, level_width=offers.budget + 1)
    best = coarse.solve(coarse.promising_offers())

    used = np.flatnonzero(coarse.y > NEGLIGIBLE)
    n_levels = min(MAX_LEVELS, MAX_FLOW_VARIABLES // (2 * len(used) + 1))
    if with_flow and n_levels >= MIN_LEVELS and best.bound > 0:
        cuts.keep(coarse.cut_prices > 0)
        level_width = offers.budget // n_levels + 1
        fine = _ScenarioProgram(offers, cuts, scaled_bonuses, level_width)
        best = _tighter(best, fine.solve(used))

    bound = max(best.bound, 0.0) * cuts.scale * (1 + ROUNDING_MARGIN)
    return best._replace(bound=bound, gains=best.gains * cuts.scale)


class _ScenarioProgram:
    """Maximizes the sum of f's terms and the bonuses, in the units of `cuts.scale`.

    The variables are each term's value; y_i, the probability of taking offer i; and the flow
    x(i, t), the probability of taking it when spending has reached level t. The rows are:

    - the cost row: the expected cost is at most the budget;
    - a flow row per level: what starts there is at most what arrives there;
    - a row per item, if some have several offers: the item's y sum to at most 1;
    - the rows of any prerequisites and group limits;
    - a row per offer: y_i ≤ Σ_t x(i, t);
    - the cuts.

    Offers enter when the dual prices say that they would help, and cuts when a solution violates
    them.

    Args:
        offers: The scenario's m offers.
        cuts: The cuts so far. Solving adds to them.
        bonuses: (m,) What taking each offer earns besides its gain.
        level_width: The amount of spending that one level stands for.

    Attributes:
        y: (m,) The last solution's probability of taking each offer.
        cut_prices: The last solution's dual price of each cut that was in the program.
    """

    def __init__(self, offers: Offers, cuts: Cuts, bonuses: Array, level_width: int) -> None:
        self._offers = offers
        self._cuts = cuts
        self._bonuses = bonuses
        self._budget_shares = offers.budget_shares
        self._n_levels = offers.budget // level_width + 1
        self._cost_levels = np.minimum(offers.costs // level_width, self._n_levels)
        self._latest_levels = offers.latest_starts // level_width
        self._first_rule_row = FIRST_FLOW_ROW + self._n_levels
        n_rule_rows = 0 if offers.rules is None else len(offers.rules.limits)
        self._first_item_row = self._first_rule_row + n_rule_rows

        self._entered = np.zeros(0, np.int64)  # The offers in the program.
        self._y_columns = np.zeros(0, np.int64)  # The column of each of those.
        self._cut_rows = np.zeros(0, np.int64)  # The row of each cut in the program.
        self._program = self._program_without_offers()

        self.y = np.zeros(offers.n_offers)
        self.cut_prices = np.zeros(len(cuts))

    def promising_offers(self) -> Array:
        """Return the best offers by stand-alone gain per cost, a few more than fill the budget."""
        gains = self._cuts.slopes[: self._cuts.n_terms].sum(axis=0) + self._bonuses
        order = np.argsort(-gains / (self._budget_shares + 1e-18), kind="stable")
        order = order[self._latest_levels[order] >= 0]
        n_fitting = int(np.searchsorted(self._budget_shares[order].cumsum(), 1))
        return order[: n_fitting + MIN_NEW_OFFERS]

    def solve(self, new_offers: Array) -> Certificate:
        """Start from these offers, add offers and cuts in rounds, and return the best bound."""
        cuts = self._cuts
        n_rounds = max(min(MAX_ROUNDS, MAX_CUT_WORK // cuts.work_per_search), MIN_ROUNDS)
        best = None
        for _ in range(n_rounds):
            try:
                term_values, prices = self._solve_with(new_offers)
            except SolverError:
                break
            certificate, profits = self._certify(prices)
            best = certificate if best is None else _tighter(best, certificate)

            achieved = cuts.add_violated(self.y, term_values) + self._bonuses @ self.y
            if best.bound - achieved <= TOLERANCE * best.bound:
                break
            new_offers = self._most_profitable_offers(profits, prices)
            has_new_cuts = len(cuts) > len(self._cut_rows)
            if len(new_offers) == 0 and not has_new_cuts:
                break

        if best is None:
            # The solver failed at once. Prices of 0 prove a bound too, though a loose one.
            best, _ = self._certify(np.zeros(self._first_item_row))
        return best

    def _program_without_offers(self) -> LinearProgram:
        n_terms = self._cuts.n_terms
        program = LinearProgram(np.zeros(0))
        program.add_columns(sparse.csc_array((0, n_terms)), upper_bound=np.inf, objective=1.0)

        n_item_rows = self._offers.n_items if self._offers.has_alternatives else 0
        limits = np.zeros(self._first_item_row + n_item_rows)
        limits[COST_ROW] = 1.0
        limits[FIRST_FLOW_ROW] = 1.0  # Every episode arrives at level 0.
        if self._offers.rules is not None:
            limits[self._first_rule_row : self._first_item_row] = self._offers.rules.limits
        limits[self._first_item_row :] = 1.0
        program.add_rows(sparse.csr_array((len(limits), n_terms)), limits)
        return program

    def _solve_with(self, new_offers: Array) -> tuple[Array, Array]:
        """Add these offers and the new cuts, and solve. Return the terms' values and all prices."""
        self._add_offers(new_offers)
        self._add_new_cuts()
        solution = self._program.solve()
        prices = self._program.dual_prices()
        self.y = np.zeros(self._offers.n_offers)
        self.y[self._entered] = solution[self._y_columns].clip(0, 1)
        self.cut_prices = prices[self._cut_rows]
        return solution[: self._cuts.n_terms], prices

    def _certify(self, prices: Array) -> tuple[Certificate, Array]:
        """Return the bound that these prices prove, and each offer's (m,) profit at them.

        All offers count, whether they have entered the program or not.
        """
        cost_price = prices[COST_ROW]
        level_prices = prices[FIRST_FLOW_ROW : self._first_rule_row]
        intercept, gains = self._cuts.combined(self.cut_prices)
        charges = cost_price * self._budget_shares
        flow_charges = self._cheapest_flow_charges(level_prices)
        limit = float(cost_price + level_prices[0])
        rules = self._offers.rules
        if rules is not None:  # an item that others require is charged less, or even paid
            rule_prices = prices[self._first_rule_row : self._first_item_row]
            charges += rule_prices @ rules.coefficients
            limit += float(rule_prices @ rules.limits)

        profits = np.maximum(gains + self._bonuses - charges - flow_charges, 0)
        item_profits = np.maximum.reduceat(profits, self._offers.first_offers)
        certificate = Certificate(
            bound=intercept + limit + float(item_profits.sum()),
            gains=gains,
            loads=np.where(self._latest_levels >= 0, charges + flow_charges, 0),
            limit=limit,
        )
        return certificate, profits

    def _cheapest_flow_charges(self, level_prices: Array) -> Array:
        """Return what the flow rows charge each offer at its best level, or ∞ if it has none.

        An offer pays the price of the level where it starts, and earns that of the level where it
        is expected to end.
        """
        end_prices = np.append(level_prices, np.zeros(self._n_levels))
        cheapest = np.full(self._offers.n_offers, np.inf)
        for level in range(self._n_levels):
            by_state = self._offers.probabilities * end_prices[level + self._cost_levels]
            charges = level_prices[level] - by_state.sum(axis=1)
            np.minimum(cheapest, charges, out=cheapest, where=self._latest_levels >= level)
        return cheapest

    def _most_profitable_offers(self, profits: Array, prices: Array) -> Array:
        """Choose the offers that enter the program next."""
        if self._offers.has_alternatives:
            profits -= prices[self._first_item_row + self._offers.items]
        profits[self._entered] = 0

        count = MIN_NEW_OFFERS + len(self._entered) // 4
        if self._n_levels > 1:
            room = MAX_FLOW_VARIABLES // self._n_levels - len(self._entered)
            count = max(min(count, room), 0)
        best = np.argsort(-profits, kind="stable")[:count]
        return best[profits[best] > NEGLIGIBLE]

    def _add_offers(self, new_offers: Array) -> None:
        count = len(new_offers)
        if count == 0:
            return
        offer_rows = self._program.n_rows + np.arange(count)
        self._program.add_rows(sparse.csr_array((count, self._program.n_columns)), np.zeros(count))
        self._add_y_columns(new_offers, offer_rows)
        self._add_flow_columns(new_offers, offer_rows)

    def _add_y_columns(self, new_offers: Array, offer_rows: Array) -> None:
        columns = np.arange(len(new_offers))
        self._entered = np.append(self._entered, new_offers)
        self._y_columns = np.append(self._y_columns, self._program.n_columns + columns)

        slopes = self._cuts.slopes[: len(self._cut_rows)][:, new_offers].tocoo()
        entries = [
            _Entries(COST_ROW, columns, self._budget_shares[new_offers]),
            _Entries(offer_rows, columns, 1.0),
            _Entries(self._cut_rows[slopes.row], slopes.col, -slopes.data),
        ]
        if self._offers.rules is not None:
            in_rules = self._offers.rules.coefficients[:, new_offers].tocoo()
            entries.append(
                _Entries(self._first_rule_row + in_rules.row, in_rules.col, in_rules.data)
            )
        if self._offers.has_alternatives:
            item_rows = self._first_item_row + self._offers.items[new_offers]
            entries.append(_Entries(item_rows, columns, 1.0))
        matrix = _sparse_matrix(entries, shape=(self._program.n_rows, len(columns)))
        self._program.add_columns(matrix, upper_bound=1.0, objective=self._bonuses[new_offers])

    def _add_flow_columns(self, new_offers: Array, offer_rows: Array) -> None:
        """Add x(i, t) for each new offer i, and each level t at which it is legal."""
        is_legal = np.arange(self._n_levels) <= self._latest_levels[new_offers, None]
        positions, start_levels = np.nonzero(is_legal)
        offers = new_offers[positions]
        columns = np.arange(len(offers))

        end_levels = start_levels[:, None] + self._cost_levels[offers]  # One for each state.
        arrivals = self._offers.probabilities[offers] * (end_levels < self._n_levels)
        arrival_rows = FIRST_FLOW_ROW + np.minimum(end_levels, self._n_levels - 1)
        entries = [
            _Entries(offer_rows[positions], columns, -1.0),
            _Entries(FIRST_FLOW_ROW + start_levels, columns, 1.0),
            _Entries(arrival_rows, columns[:, None], -arrivals),
        ]
        matrix = _sparse_matrix(entries, shape=(self._program.n_rows, len(columns)))
        self._program.add_columns(matrix, upper_bound=np.inf, objective=0.0)

    def _add_new_cuts(self) -> None:
        first_new = len(self._cut_rows)
        rows = np.arange(len(self._cuts) - first_new)
        self._cut_rows = np.append(self._cut_rows, self._program.n_rows + rows)

        slopes = self._cuts.slopes[first_new:][:, self._entered].tocoo()
        entries = [
            _Entries(rows, self._cuts.terms[first_new:], 1.0),
            _Entries(slopes.row, self._y_columns[slopes.col], -slopes.data),
        ]
        matrix = _sparse_matrix(entries, shape=(len(rows), self._program.n_columns))
        self._program.add_rows(matrix, self._cuts.intercepts[first_new:])


def _tighter(first: Certificate, second: Certificate) -> Certificate:
    return second if second.bound < first.bound else first


class _Entries(NamedTuple):
    """Some entries of a sparse matrix. The three fields broadcast against each other."""

    rows: ArrayLike
    columns: ArrayLike
    values: ArrayLike


def _sparse_matrix(parts: list[_Entries], shape: tuple[int, int]) -> sparse.coo_array:
    """Build a matrix from its entries. Entries at the same place add up."""
    broadcast = [np.broadcast_arrays(*part) for part in parts]
    rows, columns, values = (
        np.concatenate(arrays, axis=None) for arrays in zip(*broadcast, strict=True)
    )
    return sparse.coo_array((values, (rows, columns)), shape=shape)
