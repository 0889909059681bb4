"""A plan's figures, against enumeration and against episodes in the env."""

import collections
import itertools

import gymnasium as gym
import numpy as np
import pytest

from cssmp_advisor import advise, make_plan
from cssmp_advisor.advice.seen import state_after
from cssmp_advisor.plan import distribution, tree
from cssmp_advisor.plan.evaluators import ExactEvaluator
from cssmp_advisor.plan.planner import _tree_of
from cssmp_agents import make_agent, optimal_value
from cssmp_env import InputError, Instance, Linear, Pipeline
from cssmp_env.instance import constructor_arguments
from general import GENERAL, RULES, Truth, general_case, general_instance, rules_case
from support import EXPECTED, case, play

pytestmark = pytest.mark.usefixtures("one_estimate")

SOLVED = [
    *((case, name, answer) for name, answer in EXPECTED.items()),
    *((general_case, name, answer) for name, answer in GENERAL.items()),
    *((rules_case, name, answer) for name, answer in RULES.items()),
]


def state_numbers(instance, item):
    return {instance.state_name(item, state): state for state in range(1, instance.n_states + 1)}


def tree_value(instance, node, states):
    """Value a tree of the JSON from its names and probabilities alone."""
    if node is None or node["pick"] is None:
        return instance.value(states)
    item = [instance.item_name(item) for item in range(instance.n_items)].index(node["pick"])
    assert instance.legal(states)[item]
    assert sum(outcome["probability"] for outcome in node["outcomes"]) == pytest.approx(1)
    value = 0
    for outcome in node["outcomes"]:
        after = states.copy()
        after[item] = state_numbers(instance, item)[outcome["state"]]
        assert outcome["probability"] == pytest.approx(
            instance.belief(states)[item, after[item] - 1]
        )
        assert outcome["overflowed"] == (instance.spent(after) > instance.budget)
        later = tree_value(instance, outcome["next"], states if outcome["overflowed"] else after)
        assert outcome["expected"] == pytest.approx(later)
        value += outcome["probability"] * later
    return value


def rounded_distribution(pairs):
    totals = collections.Counter()
    for result, probability in pairs:
        totals[round(result, 8)] += probability
    return dict(totals)


@pytest.mark.parametrize(("load", "name", "answer"), SOLVED)
def test_the_trees_value_and_the_distributions_mean_are_the_optimum(load, name, answer):
    instance = load(name)
    plan = make_plan(instance, effort=0.01).to_dict()
    optimum = pytest.approx(answer["optimal_value"], rel=1e-9)
    results, probabilities = np.transpose(plan["distribution"])
    assert plan["exact"]
    assert plan["expected"] == optimum
    assert results @ probabilities == optimum
    assert probabilities.sum() == pytest.approx(1)
    assert tree_value(instance, plan["tree"], np.zeros(instance.n_items, int)) == optimum


class TakesTurns:
    """Has a memory: it picks the first legal item on even turns, and the last on odd ones."""

    def reset(self, instance, rng):
        self.turns = itertools.count()

    def act(self, observation):
        legal = np.flatnonzero(observation["action_mask"][:-1])
        return int(legal[-1] if next(self.turns) % 2 else legal[0])


class Gambles:
    def reset(self, instance, rng):
        self.rng = rng

    def act(self, observation):
        return int(self.rng.choice(np.flatnonzero(observation["action_mask"][:-1])))


def risky_instance(budget=14):
    """Return one with scenarios, losses and overflow, in which every item can gain."""
    arguments = constructor_arguments(general_instance("linear", seed=5, n=5, budget=14))
    values = [[-4, 3], [5, -2], [-1, 6], [2, 1], [7, -6]]
    return Instance(**arguments | {"objective": Linear(values), "budget": budget})


