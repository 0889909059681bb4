"""Chooses the method that `auto` plays, by cross-validation on an instance's past cases."""

import functools
from itertools import islice

import numpy as np

from cssmp_agents.amounts import as_amount
from cssmp_env import Instance
from cssmp_env.core.rules import required_budget
from cssmp_env.run_log import FIXED_ORDER, RunLog, Runs, Validation
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_LOGGED_ITEMS
from cssmp_env.utils.text import counted

from ..cross_validation import N_FOLDS, folds_of, held_out_scores, paired_difference, scattered
from ..notation import in_users_units
from ..progress import Report
from ..tables.cases import are_whole
from .episode import MeasuredEpisode, Terms, best_with_hindsight, terms_of_instance
from .forecast import PastCases
from .methods import METHODS, SelectionMethod
from .states import payoff_rule, runs_in, state_tables_of

MIN_CASES = 10
# A method replaces a simpler one only if it leads by so many standard errors. A lead in a single
# case is exactly one, and must not pass by rounding.
LEAD_REQUIRED = 1.001
# These keep the work within about a minute, however large the log.
MAX_PAST_CASES = 2000
MAX_HELD_OUT_CASES = 500
MAX_PICKS = 200


class FittedMethods:
    """The methods for some past cases. Each is fitted when it is first needed.

    Args:
        runs: The (cases, n) past runs. Of a very long log, the methods learn from a sample.
        terms: What new cases are played under.
        validation: What an import's cross-validation found, if there was one.
    """

    def __init__(self, runs: Runs, terms: Terms, validation: Validation | None = None) -> None:
        self.runs = runs
        self.terms = terms
        self._validation = validation
        sample = np.sort(scattered(len(runs.costs))[:MAX_PAST_CASES])
        self._past = PastCases(runs.of_cases(sample), terms.scoring)
        self._methods: dict[str, SelectionMethod] = {}

    def method(self, name: str) -> SelectionMethod:
        """Return one of `METHODS`, fitted to the past cases."""
        if name not in self._methods:
            self._methods[name] = METHODS[name](self._past, self.terms)
        return self._methods[name]

    def validation(self) -> Validation:
        """Return which method does best on held-out cases."""
        if self._validation is None or self._validation.method not in METHODS:
            self._validation = cross_validate(self.runs, self.terms)
        return self._validation


def cross_validate(runs: Runs, terms: Terms, progress: Report | None = None) -> Validation:
    """Play every method on held-out cases, and keep the fixed order unless another beats it."""
    n_cases = len(runs.costs)
    if n_cases < MIN_CASES:
        return Validation(FIXED_ORDER, None, 0.0, 0.0, n_cases, terms.budget)

    def play_methods(training: Array, held_out: Array) -> Array:
        methods = map(FittedMethods(runs.of_cases(training), terms).method, METHODS)
        cases = [runs.of_cases(case) for case in held_out]
        return np.array([[_play(method, terms, case) for case in cases] for method in methods])

    folds = folds_of(n_cases)
    held_out = [fold[scattered(len(fold))[: MAX_HELD_OUT_CASES // N_FOLDS]] for fold in folds]
    table = held_out_scores(folds, held_out, play_methods, progress)
    returns = dict(zip(METHODS, table, strict=True))

    def beats(name: str, other: str) -> bool:
        lead = paired_difference(returns[name], returns[other])
        return lead.mean > LEAD_REQUIRED * lead.standard_error

    others = [name for name in METHODS if name != FIXED_ORDER]
    challenger = others[0]
    for name in others[1:]:
        if beats(name, challenger):
            challenger = name
    lead = paired_difference(returns[challenger], returns[FIXED_ORDER])
    # One overflow can swamp a method's lead. Any of them may show that there is one to be had.
    is_beaten = any(beats(name, FIXED_ORDER) for name in others)
    return Validation(
        method=challenger if is_beaten and lead.mean > 0 else FIXED_ORDER,
        challenger=challenger,
        gain=lead.mean,
        margin=lead.margin,
        n_cases=table.shape[1],
        budget=terms.budget,
    )


def _play(method: SelectionMethod, terms: Terms, case: Runs) -> float:
    # Once the best result is found, further picks cannot change the return.
    unbeatable = np.inf if terms.scoring.adds_up else best_with_hindsight(terms, case)
    if unbeatable == 0:
        return 0.0
    episode = MeasuredEpisode(terms)
    picks = episode.play(case, functools.partial(method.choose, episode.seen))
    for _ in islice(picks, MAX_PICKS):
        if episode.earned >= unbeatable:
            break
    return episode.earned


def verdict(validation: Validation, budget: float) -> str:
    """Say in a line what was chosen, and on what evidence, to a user who has this budget."""
    choice = METHODS[validation.method].description
    if validation.challenger is None:
        cases = counted(validation.n_cases, "past case")
        return f"the choice is {choice}: with {cases}, the log is too small to compare methods"

    cases = f"{validation.n_cases:,} held-out cases"
    if budget != validation.budget:
        cases += f" with a budget of {as_amount(validation.budget)}"
    sign = "+" if validation.gain >= 0 else ""
    gain = f"{sign}{as_amount(validation.gain, 2)} ± {as_amount(validation.margin, 2)}"
    subject = "it" if validation.method != FIXED_ORDER else "the best other method"
    line = (
        f"cross-validation chose {choice}: on {cases}, {subject} gained {gain} a case over the "
        "fixed order"
    )
    if abs(validation.gain) < validation.margin:
        line += ", so the log is too small to tell which is better"
    return line


def methods_for(instance: Instance) -> FittedMethods | None:
    """Return the methods for an instance's run log or its past cases, or None if it has none."""
    if instance.run_log is not None:
        return _methods_for_log(instance, instance.run_log.validation)
    cases = instance.cases
    if cases is None or not are_whole(cases.counts) or cases.counts.sum() < MIN_CASES:
        return None
    payoff = payoff_rule(instance)
    has_rules = instance.prerequisites or instance.group_limits
    if payoff is None or has_rules or instance.n_items > MAX_LOGGED_ITEMS:
        return None  # the methods know one number per state, and no rule but the budget

    # Of very many cases, each pattern keeps its share.
    n_kept = min(cases.counts.sum(), MAX_PAST_CASES)
    running_total = np.round(cases.counts.cumsum() / cases.counts.sum() * n_kept)
    states = np.repeat(cases.states, np.diff(running_total, prepend=0).astype(np.int64), axis=0)
    log = RunLog(*runs_in(states, state_tables_of(instance)), payoff=payoff)
    return _methods_for_cases(instance, log)


# Each call of `advise` makes a new agent, so fitted methods are kept. Instances are equal whatever
# their validation or their cases, which therefore are arguments of their own.
@functools.lru_cache(maxsize=2)
def _methods_for_log(instance: Instance, validation: Validation | None) -> FittedMethods:
    assert instance.run_log is not None
    return FittedMethods(instance.run_log.runs, terms_of_instance(instance), validation)


@functools.lru_cache(maxsize=2)
def _methods_for_cases(instance: Instance, log: RunLog) -> FittedMethods:
    required = required_budget(instance.probabilities, instance.costs, instance.overflow)
    budget = in_users_units(instance, instance.budget)
    return FittedMethods(log.runs, Terms(log.scoring, budget, in_users_units(instance, required)))
