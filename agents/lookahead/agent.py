"""The `lookahead` agent."""

import copy
from typing import Any, NamedTuple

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
from ..greedy.scoring import chain_gains
from ..work import group_work
from .belief_search import MOST_ITEMS, BeliefSearch, affordable_items, set_up_work
from .deadline import NO_DEADLINE, SLICE_WORK, Deadline, OutOfTimeError
from .outlook import Outlook
from .rollout_search import RolloutSearch, least_rollout_work
from .rollouts import Rollouts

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


class _Kind(NamedTuple):
    """What an instance has that makes its loops other compiled code."""

    has_scenarios: bool
    has_prerequisites: bool
    has_groups: bool


_loaded_loops: set[tuple[type, _Kind]] = set()  # by class of agent


class LookaheadAgent(MemoizingAgent):
    """Looks ahead from each decision: by a search over beliefs, by rollouts, or exactly.

    Args:
        effort: Scales all its work, and so its time.
        seed: Of its simulations, which share nothing with the episodes that it is scored on.
        endgame: Whether to solve the rest of an episode by dynamic programming once that is cheap.
            Turn it off to study the searches alone.
        time_limit: The most seconds for a decision, with any planning that it needs. It then takes
            the best action found so far, so its picks depend on the machine. A limit only cuts
            work short; raise `effort` to use more time. Loading and compiling its loops, which
            `reset` does once in a process, is not counted.
    """

    # Pickles may lack these.
    endgame = True
    time_limit: float | None = None
    _rollout_search: RolloutSearch | None = None
    _chain_agent: ChainGreedyAgent | None = None
    _least_rollout_work: float | None = None
    _is_exact_tried = False
    rollout_work_spent = 0.0  # in arithmetic steps, on all its decisions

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
            kind = _Kind(
                has_scenarios=scenario_count(instance) > 0,
                has_prerequisites=bool(instance.prerequisites),
                has_groups=bool(instance.group_limits),
            )
            self._load_loops(kind)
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
        self._rollout_search = None
        self._chain_agent = None
        self._least_rollout_work = None

    def _load_loops(self, kind: _Kind) -> None:
        """Run every loop that a decision may need on a tiny instance, so none compiles later."""
        if (type(self), kind) in _loaded_loops:
            return
        instance = _tiny_instance(kind)
        if not kind.has_scenarios:
            self.warm_up()
        OptimalAgent().plan(instance)
        unlimited = copy.deepcopy(self)
        unlimited.time_limit = None
        unlimited.effort = 1e-7  # too little for a search over beliefs, so it runs rollouts
        unlimited.endgame = False
        unlimited.plan(instance)
        no_picks = np.zeros(instance.n_items, np.int16)
        if kind.has_prerequisites:
            chain_gains(instance, no_picks)  # the loop of `ChainGreedyAgent`
        if suits_belief_search(instance):
            outlook = Outlook(instance, no_picks, NO_DEADLINE)
            BeliefSearch(outlook, instance.legal(no_picks), MOST_ITEMS).best_action(1, NO_DEADLINE)
        _loaded_loops.add((type(self), kind))

    def decide(self, states: Array, allowed: Array) -> int:
        """Return the best action found; see `MemoizingAgent.decide`."""
        instance = self.instance
        deadline = Deadline(self.time_limit)
        # Under a time limit this comes first: it gives an answer, and the speed of the objective.
        outlook = Outlook(instance, states, deadline) if deadline.is_set else None
        exact = self._exact_solver(deadline)
        if exact is not None:
            return exact.covering(states).best_action(states, allowed)
        if allowed.sum() == 1 and picks_never_hurt(instance):
            return int(allowed.argmax())
        outlook = outlook or Outlook(instance, states, deadline)
        try:
            deadline.check()
            return self._search(outlook, allowed, deadline)
        except OutOfTimeError:
            return self._greedy_action(outlook, allowed, deadline)

    def _greedy_action(self, outlook: Outlook, allowed: Array, deadline: Deadline) -> int:
        """Return the action to fall back on where no search can be afforded."""
        instance = self.instance
        can_be_slow = deadline.is_set and not (has_kernel(instance) and _has_small_groups(instance))
        if not instance.prerequisites or can_be_slow:
            return outlook.greedy_action(allowed)
        if self._chain_agent is None:
            self._chain_agent = ChainGreedyAgent()
            self._chain_agent.plan(instance)
        mask = np.append(allowed, True).astype(np.int8)
        return int(self._chain_agent.choose(outlook.episode.states[None], mask[None])[0])

    def _exact_solver(self, deadline: Deadline) -> Solver | None:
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

    def _search(self, outlook: Outlook, allowed: Array, deadline: Deadline) -> int:
        """Return the action of the best method that the work and the time afford."""
        instance = self.instance
        states = outlook.episode.states
        n_shortlisted = self._shortlist_length(outlook, deadline)
        is_ample = n_shortlisted >= min(len(outlook.items), AMPLE_SHORTLIST)
        prefers_beliefs = is_ample and self._searches_beliefs
        work = self._belief_work(outlook) if prefers_beliefs else self._rollout_work()

        if self.endgame:
            most_work = self._exact_work(work, deadline)
            endgame = solve(instance, states, most_work, use_knapsack_solver=False)
            if endgame.is_feasible:
                return endgame.best_action(states, allowed)
        if not prefers_beliefs and self._affords_rollouts(deadline):
            return self._action_by_rollouts(states, allowed, deadline)
        if is_ample or n_shortlisted >= SHORTEST_SHORTLIST:
            deadline.check()
            search = BeliefSearch(outlook, allowed, n_shortlisted)
            deadline.check()
            return search.best_action(self._belief_work(outlook), deadline)
        return self._greedy_action(outlook, allowed, deadline)

    def _shortlist_length(self, outlook: Outlook, deadline: Deadline) -> int:
        """Return how many items a search over beliefs can take in, or 0 if it does not apply."""
        if not suits_belief_search(self.instance):
            return 0
        work_in_time = deadline.affordable_work() - set_up_work(self.instance)
        work = min(self._belief_work(outlook), work_in_time)
        length = affordable_items(outlook, work / FEWEST_EXPANSIONS)
        # A shortlist that the budget could buy most of would hide that the budget is scarce.
        if length < len(outlook.items) and length < 2 * outlook.horizon():
            return 0
        return length

    def _affords_rollouts(self, deadline: Deadline) -> bool:
        most_work = min(MOST_ROLLOUT_WORK * max(self.effort, 1), deadline.affordable_work())
        if self._least_rollout_work is None:  # base policies are found from the start
            no_picks = np.zeros(self.instance.n_items, np.int16)
            outlook = Outlook(self.instance, no_picks, deadline)
            self._least_rollout_work = least_rollout_work(outlook, must_hold=deadline.is_set)
        return self._least_rollout_work <= most_work

    def _action_by_rollouts(self, states: Array, allowed: Array, deadline: Deadline) -> int:
        if self._rollout_search is None:
            self._rollout_search = RolloutSearch(
                self.instance, self.effort, self.seed, self._plan_work(), deadline.first_half()
            )
            deadline.resume()
        search = self._rollout_search
        rollouts, samples = search.rollouts_from(states, deadline)
        items = self._candidate_items(search, rollouts, allowed)
        action = search.best_action(rollouts, samples, items, self._rollout_work())
        self.rollout_work_spent += rollouts.work
        return action

    def _candidate_items(
        self, search: RolloutSearch, rollouts: Rollouts, allowed: Array
    ) -> list[int]:
        """Return the items that rollouts are to compare. The first wins any close call."""
        return search.candidate_items(rollouts, allowed)

    def _plan_work(self) -> float:
        if self.instance.is_deterministic:
            return self.effort * DETERMINISTIC_PLAN_WORK
        return self.effort * PLAN_WORK

    def _exact_work(self, search_work: float, deadline: Deadline) -> float:
        """Return the most work for an exact solution that replaces such a search."""
        if has_restrictions(self.instance):
            search_work *= RULES_EXACT_EFFORT
        return min(search_work, deadline.affordable_work())

    def _rollout_work(self) -> float:
        work = self.effort * DECISION_WORK
        if scenario_count(self.instance):
            work *= SCENARIO_EFFORT
        return work

    def _belief_work(self, outlook: Outlook) -> float:
        if not outlook.episode.states.any():
            return self.effort * SHARED_WORK * FIRST_PICK_EFFORT
        probability_seen = min(float(rounded(outlook.episode.scenario_weights[-1])), 1.0)
        return self.effort * (DECISION_WORK + SHARED_WORK * probability_seen)


def _has_small_groups(instance: Instance) -> bool:
    """Return whether `is_legal` can be asked of every item between two looks at the clock."""
    return group_work(instance) <= SLICE_WORK


def _tiny_instance(kind: _Kind) -> Instance:
    """Return an instance of this kind, outside the paper's model."""
    if kind.has_scenarios:
        plain = Prospects(n_regions=2, n_wells=4, n_surveys=2, budget=40)(np.random.default_rng(0))
    else:
        costs = [[1, 2]] * 4
        plain = Instance([[0.5, 0.5]] * 4, costs, 3, Linear(costs), overflow="forfeit")
    return Instance(
        **constructor_arguments(plain),
        requires={1: {0: None}} if kind.has_prerequisites else None,
        group_limits=[([2, 3], 1)] if kind.has_groups else None,
    )