@pytest.mark.parametrize("agent", [make_agent("greedy-gain"), TakesTurns(), Gambles()])
def test_an_agents_plan_ends_as_its_episodes_in_the_env_do(agent):
    instance = risky_instance()
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise").unwrapped
    truth = Truth(instance)
    episodes = [play(env, agent, instance, world, seed=3)[0] for world in truth.worlds]
    returns = np.array([sum(step.reward for step in steps) for steps in episodes])
    overflows = [steps[-1].info.get("overflowed", False) for steps in episodes]
    picks_first_item = [any(step.action == 0 for step in steps) for steps in episodes]

    plan = make_plan(instance, agent=agent, seed=3)
    expected = rounded_distribution(zip(returns, truth.chances, strict=True))
    assert rounded_distribution(plan.distribution) == pytest.approx(expected)
    assert 0 < plan.loss_chance.value == pytest.approx(truth.chances @ (returns < 0))
    assert 0 < plan.overflow_chance.value == pytest.approx(truth.chances @ overflows)
    assert plan.pick_chances.get("0", 0) == pytest.approx(truth.chances @ picks_first_item)
    assert plan.optimum == pytest.approx(truth.value())
    assert plan.is_one_draw == isinstance(agent, Gambles)


@pytest.mark.parametrize("name", ["random", "scg", "lookahead"])
def test_a_built_in_agents_plan_makes_the_picks_that_advise_names(name):
    instance = case("linear-a")
    plan = make_plan(instance, agent=name, seed=1)
    assert plan.tree.pick == advise(instance, agent=name, seed=1).pick.item
    for outcome in plan.tree.outcomes:
        pick = advise(instance, {plan.tree.pick: outcome.state}, name, seed=1, runners_up=0).pick
        assert (outcome.next and outcome.next.pick) == (pick and pick.item)


def test_an_agent_that_does_not_repeat_itself_or_breaks_the_rules_is_refused():
    class NeverForgets(TakesTurns):
        turns = itertools.count()

        def reset(self, instance, rng): ...

    class Repeats(TakesTurns):
        def act(self, observation):
            return 0

    with pytest.raises(InputError, match="no one plan"):
        make_plan(risky_instance(), agent=NeverForgets())
    with pytest.raises(InputError, match="chose '0' where it may not be picked"):
        make_plan(risky_instance(), agent=Repeats())


def test_results_include_the_picks_so_far(bakery):
    seen = {"taste test": "LIKED", "Delivery van": "stands idle", "Trial batch": "sells"}
    plan = make_plan(bakery, seen)
    assert plan.seen[0] == ("Taste test", "liked")
    assert plan.result_so_far == 3000
    assert plan.budget_left == 30_000
    assert dict(plan.distribution) == pytest.approx({23_000: 0.4, 153_000: 0.6})
    assert plan.expected_cost.value == pytest.approx(30_000)
    assert min(point.budget for point in plan.budgets) == 30_000


def test_an_item_that_is_ruled_out_stays_so_under_larger_budgets(bakery):
    plan = make_plan(bakery, without=["Permit", "Taste test"])
    assert plan.pick_chances == {"Delivery van": 1}
    assert plan.budgets[-1].budget == 120_000
    assert plan.budgets[-1].expected.value == pytest.approx(0.65 * 30_000 - 0.35 * 5000)


def test_gains_and_losses_that_cancel_are_no_loss():
    instance = Instance([[1]] * 3, [[1]] * 3, 3, Linear([[-0.1], [-0.2], [0.3]]))

    class InOrder(TakesTurns):
        def act(self, observation):
            return int(observation["action_mask"].argmax())

    plan = make_plan(instance, agent=InOrder())
    assert plan.distribution == ((0, 1),)
    assert plan.loss_chance.value == 0


def test_a_cut_tree_says_where_and_leaves_the_figures_whole(bakery, bakery_plan):
    plan = make_plan(bakery, branches=4)
    liked, disliked = sorted(plan.tree.outcomes, key=lambda outcome: -outcome.probability)
    assert liked.next.pick == "Trial batch"
    assert disliked.cut
    assert disliked.next is None
    assert plan.tree.cut_chance() == pytest.approx(1)
    assert bakery_plan.tree.cut_chance() == 0
    assert plan.distribution == bakery_plan.distribution
    assert "tree is cut" in str(plan)


