"""Does search on top of `ppo` beat `lookahead` in equal time?

python benchmarks/policy_search.py [--suites A,B] [--effort 0.1] [--seed 0]

It draws fresh instances from each suite's settings, since the test instances are too few to show
gaps this small.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
from measuring import markdown, with_margin

from cssmp_agents import evaluate, make_agent
from cssmp_env import SUITES
from cssmp_env.utils.randomness import generator_for, named_key

# The numbers of instances and of episodes, for the suites where rules and planners differ most.
SIZES = {"prospects": (42, 1000), "overrun": (100, 50), "facility": (60, 50), "knapsack": (48, 50)}


class Score(NamedTuple):
    returns: np.ndarray  # the mean on each instance
    seconds: float  # for one instance


def score(agent, suite: str, seed: int) -> Score:
    count, episodes = SIZES[suite]
    settings = list(SUITES[suite].settings.values())
    rng = generator_for(named_key("policy search", seed))
    instances = [settings[index % len(settings)](rng) for index in range(count)]
    warm_up_instance = next(iter(SUITES[suite].instances("train").values()))
    evaluate({"warm-up": agent}, warm_up_instance, 2, progress=False)
    start = time.process_time()
    results = evaluate({"agent": agent}, instances, episodes, seed, progress=False)
    seconds = time.process_time() - start
    return Score(results.returns["agent"].mean(axis=1), seconds / count)


def lead(ours: Score, theirs: Score) -> str:
    mean, margin = with_margin((ours.returns - theirs.returns) / theirs.returns.mean())
    return f"{mean:+.1%} ± {margin:.1%}"


def row_for(suite: str, effort: float, seed: int) -> list[str]:
    alone = score(make_agent("ppo"), suite, seed)
    search = score(make_agent("ppo-search", effort=effort), suite, seed)
    rival = score(make_agent("lookahead", effort=effort), suite, seed)
    while rival.seconds < search.seconds:  # `lookahead` gets at least as long
        effort *= 1.5
        rival = score(make_agent("lookahead", effort=effort), suite, seed)
    times = [f"{search.seconds:.2f} s", f"{rival.seconds:.2f} s"]
    return [suite, *times, lead(search, rival), lead(search, alone)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--suites", default=",".join(SIZES))
    parser.add_argument("--effort", type=float, default=0.1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rows = [row_for(suite, options.effort, options.seed) for suite in options.suites.split(",")]
    print(markdown(["suite", "time", "`lookahead`'s", "over `lookahead`", "over `ppo`"], rows))
