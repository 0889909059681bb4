import pickle

import numpy as np
import pytest

from cssmp_env import InputError, Instance, Linear, TopicCoverage
from support import KINDS, random_instance

GOOD = {"probabilities": [[0.5, 0.5], [0.2, 0.8]], "costs": [[1, 4], [2, 7]], "budget": 10}


def build(**changes):
    return Instance(**{**GOOD, "objective": Linear([[1, 2], [3, 4]]), **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": [[1, 4], [2, np.nan]]}, "costs, item 1, state 2: NaN"),
        ({"costs": [[1, 4], [-2, 7]]}, "costs, item 1, state 1: -2 is negative"),
        ({"costs": [[1, 4], [-7, 2]], "names": ["a", "b"]}, r"item 1 \('b'\)"),
        ({"overflow": "forfit"}, "Did you mean 'forfeit'"),
        ({"scenario_weights": [1]}, "needs three axes"),
        ({"probabilities": [GOOD["probabilities"]]}, "scenario_weights is needed"),
        (
            {"probabilities": [GOOD["probabilities"]], "scenario_weights": [0.5, 0.5]},
            "2 entries, but .* 1 scenarios",
        ),
        (
            {"probabilities": [GOOD["probabilities"]] * 2, "scenario_weights": [1, 1]},
            "scenario_weights: they sum to 2",
        ),
        (
            {"probabilities": [[[1, 0], [0.5, 0]]], "scenario_weights": [1]},
            "scenario 0, item 1: they sum to 0.5",
        ),
        (
            {"probabilities": np.broadcast_to(1.0, (10**6, 2, 2)), "scenario_weights": [1]},
            "scenarios are above the",
        ),
        ({"costs": [[1, 4.5], [2, 7]]}, "item 0, state 2: 4.5 is not a whole number"),
        ({"costs": [[1, 4], [2]]}, "costs, item 1: has 1 entries"),
        ({"costs": [[1, "4"], [2, 7]]}, "item 0, state 2: expected a number"),
        ({"costs": [[1, 10**400], [2, 7]]}, "item 0, state 2: the number is above"),
        ({"costs": [[1], [2]]}, "costs has shape"),
        ({"probabilities": [[0.5, 0.5], [0.2, 0.7]]}, "probabilities, item 1: they sum to 0.9"),
        ({"probabilities": [[np.inf, 0.5], [0.2, 0.8]]}, "probabilities, item 0, state 1: inf"),
        ({"probabilities": []}, "probabilities: expected a list"),
        ({"budget": -1}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"budget": np.nan}, "budget"),
        ({"names": ["a", "a"]}, "'a' appears more than once"),
        ({"names": ["a"]}, "1 names for 2 items"),
        ({"objective": Linear([[1, 2]])}, "objective: it has 1 items"),
        ({"objective": Linear([[1], [2]])}, "objective: it has 1 states"),
        ({"objective": 3}, "objective: expected"),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, message):
    with pytest.raises(InputError, match=message):
        build(**changes)


def test_objectives_name_the_place_of_a_fault():
    with pytest.raises(InputError, match="values, item 0, state 2: NaN"):
        Linear([[2, np.nan]])
    with pytest.raises(InputError, match=r"topics, item 1, topic 0: 1\.5 is above 1"):
        TopicCoverage([1], [[0.5], [1.5]])


def test_an_oversized_table_is_refused_before_it_is_copied():
    with pytest.raises(InputError, match="above the limit of 1,000,000"):
        build(probabilities=np.broadcast_to(1.0, (10**10, 1)))


def test_it_is_immutable_and_detached_from_its_inputs():
    costs = np.array(GOOD["costs"])
    instance = pickle.loads(pickle.dumps(original := build(costs=costs)))
    costs[0, 0] = 3
    assert original.costs[0, 0] == 1
    assert instance == original
    with pytest.raises(AttributeError):
        instance.budget = 5
    for array in (
        instance.costs,
        instance.probabilities,
        instance.worst_costs,
        instance.objective.values,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_the_worst_case_ignores_impossible_states():
    instance = build(probabilities=[[0.5, 0.5], [1, 0]], budget=3)
    assert instance.worst_costs.tolist() == [4, 2]
    assert instance.legal([0, 0]).tolist() == [False, True]


@pytest.mark.parametrize("kind", KINDS)
def test_the_checksum_follows_the_numbers(kind):
    assert random_instance(kind, 1).checksum == random_instance(kind, 1).checksum
    assert (
        len(
            {
                random_instance(kind, seed, budget=budget).checksum
                for seed in (1, 2)
                for budget in (5, 6)
            }
        )
        == 4
    )
