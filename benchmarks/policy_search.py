"""Does search on top of `ppo` beat `lookahead` in equal time? Prints the table in docs/shipped-policy.md.

python benchmarks/policy_search.py [--suites A,B] [--planners candidates,rollouts] [--effort 0.1] [--seed 0]

Each row also goes to stderr when it is done, since rollouts take long.
"""

import argparse
import functools
import sys
import time

import numpy as np
from measuring import markdown, with_margin

from cssmp_agents import evaluate, make_agent
from cssmp_agents.assumptions import scenario_count, suits_quick_greedy
from cssmp_agents.base import MemoizingAgent
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_agents.exact.optimal import best_action
from cssmp_agents.learned.threads import one_thread
from cssmp_agents.lookahead.agent import DECISION_WORK, LookaheadAgent
from cssmp_agents.scoring import scoreboard_for
from cssmp_env import SUITES
from cssmp_env.engine import (
    InstanceStack,
    catch_up,
    compiled,
    episode_in,
    expected,
    generator_for,
    named_key,
    problem_in,
    with_states,
)

# The suites where rules and planners differ most, and their episodes. Returns on `prospects` are far noisier.
EPISODES = {"overrun": 100, "knapsack": 100, "facility": 100, "prospects": 400}
CANDIDATES, LEAST_ODDS = 4, 0.01  # a candidate is at least this likely, against the policy's own pick


@functools.cache
def shipped():
    return make_agent("ppo")


def candidates(policy, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    with one_thread():
        scores = policy.scores(states[None], np.append(allowed, True)[None])[0]
    best = np.argsort(-scores, kind="stable")[:CANDIDATES]
    return best[scores[best] > scores[best[0]] + np.log(LEAST_ODDS)]


class PolicyCandidates(LookaheadAgent):
    """`lookahead`, but it races only the policy's likeliest picks. The first of those has the benefit of doubt."""

    def _plan(self, instance) -> None:
        self._policy = shipped()
        self._policy.plan(instance)
        super()._plan(instance)

    def _arms(self, simulator, allowed):
        items = [item for item in candidates(self._policy, simulator.states, allowed) if item < len(allowed)]
        arms = [base.after(item) for item in items for base in self._policies]
        return arms if len(arms) > 1 else super()._arms(simulator, allowed)


class PolicyRollouts(LookaheadAgent):
    """Follows each of the policy's likeliest picks by the policy itself. It needs no base policies, and so no plan."""

    def _plan(self, instance) -> None:
        MemoizingAgent._plan(self, instance)
        self._policy = shipped()
        self._policy.plan(instance)
        self._board = None if suits_quick_greedy(instance) else scoreboard_for(instance)
        self._bank, self._stack = self._draw(instance, generator_for(named_key("search"))), InstanceStack.of(instance)

    def decide(self, states, allowed) -> int:
        if (endgame := DynamicProgram(self.instance, states, self.effort * DECISION_WORK)).is_feasible:
            return best_action(endgame, states, allowed)
        items = candidates(self._policy, states, allowed)
        if len(items) == 1:
            return int(items[0])
        count = int(self.effort * (16 if states.any() else 256) * (2 if scenario_count(self.instance) else 1))
        values = self._values(states, items, self._simulator(self.instance, states)[1][:count])
        gaps = values - values[0]
        return int(items[(gaps.mean(axis=1) - gaps.std(axis=1) / np.sqrt(count)).argmax()])

    def _values(self, origin, items, samples) -> np.ndarray:
        """(items, samples) The sum of the picks' expected gains."""
        instance, stack = self.instance, self._stack
        hidden, actions = np.tile(samples, (len(items), 1)), items.repeat(len(samples))
        states, values, rows = np.tile(origin, (len(hidden), 1)), np.zeros(len(hidden)), np.arange(len(hidden))
        left = np.full(len(hidden), instance.budget - instance.spent(origin))
        while len(rows := rows[actions < instance.n_items]):
            actions, gains = actions[actions < instance.n_items], np.zeros(len(rows))
            compiled(_expect)(stack.problems(), stack.spare_episode(), states[rows], actions, gains)
            values[rows] += gains
            states[rows, actions] = hidden[rows, actions]
            left[rows] -= instance.costs[actions, states[rows, actions] - 1]
            rows = rows[left[rows] >= 0]
            distinct, back = np.unique(states[rows], axis=0, return_inverse=True)
            actions = self._policy.choose(distinct, np.ones((len(distinct), instance.n_items + 1), np.int8))[back]
        return values.reshape(len(items), -1)


def _expect(problems, spare, states, actions, out) -> None:
    problem = problem_in(problems, 0)
    for row in range(len(actions)):
        episode = with_states(episode_in(problems, 0, spare), states[row])
        catch_up(problem, episode)
        out[row] = expected(problem, episode, actions[row])[0]


def timed(agent, suite: str, seed: int) -> tuple[np.ndarray, float]:
    """Its mean return on each test instance, and the seconds that it takes for one."""
    instances = SUITES[suite].instances()
    evaluate({"warm-up": agent}, next(iter(SUITES[suite].instances("train").values())), 2, progress=False)
    start = time.process_time()
    results = evaluate({"agent": agent}, instances, EPISODES.get(suite, 100), seed, progress=False)
    return results.returns["agent"].mean(axis=1), (time.process_time() - start) / len(instances)


def lead(returns: np.ndarray, rival: np.ndarray) -> str:
    return "{:+.1%} ± {:.1%}".format(*with_margin((returns - rival) / rival.mean()))


def rows_for(suite: str, planners: list[str], effort: float, seed: int):
    alone, rivals = timed(shipped(), suite, seed)[0], [timed(LookaheadAgent(effort), suite, seed)]
    searches = {"candidates": PolicyCandidates(effort), "rollouts": PolicyRollouts(2.5 * effort)}
    for name in planners:
        returns, seconds = timed(searches[name], suite, seed)
        while rivals[-1][1] < seconds:  # `lookahead` gets at least as long
            rivals.append(timed(LookaheadAgent(effort * 1.5 ** len(rivals)), suite, seed))
        rival, granted = next(one for one in rivals if one[1] >= seconds)
        yield [suite, name, f"{seconds:.2f} s", f"{granted:.2f} s", lead(returns, rival), lead(returns, alone)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--suites", default=",".join(EPISODES))
    parser.add_argument("--planners", default="candidates,rollouts")
    parser.add_argument("--effort", type=float, default=0.1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rows = []
    for suite in options.suites.split(","):
        for row in rows_for(suite, options.planners.split(","), options.effort, options.seed):
            rows.append(row)
            print(*row, sep=" | ", file=sys.stderr)
    print(markdown(["suite", "the policy gives", "time", "`lookahead`'s", "over `lookahead`", "over `ppo`"], rows))
