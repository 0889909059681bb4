"""The `lookahead` agent."""

import copy
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance, Linear, Prospects
from cssmp_env.instance import constructor_arguments
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import positive_number, whole_number
from cssmp_env.utils.text import short_repr
from cssmp_env.utils.ties import rounded

from ..assumptions import (
    has_kernel,
    has_restrictions,
    picks_never_hurt,
    scenario_count,
    suits_belief_search,
)
from ..base import MemoizingAgent, make_first_pick
from ..exact.optimal import OptimalAgent, solve
from ..exact.solver import Solver
from ..greedy import ChainGreedyAgent
from ..rollouts import Rollouts
from ..work import NO_DEADLINE, SLICE_WORK, DecisionDeadline, OutOfTimeError, group_work
from .belief_search import MOST_ITEMS, BeliefSearch, affordable_items, set_up_work
from .myopic import MyopicValues
from .rollout_search import RolloutSearch, least_rollout_work

# In arithmetic steps at effort 1.
DECISION_WORK = 1e7
PLAN_WORK = 5e8
DETERMINISTIC_PLAN_WORK = 3e9  # where every state is sure, the plan is the whole episode
SCENARIO_EFFORT = 6  # what a pick tells shows only in the mean of many rollouts
# A search over beliefs gets this much more, times the probability of what has been seen. A
# decision is remembered, so one that many episodes share is worth more work.
SHARED_WORK = 2.5e8
FIRST_PICK_EFFORT = 4
# Under prerequisites and group limits the greedy rules, and so the rollouts that follow them, lose
# more. An exact solution is then worth this many times its usual work.
RULES_EXACT_EFFORT = 8

# Rollouts are not begun if the fewest of them take more than this, at an effort of up to 1.
MOST_ROLLOUT_WORK = 4e9
KNAPSACK_WORK = 5e9  # about the most that the knapsack solver takes

FEWEST_EXPANSIONS = 2  # a shortlist is cut until a search can afford so many
AMPLE_SHORTLIST = 24  # with fewer items, rollouts over all items do better
SHORTEST_SHORTLIST = 3
LONGEST_TIME_LIMIT = 10**6


# The classes of agent, and the kinds of instance, whose loops this process has loaded.
_loaded_loops: set[tuple[type, bool, bool, bool]] = set()


