"""An agent's decision tree, which grows as it is followed, and the part of it that a plan shows."""

import heapq
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cssmp_agents.assumptions import scenario_count
from cssmp_agents.base import Agent, RandomAgent, is_built_in
from cssmp_agents.exact.solver import Solver
from cssmp_agents.greedy import GreedyAgent
from cssmp_agents.lookahead.agent import DECISION_WORK, PLAN_WORK, LookaheadAgent
from cssmp_agents.observations import Observer
from cssmp_agents.registry import make_agent
from cssmp_agents.work import work_per_item
from cssmp_env import InputError, Instance, Simulator
from cssmp_env.core.rules import fits
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array

from ..advice.next_pick import ask_agent, can_gain
from ..notation import in_users_units, quoted_item
from ..progress import Report
from .figures import Node, Outcome

# In arithmetic steps, as in work.py.
ALL_DECISIONS_WORK = 2.4e10  # about 20 seconds
ASKING_WORK = 5e5  # to show an agent an observation
PREREQUISITE_WORK = 1e4  # for each, to check it or to find what it still locks
SCENARIO_SLOWDOWN = 3  # between that of a search over beliefs, and that of rollouts

MAX_PICKS_DEEP = 100  # readers of JSON and HTML limit how deeply these may nest


class Branch(NamedTuple):
    """A path from the root of a tree.

    Two paths part where one item turns out in two ways, so they never come to the same state.

    Attributes:
        state: Where it ends.
        result: The return so far.
        spent: The cost so far, in whole units.
        chance: The probability of the whole path.
        parent: The path without its last outcome, or None at the root.
        probability: The probability of the last outcome, given the parent.
        reward: What the last pick paid.
        overflowed: Whether the last pick overflowed.
    """

    state: State
    result: float
    spent: int
    chance: float = 1.0
    parent: "Branch | None" = None
    probability: float = 1.0
    reward: float = 0.0
    overflowed: bool = False

    def states_on_the_way(self) -> list[State]:
        """Return the states from the root's up to its own."""
        path = [self]
        while (parent := path[-1].parent) is not None:
            path.append(parent)
        return [branch.state for branch in reversed(path)]


class PlanTree(ABC):
    """One action for each state. It is chosen once, so all figures are those of the same plan.

    Args:
        instance: The instance.
        state: The state at the root. If it is terminated, the last pick has overflowed.

    Attributes:
        agent_name: Whose tree it is.
        affordable_decisions: As many as a plan may take at effort 1. Work is not measured in
            seconds, so that a plan is the same on every machine.
        drew_numbers: Whether the agent has used random numbers.
        stop: The action that stops.
        root: The branch of no further picks.
        actions: The decisions made so far.
        n_decisions: Their number, in which a slow one counts as several.
    """

    agent_name: str
    affordable_decisions: float
    drew_numbers = False

    def __init__(self, instance: Instance, state: State) -> None:
        self.instance = instance
        self.stop = instance.n_items
        self.actions: dict[State, int] = {}
        self.n_decisions = 0.0
        self._simulator = Simulator(instance)
        states = state.states
        self.root = Branch(
            state._replace(terminated=state.terminated or not instance.legal(states).any()),
            result=instance.value(states) - instance.value(np.zeros_like(states)),
            spent=instance.budget if state.terminated else instance.spent(states),
        )

    def action(self, branch: Branch) -> int:
        """Return the item to pick, or n to stop. Like `advise`, it stops once nothing can gain."""
        state = branch.state
        if state.terminated:
            return self.stop
        if state not in self.actions:
            self.n_decisions += 1
            states = state.states.copy()  # compiled code is typed for arrays that it may write
            goes_on = can_gain(self.instance, states)
            self.actions[state] = self._decide(branch, states) if goes_on else self.stop
        return self.actions[state]

    def children(self, branch: Branch) -> list[Branch]:
        """Return where the branch's pick can lead, in the order of the item's states."""
        item = self.action(branch)
        if item == self.stop:
            return []
        children = []
        for probability, state, reward, _ in self._simulator.outcomes(branch.state, item):
            revealed = state.states[item]
            overflowed = bool(revealed == 0)
            if overflowed:
                spent = self.instance.budget
            else:
                spent = branch.spent + int(self.instance.costs[item, revealed - 1])
            result = branch.result + reward
            if abs(result) <= 1e-12 * abs(reward):  # 0.3 − 0.1 − 0.2 must not be a tiny loss
                result = 0.0
            chance = branch.chance * probability
            child = Branch(state, result, spent, chance, branch, probability, reward, overflowed)
            children.append(child)
        return children

    @abstractmethod
    def _decide(self, branch: Branch, states: Array) -> int:
        """Return a legal action at the end of a branch, whose (n,) realization is given too."""


