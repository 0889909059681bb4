"""What the families share: the check of their sizes, the paper's cost rule, and Dirichlet draws."""

import numpy as np

from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_size
from ..utils.options import whole_number
from .rng_batch import RngBatch

# A cost within this relative distance of a whole number is taken for that number.
COST_TOLERANCE = 1e-12
# Gamma draws that sum to less than this have underflowed.
MIN_GAMMA_SUM = 1e-300


def check_sizes(*, budget: int, n_items: int, n_states: int = 1, **other_sizes: int) -> None:
    """Raise InputError unless a generator's sizes and budget are whole numbers within the limits.

    Args:
        budget: The generator's budget.
        n_items: Its number of items.
        n_states: Its number of states.
        **other_sizes: Its number of topics or clients, if any, under that argument's name.
    """
    sizes = {"n_items": n_items, "n_states": n_states, **other_sizes}
    check_size(*(whole_number(name, size) for name, size in sizes.items()))
    whole_number("budget", budget, 1, MAX_COST)


def costs_from_shares(shares: Array, budget: int) -> Array:
    """Return the paper's costs ⌈max(C · share, 1)⌉, for shares of the budget C."""
    return np.maximum(np.ceil(budget * shares * (1 - COST_TOLERANCE)), 1)


def costs_from_shares_rounded_down(shares: Array, budget: int) -> Array:
    """Return ⌊max(C · share, 1)⌋, which the paper's experiments may have used (docs/paper.md)."""
    return np.maximum(np.floor(budget * shares * (1 + COST_TOLERANCE)), 1)


def dirichlet(rng: RngBatch, alpha: float, rows: int, columns: int) -> Array:
    """Return an (m, rows, columns) array whose rows are symmetric Dirichlet(alpha) draws.

    For a small alpha, this is several times faster than NumPy's own method.
    """
    draws = rng.standard_gamma(alpha, (rows, columns))
    sums = draws.sum(axis=2, keepdims=True)
    if sums.min() < MIN_GAMMA_SUM:
        # NumPy's method does not underflow, so it draws those instances again.
        for instance in np.flatnonzero(sums.min(axis=(1, 2)) < MIN_GAMMA_SUM).tolist():
            draws[instance] = rng.each[instance].dirichlet(np.full(columns, alpha), rows)
            sums[instance] = 1
    draws /= sums
    return draws
