"""The greedy agent with a fixed rule."""

import numbers
from collections.abc import Sequence

import numpy as np

from cssmp_env import InputError, Instance, Linear
from cssmp_env.core.state import new_episode
from cssmp_env.instance import problem_of
from cssmp_env.jit import run
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from ..assumptions import expected_costs_are_fixed, has_kernel, scores_only_fall
from ..base import BatchAgent
from .scoring import (
    GreedyRule,
    Scorer,
    made_lazy,
    new_score_memory,
    new_scorer,
    score_items,
    write_actions,
)


class GreedyAgent(BatchAgent):
    """Picks the legal item with the best score, the lowest among equals, until none is legal.

    Δ is an item's marginal gain and c its cost. Means are by the belief, and a state that would
    overflow gains 0 and costs what remains. An item with E[Δ] < 0 is never picked, and if only such
    items are legal the agent stops.

    Args:
        exponent: The score is E[Δ] / E[c]^exponent. With 1 it is the paper's (7).
        mean_ratio: Whether the score is E[Δ / c^exponent] instead. With 1 that is the paper's (6).
        lazy: Whether to skip items whose earlier score cannot win. That is exact for a submodular
            f, so by default it is on for the built-in objectives and off for others. It does not
            apply outside the paper's model.
    """

    deterministic = True
    _follows_chains = False
    exponent: float
    mean_ratio: bool
    lazy: bool | None

    def __init__(
        self, exponent: float = 1.0, mean_ratio: bool = False, lazy: bool | None = None
    ) -> None:
        if not isinstance(exponent, numbers.Real) or not 0 <= exponent <= 10:
            raise InputError(f"exponent must be a number from 0 to 10, not {short_repr(exponent)}")
        for name, flag in (("mean_ratio", mean_ratio), ("lazy", lazy)):
            if flag not in (None, True, False):
                raise InputError(f"{name} must be true or false, not {short_repr(flag)}")
        self.exponent = exponent
        self.mean_ratio = mean_ratio
        self.lazy = lazy

    def _plan(self, instance: Instance) -> None:
        self.rule = self._rule_for(instance)
        self._problem = problem_of(instance)
        self._scratch = new_episode(self._problem)
        self._scorer = self._new_scorer(instance)

    def _rule_for(self, instance: Instance) -> GreedyRule:
        return GreedyRule(float(self.exponent), bool(self.mean_ratio))

    def _new_scorer(self, instance: Instance) -> Scorer:
        is_lazy = scores_only_fall(instance) if self.lazy is None else self.lazy
        only_divides = self.rule == GreedyRule(self.rule.exponent, self.rule.mean_ratio)
        has_fixed_costs = expected_costs_are_fixed(instance) and (is_lazy or only_divides)
        scorer = new_scorer(instance, self.rule, has_fixed_costs, self._follows_chains)
        if not has_fixed_costs:
            return scorer
        is_linear = isinstance(instance.objective, Linear) and has_kernel(instance)
        scorer = scorer._replace(trusts_mask=True, ignores_picks=is_linear)
        if not (is_lazy or is_linear):
            return scorer
        _, first_scores = score_items(self._problem, scorer, np.zeros(instance.n_items, np.int16))
        return made_lazy(scorer, first_scores)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._memory = new_score_memory(len(rngs), self.instance.n_items)

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        actions = np.empty(len(states), np.int64)
        run(
            write_actions,
            self._problem,
            self._scratch,
            self._scorer,
            self._memory,
            states,
            masks,
            actions,
        )
        return actions


class ChainGreedyAgent(GreedyAgent):
    """Scores an item by the best chain that it starts: E[chain's gain] / E[chain's cost]^exponent.

    A chain is a later item and all that it still requires. It counts only if it keeps the group
    limits and fits the remaining budget. An item is also a chain by itself, so without
    prerequisites this is `GreedyAgent`.

    Args:
        exponent: 1 ranks by gain per cost, and 0 by gain.
    """

    _follows_chains = True

    def __init__(self, exponent: float = 1.0) -> None:
        super().__init__(exponent)


class FixedRuleAgent(GreedyAgent):
    """Plays any one `GreedyRule`, on single items or on chains too."""

    def __init__(self, rule: GreedyRule, follows_chains: bool = False) -> None:
        super().__init__()
        self.rule = rule
        self._follows_chains = follows_chains

    def _rule_for(self, instance: Instance) -> GreedyRule:
        return self.rule
