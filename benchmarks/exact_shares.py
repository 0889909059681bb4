"""Expected returns without sampling, on the suites whose optimum is known. Prints the table in docs/bounds.md.

python benchmarks/exact_shares.py
"""

import numpy as np
from exactly import exact_return
from measuring import markdown

from cssmp_agents import evaluate, make_agent
from cssmp_env import SUITES

AGENTS = ("greedy-slack", "greedy-probe", "ppo", "lookahead", "ppo-search")

if __name__ == "__main__":
    rows = []
    for suite in ("small", "prospects-small"):
        instances = SUITES[suite].instances()
        optima = [ceiling.value for ceiling in evaluate({}, instances, baselines=True).ceilings]
        returns = (
            [exact_return(make_agent(name), one) for one in instances.values()] for name in AGENTS
        )
        rows.append([suite, *(f"{np.mean(np.divide(row, optima)):.1%}" for row in returns)])
    print(markdown(["suite", *(f"`{name}`" for name in AGENTS)], rows))
