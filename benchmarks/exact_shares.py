"""Agents' exact shares of the optimum, on the small suites. Prints the table in docs/bounds.md.

python benchmarks/exact_shares.py
"""

import numpy as np
from exactly import exact_return
from measuring import markdown

from cssmp_agents import evaluate, make_agent
from cssmp_env import SUITES

SOLVABLE_SUITES = ("small", "prospects-small")
AGENTS = ("greedy-slack", "greedy-probe", "ppo", "lookahead", "ppo-search")


def row_for(suite: str) -> list[str]:
    instances = SUITES[suite].instances()
    # The optima are shipped with the baselines.
    ceilings = evaluate({}, instances, baselines=True).ceilings
    optima = np.array([ceiling.value for ceiling in ceilings])
    row = [suite]
    for agent in AGENTS:
        returns = [exact_return(make_agent(agent), instance) for instance in instances.values()]
        row.append(f"{np.mean(returns / optima):.1%}")
    return row


if __name__ == "__main__":
    header = ["suite", *(f"`{agent}`" for agent in AGENTS)]
    print(markdown(header, [row_for(suite) for suite in SOLVABLE_SUITES]))
