"""Do `lookahead` and `ppo` value information? Prints the table in docs/agents.md.

python benchmarks/surveys.py [SEED]
"""

import sys

import numpy as np
from exactly import exact_return
from measuring import markdown

from cssmp_agents import evaluate, make_agent, optimal_value
from cssmp_env import Instance, Prospects

GREEDY = "greedy-ratio-of-means"


class SurveysFirst:
    """The best number of surveys, those that tell most for their cost, and then greedy on the belief."""

    def __init__(self, count: int | None = None) -> None:
        self._count, self._greedy, self._instance = count, make_agent(GREEDY), None

    def reset_batch(self, instance: Instance, rngs) -> None:
        if instance is not self._instance:
            surveys = np.flatnonzero(~instance.objective.values.any(axis=1))
            if (count := self._count) is None:  # tuned on episodes of another seed
                tried = {str(count): SurveysFirst(count) for count in range(len(surveys) + 1)}
                count = int(evaluate(tried, instance, 4000, seed=99, progress=False).ranking()[0])
            told = _entropy(instance.probabilities) - instance.scenario_weights @ _entropy(
                instance.scenario_probabilities
            )
            self._instance, self._first = (
                instance,
                surveys[np.argsort(-(told / instance.expected_costs)[surveys])][:count],
            )
        self._greedy.reset_batch(instance, rngs)

    def act_batch(self, observations) -> np.ndarray:
        actions = self._greedy.act_batch(observations)
        for survey in self._first[::-1]:
            actions[observations["action_mask"][:, survey] > 0] = survey
        return actions

    def reset(self, instance: Instance, rng) -> None:
        self.reset_batch(instance, [rng])

    def act(self, observation) -> int:
        return int(self.act_batch({name: part[None] for name, part in observation.items()})[0])


def _entropy(chances: np.ndarray) -> np.ndarray:
    return -(chances * np.log(chances)).sum(axis=-1)


def agents() -> dict:
    return {
        f"`{GREEDY}`": make_agent(GREEDY),
        "the best number of surveys, then that": SurveysFirst(),
        "`greedy-probe`": make_agent("greedy-probe"),
        "`ppo`": make_agent("ppo"),
        "`lookahead`, without its exact endgame": make_agent("lookahead", endgame=False),
    }


if __name__ == "__main__":
    rng = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 2019)
    small, large = (
        [family(rng) for _ in range(10)] for family in (Prospects(4, 8, 4, 50), Prospects())
    )
    optimum = np.mean([optimal_value(instance) for instance in small])
    results, rows = evaluate(agents(), large, 400, jobs=2), []
    for name, agent in agents().items():
        mean, gap = (
            np.mean([exact_return(agent, one) for one in small]),
            results.difference(name, results.agents[1]),
        )
        cells = [
            f"{mean / optimum:.1%}",
            f"{results.mean(name).mean:.1f}",
            f"{gap.mean:+.1f} ± {gap.margin:.1f}",
        ]
        rows.append([name, *cells])
    print(
        markdown(
            ["agent", "12 items: of the optimum", "30 items: mean", "over surveying first"], rows
        )
    )
