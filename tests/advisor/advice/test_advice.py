import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_env import InputError, Instance, Linear
from support import PLANNERS, FirstLegal

INSTANCE = Instance(
    [[0.5, 0.5], [1, 0], [0.25, 0.75], [1, 0]],
    [[100, 300], [250, 250], [50, 150], [499, 499]],
    600,
    Linear([[1, 3], [4, 4], [2, 6], [3, 3]]),
    ["Café", "radio", "web", "tv"],
    state_names=[["low", "high"], ["done"], ["2", "5"], ["done"]],
    cost_decimals=2,
)


def test_advice_worked_by_hand():
    advice = advise(INSTANCE, {"CAFÉ": "Low"}, "greedy-gain")
    assert (advice.value, advice.spent, advice.budget_left) == (1, 1, 5)
    assert [(one.item, one.expected_gain) for one in (advice.pick, *advice.runners_up)] == [
        ("web", 5),
        ("radio", 4),
        ("tv", 3),
    ]
    assert (advice.pick.index, advice.pick.expected_cost, advice.pick.worst_cost) == (2, 1.25, 1.5)
    assert advise(INSTANCE, [(0, 1)], "greedy-gain") == advice


def test_a_states_name_comes_before_its_number():
    assert advise(INSTANCE, {"web": 2}).spent == 0.5
    with pytest.raises(InputError, match="Choose from: 2, 5"):
        advise(INSTANCE, {"web": 1})


def test_an_item_that_is_ruled_out_is_no_part_of_the_plan():
    instance = Instance([[1]] * 3, [[1], [1], [2]], 2, Linear([[2], [2], [3]]))
    assert [advise(instance, without=items).pick.index for items in ([], [1])] == [0, 2]


def test_nothing_is_advised_once_nothing_fits():
    advice = advise(INSTANCE, {"tv": "done"})
    assert (advice.pick, advice.runners_up, advice.budget_left) == (None, (), 1.01)


@pytest.mark.parametrize(
    "agent", [*(name for name in PLANNERS if not name.startswith("crs")), FirstLegal()]
)
def test_any_agent_ranks_exactly_the_legal_items(agent):
    advice = advise(INSTANCE, {"Café": "high"}, agent, runners_up=5)
    assert sorted(one.item for one in (advice.pick, *advice.runners_up)) == ["radio", "web"]


def test_an_agent_that_ignores_the_mask_is_not_repeated():
    class Stubborn(FirstLegal):
        def act(self, observation):
            return np.int64(0)

    assert advise(INSTANCE, agent=Stubborn()).runners_up == ()
    with pytest.raises(InputError, match="picked already"):
        advise(INSTANCE, {"Café": "low"}, Stubborn())


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"raido": "done"}, "Did you mean 'radio'"),
        ({"Café": "hihg"}, "Did you mean 'high'"),
        ({"radio": 2}, "unknown state of 'radio'"),
        ({7: 1}, "numbered 0 to 3"),
        ([("tv", 1), ("TV", 1)], "given twice"),
        ({"tv": 1, "radio": 1}, r"cost 7\.49, more than the budget of 6\."),
    ],
)
def test_faults(seen, message):
    with pytest.raises(InputError, match=message):
        advise(INSTANCE, seen)


def test_the_chance_of_overflow_follows_the_budget_left():
    instance = Instance(
        [[1, 0], [0.7, 0.3]], [[4, 4], [2, 8]], 10, Linear([[1, 1], [1, 1]]), overflow="forfeit"
    )
    assert advise(instance, without=[0]).pick.overflow_chance == 0
    assert advise(instance, {0: 1}).pick.overflow_chance == pytest.approx(0.3)
