"""Advice and rendered frames where there are prerequisites and group limits."""

import re

import gymnasium as gym
import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_advisor.advice import Opening
from cssmp_env import InputError, Instance, Linear, save_instance
from cssmp_env.core import rules
from cssmp_env.reasons import locked_items
from general import FREEDOMS, Truth, general_instance, with_random_rules


def plants(budget=90, overflow="forbid"):
    return Instance(
        probabilities=[[1, 0], [0.4, 0.6], [1, 0], [0.5, 0.5]],
        costs=[[5, 5], [10, 20], [30, 30], [60, 60]],
        budget=budget,
        objective=Linear([[0, 0], [-1, -1], [90, 90], [40, 220]]),
        names=["Permit", "Trial", "Small", "Large"],
        state_names=[["granted"], ["failure", "success"], ["built"], ["weak", "strong"]],
        overflow=overflow,
        requires={plant: {"Permit": None, "Trial": "success"} for plant in ("Small", "Large")},
        group_limits=[(["Small", "Large"], 1)],
    )


def test_a_pick_that_only_loses_is_advised_for_what_it_opens():
    advice = advise(plants(), {"Permit": "granted"})
    assert (advice.pick.item, advice.pick.expected_gain) == ("Trial", -1)
    assert advice.pick.opens == tuple(
        Opening(plant, ("success",), 0.6, ()) for plant in ("Small", "Large")
    )
    last = advise(plants(), {"Trial": "success", "Permit": "granted"}).pick
    assert (last.item, last.opens, last.excludes) == ("Large", (), ("Small",))


def test_it_stops_where_what_a_pick_would_open_is_out_of_reach():
    for agent in ("lookahead", "greedy-gain", "random"):
        assert advise(plants(), {"Trial": "failure"}, agent).pick is None
        assert advise(plants(), without=["Small", "Large"], agent=agent).pick is None


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"Small": 1}, "'Small' cannot have been picked: it requires 'Permit', which has not been"),
        ({"Permit": 1, "Trial": 1, "Small": 1}, "'Trial' to turn out 'success', not 'failure'"),
        (
            {"Permit": 1, "Trial": 2, "Large": 1, "Small": 1},
            "'Small' cannot have been picked: at most 1 of 'Small' and 'Large' may be picked, and",
        ),
    ],
)
def test_picks_that_break_a_rule_are_refused(seen, message):
    with pytest.raises(InputError, match=re.escape(message)):
        advise(plants(budget=200), seen)


def test_a_pick_that_overflowed_cannot_have_opened_another():
    with pytest.raises(InputError, match="it requires 'Trial', which has not been picked"):
        advise(plants(50, "forfeit"), {"Permit": 1, "Small": 1, "Trial": 2})


def test_the_command_explains_the_pick_and_the_stop(cli):
    save_instance(plants(), "plants.json")
    out = cli("advise", "plants.json", "--once", "--agent", "greedy-chain")[1]
    assert "If it turns out 'success' (60%), it and 'Permit' together open 'Small' and" in out
    out = cli("advise", "plants.json", "--seen", "Permit=granted", "--seen", "Trial=failure")[1]
    assert "no item is left that both the budget and the rules allow" in out


def test_a_frame_tells_locked_items_from_those_shut_out():
    env = gym.make("CSSMP-v0", instance=plants(70), render_mode="ansi", on_invalid="raise")
    env.reset(options={"states": [1, 1, 1, 1]})
    assert "still legal: Permit, Trial\nlocked: Small\nshut out: Large\n" in env.render()
    with pytest.raises(ValueError, match="item 2 is masked: it requires 'Permit', which has not"):
        env.step(2)
    env.step(1)
    assert "locked: none\nshut out: Small, Large\n" in env.render()


@pytest.mark.parametrize("seed", range(16))
def test_every_item_that_can_become_legal_counts_as_locked(seed):
    instance = with_random_rules(general_instance("linear", seed, FREEDOMS[seed % 8]), seed)
    truth = Truth(instance)

    def ever_legal(states):
        ways = truth.ways(states)
        found = set(ways)
        for outcome in (outcome for outcomes in ways.values() for outcome in outcomes):
            found |= ever_legal(outcome.next_states) if outcome.next_states else set()
        locked = set(np.flatnonzero(locked_items(instance, np.array(states))))
        assert found - set(ways) <= locked
        assert not locked & set(ways)
        return found

    ever_legal((0,) * instance.n_items)


def test_under_a_time_limit_no_group_is_counted_once_for_each_member(monkeypatch):
    n_items = 2000
    tables = ([[0.5, 0.5]] * n_items, [[1, 2]] * n_items, 100, Linear([[1, 2]] * n_items))
    requires = {item: {0: None} for item in range(1000, n_items)}
    instance = Instance(*tables, requires=requires, group_limits=[(range(n_items), 2)])
    advise(instance, time_limit=0.5)  # which compiles the loops, on a tiny instance
    counted = []

    def watched(function):
        def call(problem, *arguments):
            counted.append(problem.restrictions.groups.size)
            return function(problem, *arguments)

        return call

    monkeypatch.setattr("cssmp_env.instance.write_legal_items", watched(rules.write_legal_items))
    monkeypatch.setattr("cssmp_agents.lookahead.agent.ChainGreedyAgent", None)
    advice = advise(instance, {0: 1}, time_limit=0.5)
    assert len(advice.pick.excludes) == n_items - 2
    assert set(counted) == {0}
