"""Who makes a plan's decisions, and how many of them can be afforded."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from cssmp_agents.assumptions import scenario_count
from cssmp_agents.base import Agent, RandomAgent, is_built_in
from cssmp_agents.greedy import GreedyAgent
from cssmp_agents.lookahead.agent import DECISION_WORK, PLAN_WORK, LookaheadAgent
from cssmp_agents.observations import Observer
from cssmp_agents.registry import make_agent
from cssmp_agents.work import work_per_item
from cssmp_env import InputError
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from ..advice.advisor import ask, can_gain
from .best_play import BestPlay
from .distribution import can_be_sampled
from .policy import Decision, Policy, Position, path_to

# In arithmetic steps, as in work.py.
ALL_DECISIONS_WORK = 2.4e10
ASKING_WORK = 5e5  # to show an agent an observation
SCENARIO_SLOWDOWN = 3  # between that of a search over beliefs, and that of rollouts

OPTIMAL_DECISIONS = 1_000_000


class Author(ABC):
    """Chooses the action at any position, in any order.

    Attributes:
        name: The agent's name.
        affordable_decisions: About as many as take 20 seconds. Work is not measured in seconds, so
            that a plan is the same on every machine.
        drew_numbers: Whether it has used random numbers.
    """

    name: str
    affordable_decisions: float
    drew_numbers = False

    def __init__(self, best_play: BestPlay) -> None:
        self._best_play = best_play
        self._instance = best_play.outset.instance
        self._stop = best_play.outset.stop

    def choose(self, position: Position) -> Decision:
        """Return an item, or n to stop. Like `advise`, it stops once nothing can be gained."""
        states = position.state.states.copy()
        if not can_gain(self._instance, states):
            return Decision(self._stop)
        return self._decide(position, states)

    @abstractmethod
    def _decide(self, position: Position, states: Array) -> Decision:
        """Return a legal action at a position, whose (n,) realization is given too."""


class OptimalAuthor(Author):
    """Solves what can follow the outset. That may be within reach when the instance is not."""

    name = "optimal"
    affordable_decisions = OPTIMAL_DECISIONS

    def _decide(self, position: Position, states: Array) -> Decision:
        return Decision(self._best_play.action_at(states))


class AgentAuthor(Author):
    """Asks an agent.

    Each episode begins with the same seed, so an agent that acts at random gives one fixed plan. A
    built-in agent is shown only the present observation, as in `advise`. Any other may have a
    memory, so it is first led through the positions before.
    """

    def __init__(self, agent: str | Agent, best_play: BestPlay, seed: int) -> None:
        super().__init__(best_play)
        self.name = agent if isinstance(agent, str) else type(agent).__name__
        self._agent = make_agent(agent) if isinstance(agent, str) else agent
        self._may_remember = not is_built_in(self._agent)
        self._usual_work = self._work_per_decision()
        self.affordable_decisions = ALL_DECISIONS_WORK / self._usual_work
        self._observer = Observer(self._instance)
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._unused_rng_state = self._rng.bit_generator.state
        self._last_shown: State | None = None

    def _decide(self, position: Position, states: Array) -> Decision:
        if not self._may_remember:
            self._begin_episode([])
        elif position.parent is None or position.parent.state != self._last_shown:
            self._begin_episode([earlier.state for earlier in path_to(position)])
        self._last_shown = position.state
        work_before = self._rollout_work_spent()
        action = self._ask(states)
        work = self._rollout_work_spent() - work_before
        self.drew_numbers |= self._rng.bit_generator.state != self._unused_rng_state
        return Decision(action, weight=max(work / self._usual_work, 1))

    def _rollout_work_spent(self) -> float:
        """Return `lookahead`'s count. If its base policies differ in speed, it far overspends."""
        return self._agent.rollout_work_spent if isinstance(self._agent, LookaheadAgent) else 0.0

    def _begin_episode(self, path: list[State]) -> None:
        """Reset the agent, and lead it up to the last state of the path."""
        self._rng = np.random.default_rng(self._seed)
        self._agent.reset(self._instance, self._rng)
        for state, next_state in pairwise(path):
            (earlier_pick,) = np.flatnonzero(state.states != next_state.states)
            if self._ask(state.states.copy()) != earlier_pick:
                raise InputError(
                    "the agent picked another item when an episode was repeated, so it has no one "
                    "plan to show. It must take its random numbers from the rng that reset() is "
                    "given, and forget earlier episodes there"
                )

    def _ask(self, states: Array) -> int:
        is_legal = self._instance.legal(states)
        action = ask(self._agent, self._observer, states, is_legal)
        if action != self._stop and not is_legal[action]:
            name = short_repr(self._instance.item_name(action))
            raise InputError(f"the agent chose {name} where it may not be picked")
        return action

    def _work_per_decision(self) -> float:
        """Return about the steps of a decision. An unknown agent counts as `lookahead`."""
        instance = self._instance
        asking_work = ASKING_WORK + 2 * instance.n_items * work_per_item(instance)
        if self._may_remember:
            return asking_work + DECISION_WORK
        is_small = self._best_play.work <= PLAN_WORK / 4  # even `lookahead` then only looks it up
        if is_small or isinstance(self._agent, (GreedyAgent, RandomAgent)):
            return asking_work
        if not isinstance(self._agent, LookaheadAgent):
            return asking_work + DECISION_WORK / 4
        slowdown = SCENARIO_SLOWDOWN if scenario_count(instance) else 1
        return asking_work + DECISION_WORK * self._agent.effort * slowdown


def author_for(agent: str | Agent | None, best_play: BestPlay, effort: float, seed: int) -> Author:
    """Return the author of an agent's plan, or of the best plan within reach if none is named."""
    outset = best_play.outset
    if agent is None and outset.instance.run_log is not None:
        agent = "auto"  # the optimum of a log's states would fit the accidents of its past cases
    can_solve = best_play.is_feasible and not best_play.is_knapsack
    if can_solve and agent in (None, "optimal"):
        return OptimalAuthor(best_play)
    if agent is not None:
        return AgentAuthor(agent, best_play, seed)

    planner = AgentAuthor("lookahead", best_play, seed)
    if best_play.is_knapsack:  # `lookahead` solves it too, and does not give up on a hard one
        return planner
    most_decisions = max(effort, 1) * planner.affordable_decisions
    if can_be_sampled(Policy(outset, planner.choose), most_decisions, seed):
        return planner
    simple_rule = "greedy-chain" if outset.instance.prerequisites else "greedy-tuned"
    return AgentAuthor(simple_rule, best_play, seed)
