"""`make_plan`, and the `Plan` that it returns."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from cssmp_agents.base import Agent
from cssmp_agents.exact.solver import TooHardError
from cssmp_env import Instance
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.simulator import State
from cssmp_env.utils.options import positive_number, whole_number

from ..advice.measurements import measurement_of
from ..advice.seen import Seen, find_state, picks_in, state_after, unpicked_items, without_items
from ..notation import in_users_units
from ..progress import stages
from .comparisons import Comparisons
from .distribution import can_be_sampled, find_distribution
from .evaluators import ExactEvaluator
from .figures import Figure, Node, PlanFigures
from .measured_start import measured_start
from .tree import AgentTree, OptimalTree, PlanTree, likeliest_part
from .views.page import as_page
from .views.text import as_text

# The branches that a plan shows by default. If it is sampled, each pick among them takes one more
# decision of the agent.
EXACT_BRANCHES = 20_000
SAMPLED_BRANCHES = 600


class Plan(PlanFigures):
    """The plan from now on, its risk, and what would change it. `print` shows it as text.

    A *result* is the return of the whole episode, with what the picks so far have earned. Costs
    are in the user's units.

    Attributes:
        instance: The instance.
        agent: The name of the agent whose plan it is.
        seed: The seed of the agent and of the samples.
        seen: The names of the picks so far and of their states, or their measurements.
        without: The names of the items that are ruled out.
        result_so_far: What those picks have earned.
        budget_left: The remaining budget.
        overflowed: Whether the last of them overflowed, which has ended the episode.
        is_one_draw: Whether the agent acts at random. The plan and all its figures are then those
            of this seed's draws.
        tree: The first `Node` of the decision tree.
        expected: The expected result of this plan, as a `Figure`.
        optimum: The highest expected result of any plan, or None if that is out of reach.
        episodes: The number of sampled episodes, or None if every branch was followed.
        distribution: Pairs of a result and its probability, from the lowest result up.
        loss_chance: The probability of a result below 0. That is a loss of money only if the
            costs were taken off the values, as by `import_table(..., subtract_costs=True)`.
        overflow_chance: The probability that a pick from now on overflows.
        expected_cost: The expected cost from now on.
        pick_chances: For each item that the plan may pick, the probability that it does.
        alternatives: An `Alternative` for each first pick and for stopping, from the best down.
        budgets: A `BudgetPoint` for each of several budgets, from the lowest up.
        sensitivities: A `Sensitivity` for each estimate that was moved, with the least room first.
        methods: The `Method` behind each of the last three, by its name. One that does not apply
            is empty, and has no method.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `cssmp plan --json` prints.

        Items and states are given by name, and a pick of `None` means to stop. A *figure* is
        `{"value", "exact", "interval"}`, whose interval is `[low, high]` or `None`.

        | key | holds |
        | --- | --- |
        | `pick` | the first pick |
        | `expected`, `exact`, `interval`, `episodes` | the expected result, and how it was found |
        | `optimum`, `pick_chances` | as the attributes |
        | `distribution`, `range` | `[[result, probability], …]`, rising, and its two ends |
        | `loss_chance`, `overflow_chance`, `expected_cost` | a figure each |
        | `tree`, `cut_chance` | the first node, and the probability of coming to a cut |
        | `alternatives` | for each first `pick`, the figures `expected` and `loss` |
        | `budgets` | for each `budget`, the figure `expected` |
        | `sensitivities` | for each estimate that was moved, the fields of a `Sensitivity` |
        | `methods` | for each of those three: `optimal`, `episodes` and `left_out` |
        | `seen`, `without`, `result_so_far`, `budget_left`, `overflowed` | where the plan starts |
        | `agent`, `seed`, `one_draw` | whose plan it is, and whether that agent acts at random |
        | `money` | `cost_currency`, `value_currency` and `costs_subtracted`, as imported |
        | `checksum` | the instance's checksum |

        A node is `{"pick", "outcomes"}`. An outcome has the fields of an `Outcome`, of which `next`
        is a node or `None`.
        """
        return {
            "checksum": self.instance.checksum,
            "money": self.instance.money._asdict(),
            "agent": self.agent,
            "seed": self.seed,
            "one_draw": self.is_one_draw,
            "seen": [list(pick) for pick in self.seen],
            "without": list(self.without),
            "result_so_far": self.result_so_far,
            "budget_left": self.budget_left,
            "overflowed": self.overflowed,
            "pick": self.tree.pick,
            "expected": self.expected.value,
            "interval": _figure(self.expected)["interval"],
            "exact": self.expected.is_exact,
            "episodes": self.episodes,
            "optimum": self.optimum,
            "range": [self.distribution[0][0], self.distribution[-1][0]],
            "loss_chance": _figure(self.loss_chance),
            "overflow_chance": _figure(self.overflow_chance),
            "expected_cost": _figure(self.expected_cost),
            "pick_chances": dict(self.pick_chances),
            "alternatives": [
                {
                    "pick": other.pick,
                    "expected": _figure(other.expected),
                    "loss": _figure(other.loss),
                }
                for other in self.alternatives
            ],
            "budgets": [
                {"budget": point.budget, "expected": _figure(point.expected)}
                for point in self.budgets
            ],
            "sensitivities": [asdict(one, dict_factory=_with_lists) for one in self.sensitivities],
            "methods": {
                part: {
                    "optimal": method.is_optimal,
                    "episodes": method.episodes,
                    "left_out": method.left_out,
                }
                for part, method in self.methods.items()
            },
            "distribution": [list(pair) for pair in self.distribution],
            "cut_chance": float(self.tree.cut_chance()),
            "tree": _node(self.tree),
        }

    def to_html(self, title: str = "") -> str:
        """Return a page that needs no other file. `title` names the decision."""
        return as_page(self, title)

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"Plan(pick={self.tree.pick!r}, expected={self.expected.value:g})"


def _figure(figure: Figure) -> dict[str, Any]:
    interval = None if figure.interval is None else list(figure.interval)
    return {"value": figure.value, "exact": figure.is_exact, "interval": interval}


def _with_lists(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, tuple) else value for name, value in fields}


def _node(node: Node) -> dict[str, Any]:
    outcomes = []
    for outcome in node.outcomes:
        following = None if outcome.next is None else _node(outcome.next)
        outcomes.append(vars(outcome) | {"next": following})
    return {"pick": node.pick, "outcomes": outcomes}


def make_plan(
    instance: Instance | PathLike,
    seen: Seen = (),
    agent: str | Agent | None = None,
    *,
    without: Iterable[str | int] = (),
    branches: int | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool = False,
) -> Plan:
    """Work out the whole plan from now on, with its risk and what would change it.

    Args:
        instance: An instance, or the path of one.
        seen: The picks so far and their outcomes, as for `advise`. Measured runs count with their
            own values and costs, and a built-in agent's first pick is then that of `advise`.
        agent: A built-in agent's name, or any agent that repeats its picks from the same seed. By
            default the plan is the optimal one where that is within reach, and else `lookahead`'s.
            If even that is too slow to sample, it is a greedy rule's. For an instance from
            `import_runs` it is `auto`'s.
        without: Items that are not available after all.
        branches: About the most branches of the tree. By default they are 20,000, and 600 if the
            plan is too large to be followed in full. No figure depends on this.
        effort: Scales the work on the figures, and so the time. More narrows their intervals.
        seed: The seed of the samples, and of an agent that acts at random.
        progress: Whether to show progress on stderr.

    Returns:
        The plan.

    Raises:
        InputError: A name is unknown, the picks cannot have happened, or the agent chose an item
            that is not legal or did not repeat its picks.
    """
    instance = as_instance(instance)
    effort = positive_number("effort", effort, 1000)
    seed = whole_number("seed", seed, least=0)
    if branches is not None:
        branches = whole_number("branches", branches, most=1_000_000)
    require_consistent(instance)
    picks = list(picks_in(instance, seen))
    without = list(without)
    if instance.run_log is None:
        played, state, first_action = instance, state_after(instance, picks), None
        outcomes = [
            instance.state_name(item, find_state(instance, item, one)) for item, one in picks
        ]
    else:
        # The optimum of a log's states would fit the accidents of its past cases.
        agent = "auto" if agent is None else agent
        played, state, first_action = measured_start(instance, picks, agent, without, seed)
        outcomes = [str(measurement_of(instance, item, run)) for item, run in picks]
    unavailable = unpicked_items(instance, state, without)

    with stages(progress) as begin:
        begin("Planning")
        exact = ExactEvaluator(without_items(played, unavailable), state)
        tree = _tree_of(agent, exact, state, effort, seed)
        if first_action is not None:
            tree.actions[tree.root.state] = first_action
        most_decisions = math.ceil(effort * tree.affordable_decisions)
        distribution = find_distribution(tree, most_decisions, seed, begin)
        if branches is None:
            branches = EXACT_BRANCHES if distribution.episodes is None else SAMPLED_BRANCHES
        report = begin("Drawing the tree")
        shown = likeliest_part(tree, branches, distribution.expected_gains, report)
        comparisons = Comparisons(played, unavailable, tree, exact, effort, seed)
        if not state.terminated:
            comparisons.make(distribution.pick_chances, begin)

    result_so_far = tree.root.result
    optimum = None
    with suppress(TooHardError):
        optimum = result_so_far + (0.0 if state.terminated else exact.solver.value(exact.states))
    return Plan(
        instance=instance,
        agent=tree.agent_name,
        seed=seed,
        seen=tuple(zip([instance.item_name(item) for item, _ in picks], outcomes, strict=True)),
        without=tuple(map(instance.item_name, unavailable)),
        result_so_far=result_so_far,
        budget_left=in_users_units(played, played.budget - tree.root.spent),
        overflowed=state.terminated,
        is_one_draw=tree.drew_numbers,
        tree=shown,
        expected=distribution.expected,
        optimum=optimum,
        episodes=distribution.episodes,
        distribution=distribution.results,
        loss_chance=distribution.loss_chance,
        overflow_chance=distribution.overflow_chance,
        expected_cost=distribution.expected_cost,
        pick_chances={
            instance.item_name(item): chance for item, chance in distribution.pick_chances.items()
        },
        alternatives=tuple(comparisons.alternatives),
        budgets=tuple(comparisons.budgets),
        sensitivities=tuple(comparisons.sensitivities),
        methods=comparisons.methods,
    )


def _tree_of(
    agent: str | Agent | None, exact: ExactEvaluator, state: State, effort: float, seed: int
) -> PlanTree:
    """Return an agent's tree, or that of the best plan within reach if none is named."""
    instance = exact.instance
    solver = exact.solver
    if agent in (None, "optimal") and solver.solves_all_at_once and solver.is_feasible:
        return OptimalTree(solver, state)

    def tree_of(agent: str | Agent) -> AgentTree:
        return AgentTree(agent, instance, state, seed, exact.work_per_solution)

    if agent is not None:
        return tree_of(agent)
    tree = tree_of("lookahead")
    if not solver.solves_all_at_once:  # `lookahead` solves a knapsack too, or does its best
        return tree
    if can_be_sampled(tree, max(effort, 1) * tree.affordable_decisions, seed):
        return tree
    return tree_of("greedy-chain" if instance.prerequisites else "greedy-tuned")
