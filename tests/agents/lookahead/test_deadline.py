"""The time limit and the bound on the default effort. The clocks here are made up."""

import json
import pickle

import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_agents import make_agent, work
from cssmp_env import InputError, Instance, Overrun, Prospects, save_instance


class Clock:
    """Moves only when it is told to, or by `tick` whenever it is read."""

    def __init__(self):
        self.now = 0.0
        self.tick = 0.0

    def __call__(self):
        self.now += self.tick
        return self.now


@pytest.fixture
def clock(monkeypatch):
    made_up = Clock()
    monkeypatch.setattr(work, "clock", made_up)
    return made_up


def slow_instance(clock, n_items, n_states, n_scenarios, overflow="forbid"):
    """Return an instance whose objective, the best value so far, takes a millisecond a call."""
    rng = np.random.default_rng(0)
    values = np.sort(rng.random((n_items, n_states + 1)), axis=1)
    values[:, 0] = 0

    def best_value(realization):
        clock.now += 0.001
        return float(values[np.arange(n_items), realization].max())

    costs = np.sort(rng.integers(1, 10, (n_items, n_states)), axis=1)
    if n_scenarios == 0:
        probabilities = rng.dirichlet(np.ones(n_states), n_items)
        return Instance(probabilities, costs, 25, best_value, overflow=overflow)
    probabilities = rng.dirichlet(np.full(n_states, 0.3), (n_scenarios, n_items))
    weights = np.full(n_scenarios, 1 / n_scenarios)
    return Instance(
        probabilities, costs, 25, best_value, overflow=overflow, scenario_weights=weights
    )


def act(agent, instance, states):
    agent.reset(instance, np.random.default_rng(0))
    return agent.act({"states": states, "action_mask": np.append(instance.legal(states), True)})


@pytest.mark.parametrize("limit", [0.02, 1, 30, 300])
@pytest.mark.parametrize(
    "shape", [(4, 2, 0), (12, 2, 0), (12, 2, 0, "forfeit"), (8, 2, 4), (30, 5, 20, "forfeit")]
)
def test_every_decision_with_a_slow_objective_ends_in_time(clock, shape, limit):
    instance = slow_instance(clock, *shape)
    agent = make_agent("lookahead", effort=0.2, time_limit=limit)
    states = np.zeros(instance.n_items, np.int16)
    for _ in range(2):
        started = clock.now
        item = act(agent, instance, states)
        assert clock.now - started <= limit
        assert instance.legal(states)[item]
        states[item] = 1


@pytest.mark.parametrize("family", [Prospects(), Overrun(), Prospects(4, 200, 4, 1500)])
@pytest.mark.parametrize("name", ["lookahead", "ppo-search"])
def test_a_machine_that_crawls_cuts_the_search_short(clock, name, family):
    instance = family(np.random.default_rng(0))
    agent = make_agent(name, effort=1000, time_limit=20)
    agent.plan(instance)
    clock.tick = 0.2
    states = np.zeros(instance.n_items, np.int16)
    assert instance.legal(states)[act(agent, instance, states)]
    assert 5 < clock.now <= 20


def test_an_ample_limit_changes_no_pick_of_the_search_over_beliefs(clock):
    instance = Prospects()(np.random.default_rng(0))
    unlimited = advise(instance, agent=make_agent("lookahead", effort=0.02))
    assert advise(instance, agent=make_agent("lookahead", effort=0.02), time_limit=60) == unlimited


def test_without_time_it_is_greedy(clock):
    instance = Prospects()(np.random.default_rng(0))
    clock.tick = 1.0
    assert advise(instance, time_limit=0.5) == advise(instance, agent="greedy-ratio-of-means")


def test_without_a_limit_it_never_reads_the_clock(clock):
    clock.tick = 1.0
    advise(Prospects()(np.random.default_rng(0)), agent=make_agent("lookahead", effort=0.01))
    assert clock.now == 0


def test_its_default_effort_is_bounded_where_one_rollout_is_dear(clock):
    instance = slow_instance(clock, n_items=30, n_states=20, n_scenarios=209, overflow="forfeit")
    clock.now = 0.0
    act(make_agent("lookahead"), instance, np.zeros(30, np.int16))
    n_calls = clock.now / 0.001
    assert n_calls < 100_000


def test_only_a_limit_that_is_set_shows_in_the_options():
    assert make_agent("lookahead").options() == {"effort": 1.0, "seed": 0}
    assert make_agent("lookahead").deterministic
    limited = pickle.loads(pickle.dumps(make_agent("lookahead", time_limit=2)))
    assert limited.options() == {"effort": 1.0, "seed": 0, "time_limit": 2.0}
    assert not limited.deterministic


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "soon"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(InputError, match="time_limit must be a number above 0"):
        make_agent("lookahead", time_limit=limit)
    with pytest.raises(InputError, match="time_limit must be a number above 0"):
        advise(Prospects()(np.random.default_rng(0)), time_limit=limit)


def test_the_command_takes_a_limit_for_lookahead_alone(clock, cli, tmp_path):
    path = tmp_path / "wells.json"
    save_instance(Prospects()(np.random.default_rng(0)), path)
    clock.tick = 0.02
    status, printed, _ = cli("advise", path, "--time-limit", "2", "--json")
    assert status == 0
    assert len(json.loads(printed)["runners_up"]) == 3
    assert 0 < clock.now <= 2
    status, _, error = cli("advise", path, "--time-limit", "2", "--agent", "random", "--once")
    assert status == 2
    assert "only the agents lookahead and ppo-search" in error
