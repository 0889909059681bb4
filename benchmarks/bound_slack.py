"""How far is the upper bound above the optimum? For docs/methods.md.

python benchmarks/bound_slack.py

It uses the families of the suites, with fewer items and a smaller budget, so that the optimum can
be found.
"""

import numpy as np
from measuring import markdown

from cssmp_agents import optimal_value, upper_bound
from cssmp_env import SUITES, ActiveLearning, Deadline, Facility, Knapsack, Overrun, Recommendation

INSTANCES_PER_FAMILY = 10
FAMILIES = {
    "recommendation": Recommendation(n_items=12, n_topics=5, alpha=0.3, budget=30),
    "overrun": Overrun(n_items=14, n_topics=14, budget=35),
    "knapsack": Knapsack(n_items=12, size=0.15),
    "facility": Facility(n_items=12, size=0.2),
    "active-learning": ActiveLearning(n_states=3, max_pool=33),
    "deadline": Deadline(n_items=12),
}
FAMILIES |= {
    f"prospects, {label}": generator
    for label, generator in SUITES["prospects-small"].settings.items()
}


def main() -> None:
    rng = np.random.default_rng(2019)
    rows = []
    for name, generator in FAMILIES.items():
        instances = [generator(rng) for _ in range(INSTANCES_PER_FAMILY)]
        shares = [optimal_value(instance) / upper_bound(instance) for instance in instances]
        rows.append([name, f"{np.mean(shares):.1%}", f"{min(shares):.1%} to {max(shares):.1%}"])
    print(markdown(["family", "the optimum, as a share of the bound", "range"], rows))


if __name__ == "__main__":
    main()
