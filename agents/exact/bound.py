"""`upper_bound`: a linear program that no adaptive policy can beat. docs/bounds.md has the proof.

Any prices on its rows give a valid bound, so the figure is computed from the prices and does not rest on the solver's
tolerances, nor on its having converged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cssmp_env import InputError, Instance, Linear
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import cuts_that_hold
from cssmp_env.utils.arrays import Array

from ..linear_program import LinearProgram
from .offers import Offers, offers_by_scenario
from .penalties import penalties

TOLERANCE = 3e-4  # stop when the bound is this near the program's optimum
MOST_TERMS = 1000  # more are summed in groups
MOST_LEVELS = 128  # of the budget, in the flow rows
MOST_FLOW_VARIABLES = 15_000
MOST_FINE_SCENARIOS = 256  # with more, only the likeliest get flow rows, and there are no penalties
MOST_LINKED_CELLS = 8192  # scenarios × items, for penalties
MOST_ROUNDS, MOST_CUT_CELLS = 60, 400_000_000


def upper_bound(instance: Instance | PathLike) -> float:
    """A number that no policy's expected return, E[f(r)] − f(0), exceeds. It involves no sampling.

    An objective of your own must have returns that diminish from pick to pick, and no pick may lower it. If a spot
    check shows otherwise, InputError is raised with the counterexample; `check_objective` searches longer.
    """
    instance = as_instance(instance)
    return upper_bounds(instance)(instance)


def upper_bounds(instance: Instance) -> Callable[[Instance], float]:
    """`upper_bound` for instances that share this one's objective, which is checked just once."""
    try:
        find_cuts = cuts_that_hold(instance)
    except InputError as error:
        raise InputError(f"the upper bound does not hold for this objective: {error}") from None
    return lambda one: _over_scenarios(one, find_cuts)


class _Found(NamedTuple):
    bound: float
    gains: Array  # about what each offer adds to f
    loads: Array  # loads · y ≤ limit sums up the rows on cost and flow, by their prices
    limit: float


def _over_scenarios(instance: Instance, find_cuts: Callable[[Array], Any]) -> float:
    """The mean bound for a player who is told the scenario, and pays penalties for that."""
    tables = instance.scenario_probabilities
    if (
        tables is None
        or not 1 < len(tables) <= MOST_FINE_SCENARIOS
        or tables[:, :, 0].size > MOST_LINKED_CELLS
    ):
        return sum(
            weight * _bound(offers, find_cuts, rank < MOST_FINE_SCENARIOS).bound
            for rank, (_, weight, offers) in enumerate(offers_by_scenario(instance))
        )
    scenarios, weights, offers = zip(*offers_by_scenario(instance), strict=True)
    found, losses = (
        [_bound(one, find_cuts, True) for one in offers],
        [_losses(instance, one) for one in offers],
    )
    told = float(np.dot(weights, [one.bound for one in found]))
    if len(found) == 1 or told <= 0:
        return told
    gains = [one.gains + lost for one, lost in zip(found, losses, strict=True)]
    summaries = [(one.loads, one.limit) for one in found]
    tolls = penalties(np.array(weights), tables[list(scenarios)], offers, gains, summaries)
    parts = zip(offers, losses, tolls, strict=True)
    penalized = [
        _bound(one, find_cuts, True, lost - own[one.items]).bound for one, lost, own in parts
    ]
    return min(told, float(np.dot(weights, penalized)))


def _losses(instance: Instance, offers: Offers) -> Array:
    """The cuts count an expected loss as 0. That matters once a penalty makes a loser worth taking."""
    if not isinstance(instance.objective, Linear):
        return np.zeros(len(offers.items))
    return np.minimum((offers.chances * instance.objective.values[offers.items]).sum(axis=1), 0)


