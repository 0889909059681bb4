"""How far is the upper bound above the optimum? Prints the table in docs/bounds.md.

python benchmarks/bound_slack.py

The families of the suites, shrunk until the optimum can be found, with the budget shrunk to match.
"""

import numpy as np
from measuring import markdown

from cssmp_agents import optimal_value, upper_bound
from cssmp_env import (
    SUITES,
    ActiveLearning,
    Deadline,
    Facility,
    Knapsack,
    Overrun,
    Prospects,
    Recommendation,
)

FAMILIES = {
    "recommendation": Recommendation(12, 3, 5, 0.3, 30),
    "overrun": Overrun(14, 14, 0.01, 0.05, 35),
    "knapsack": Knapsack(12, 0.15),
    "facility": Facility(12, size=0.2),
    "active-learning": ActiveLearning(3, max_pool=33),
    "deadline": Deadline(12),
    "prospects, cheap surveys": Prospects(4, 8, 4, 50),
    **{
        f"prospects, {name}": one
        for name, one in SUITES["prospects-small"].settings.items()
        if "cheap" not in name
    },
}

if __name__ == "__main__":
    rng, rows = np.random.default_rng(2019), []
    for name, family in FAMILIES.items():
        shares = [optimal_value(one) / upper_bound(one) for one in (family(rng) for _ in range(10))]
        rows.append([name, f"{np.mean(shares):.1%}", f"{min(shares):.1%} to {max(shares):.1%}"])
    print(markdown(["family", "the optimum, as a share of the bound", "range"], rows))
