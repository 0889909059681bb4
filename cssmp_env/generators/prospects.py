"""Drilling for oil: wells that tell of their neighbours, and surveys that only tell."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, SupportsIndex

import numpy as np

from ..instance import OVERFLOW_RULES
from ..jit import compiled
from ..objectives.linear import Linear
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_scenarios
from ..utils.options import number_between, unknown, whole_number
from .family import Family, Tables
from .rng_batch import RngBatch


@dataclass(frozen=True)
class Prospects(Family):
    """Each region is rich with a chance of 0.15 to 0.35, so there are 2**n_regions scenarios.

    Wells are dealt to the regions in turn. A well strikes with a chance of 0.6 to 0.9 in a rich region, and 0.02 to
    0.1 in a poor one. It costs 12 to 24, and up to 4 more if it strikes. A strike pays about the dry cost. Surveys are
    dealt to the regions in the same way, and pay nothing.

    Args:
        survey_cost: a survey costs from 1 up to this.
        survey_accuracy: a survey reads rightly with a chance from this up to 0.97.
        survey_regions: a survey covers from 1 up to this many regions, and reads whether any of them is rich.
        dry_loss: a dry well loses this share of its cost.
        region_spread: the regions' strikes differ in size, by a lognormal factor with this σ.
        frontier: this share of the regions is *frontier*: three times less likely to be rich, with strikes five times
            as large, and none to speak of where it is poor. The other regions are then twice as likely to be rich,
            with strikes half as large. So the surveys that tell most are not those that matter most.
        overflow: see `Instance`.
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
        n_items = whole_number("n_wells", self.n_wells) + whole_number(
            "n_surveys", self.n_surveys, 0
        )
        check_scenarios(2 ** whole_number("n_regions", self.n_regions, 1, 16), n_items, 2)
        whole_number("budget", self.budget, 1, MAX_COST)
        whole_number("survey_cost", self.survey_cost, 1, MAX_COST)
        whole_number("survey_regions", self.survey_regions, 1, self.n_regions)
        number_between("survey_accuracy", self.survey_accuracy, 0.5, 0.97)
        number_between("dry_loss", self.dry_loss, 0, 100)
        number_between("region_spread", self.region_spread, 0, 10)
        number_between("frontier", self.frontier, 0, 1)
        if self.overflow not in OVERFLOW_RULES:
            raise unknown("overflow", self.overflow, OVERFLOW_RULES)

    def _tables(self, rng: RngBatch) -> Tables:
        regions, wells, surveys, count = self.n_regions, self.n_wells, self.n_surveys, len(rng.each)
        is_rich = (np.arange(2**regions) >> np.arange(regions)[:, None] & 1) > 0  # (regions, S)
        is_frontier, is_mixed = (
            rng.permutation(regions) < self.frontier * regions,
            self.frontier > 0,
        )
        rich_chances = rng.uniform(0.15, 0.35, regions) * np.where(is_frontier, 1 / 3, 1 + is_mixed)
        sizes = rng.lognormal(0, self.region_spread, regions) * np.where(
            is_frontier, 5, 1 / (1 + is_mixed)
        )
        costs, values = np.zeros((2, count, wells + surveys, 2))

        home = np.arange(wells) % regions
        flukes = rng.uniform(0.02, 0.1, wells) * np.where(is_frontier[:, home], 0.1, 1)
        chances = np.empty(
            (count, wells + surveys, 2, 2)
        )  # of each state, where it is poor and where it is rich
        chances[:, :wells, 1, 0], chances[:, :wells, 1, 1] = flukes, rng.uniform(0.6, 0.9, wells)
        costs[:, :wells, 0] = dry_costs = rng.integers(12, 25, wells)
        values[:, :wells, 0] = 0.0 - self.dry_loss * dry_costs
        values[:, :wells, 1] = dry_costs * rng.lognormal(0, 0.3, wells) * sizes[:, home]
        costs[:, :wells, 1] = dry_costs + rng.integers(0, 5, wells)

        # A survey covers its own region and the next few.
        offsets = (np.arange(regions) - np.arange(surveys)[:, None]) % regions
        covered = offsets < rng.integers(1, self.survey_regions + 1, (surveys, 1))
        accuracy = rng.uniform(self.survey_accuracy, 0.97, surveys)
        chances[:, wells:, 1, 0], chances[:, wells:, 1, 1] = 1 - accuracy, accuracy
        costs[:, wells:] = rng.integers(1, self.survey_cost + 1, (surveys, 1))

        chances[:, :, 0] = 1 - chances[:, :, 1]
        reach = np.hstack([np.tile(1 << home, (count, 1)), covered @ (1 << np.arange(regions))])
        likelihoods = np.empty(
            (count, wells + surveys, 2, 2**regions)
        )  # the scenario last, as the rules read it
        compiled(_by_scenario)(chances, reach, likelihoods)
        weights = np.where(is_rich, rich_chances[..., None], 1 - rich_chances[..., None]).prod(
            axis=1
        )
        return Tables(
            likelihoods.transpose(0, 3, 1, 2), costs, Linear, (values,), self.overflow, weights
        )

    def _labels(self, tables: Tables) -> dict[str, Any]:
        regions, wells, surveys = self.n_regions, self.n_wells, self.n_surveys
        reads_rich = tables.probabilities[0, :, wells:, 1]
        covered = (
            reads_rich[2 ** np.arange(regions)] > reads_rich[0]
        ).T  # where just one region is rich
        names = [f"well {_letters([well % regions])}{well // regions + 1}" for well in range(wells)]
        taken = set()
        for at, row in enumerate(covered):
            name = f"survey {_letters(np.flatnonzero(row))}{at // regions + 1}"
            # Only surveys of all regions can be namesakes. The later ones also give their own region.
            names.append(f"{name} from {_letters([at % regions])}" if name in taken else name)
            taken.add(name)
        return {
            "names": names,
            "state_names": [("dry", "strike")] * wells + [("poor", "rich")] * surveys,
        }


def _by_scenario(chances: Array, reach: Array, likelihoods: Array) -> None:
    """A scenario's bits are its rich regions, and those of `reach` the regions that an item depends on."""
    for instance in range(len(reach)):
        for item in range(reach.shape[1]):
            for state in range(2):
                poor, rich = chances[instance, item, state, 0], chances[instance, item, state, 1]
                out, regions = likelihoods[instance, item, state], reach[instance, item]
                for scenario in range(len(out)):
                    out[scenario] = rich if scenario & regions else poor


def _letters(regions: Iterable[SupportsIndex]) -> str:
    return "".join(chr(ord("A") + int(region)) for region in regions)