class LookaheadAgent(MemoizingAgent):
    """Looks ahead from each decision, by the first of these methods that its work affords.

    1. The exact solution, once the rest of the episode is small enough.
    2. A search over beliefs, with scenarios but no prerequisites or group limits.
    3. Rollouts, with independent items or such rules, and where the tree of beliefs is too large.
    4. The pick of `greedy-chain`, where even 64 rollouts would take many seconds.

    Work is counted in arithmetic steps and not in seconds, so a slow machine makes the same picks.

    Args:
        effort: Scales all its work, and so its time.
        seed: Of its simulations, which share nothing with the episodes that it is scored on.
        endgame: Whether to solve the rest of an episode by dynamic programming once that is cheap.
            Turn it off to study the searches alone.
        time_limit: The most seconds for a decision, with any planning that it needs. It then takes
            the best action found so far, so its picks depend on the machine. A limit only cuts
            work short; raise `effort` to use more time. Loading and compiling its loops, which
            `reset` does once in a process, is not counted. No limit can be shorter than one look at
            all the items, and an objective in plain Python is never interrupted within a call.
    """

    _searches_beliefs = True

    def __init__(
        self,
        effort: float = 1.0,
        seed: int = 0,
        endgame: bool = True,
        time_limit: float | None = None,
    ) -> None:
        if endgame not in (True, False):
            raise InputError(f"endgame must be true or false, not {short_repr(endgame)}")
        self.endgame = endgame
        self.effort = positive_number("effort", effort, 1000)
        self.seed = whole_number("seed", seed, 0)
        self.rollout_work_spent = 0.0  # in arithmetic steps, on all its decisions
        self.time_limit: float | None = None
        if time_limit is not None:
            self.time_limit = positive_number("time_limit", time_limit, LONGEST_TIME_LIMIT)
            self.deterministic = False

    def options(self) -> dict[str, Any]:
        """Return its options, without the defaults that stored runs may lack."""
        options = super().options()
        if self.endgame:
            del options["endgame"]
        if self.time_limit is None:
            del options["time_limit"]
        return options

    def warm_up(self) -> None:
        """Compile or load the exact solver's loops, and those of the rollouts."""
        OptimalAgent().warm_up()
        make_first_pick(LookaheadAgent(effort=1e-4), n_items=30, budget=100)

    def plan(self, instance: Instance) -> None:
        """Find the first pick, which all episodes share. With a time limit, only load its loops."""
        if instance is self._instance:
            return
        if self.time_limit is not None:
            self._load_loops(instance)
            super().plan(instance)
            return
        super().plan(instance)
        no_picks = np.zeros(instance.n_items, np.int16)
        mask = np.append(instance.legal(no_picks), True).astype(np.int8)
        self.choose(no_picks[None], mask[None])

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._exact: Solver | None = None
        self._is_exact_tried = False
        self._rollout_search: RolloutSearch | None = None
        self._chain_agent: ChainGreedyAgent | None = None
        self._least_rollout_work: float | None = None

    def _load_loops(self, instance: Instance) -> None:
        """Run every loop that a decision may need on a tiny instance, so none compiles later."""
        has_scenarios = scenario_count(instance) > 0
        kind = (has_scenarios, bool(instance.prerequisites), bool(instance.group_limits))
        if (type(self), *kind) in _loaded_loops:
            return
        tiny = _tiny_instance(*kind)
        if not has_scenarios:
            self.warm_up()
        OptimalAgent().plan(tiny)
        unlimited = copy.deepcopy(self)
        unlimited.time_limit = None
        unlimited.effort = 1e-7  # too little for a search over beliefs, so it runs rollouts
        unlimited.endgame = False
        unlimited.plan(tiny)
        if suits_belief_search(tiny):
            no_picks = np.zeros(tiny.n_items, np.int16)
            myopic = MyopicValues(tiny, no_picks, NO_DEADLINE)
            BeliefSearch(myopic, tiny.legal(no_picks), MOST_ITEMS).best_action(1, NO_DEADLINE)
        _loaded_loops.add((type(self), *kind))

    def decide(self, states: Array, allowed: Array) -> int:
        """Return the best action found; see `MemoizingAgent.decide`."""
        instance = self.instance
        deadline = DecisionDeadline(self.time_limit)
        # Under a time limit this comes first: it gives an answer, and the speed of the objective.
        myopic = MyopicValues(instance, states, deadline) if deadline.is_set else None
        exact = self._exact_solver(deadline)
        if exact is not None:
            return exact.covering(states).best_action(states, allowed)
        if allowed.sum() == 1 and picks_never_hurt(instance):
            return int(allowed.argmax())
        myopic = myopic or MyopicValues(instance, states, deadline)
        try:
            deadline.check()
            return self._search(myopic, allowed, deadline)
        except OutOfTimeError:
            return self._greedy_action(myopic, allowed, deadline)

    def _greedy_action(
        self, myopic: MyopicValues, allowed: Array, deadline: DecisionDeadline
    ) -> int:
        """Return the action to fall back on where no search can be afforded."""
        instance = self.instance
        # Chains are followed without a look at the clock.
        is_quick = has_kernel(instance) and group_work(instance) <= SLICE_WORK
        if not instance.prerequisites or (deadline.is_set and not is_quick):
            return myopic.greedy_action(allowed)
        if self._chain_agent is None:
            self._chain_agent = ChainGreedyAgent()
            self._chain_agent.plan(instance)
        mask = np.append(allowed, True).astype(np.int8)
        return int(self._chain_agent.choose(myopic.episode.states[None], mask[None])[0])

    def _exact_solver(self, deadline: DecisionDeadline) -> Solver | None:
        """Return a solver of the whole instance, if that is cheap."""
        if self._is_exact_tried or not self.endgame:
            return self._exact
        solver = solve(
            self.instance,
            most_work=self._exact_work(self._plan_work() / 4, deadline),
            use_knapsack_solver=deadline.affordable_work() >= KNAPSACK_WORK,
            needs_proof=False,
        )
        if solver.is_feasible:
            solver.value(np.zeros(self.instance.n_items, np.int16))  # solves all episodes' start
            self._exact = solver
        self._is_exact_tried = True
        return self._exact

    def _search(self, myopic: MyopicValues, allowed: Array, deadline: DecisionDeadline) -> int:
        """Return the action of the best method that the work and the time afford."""
        instance = self.instance
        states = myopic.episode.states
        n_shortlisted = self._shortlist_length(myopic, deadline)
        is_ample = n_shortlisted >= min(len(myopic.items), AMPLE_SHORTLIST)
        prefers_beliefs = is_ample and self._searches_beliefs
        work = self._belief_work(myopic) if prefers_beliefs else self._rollout_work()

        if self.endgame:
            most_work = self._exact_work(work, deadline)
            endgame = solve(instance, states, most_work, use_knapsack_solver=False)
            if endgame.is_feasible:
                return endgame.best_action(states, allowed)
        if not prefers_beliefs and self._affords_rollouts(deadline):
            return self._action_by_rollouts(myopic, allowed, deadline)
        if is_ample or n_shortlisted >= SHORTEST_SHORTLIST:
            deadline.check()
            search = BeliefSearch(myopic, allowed, n_shortlisted)
            deadline.check()
            return search.best_action(self._belief_work(myopic), deadline)
        return self._greedy_action(myopic, allowed, deadline)

    def _shortlist_length(self, myopic: MyopicValues, deadline: DecisionDeadline) -> int:
        """Return how many items a search over beliefs can take in, or 0 if it does not apply."""
        if not suits_belief_search(self.instance):
            return 0
        work_in_time = deadline.affordable_work() - set_up_work(self.instance)
        work = min(self._belief_work(myopic), work_in_time)
        length = affordable_items(myopic, work / FEWEST_EXPANSIONS)
        # A shortlist that the budget could buy most of would hide that the budget is scarce.
        if length < len(myopic.items) and length < 2 * myopic.horizon():
            return 0
        return length

    def _affords_rollouts(self, deadline: DecisionDeadline) -> bool:
        most_work = min(MOST_ROLLOUT_WORK * max(self.effort, 1), deadline.affordable_work())
        if self._least_rollout_work is None:  # base policies are found from the start
            no_picks = np.zeros(self.instance.n_items, np.int16)
            myopic = MyopicValues(self.instance, no_picks, deadline)
            self._least_rollout_work = least_rollout_work(myopic, must_hold=deadline.is_set)
        return self._least_rollout_work <= most_work

    def _action_by_rollouts(
        self, myopic: MyopicValues, allowed: Array, deadline: DecisionDeadline
    ) -> int:
        if self._rollout_search is None:
            self._rollout_search = RolloutSearch(
                self.instance, self.effort, self.seed, self._plan_work(), deadline.first_half()
            )
            deadline.resume()
        search = self._rollout_search
        rollouts = search.rollouts_from(myopic.episode.states, deadline)
        items = self._candidate_items(search, rollouts, myopic, allowed)
        action = search.best_action(rollouts, items, self._rollout_work())
        self.rollout_work_spent += rollouts.work
        return action

    def _candidate_items(
        self, search: RolloutSearch, rollouts: Rollouts, myopic: MyopicValues, allowed: Array
    ) -> list[int]:
        """Return the items that rollouts are to compare. The first wins any close call."""
        return search.candidate_items(rollouts, myopic, allowed)

    def _plan_work(self) -> float:
        if self.instance.is_deterministic:
            return self.effort * DETERMINISTIC_PLAN_WORK
        return self.effort * PLAN_WORK

    def _exact_work(self, search_work: float, deadline: DecisionDeadline) -> float:
        """Return the most work for an exact solution that replaces such a search."""
        if has_restrictions(self.instance):
            search_work *= RULES_EXACT_EFFORT
        return min(search_work, deadline.affordable_work())

    def _rollout_work(self) -> float:
        work = self.effort * DECISION_WORK
        if scenario_count(self.instance):
            work *= SCENARIO_EFFORT
        return work

    def _belief_work(self, myopic: MyopicValues) -> float:
        if not myopic.episode.states.any():
            return self.effort * SHARED_WORK * FIRST_PICK_EFFORT
        probability_seen = min(float(rounded(myopic.episode.scenario_weights[-1])), 1.0)
        return self.effort * (DECISION_WORK + SHARED_WORK * probability_seen)


def _tiny_instance(has_scenarios: bool, has_prerequisites: bool, has_groups: bool) -> Instance:
    """Return an instance of this kind, outside the paper's model."""
    if has_scenarios:
        plain = Prospects(n_regions=2, n_wells=4, n_surveys=2, budget=40)(np.random.default_rng(0))
    else:
        costs = [[1, 2]] * 4
        plain = Instance([[0.5, 0.5]] * 4, costs, 3, Linear(costs), overflow="forfeit")
    return Instance(
        **constructor_arguments(plain),
        requires={1: {0: None}} if has_prerequisites else None,
        group_limits=[([2, 3], 1)] if has_groups else None,
    )
