"""An instance's past cases as numbers, and the methods that are fitted to them."""

import functools

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.rules import required_budget
from cssmp_env.run_log import RunLog, Runs, Validation
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_LOGGED_ITEMS

from .episode import Terms
from .methods import METHODS, Method
from .state_numbers import payoff_rule, runs_in, tables_of, terms_for
from .validation import LEAST_CASES, MOST_PAST_CASES, cross_validate, past_cases

SPREAD_TOLERANCE = 1e-6
REMEMBERED_INSTANCES = 2


class History:
    """Past cases, and what has been learned from them so far.

    Args:
        runs: The (cases, n) past runs.
        terms: What new cases are played under.
        validation: What an import's cross-validation found, if there was one.
    """

    def __init__(self, runs: Runs, terms: Terms, validation: Validation | None = None) -> None:
        self.terms = terms
        self._runs = runs
        self._validation = validation
        self._past = past_cases(runs, terms)
        self._methods: dict[str, Method] = {}

    def method(self, name: str) -> Method:
        """Return one of `METHODS`, fitted to the past cases."""
        if name not in self._methods:
            self._methods[name] = METHODS[name](self._past, self.terms)
        return self._methods[name]

    def validation(self) -> Validation:
        """Return which method does best on held-out cases."""
        if self._validation is None or self._validation.method not in METHODS:
            self._validation = cross_validate(self._runs, self.terms)
        return self._validation


def history_of(instance: Instance) -> History | None:
    """Return the instance's run log, or else the cases behind its scenarios, or else None."""
    log = instance.run_log
    return _history_of(instance, None if log is None else log.validation)


# Each call of `advise` makes a new agent. Instances are equal whatever their validation found.
@functools.lru_cache(maxsize=REMEMBERED_INSTANCES)
def _history_of(instance: Instance, validation: Validation | None) -> History | None:
    if instance.run_log is not None:
        return History(instance.run_log.runs, terms_for(instance), validation)
    payoff = payoff_rule(instance)
    if payoff is None or instance.prerequisites or instance.group_limits:
        return None  # the methods know one number per state, and no rule but the budget
    cases = _blurred_cases(instance) if instance.n_items <= MAX_LOGGED_ITEMS else None
    if cases is None or len(cases) < LEAST_CASES:
        return None
    log = RunLog(*runs_in(cases, tables_of(instance)), payoff=payoff)
    required_units = required_budget(instance.probabilities, instance.costs, instance.overflow)
    required = required_units / 10**instance.cost_decimals
    return History(log.runs, terms_for(instance, log)._replace(required_budget=required))


def _blurred_cases(instance: Instance) -> Array | None:
    """Return the (cases, n) states that the scenarios are blurred copies of, or None.

    An instance from `--cases` does not record its cases. But with a blur of ε, a scenario has
    1 − ε more of its case's own state than a scenario without that state has. That spread is the
    same for all items, which marks such an instance.
    """
    probabilities = instance.scenario_probabilities
    weights = instance.scenario_weights
    if probabilities is None or weights is None:
        return None
    excess = probabilities - probabilities.min(axis=0)
    spread = excess.max()
    is_own_state = excess > spread - SPREAD_TOLERANCE
    varies = is_own_state.any(axis=(0, 2))
    n_unlike_items = np.count_nonzero(excess.max(axis=(0, 2)) > SPREAD_TOLERANCE)
    is_blurred = SPREAD_TOLERANCE < spread < 1 - SPREAD_TOLERANCE
    if not is_blurred or varies.sum() <= max(n_unlike_items / 2, 1):
        return None

    states = np.where(is_own_state.any(axis=2), is_own_state.argmax(axis=2) + 1, 0)
    states[:, ~varies] = instance.probabilities[~varies].argmax(axis=1) + 1
    # Equal cases share a scenario. Take the rarest to have happened once.
    n_cases = min(round(1 / weights[weights > 0].min()), MOST_PAST_CASES)
    counts = np.diff(np.round(weights.cumsum() * n_cases), prepend=0)
    return np.repeat(states, counts.astype(np.int64), axis=0)
