"""What a plan holds. Costs are in the user's units.

A *result* is the return of the whole episode, so it includes what earlier picks have earned.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from cssmp_agents.evaluation.statistics import estimate
from cssmp_env import Instance
from cssmp_env.utils.arrays import Array


@dataclass(frozen=True)
class Figure:
    """A number that is exact or sampled.

    Attributes:
        value: The number, or the mean of its samples.
        is_exact: Whether nothing was sampled.
        interval: The 95% confidence interval of a sampled figure. It is None if the figure is
            exact, or if all its samples were alike.
    """

    value: float
    is_exact: bool = True
    interval: tuple[float, float] | None = None


def mean_of(samples: Array, is_exact: bool, size: float = 0.0) -> Figure:
    """Return the mean of (m,) samples. If they are differences, `size` is that of their terms."""
    if is_exact:
        return Figure(float(samples.mean()))
    mean, low, high = estimate(samples[None], size=size)
    interval = None if math.isnan(low) else (float(low), float(high))
    return Figure(mean, is_exact=False, interval=interval)


@dataclass
class Outcome:
    """One way in which a pick can turn out: a branch of the tree.

    Attributes:
        state: The state's name.
        probability: Its probability, given all the outcomes before it.
        gain: What the pick then adds to the result.
        result: The result so far, with that gain.
        budget_left: The budget that then remains.
        overflowed: Whether the pick cost more than remained, and so paid nothing.
        expected: The expected final result from here, or None if the plan was only sampled.
        cut: Whether the plan goes on from here, but the tree does not.
        next: What to do next. It is None if no item is legal any more, or if the tree is cut.
    """

    state: str
    probability: float
    gain: float
    result: float
    budget_left: float
    overflowed: bool
    expected: float | None
    cut: bool
    next: "Node | None" = field(default=None, repr=False)


@dataclass
class Node:
    """A decision in the tree.

    Attributes:
        pick: The name of the item to pick, or None to stop.
        outcomes: How that pick can turn out. Stopping has no outcomes.
        chance: The probability of coming to this decision.
        rank: The number of branches in the tree once it was added. The likeliest decisions are
            added first, so those up to some rank are the likeliest part of the tree.
    """

    pick: str | None
    outcomes: list[Outcome]
    chance: float
    rank: int

    def nodes(self) -> Iterator["Node"]:
        """Yield this decision and all that follow it."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting.extend(outcome.next for outcome in node.outcomes if outcome.next)

    def cut_chance(self, most_rank: float = math.inf) -> float:
        """Return the probability of leaving the tree, or its part up to a rank, before the end."""
        return sum(
            node.chance * outcome.probability
            for node in self.nodes()
            if node.rank <= most_rank or node is self
            for outcome in node.outcomes
            if outcome.cut or (outcome.next and outcome.next.rank > most_rank)
        )


@dataclass(frozen=True)
class Alternative:
    """A possible first pick.

    Attributes:
        pick: The item's name, or None for stopping.
        expected: The expected result after it.
        loss: How much lower that is than after the plan's own first pick. Both are played on by
            the same policy, and on the same samples. A negative loss is a gain.
    """

    pick: str | None
    expected: Figure
    loss: Figure


@dataclass(frozen=True)
class BudgetPoint:
    """The expected result under one budget.

    Attributes:
        budget: The whole budget, with what is spent already.
        expected: The expected result.
    """

    budget: float
    expected: Figure


@dataclass(frozen=True)
class Shift:
    """The probability that an item is picked, before an estimate is moved and after."""

    item: str
    before: float
    after: float


@dataclass(frozen=True)
class Limit:
    """How far an estimate was moved in one direction.

    Attributes:
        value: The nearest value found at which the first pick changes. If it never did, this is the
            farthest value tried.
        changes: Whether the first pick changes there.
        pick: The first pick there, or None for stopping.
        ties: Where it changes, the other first picks that are known to be just as good there.
        shifts: Where it changes, the items that the best plan there picks more or less often than
            the present best plan, with the largest shift first. It is None if those plans are too
            large to be followed in full.
    """

    value: float
    changes: bool
    pick: str | None
    ties: tuple[str, ...] = ()
    shifts: tuple[Shift, ...] | None = None


@dataclass(frozen=True)
class Sensitivity:
    """How far one estimate may move, with all others fixed, before another first pick is better.

    Attributes:
        item: The item's name.
        states: The names of the states whose estimate it is. States with the same cost or the same
            payoff move together. It is empty if that is all of the item's states.
        kind: "probability", "cost", "payoff", or "coverage" of several topics or clients.
        is_factor: Whether several numbers were scaled together, by a factor that is 1 at present.
        estimate: Its present value.
        lower: How far it was lowered.
        upper: How far it was raised.
    """

    item: str
    states: tuple[str, ...]
    kind: str
    is_factor: bool
    estimate: float
    lower: Limit
    upper: Limit

    @property
    def room(self) -> float:
        """The least move that changes the first pick, or infinity if none was found.

        It is a difference for a probability, and otherwise a share of the estimate.
        """
        limits = [limit for limit in (self.lower, self.upper) if limit.changes]
        move = min((abs(limit.value - self.estimate) for limit in limits), default=math.inf)
        return move if self.kind == "probability" else move / abs(self.estimate)


@dataclass(frozen=True)
class Method:
    """How a comparison was computed.

    Attributes:
        is_optimal: Whether play is optimal after the first pick. If not, one of the base policies
            of `lookahead` plays on.
        episodes: The number of sampled episodes behind each figure, or None if they are exact.
        left_out: How many first picks, budgets or estimates were too much work to try.
    """

    is_optimal: bool
    episodes: int | None
    left_out: int = 0


@dataclass(frozen=True, repr=False)
class PlanFigures:
    """The fields of a `Plan`, which documents them. The views read these."""

    instance: Instance
    agent: str
    seed: int
    seen: tuple[tuple[str, str], ...]
    without: tuple[str, ...]
    result_so_far: float
    budget_left: float
    overflowed: bool
    is_one_draw: bool

    tree: Node
    expected: Figure
    optimum: float | None
    episodes: int | None
    distribution: tuple[tuple[float, float], ...]
    loss_chance: Figure
    overflow_chance: Figure
    expected_cost: Figure
    pick_chances: dict[str, float]

    alternatives: tuple[Alternative, ...]
    budgets: tuple[BudgetPoint, ...]
    sensitivities: tuple[Sensitivity, ...]
    methods: dict[str, Method]