class OptimalTree(PlanTree):
    """Solves what can follow the root. That may be within reach when the instance is not."""

    agent_name = "optimal"
    affordable_decisions = 1_000_000

    def __init__(self, solver: Solver, state: State) -> None:
        super().__init__(solver.instance, state)
        self._solver = solver

    def _decide(self, branch: Branch, states: Array) -> int:
        return self._solver.best_action(states, self.instance.legal(states))


class AgentTree(PlanTree):
    """Asks an agent.

    Each episode begins with the same seed, so an agent that acts at random gives one fixed plan. A
    built-in agent is shown only the present observation, as in `advise`. Any other may have a
    memory, so it is first led through the states before.

    `solving_work` is what an exact solution would take. If that is little, so is any decision.
    """

    def __init__(
        self, agent: str | Agent, instance: Instance, state: State, seed: int, solving_work: float
    ) -> None:
        super().__init__(instance, state)
        self.agent_name = agent if isinstance(agent, str) else type(agent).__name__
        self._agent = make_agent(agent) if isinstance(agent, str) else agent
        self._may_remember = not is_built_in(self._agent)
        asking_work = ASKING_WORK + 2 * instance.n_items * work_per_item(instance)
        asking_work += PREREQUISITE_WORK * len(instance.prerequisites)
        self._usual_work = asking_work + self._deciding_work(solving_work)
        self.affordable_decisions = ALL_DECISIONS_WORK / self._usual_work
        self._observer = Observer(instance)
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._unused_rng_state = self._rng.bit_generator.state
        self._last_shown: State | None = None

    def _decide(self, branch: Branch, states: Array) -> int:
        if not self._may_remember:
            self._begin_episode([])
        elif branch.parent is None or branch.parent.state != self._last_shown:
            self._begin_episode(branch.states_on_the_way())
        self._last_shown = branch.state
        work_before = self._rollout_work_spent()
        action = self._ask(states)
        work = self._rollout_work_spent() - work_before
        self.n_decisions += max(work / self._usual_work - 1, 0)
        self.drew_numbers |= self._rng.bit_generator.state != self._unused_rng_state
        return action

    def _rollout_work_spent(self) -> float:
        """Return `lookahead`'s count. If its base policies differ in speed, it far overspends."""
        return self._agent.rollout_work_spent if isinstance(self._agent, LookaheadAgent) else 0.0

    def _begin_episode(self, path: list[State]) -> None:
        """Reset the agent, and lead it up to the last state of the path."""
        self._rng = np.random.default_rng(self._seed)
        self._agent.reset(self.instance, self._rng)
        for state in path[:-1]:
            if self._ask(state.states.copy()) != self.actions[state]:
                raise InputError(
                    "the agent picked another item when an episode was repeated, so it has no one "
                    "plan to show. It must take its random numbers from the rng that reset() is "
                    "given, and forget earlier episodes there"
                )

    def _ask(self, states: Array) -> int:
        is_legal = self.instance.legal(states)
        action = ask_agent(self._agent, self._observer, states, is_legal)
        if action != self.stop and not is_legal[action]:
            name = quoted_item(self.instance, action)
            raise InputError(f"the agent chose {name} where it may not be picked")
        return action

    def _deciding_work(self, solving_work: float) -> float:
        """Return about the steps of a decision. An unknown agent counts as `lookahead`."""
        if self._may_remember:
            return DECISION_WORK
        is_small = solving_work <= PLAN_WORK / 4  # even `lookahead` then only looks it up
        if is_small or isinstance(self._agent, (GreedyAgent, RandomAgent)):
            return 0.0
        if not isinstance(self._agent, LookaheadAgent):
            return DECISION_WORK / 4
        slowdown = SCENARIO_SLOWDOWN if scenario_count(self.instance) else 1
        return DECISION_WORK * self._agent.effort * slowdown