def test_a_long_knapsack_is_cut_where_readers_can_still_nest_it():
    values = np.arange(1.0, 131)[:, None]
    instance = Instance(np.ones((130, 1)), np.ones((130, 1)), 120, Linear(values))
    plan = make_plan(instance)
    assert plan.expected.value == plan.optimum == values[10:].sum()
    assert len(list(plan.tree.nodes())) == 100
    assert len(plan.pick_chances) == 120
    losses = {other.pick: other.loss.value for other in plan.alternatives}
    assert (losses["0"], losses["9"], losses["10"]) == (10, 1, 0)
    assert "the tree is cut here" in plan.to_html()


def test_sampled_intervals_hold_the_exact_figures(monkeypatch):
    instance = risky_instance(budget=12)
    seen = {3: 1}
    exact = make_plan(instance, seen, TakesTurns())
    monkeypatch.setattr(distribution, "MAX_BRANCHES", 0)
    monkeypatch.setattr(distribution, "MAX_EPISODES", 200)
    plans = [make_plan(instance, seen, TakesTurns(), effort=0.1, seed=seed) for seed in range(20)]
    assert {plan.episodes for plan in plans} == {200}
    for name in ("expected", "loss_chance", "overflow_chance", "expected_cost"):
        truth = getattr(exact, name).value
        intervals = np.array([getattr(plan, name).interval for plan in plans])
        assert ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum() >= 16
        assert np.ptp(intervals, axis=1).max() < max(abs(truth), 2)
    assert all(outcome.expected is None for outcome in plans[0].tree.outcomes)
    assert "Sampled: the plan was played 200 times" in " ".join(str(plans[0]).split())


def test_the_rest_is_solved_where_the_whole_instance_is_too_large():
    rng = np.random.default_rng(0)
    costs = np.full((40, 2), 2)
    instance = Instance(np.full((40, 2), 0.5), costs, 40, Linear(rng.random((40, 2))))
    with pytest.raises(InputError, match="too large"):
        optimal_value(instance)
    plan = make_plan(instance, dict.fromkeys(range(18), 1))
    best_two = np.sort(instance.objective.values[18:].mean(axis=1))[-2:]
    assert plan.agent == "optimal"
    assert plan.expected.value == pytest.approx(plan.result_so_far + best_two.sum())


def test_a_greedy_rule_makes_the_plan_where_lookahead_is_too_slow_to_sample(monkeypatch):
    instance = Pipeline(n_projects=12, budget=100)(np.random.default_rng(0))
    state = state_after(instance, ())
    exact = ExactEvaluator(instance, state)
    monkeypatch.setattr(tree, "ALL_DECISIONS_WORK", 1e8)  # about ten decisions
    assert _tree_of(None, exact, state, effort=1000, seed=0).agent_name == "lookahead"
    assert _tree_of("lookahead", exact, state, effort=1, seed=0).agent_name == "lookahead"
    plan = make_plan(instance, effort=0.01, branches=2)
    assert plan.episodes >= distribution.MIN_EPISODES
    assert "the plan of the agent greedy-chain" in str(plan)


def test_a_decision_that_takes_far_more_rollouts_than_usual_counts_as_several():
    rng = np.random.default_rng(3)
    costs = np.sort(rng.integers(5, 30, (100, 3)), axis=1)
    probabilities = rng.dirichlet([2, 2, 2], 100)
    instance = Instance(probabilities, costs, 300, Linear(costs * rng.uniform(0.2, 2, (100, 3))))
    policy = tree.AgentTree("lookahead", instance, state_after(instance, ()), 0, np.inf)
    second = policy.children(policy.root)[0]
    assert policy.n_decisions == 1
    policy.action(second)
    assert policy.n_decisions > 3
