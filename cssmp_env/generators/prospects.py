"""Drilling for oil: wells that inform about their neighbours, and surveys that only inform."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..instance import OVERFLOW_RULES
from ..jit import compiled, simd
from ..objectives.linear import Linear
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_scenarios
from ..utils.options import number_between, unknown_name_error, whole_number
from .family import Family, InstanceArrays, RngBatch

WELL_STATES = ("dry", "strike")
SURVEY_STATES = ("poor", "rich")
MAX_REGIONS = 16
MAX_SURVEY_ACCURACY = 0.97

# A frontier region multiplies its probability of being rich, the size of its strikes, and the
# probability of a strike where it is poor, by these factors.
FRONTIER_RICH_FACTOR = 1 / 3
FRONTIER_SIZE_FACTOR = 5
FRONTIER_POOR_STRIKE_FACTOR = 0.1
# Beside a frontier, the other regions are this many times as likely to be rich, and their strikes
# are this many times smaller.
MATURE_FACTOR = 2


class _Regions(NamedTuple):
    """The regions of m instances. Each array has the shape (m, regions)."""

    is_frontier: Array
    rich_probabilities: Array
    strike_sizes: Array


class _WellsOrSurveys(NamedTuple):
    """The k wells, or the k surveys, of m instances. The second state is "strike" or "rich"."""

    if_poor: Array  # (m, k) The probability of the second state if all the item's regions are poor.
    if_rich: Array  # (m, k) The same if one of them is rich.
    region_bits: Array  # (m, k) The item's regions, with a bit each.
    costs: Array  # (m, k, 2)
    values: Array  # (m, k, 2)


@dataclass(frozen=True)
class Prospects(Family):
    """Generates wells and surveys in regions that are secretly rich or poor.

    Each region is rich with a probability of 0.15 to 0.35, so there are 2**n_regions scenarios.
    Wells are assigned to the regions in turn. A well strikes with a probability of 0.6 to 0.9 in a
    rich region, and 0.02 to 0.1 in a poor one. It costs 12 to 24, and up to 4 more if it strikes.
    A strike pays about the dry cost. Surveys are assigned in the same way, and pay nothing.

    Args:
        n_regions: The number of regions, at most 16.
        n_wells: The number of wells. They are the first items.
        n_surveys: The number of surveys.
        budget: The budget.
        survey_cost: A survey costs from 1 up to this.
        survey_accuracy: A survey reads correctly with a probability from this up to 0.97.
        survey_regions: A survey covers from 1 up to this many regions, and reads whether any of
            them is rich.
        dry_loss: A dry well loses this share of its cost.
        region_spread: The regions' strikes differ in size, by a lognormal factor with this σ.
        frontier: This share of the regions is *frontier*: three times less likely to be rich, with
            strikes five times as large, and hardly any where it is poor. The other regions are
            then twice as likely to be rich, with strikes half as large. So the surveys that tell
            most are not those that matter most.
        overflow: "forbid" or "forfeit", as for `Instance`.
    """

    n_regions: int = 6
    n_wells: int = 24
    n_surveys: int = 6
    budget: int = 100
    survey_cost: int = 3
    survey_accuracy: float = 0.8
    survey_regions: int = 1
    dry_loss: float = 0.0
    region_spread: float = 0.0
    frontier: float = 0.0
    overflow: str = "forbid"

    def __post_init__(self) -> None:
        n_wells = whole_number("n_wells", self.n_wells)
        n_surveys = whole_number("n_surveys", self.n_surveys, 0)
        n_regions = whole_number("n_regions", self.n_regions, 1, MAX_REGIONS)
        check_scenarios(scenarios=2**n_regions, items=n_wells + n_surveys, states=2)
        whole_number("budget", self.budget, 1, MAX_COST)
        whole_number("survey_cost", self.survey_cost, 1, MAX_COST)
        whole_number("survey_regions", self.survey_regions, 1, self.n_regions)
        number_between("survey_accuracy", self.survey_accuracy, 0.5, MAX_SURVEY_ACCURACY)
        number_between("dry_loss", self.dry_loss, 0, 100)
        number_between("region_spread", self.region_spread, 0, 10)
        number_between("frontier", self.frontier, 0, 1)
        if self.overflow not in OVERFLOW_RULES:
            raise unknown_name_error("overflow", self.overflow, OVERFLOW_RULES)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        regions = self._draw_regions(rng)
        wells = self._draw_wells(rng, regions)
        surveys = self._draw_surveys(rng)
        items = _WellsOrSurveys(
            *(np.concatenate(both, axis=1) for both in zip(wells, surveys, strict=True))
        )

        # In memory the scenario is the last axis, as the env needs it, which saves a copy.
        likelihoods = np.empty((*items.costs.shape, 2**self.n_regions))
        _write_likelihoods(items.if_poor, items.if_rich, items.region_bits, likelihoods)
        return InstanceArrays(
            probabilities=likelihoods.transpose(0, 3, 1, 2),
            costs=items.costs,
            make_objective=Linear,
            objective_arguments=(items.values,),
            overflow=self.overflow,
            scenario_weights=self._scenario_weights(regions),
        )

    def _draw_regions(self, rng: RngBatch) -> _Regions:
        is_frontier = rng.permutation(self.n_regions) < self.frontier * self.n_regions
        mature_factor = MATURE_FACTOR if self.frontier > 0 else 1
        rich_factors = np.where(is_frontier, FRONTIER_RICH_FACTOR, mature_factor)
        size_factors = np.where(is_frontier, FRONTIER_SIZE_FACTOR, 1 / mature_factor)
        rich_probabilities = rng.uniform(0.15, 0.35, self.n_regions) * rich_factors
        strike_sizes = rng.lognormal(0, self.region_spread, self.n_regions) * size_factors
        return _Regions(is_frontier, rich_probabilities, strike_sizes)

    def _draw_wells(self, rng: RngBatch, regions: _Regions) -> _WellsOrSurveys:
        n_wells = self.n_wells
        region_of = np.arange(n_wells) % self.n_regions
        poor_factors = np.where(regions.is_frontier[:, region_of], FRONTIER_POOR_STRIKE_FACTOR, 1)
        if_poor = rng.uniform(0.02, 0.1, n_wells) * poor_factors
        if_rich = rng.uniform(0.6, 0.9, n_wells)

        dry_costs = rng.integers(12, 25, n_wells)
        dry_values = 0.0 - self.dry_loss * dry_costs  # Plain negation would turn 0 into −0.
        sizes = regions.strike_sizes[:, region_of]
        strike_values = dry_costs * rng.lognormal(0, 0.3, n_wells) * sizes
        strike_costs = dry_costs + rng.integers(0, 5, n_wells)
        return _WellsOrSurveys(
            if_poor=if_poor,
            if_rich=if_rich,
            region_bits=np.full(dry_costs.shape, 1 << region_of),
            costs=_by_state(dry_costs, strike_costs),
            values=_by_state(dry_values, strike_values),
        )

    def _draw_surveys(self, rng: RngBatch) -> _WellsOrSurveys:
        n_surveys = self.n_surveys
        regions = np.arange(self.n_regions)
        # A survey covers its own region and the next few.
        steps_from_own_region = (regions - np.arange(n_surveys)[:, None]) % self.n_regions
        n_covered = rng.integers(1, self.survey_regions + 1, (n_surveys, 1))
        is_covered = steps_from_own_region < n_covered

        accuracies = rng.uniform(self.survey_accuracy, MAX_SURVEY_ACCURACY, n_surveys)
        costs = rng.integers(1, self.survey_cost + 1, (n_surveys, 1)).repeat(2, axis=2)
        return _WellsOrSurveys(
            if_poor=1 - accuracies,
            if_rich=accuracies,
            region_bits=is_covered @ (1 << regions),
            costs=costs,
            values=np.zeros(costs.shape),
        )

    def _scenario_weights(self, regions: _Regions) -> Array:
        """Return the (m, S) probability of each scenario. The regions are independent."""
        scenarios = np.arange(2**self.n_regions)
        bits = 1 << np.arange(self.n_regions)
        is_rich = (scenarios & bits[:, None]) > 0
        rich_probabilities = regions.rich_probabilities[..., None]
        return np.where(is_rich, rich_probabilities, 1 - rich_probabilities).prod(axis=1)

    def _item_names(self, arrays: InstanceArrays) -> list[str]:
        names = []
        for well in range(self.n_wells):
            turn, region = divmod(well, self.n_regions)
            names.append(f"well {_letters([region])}{turn + 1}")

        # A survey covers a region if it reads "rich" more often when that region alone is rich.
        reads_rich = arrays.probabilities[0, :, self.n_wells :, 1]
        one_rich_region = 1 << np.arange(self.n_regions)
        is_covered = reads_rich[one_rich_region] > reads_rich[0]
        taken = set()
        for survey in range(self.n_surveys):
            turn, region = divmod(survey, self.n_regions)
            name = f"survey {_letters(np.flatnonzero(is_covered[:, survey]))}{turn + 1}"
            # Only surveys of all regions can share a name. The later ones add their own region.
            names.append(f"{name} from {_letters([region])}" if name in taken else name)
            taken.add(name)
        return names

    def _state_names(self) -> Sequence[tuple[str, ...]]:
        return [WELL_STATES] * self.n_wells + [SURVEY_STATES] * self.n_surveys


def _by_state(first: Array, second: Array) -> Array:
    """Join two (m, k) arrays on a new last axis. This is quicker than `np.stack`."""
    return np.concatenate([first[..., None], second[..., None]], axis=2)


def _letters(regions: Iterable[SupportsIndex]) -> str:
    return "".join(chr(ord("A") + int(region)) for region in regions)


@compiled
@simd
def _write_likelihoods(if_poor: Array, if_rich: Array, region_bits: Array, out: Array) -> None:
    """Write the probability of each well's and survey's two states in each scenario.

    A scenario's number has a bit for each region, which is set if the region is rich.

    Args:
        if_poor: (m, n) The probability of an item's second state if all its regions are poor.
        if_rich: (m, n) The same if one of them is rich.
        region_bits: (m, n) The bits of the regions that each item depends on.
        out: (m, n, 2, S) The array to fill.
    """
    n_instances, n_items, _, n_scenarios = out.shape
    for instance in range(n_instances):
        for item in range(n_items):
            poor = if_poor[instance, item]
            rich = if_rich[instance, item]
            bits = region_bits[instance, item]
            first_state = out[instance, item, 0]
            second_state = out[instance, item, 1]
            for scenario in range(n_scenarios):
                probability = rich if scenario & bits else poor
                first_state[scenario] = 1 - probability
                second_state[scenario] = probability
