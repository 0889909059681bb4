"""`make_plan`, and the `Plan` that it returns."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from cssmp_agents.base import Agent
from cssmp_agents.exact.solver import TooHardError
from cssmp_env import Instance
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.utils.options import positive_number, whole_number

from ..advice.measurements import SeenRuns
from ..advice.names import find_item, find_state
from ..advice.situation import Name, Seen
from .authors import author_for
from .best_play import BestPlay
from .distribution import find_distribution
from .figures import PlanFigures
from .measured_picks import nearest_picks
from .outset import Outset
from .policy import Policy
from .progress import Stages
from .tree import grow_tree
from .views.document import as_document
from .views.page import as_page
from .views.text import as_text
from .what_if import WhatIf

MOST_EFFORT = 1000
MOST_BRANCHES = 1_000_000
EXACT_BRANCHES = 20_000
SAMPLED_BRANCHES = 600  # each pick in the tree is then one more decision of the agent


class Plan(PlanFigures):
    """The plan from now on, its risk, and what would change it. `print` shows it as text.

    A *result* is the return of the whole episode, with what the picks so far have earned. Costs
    are in the user's units.

    Attributes:
        instance: The instance.
        agent: The name of the agent whose plan it is.
        seed: The seed of the agent and of the samples.
        seen: The names of the picks so far and of their states.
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
        loss_chance: The probability of a result below 0.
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
        """Return the plain data that `cssmp plan --json` prints."""
        return as_document(self)

    def to_html(self, title: str = "") -> str:
        """Return a page that needs no other file. `title` names the decision."""
        return as_page(self, title)

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"Plan(pick={self.tree.pick!r}, expected={self.expected.value:g})"


def make_plan(
    instance: Instance | PathLike,
    seen: Seen | SeenRuns = (),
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
        seen: The picks so far and their outcomes, as for `advise`. A measured run counts as the
            nearest state of its log's instance.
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
    effort = positive_number("effort", effort, MOST_EFFORT)
    seed = whole_number("seed", seed, least=0)
    if branches is not None:
        branches = whole_number("branches", branches, most=MOST_BRANCHES)
    require_consistent(instance)
    picks: list[tuple[Any, Any]] = list(seen.items() if isinstance(seen, Mapping) else seen)
    if instance.run_log is not None:
        picks = nearest_picks(instance, picks)
    outset = Outset.after(instance, picks, without)

    with Stages(progress) as stages:
        stages.begin("Planning")
        best_play = BestPlay(outset)
        author = author_for(agent, best_play, effort, seed)
        policy = Policy(outset, author.choose)
        first = policy.action(policy.start)

        most_decisions = math.ceil(effort * author.affordable_decisions)
        distribution = find_distribution(policy, most_decisions, seed, stages)
        if branches is None:
            branches = EXACT_BRANCHES if distribution.episodes is None else SAMPLED_BRANCHES
        report = stages.begin("Drawing the tree")
        tree = grow_tree(policy, branches, distribution.expected_gains, report)
        comparisons = WhatIf(best_play, first, effort, seed, stages).compare(distribution)

    pick_chances = distribution.pick_chances.tolist()
    likeliest_first = sorted(range(instance.n_items), key=lambda item: -pick_chances[item])
    return Plan(
        instance=instance,
        agent=author.name,
        seed=seed,
        seen=tuple(_named_pick(instance, *pick) for pick in picks),
        without=tuple(map(instance.item_name, outset.unavailable)),
        result_so_far=outset.result,
        budget_left=outset.in_users_units(instance.budget - outset.spent),
        overflowed=outset.overflowed,
        is_one_draw=author.drew_numbers,
        tree=tree,
        expected=distribution.expected,
        optimum=_optimum(best_play),
        episodes=distribution.episodes,
        distribution=distribution.results,
        loss_chance=distribution.loss_chance,
        overflow_chance=distribution.overflow_chance,
        expected_cost=distribution.expected_cost,
        pick_chances={
            instance.item_name(item): pick_chances[item]
            for item in likeliest_first
            if pick_chances[item] > 0
        },
        alternatives=tuple(comparisons.alternatives),
        budgets=tuple(comparisons.budgets),
        sensitivities=tuple(comparisons.sensitivities),
        methods=comparisons.methods,
    )


def _optimum(best_play: BestPlay) -> float | None:
    outset = best_play.outset
    if outset.overflowed:
        return outset.result
    try:
        return outset.result + best_play.value()
    except TooHardError:
        return None


def _named_pick(instance: Instance, item_name: Name, state_name: Name) -> tuple[str, str]:
    item = find_item(instance, item_name)
    state = find_state(instance, item, state_name)
    return instance.item_name(item), instance.state_name(item, state)
