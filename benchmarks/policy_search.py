"""Does search on top of `ppo` beat `lookahead` in equal time? Prints the table in docs/shipped-policy.md.

python benchmarks/policy_search.py [--suites A,B] [--planners candidates,rollouts] [--effort 0.1] [--seed 0]

It draws fresh instances from each suite's settings, since the test instances are too few to show gaps this small.
Each row also goes to stderr when it is done, since rollouts take long.
"""

import argparse
import sys
import time

import numpy as np
from measuring import markdown, with_margin

from cssmp_agents import evaluate, make_agent
from cssmp_agents.assumptions import scenario_count, suits_quick_greedy
from cssmp_agents.base import MemoizingAgent
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_agents.exact.optimal import best_action
from cssmp_agents.guided import GuidedAgent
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

# The suites where rules and planners differ most: instances and episodes. Returns on `prospects` are far noisier.
SIZES = {"prospects": (126, 1000), "overrun": (100, 50), "facility": (60, 50), "knapsack": (48, 50)}
ROLLOUT_SUITES = (
    "overrun",
    "facility",
)  # on the others, rollouts take tens of seconds for an instance


class PolicyRollouts(GuidedAgent):
    """Follows each of the policy's likeliest picks by the policy itself. It needs no base policies, and so no plan."""

    def _plan(self, instance) -> None:
        MemoizingAgent._plan(self, instance)
        self._guide.plan(instance)
        self._board = None if suits_quick_greedy(instance) else scoreboard_for(instance)
        self._bank, self._stack = (
            self._draw(instance, generator_for(named_key("search"))),
            InstanceStack.of(instance),
        )

    def decide(self, states, allowed) -> int:
        if (
            endgame := DynamicProgram(self.instance, states, self.effort * DECISION_WORK)
        ).is_feasible:
            return best_action(endgame, states, allowed)
        items = np.array(self._candidates(states, allowed))
        if len(items) == 1:
            return int(items[0])
        count = int(
            self.effort
            * (16 if states.any() else 256)
            * (2 if scenario_count(self.instance) else 1)
        )
        values = self._values(states, items, self._simulator(self.instance, states)[1][:count])
        gaps = values - values[0]
        return int(items[(gaps.mean(axis=1) - gaps.std(axis=1) / np.sqrt(count)).argmax()])

    def _values(self, origin, items, samples) -> np.ndarray:
        """(items, samples) The sum of the picks' expected gains."""
        instance, stack = self.instance, self._stack
        hidden, actions = np.tile(samples, (len(items), 1)), items.repeat(len(samples))
        states, values, rows = (
            np.tile(origin, (len(hidden), 1)),
            np.zeros(len(hidden)),
            np.arange(len(hidden)),
        )
        left = np.full(len(hidden), instance.budget - instance.spent(origin))
        while len(rows := rows[actions < instance.n_items]):
            actions, gains = actions[actions < instance.n_items], np.zeros(len(rows))
            compiled(_expect)(stack.problems(), stack.spare_episode(), states[rows], actions, gains)
            values[rows] += gains
            states[rows, actions] = hidden[rows, actions]
            left[rows] -= instance.costs[actions, states[rows, actions] - 1]
            rows = rows[left[rows] >= 0]
            distinct, back = np.unique(states[rows], axis=0, return_inverse=True)
            actions = self._guide.choose(
                distinct, np.ones((len(distinct), instance.n_items + 1), np.int8)
            )[back]
        return values.reshape(len(items), -1)


def _expect(problems, spare, states, actions, out) -> None:
    problem = problem_in(problems, 0)
    for row in range(len(actions)):
        episode = with_states(episode_in(problems, 0, spare), states[row])
        catch_up(problem, episode)
        out[row] = expected(problem, episode, actions[row])[0]


def timed(agent, suite: str, seed: int) -> tuple[np.ndarray, float]:
    """Its mean return on each instance, and the seconds that it takes for one."""
    (count, episodes), settings = SIZES[suite], list(SUITES[suite].settings.values())
    rng = generator_for(named_key("policy search", seed))
    instances = [settings[index % len(settings)](rng) for index in range(count)]
    evaluate(
        {"warm-up": agent}, next(iter(SUITES[suite].instances("train").values())), 2, progress=False
    )
    start = time.process_time()
    results = evaluate({"agent": agent}, instances, episodes, seed, progress=False)
    return results.returns["agent"].mean(axis=1), (time.process_time() - start) / len(instances)


def lead(returns: np.ndarray, rival: np.ndarray) -> str:
    return "{:+.1%} ± {:.1%}".format(*with_margin((returns - rival) / rival.mean()))


def rows_for(suite: str, planners: list[str], effort: float, seed: int):
    alone, rivals = (
        timed(make_agent("ppo"), suite, seed)[0],
        [timed(LookaheadAgent(effort), suite, seed)],
    )
    searches = {"candidates": GuidedAgent(effort), "rollouts": PolicyRollouts(2.5 * effort)}
    for name in (name for name in planners if name != "rollouts" or suite in ROLLOUT_SUITES):
        returns, seconds = timed(searches[name], suite, seed)
        while rivals[-1][1] < seconds:  # `lookahead` gets at least as long
            rivals.append(timed(LookaheadAgent(effort * 1.5 ** len(rivals)), suite, seed))
        rival, granted = next(one for one in rivals if one[1] >= seconds)
        yield [
            suite,
            name,
            f"{seconds:.2f} s",
            f"{granted:.2f} s",
            lead(returns, rival),
            lead(returns, alone),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--suites", default=",".join(SIZES))
    parser.add_argument("--planners", default="candidates,rollouts")
    parser.add_argument("--effort", type=float, default=0.1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rows = []
    for suite in options.suites.split(","):
        for row in rows_for(suite, options.planners.split(","), options.effort, options.seed):
            rows.append(row)
            print(*row, sep=" | ", file=sys.stderr)
    print(
        markdown(
            [
                "suite",
                "the policy gives",
                "time",
                "`lookahead`'s",
                "over `lookahead`",
                "over `ppo`",
            ],
            rows,
        )
    )