def _bound(
    offers: Offers, find_cuts: Callable[[Array], Any], with_flow: bool, extras: Array | None = None
) -> _Found:
    """Taking an offer also earns its entry of `extras`."""
    nothing = np.zeros(len(offers.items))
    if not (offers.last_starts >= 0).any():
        return _Found(0.0, nothing, nothing, 0.0)
    cuts, extras = _Cuts(offers, find_cuts), nothing if extras is None else extras
    # First without the flow rows, which is quick and finds the offers and the cuts that matter.
    coarse = _Program(offers, cuts, extras, unit=offers.budget + 1)
    found = coarse.solve(coarse.first_offers())
    used = np.flatnonzero(coarse.picks > 1e-9)
    levels = min(MOST_LEVELS, MOST_FLOW_VARIABLES // (2 * len(used) + 1))
    if with_flow and levels >= 8 and found.bound > 0:
        cuts.keep(coarse.cut_prices > 0)
        fine = _Program(offers, cuts, extras, unit=offers.budget // levels + 1).solve(used)
        found = min(found, fine, key=lambda one: one.bound)
    return found._replace(
        bound=max(found.bound, 0.0) * cuts.scale * (1 + 1e-12), gains=found.gains * cuts.scale
    )


class _Cuts:
    """Rows E[term] ≤ intercept + slopes · y, where y_i is the chance that offer i is taken. Values are over `scale`."""

    def __init__(self, offers: Offers, find_cuts: Callable[[Array], Any]) -> None:
        self._offers, self._find_cuts, self._fits = offers, find_cuts, offers.last_starts >= 0
        self.scale = 1.0
        intercepts, slopes = self._tightest(np.zeros(len(offers.items)))
        self.scale = float(intercepts.sum() + slopes.sum(axis=0).max()) or 1.0
        self.n_terms = len(intercepts)
        self.terms, self.intercepts = np.arange(self.n_terms), intercepts / self.scale
        self.slopes = sparse.csr_array(slopes / self.scale)
        self.add_broken(self._fits * 1.0, np.full(self.n_terms, np.inf))

    def add_broken(self, picks: Array, heights: Array) -> float:
        """Add the cuts that terms of these `heights` break at `picks`. Returns the sum of the heights they allow."""
        intercepts, slopes = self._tightest(picks)
        allowed = intercepts + slopes @ picks
        broken = np.flatnonzero(allowed < heights - 0.1 * TOLERANCE * allowed.mean())
        self.terms, self.intercepts = (
            np.append(self.terms, broken),
            np.append(self.intercepts, intercepts[broken]),
        )
        self.slopes = sparse.vstack([self.slopes, sparse.csr_array(slopes[broken])], format="csr")
        return float(np.minimum(allowed, heights).sum())

    def keep(self, chosen: Array) -> None:
        """Drop the other cuts, but never a term's first."""
        kept = np.union1d(np.flatnonzero(chosen), np.arange(self.n_terms))
        self.terms, self.intercepts, self.slopes = (
            self.terms[kept],
            self.intercepts[kept],
            self.slopes[kept],
        )

    def mixed(self, prices: Array) -> tuple[float, Array]:
        """One overestimate of all of f: for each term, the average of its cuts weighted by `prices`."""
        weights = prices + 1e-15 * (np.arange(len(prices)) < self.n_terms)
        weights /= np.bincount(self.terms, weights)[self.terms]
        return float(weights @ self.intercepts), weights @ self.slopes

    def _tightest(self, picks: Array) -> tuple[Array, Array]:
        offers = self._offers
        intercepts, slopes = self._find_cuts(
            np.add.reduceat(picks[:, None] * offers.chances, offers.firsts)
        )
        slopes = slopes[:, offers.items] if offers.are_grouped else slopes
        slopes = np.maximum(
            np.einsum("tij,ij->ti", slopes, offers.chances * self._fits[:, None]), 0
        )
        self.cells = slopes.size * offers.chances.shape[1]
        groups = np.arange(0, len(intercepts), -(-len(intercepts) // MOST_TERMS))
        return np.add.reduceat(intercepts, groups) / self.scale, np.add.reduceat(
            slopes, groups
        ) / self.scale


class _Program:
    """Maximizes the sum of the terms over y and the flow x(i, t), with spending counted in whole `unit`s.

    Rows: the expected cost; per level t, what starts there is at most what arrives; per offer, y_i ≤ Σ_t x(i, t); per
    item, Σ y ≤ 1; and the cuts. Offers enter when the prices say that they would help, and cuts when
    the solution breaks them.
    """

    def __init__(self, offers: Offers, cuts: _Cuts, extras: Array, unit: int) -> None:
        self._extras = extras / cuts.scale
        self._offers, self._cuts, self._levels = offers, cuts, offers.budget // unit + 1
        # Rounded down, so that every real episode stays legal.
        self._steps, self._last_starts = (
            np.minimum(offers.costs // unit, self._levels),
            offers.last_starts // unit,
        )
        self._cost_shares = offers.spending / max(offers.budget, 1)
        self._program = LinearProgram(np.zeros(0))
        self._program.add_columns(sparse.csc_array((0, cuts.n_terms)), np.inf, 1.0)
        limits = np.append(
            [1.0, 1.0],
            np.append(np.zeros(self._levels - 1), np.ones(len(offers.firsts) * offers.are_grouped)),
        )
        self._program.add_rows(sparse.csr_array((len(limits), cuts.n_terms)), limits)
        self._entered, self._pick_columns, self._cut_rows = (
            np.zeros(0, np.int64) for _ in range(3)
        )

    def first_offers(self) -> Array:
        """The best by stand-alone gain per cost, enough to fill the budget."""
        gains = self._cuts.slopes[: self._cuts.n_terms].sum(axis=0) + self._extras
        order = np.argsort(-gains / (self._cost_shares + 1e-18), kind="stable")
        order = order[self._last_starts[order] >= 0]
        return order[: int(np.searchsorted(self._cost_shares[order].cumsum(), 1)) + 10]

    def solve(self, chosen: Array) -> _Found:
        cuts, found = self._cuts, None
        for _ in range(max(min(MOST_ROUNDS, MOST_CUT_CELLS // cuts.cells), 2)):
            self._add_offers(chosen)
            self._add_cuts()
            solution, prices = self._program.solve(), np.maximum(self._program.row_prices(), 0)
            self.picks, self.cut_prices = np.zeros(len(self._offers.items)), prices[self._cut_rows]
            self.picks[self._entered] = solution[self._pick_columns].clip(0, 1)
            certified, profits = self._certify(prices[0], prices[1 : 1 + self._levels])
            found = certified if found is None or certified.bound < found.bound else found
            reached = (
                cuts.add_broken(self.picks, solution[: cuts.n_terms]) + self._extras @ self.picks
            )
            if found.bound - reached <= TOLERANCE * found.bound:
                break
            if self._offers.are_grouped:
                profits -= prices[1 + self._levels + self._offers.items]
            profits[self._entered] = 0
            room = (
                MOST_FLOW_VARIABLES // self._levels - len(self._entered)
                if self._levels > 1
                else len(profits)
            )
            best = np.argsort(-profits, kind="stable")[
                : max(min(10 + len(self._entered) // 4, room), 0)
            ]
            chosen = best[profits[best] > 1e-9]
            if not len(chosen) and len(cuts.terms) == len(self._cut_rows):
                break
        assert found is not None
        return found

    def _certify(self, budget_price: float, level_prices: Array) -> tuple[_Found, Array]:
        """The bound that these prices prove, and what each offer could add to it."""
        intercept, gains = self._cuts.mixed(self.cut_prices)
        onward = np.append(level_prices, np.zeros(self._levels))
        tolls = np.full(len(gains), np.inf)
        for level in range(self._levels):
            toll = level_prices[level] - (self._offers.chances * onward[level + self._steps]).sum(
                axis=1
            )
            np.minimum(tolls, toll, out=tolls, where=self._last_starts >= level)
        profits = np.maximum(gains + self._extras - budget_price * self._cost_shares - tolls, 0)
        by_item = np.maximum.reduceat(profits, self._offers.firsts)
        loads = np.where(self._last_starts >= 0, budget_price * self._cost_shares + tolls, 0)
        limit = float(budget_price + level_prices[0])
        return _Found(intercept + limit + float(by_item.sum()), gains, loads, limit), profits

    def _add_offers(self, chosen: Array) -> None:
        program, count = self._program, len(chosen)
        if not count:
            return
        links = program.n_rows + np.arange(count)
        program.add_rows(sparse.csr_array((count, program.n_columns)), np.zeros(count))
        slopes = self._cuts.slopes[: len(self._cut_rows)][:, chosen].tocoo()
        self._entered = np.append(self._entered, chosen)
        self._pick_columns = np.append(self._pick_columns, program.n_columns + np.arange(count))
        own = np.arange(count)
        picks = [
            (0, own, self._cost_shares[chosen]),
            (links, own, 1.0),
            (self._cut_rows[slopes.row], slopes.col, -slopes.data),
        ]
        picks += [
            (1 + self._levels + self._offers.items[chosen], own, 1.0)
        ] * self._offers.are_grouped
        program.add_columns(_matrix(picks, (program.n_rows, count)), 1.0, self._extras[chosen])

        owners, starts = np.nonzero(np.arange(self._levels) <= self._last_starts[chosen, None])
        columns, ends = np.arange(len(starts)), starts[:, None] + self._steps[chosen[owners]]
        chances = self._offers.chances[chosen[owners]] * (ends < self._levels)
        arrivals = (1 + np.minimum(ends, self._levels - 1), columns[:, None], -chances)
        flows = [(links[owners], columns, -1.0), (1 + starts, columns, 1.0), arrivals]
        program.add_columns(_matrix(flows, (program.n_rows, len(starts))), np.inf, 0.0)

    def _add_cuts(self) -> None:
        cuts, program, known = self._cuts, self._program, len(self._cut_rows)
        own, slopes = (
            np.arange(len(cuts.terms) - known),
            cuts.slopes[known:][:, self._entered].tocoo(),
        )
        self._cut_rows = np.append(self._cut_rows, program.n_rows + own)
        parts = [
            (own, cuts.terms[known:], 1.0),
            (slopes.row, self._pick_columns[slopes.col], -slopes.data),
        ]
        program.add_rows(_matrix(parts, (len(own), program.n_columns)), cuts.intercepts[known:])


def _matrix(parts: Any, shape: tuple[int, int]) -> Any:
    """A sparse matrix from (rows, columns, entries) triples that broadcast. Entries at one place add up."""
    flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
    rows, columns, entries = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
    return sparse.coo_array((entries, (rows, columns)), shape=shape)
