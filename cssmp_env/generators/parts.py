"""What the families share: the check of their sizes, the paper's cost rule, and Dirichlet draws."""

import numpy as np

from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_size
from ..utils.options import whole_number
from .rng_batch import RngBatch


def costs_from_shares(shares: Array, budget: int) -> Array:
    """The paper's ⌈max(C · share, 1)⌉. A product a rounding error above a whole number is that number."""
    return np.maximum(np.ceil(budget * shares * (1 - 1e-12)), 1)


def costs_from_shares_rounded_down(shares: Array, budget: int) -> Array:
    """Return ⌊max(C · share, 1)⌋, which the paper's experiments may have used (docs/paper.md)."""
    return np.maximum(np.floor(budget * shares * (1 + 1e-12)), 1)


def dirichlet(rng: RngBatch, alpha: float, rows: int, columns: int) -> Array:
    """(m, rows, columns) symmetric Dirichlet draws; several times faster than NumPy's own for a small alpha."""
    draws = rng.standard_gamma(alpha, (rows, columns))
    sums = draws.sum(axis=2, keepdims=True)
    if sums.min() < 1e-300:  # a whole row underflowed
        for at in np.flatnonzero(sums.min(axis=(1, 2)) < 1e-300).tolist():
            draws[at], sums[at] = rng.each[at].dirichlet(np.full(columns, alpha), rows), 1
    return np.divide(draws, sums, out=draws)


def check_sizes(generator: object, *fields: str) -> None:
    """Validate a generator's budget and the named fields: n_items, and any of n_states and a number of topics."""
    sizes = {field: whole_number(field, getattr(generator, field)) for field in fields}
    check_size(sizes.pop("n_items"), sizes.pop("n_states", 1), *sizes.values())
    whole_number("budget", getattr(generator, "budget"), 1, MAX_COST)  # noqa: B009
