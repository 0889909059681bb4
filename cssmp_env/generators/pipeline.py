"""Projects in stages, with alternatives, of which only the last stage pays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase

import numpy as np

from ..objectives.linear import Linear
from ..restrictions import GroupLimit, Prerequisite
from ..utils.arrays import Array
from ..utils.options import number_between, whole_number
from .family import Family, InstanceArrays, RngBatch, check_sizes

STATE_NAMES = ("failure", "success")
SUCCESS = 2
MAX_STAGES = 12
LOWEST_SUCCESS_PROBABILITY = 0.3
HIGHEST_SUCCESS_PROBABILITY = 0.9
FIRST_STAGE_COST = 2.5  # the usual one; each later stage costs twice as much
USUAL_RETURN = 2.0  # a project's expected payoff, over its expected cost
# The σ of three lognormal factors: on all of a project's costs, on its payoff, and on one cost.
SIZE_SPREAD = 0.35
PAYOFF_SPREAD = 0.25
COST_SPREAD = 0.25


@dataclass(frozen=True)
class Pipeline(Family):
    """Generates projects whose every stage requires the success of the one before.

    A stage succeeds with a probability of 0.3 to 0.9. The first costs about 2.5, each later one
    about twice as much as the one before, and a safer stage costs more. Only the success of a
    project's last stage pays: about twice what makes up for the project's expected cost. The
    item "P3 stage 2b" is the second stage of the third project's second route.

    Args:
        n_projects: The number of projects.
        n_stages: The number of stages from a project's start to its payoff, from 2 to 12.
        n_routes: After its first stage a project can go on by so many routes, of which only one
            may be tried. Each route has its own later stages, and all have the same payoff. So
            there are n_projects × (1 + n_routes × (n_stages − 1)) items.
        n_markets: The projects are assigned to so many markets in turn, and each market allows
            only one last stage to be tried. With 0 there is no such limit.
        loss: Each stage loses this share of its cost, whether it succeeds or not. With 1 the
            return is the net profit.
        budget: The budget.
    """

    n_projects: int = 4
    n_stages: int = 3
    n_routes: int = 2
    n_markets: int = 0
    loss: float = 0.0
    budget: int = 40

    def __post_init__(self) -> None:
        whole_number("n_projects", self.n_projects)
        whole_number("n_stages", self.n_stages, 2, MAX_STAGES)
        whole_number("n_routes", self.n_routes, 1, len(ascii_lowercase))
        whole_number("n_markets", self.n_markets, 0, self.n_projects)
        number_between("loss", self.loss, 0, 1)
        check_sizes(budget=self.budget, n_items=self.n_items)

    @property
    def n_items(self) -> int:
        """The number of items: the stages of all routes of all projects."""
        return self.n_projects * self._items_per_project

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        n_projects = self.n_projects
        p_success = rng.uniform(
            LOWEST_SUCCESS_PROBABILITY, HIGHEST_SUCCESS_PROBABILITY, self.n_items
        )
        normals = rng.standard_normal(2 * n_projects + self.n_items)
        sizes = np.exp(SIZE_SPREAD * normals[:, :n_projects])
        returns = USUAL_RETURN * np.exp(PAYOFF_SPREAD * normals[:, n_projects : 2 * n_projects])
        cost_factors = np.exp(COST_SPREAD * normals[:, 2 * n_projects :]) * (0.4 + p_success)

        routes = self._routes
        usual_costs = np.empty_like(p_success)
        usual_costs[:, routes] = sizes[..., None, None] * 2.0 ** np.arange(self.n_stages)
        costs = np.maximum(np.rint(FIRST_STAGE_COST * usual_costs * cost_factors), 1)

        payoffs = returns * _break_even_payoffs(p_success[:, routes], costs[:, routes]).mean(axis=2)
        failure_values = 0.0 - self.loss * costs  # Plain negation would turn 0 into −0.
        success_values = failure_values.copy()
        success_values[:, routes[..., -1]] += payoffs[..., None]
        return InstanceArrays(
            probabilities=np.stack([1 - p_success, p_success], axis=2),
            costs=np.stack([costs, costs], axis=2),
            make_objective=Linear,
            objective_arguments=(np.stack([failure_values, success_values], axis=2),),
            prerequisites=self._prerequisites,
            group_limits=self._group_limits,
        )

    @property
    def _items_per_project(self) -> int:
        return 1 + self.n_routes * (self.n_stages - 1)

    @cached_property
    def _routes(self) -> Array:
        """(projects, routes, stages) Each route's items. A project's routes share their first."""
        within_project = np.zeros((self.n_routes, self.n_stages), np.int64)
        within_project[:, 1:] = np.arange(1, self._items_per_project).reshape(self.n_routes, -1)
        first_items = self._items_per_project * np.arange(self.n_projects)
        return first_items[:, None, None] + within_project

    @cached_property
    def _prerequisites(self) -> tuple[Prerequisite, ...]:
        items = self._routes[..., 1:].ravel().tolist()
        earlier_items = self._routes[..., :-1].ravel().tolist()
        pairs = zip(items, earlier_items, strict=True)
        return tuple(Prerequisite(item, after, (SUCCESS,)) for item, after in pairs)

    @cached_property
    def _group_limits(self) -> tuple[GroupLimit, ...]:
        second_stages = list(self._routes[..., 1])
        last_stages = self._routes[..., -1]
        markets = [
            last_stages[market :: self.n_markets].ravel() for market in range(self.n_markets)
        ]
        groups = [items.tolist() for items in second_stages + markets]
        return tuple(GroupLimit(tuple(items), 1) for items in groups if len(items) > 1)

    def _item_names(self, arrays: InstanceArrays) -> list[str]:
        names = [""] * self.n_items
        for (project, route, stage), item in np.ndenumerate(self._routes):
            letter = ascii_lowercase[route] if self.n_routes > 1 and stage > 0 else ""
            names[item] = f"P{project + 1} stage {stage + 1}{letter}"
        return names

    def _state_names(self) -> Sequence[tuple[str, ...]]:
        return [STATE_NAMES] * self.n_items


def _break_even_payoffs(p_success: Array, costs: Array) -> Array:
    """Return the payoff at which a route just earns its expected cost. Stages are the last axis."""
    p_passed = p_success.cumprod(axis=-1)
    p_reached = p_passed / p_success
    return (p_reached * costs).sum(axis=-1) / p_passed[..., -1]