def action_name(instance: Instance, action: int) -> str | None:
    """Return an item's name, or None for stopping."""
    return None if action == instance.n_items else instance.item_name(action)


def likeliest_part(
    tree: PlanTree,
    most_branches: int,
    expected_gains: Mapping[State, float] | None,
    report: Report,
) -> Node:
    """Return the likeliest decisions of a tree, with the outcomes marked at which it is cut.

    Args:
        tree: The plan.
        most_branches: No pick is added once there are so many. A sure pick does not branch.
        expected_gains: The expected further return at each pick of the plan, if that is known.
        report: Hears of the progress.
    """
    instance = tree.instance
    # The outcomes that nothing follows yet, by falling chance and then by their order of arrival.
    waiting: list[tuple[float, int, Branch, Outcome]] = []
    arrivals = itertools.count()
    n_branches = 0

    def outcome_of(branch: Branch, state_name: str) -> Outcome:
        expected = None
        if expected_gains is not None:
            expected = branch.result + expected_gains.get(branch.state, 0.0)
        outcome = Outcome(
            state=state_name,
            probability=branch.probability,
            gain=branch.reward,
            result=branch.result,
            budget_left=in_users_units(instance, instance.budget - branch.spent),
            overflowed=branch.overflowed,
            expected=expected,
            cut=not branch.state.terminated,  # until what follows it is added
        )
        if outcome.cut:
            heapq.heappush(waiting, (-branch.chance, next(arrivals), branch, outcome))
        return outcome

    def node_at(branch: Branch) -> Node:
        nonlocal n_branches
        item = tree.action(branch)
        if item == tree.stop:
            return Node(pick=None, outcomes=[], chance=branch.chance, rank=0)
        children = tree.children(branch)
        if len(children) > 1:
            n_branches += len(children)
        outcomes = list(map(outcome_of, children, _state_names(instance, branch, item, children)))
        return Node(instance.item_name(item), outcomes, branch.chance, rank=n_branches)

    root = node_at(tree.root)
    while waiting:
        _, _, branch, outcome = heapq.heappop(waiting)
        has_room = n_branches < most_branches and len(branch.states_on_the_way()) <= MAX_PICKS_DEEP
        is_known_to_stop = tree.actions.get(branch.state) == tree.stop
        if has_room or is_known_to_stop:
            outcome.next = node_at(branch)
            outcome.cut = False
            report(n_branches / most_branches)
    return root


def _state_names(
    instance: Instance, branch: Branch, item: int, children: list[Branch]
) -> list[str]:
    """Return the name of the picked item's state that leads to each child."""
    states = [int(child.state.states[item]) for child in children]
    if not all(states):  # a state that overflows is not in the next realization
        is_possible = instance.belief(branch.state.states)[item] > 0
        overflows = ~fits(instance.costs[item], instance.budget - branch.spent)
        overflowing = iter((np.flatnonzero(is_possible & overflows) + 1).tolist())
        states = [state or next(overflowing) for state in states]
    return [instance.state_name(item, state) for state in states]
