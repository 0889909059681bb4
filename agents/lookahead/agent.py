"""The `lookahead` agent."""

from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import positive_number, whole_number
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.text import shown

from ..assumptions import is_knapsack, picks_never_hurt, scenario_count, suits_lazy_rollouts
from ..base import MemoizingAgent, make_first_pick
from ..exact.dynamic_program import DynamicProgram
from ..exact.optimal import BestEffortAgent, OptimalAgent, best_action
from ..greedy.rules import GreedyRule
from ..greedy.scoring import new_score_table
from ..samples import draw_samples, stratified
from .base_policies import find_base_policies
from .belief_rollouts import BeliefRollouts
from .halving import BLOCK, best_policy
from .lazy_rollouts import LazyRollouts
from .rollouts import Policy, Rollouts

# In arithmetic steps at effort 1.
DECISION_WORK = 1e7
PLAN_WORK = 5e8
DETERMINISTIC_PLAN_WORK = 3e9  # where every state is sure, the plan is the whole episode
SCENARIO_EFFORT = 6  # what a pick tells shows only in the mean of many rollouts
CANDIDATES = 12


class LookaheadAgent(MemoizingAgent):
    """Tries promising picks in simulation, each followed by good base policies, and takes the best.

    Args:
        effort: Scales all its work, and so its time.
        seed: Of its simulations, which share nothing with the episodes that it is scored on.
        endgame: Whether to solve the rest of an episode exactly once that is cheap. Turn it off to
            study the rollouts alone.
    """

    endgame = True  # for pickles that lack it

    def __init__(self, effort: float = 1.0, seed: int = 0, endgame: bool = True) -> None:
        if endgame not in (True, False):
            raise InputError(f"endgame must be true or false, not {shown(endgame)}")
        self.endgame = endgame
        self.effort = positive_number("effort", effort, 1000)
        self.seed = whole_number("seed", seed, 0)

    def options(self) -> dict[str, Any]:
        """Return its options, without an `endgame` that is on, as stored runs may lack that."""
        options = super().options()
        if self.endgame:
            del options["endgame"]
        return options

    def warm_up(self) -> None:
        """Compile or load the exact solver's loops, and those of the rollouts."""
        OptimalAgent().warm_up()
        make_first_pick(LookaheadAgent(effort=1e-4), n_items=30, budget=100)

    def plan(self, instance: Instance) -> None:
        """Find the base policies, and the first pick, which all episodes share."""
        if instance is not self._instance:
            super().plan(instance)
            no_picks = np.zeros(instance.n_items, np.int16)
            mask = np.append(instance.legal(no_picks), True).astype(np.int8)
            self.choose(no_picks[None], mask[None])

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        no_picks = np.zeros(instance.n_items, np.int16)
        work = self.effort * (DETERMINISTIC_PLAN_WORK if instance.is_deterministic else PLAN_WORK)
        self._exact: OptimalAgent | None = None
        if not instance.legal(no_picks).any():
            return
        if self.endgame and (
            is_knapsack(instance) or DynamicProgram(instance, no_picks, work / 4).is_feasible
        ):
            self._exact = BestEffortAgent()
            self._exact.plan(instance)
            return
        rng = generator_for(named_key("lookahead", self.seed))
        self._score_table = None if suits_lazy_rollouts(instance) else new_score_table(instance)
        self._samples = self._draw_samples(instance, rng)
        rollouts, samples = self._rollouts_from(instance, no_picks)
        self._base_policies = find_base_policies(rollouts, samples, rng, work)

    def decide(self, states: Array, allowed: Array) -> int:
        """Return the best action found; see `MemoizingAgent.decide`."""
        instance = self.instance
        if self._exact:
            return self._exact.decide(states, allowed)
        if allowed.sum() == 1 and picks_never_hurt(instance):
            return int(allowed.argmax())
        work = self.effort * DECISION_WORK
        if scenario_count(instance):
            work *= SCENARIO_EFFORT
        if self.endgame:
            endgame = DynamicProgram(instance, states, work)
            if endgame.is_feasible:
                return best_action(endgame, states, allowed)

        rollouts, samples = self._rollouts_from(instance, states)
        work *= _importance(rollouts)
        winner = best_policy(rollouts, self._policies_to_try(rollouts, allowed), samples, work)
        if winner.value > 0 or picks_never_hurt(instance):
            return int(winner.policy.order[0])
        return instance.n_items

    def _draw_samples(self, instance: Instance, rng: np.random.Generator) -> Array:
        """Return hidden states. With scenarios those depend on the belief, so uniform numbers."""
        n_items = instance.n_items
        n_scenarios = scenario_count(instance)
        if instance.is_deterministic and not n_scenarios:
            return draw_samples(instance, rng, 1)
        wanted_blocks = 64 * max(self.effort, 0.25)
        n_blocks = int(max(min(wanted_blocks, 2**25 / BLOCK / n_items), 1))
        if not n_scenarios:
            return np.concatenate([draw_samples(instance, rng, BLOCK) for _ in range(n_blocks)])
        # These are turned into states again for every decision, so there are fewer.
        affordable_blocks = 2**18 // (n_items + n_scenarios // 4) // BLOCK
        n_blocks = max(min(n_blocks, affordable_blocks), 1)
        return np.concatenate([stratified(rng, BLOCK, n_items + 1) for _ in range(n_blocks)])

    def _rollouts_from(self, instance: Instance, states: Array) -> tuple[Rollouts, Array]:
        """Return the rollouts from a realization, and the (m, n) hidden states to run them on."""
        if self._score_table is None:
            return LazyRollouts(instance, states), self._samples
        rollouts = BeliefRollouts(instance, states, self._score_table)
        if scenario_count(instance):
            return rollouts, rollouts.draw(self._samples)
        return rollouts, self._samples

    def _policies_to_try(self, rollouts: Rollouts, allowed: Array) -> list[Policy]:
        """Return each candidate pick followed by each base policy. The first is the incumbent."""
        items = self._candidate_items(rollouts, allowed)
        return [policy.after(item) for item in items for policy in self._base_policies]

    def _candidate_items(self, rollouts: Rollouts, allowed: Array) -> list[int]:
        """Return the base policies' own picks, and then the leaders of several rankings in turn."""

        def only_allowed(items: Array) -> Array:
            return items[allowed[items]]

        rankings = []
        if isinstance(rollouts, BeliefRollouts) and scenario_count(self.instance):
            rankings.append(only_allowed(rollouts.ranking(self._base_policies[0].rule)))
            rankings.append(only_allowed(rollouts.most_informative()))
        rankings += [only_allowed(policy.order) for policy in self._base_policies]
        rankings += [only_allowed(rollouts.ranking(GreedyRule(power))) for power in (0.0, 0.5, 1.0)]
        good_value = rankings[-1][: 2 * CANDIDATES]
        riskiest_first = np.argsort(-self.instance.worst_costs[good_value], kind="stable")
        rankings.append(good_value[riskiest_first])

        own_picks = [rollouts.first_pick(policy, allowed) for policy in self._base_policies]
        items = [item for item in own_picks if item < len(allowed)]
        for rank in range(CANDIDATES):
            items += [int(ranking[rank]) for ranking in rankings if rank < len(ranking)]
        if not items:  # every pick is expected to lose; the rollouts will say whether to stop
            return [int(allowed.argmax())]
        return list(dict.fromkeys(items))[:CANDIDATES]


def _importance(rollouts: Rollouts) -> float:
    """Return a factor for a decision's work. Early picks decide most of the return."""
    instance = rollouts.instance
    if rollouts.states.any():
        return 0.2 + rollouts.remaining_budget / max(instance.budget, 1)
    return 5 if scenario_count(instance) else 20  # the first pick is made once for all episodes
