"""Do `lookahead` and `ppo` value information? For docs/agents.md.

python benchmarks/surveys.py [SEED]
"""

import sys
from collections.abc import Mapping, Sequence

import numpy as np
from exactly import exact_return
from measuring import markdown

from cssmp_agents import Agent, evaluate, make_agent, optimal_value
from cssmp_env import Instance, Prospects

GREEDY = "greedy-ratio-of-means"
SURVEYS_FIRST = "the best number of surveys, then that"
HEADER = ["agent", "12 items: of the optimum", "30 items: mean", "over surveying first"]
DEFAULT_SEED = 2019
INSTANCES = 10
EPISODES = 400
TUNING_EPISODES = 4000
TUNING_SEED = 99  # not the seed that is scored on


class SurveysFirst:
    """Picks the surveys that tell most for their cost, and then plays greedy on the belief.

    Args:
        count: How many surveys to pick. By default it is tuned for each instance.
    """

    def __init__(self, count: int | None = None) -> None:
        self._count = count
        self._greedy = make_agent(GREEDY)
        self._instance: Instance | None = None

    def reset_batch(self, instance: Instance, rngs: Sequence[np.random.Generator]) -> None:
        if instance is not self._instance:
            surveys = ranked_surveys(instance)
            count = self._count
            if count is None:
                count = best_count(instance, most=len(surveys))
            self._chosen_surveys = surveys[:count]
            self._instance = instance
        self._greedy.reset_batch(instance, rngs)

    def act_batch(self, observations: Mapping[str, np.ndarray]) -> np.ndarray:
        actions = self._greedy.act_batch(observations)
        for survey in reversed(self._chosen_surveys):  # so that the best legal one is written last
            is_legal = observations["action_mask"][:, survey] > 0
            actions[is_legal] = survey
        return actions

    def reset(self, instance: Instance, rng: np.random.Generator) -> None:
        self.reset_batch(instance, [rng])

    def act(self, observation: Mapping[str, np.ndarray]) -> int:
        batch_of_one = {name: entry[None] for name, entry in observation.items()}
        (action,) = self.act_batch(batch_of_one)
        return int(action)


def entropy(probabilities: np.ndarray) -> np.ndarray:
    return -(probabilities * np.log(probabilities)).sum(axis=-1)


def ranked_surveys(instance: Instance) -> np.ndarray:
    """Return the items that never pay, by falling mutual information with the scenario per cost."""
    surveys = np.flatnonzero(~instance.objective.values.any(axis=1))
    entropy_given_scenario = instance.scenario_weights @ entropy(instance.scenario_probabilities)
    information = entropy(instance.probabilities) - entropy_given_scenario
    information_per_cost = information / instance.expected_costs
    return surveys[np.argsort(-information_per_cost[surveys])]


def best_count(instance: Instance, most: int) -> int:
    candidates = {str(count): SurveysFirst(count) for count in range(most + 1)}
    results = evaluate(candidates, instance, TUNING_EPISODES, seed=TUNING_SEED, progress=False)
    best, *_ = results.ranking()
    return int(best)


def new_agents() -> dict[str, Agent]:
    return {
        f"`{GREEDY}`": make_agent(GREEDY),
        SURVEYS_FIRST: SurveysFirst(),
        "`greedy-probe`": make_agent("greedy-probe"),
        "`ppo`": make_agent("ppo"),
        "`lookahead`, without its exact endgame": make_agent("lookahead", endgame=False),
    }


def main() -> None:
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_SEED
    rng = np.random.default_rng(seed)
    small_generator = Prospects(n_regions=4, n_wells=8, n_surveys=4, budget=50)
    small = [small_generator(rng) for _ in range(INSTANCES)]
    large = [Prospects()(rng) for _ in range(INSTANCES)]

    optimum = np.mean([optimal_value(instance) for instance in small])
    results = evaluate(new_agents(), large, EPISODES, jobs=2)
    rows = []
    for name, agent in new_agents().items():
        share = np.mean([exact_return(agent, instance) for instance in small]) / optimum
        mean = results.mean(name).mean
        gap = results.difference(name, SURVEYS_FIRST)
        rows.append([name, f"{share:.1%}", f"{mean:.1f}", f"{gap.mean:+.1f} ± {gap.margin:.1f}"])
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    main()
