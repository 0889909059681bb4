"""Drilling for oil: wells that tell of their neighbours, and surveys that only tell."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np

from ..instance import OVERFLOW_RULES, Instance
from ..limits import MAX_COST, check_scenarios
from ..objectives.linear import Linear
from ..options import number_between, unknown, whole_number


@dataclass(frozen=True)
class Prospects:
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
        n_items = whole_number("n_wells", self.n_wells) + whole_number("n_surveys", self.n_surveys, 0)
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

    def __call__(self, rng: np.random.Generator) -> Instance:
        regions, wells, surveys = self.n_regions, self.n_wells, self.n_surveys
        is_rich = (np.arange(2**regions)[:, None] >> np.arange(regions) & 1) > 0
        is_frontier, is_mixed = rng.permutation(regions) < self.frontier * regions, self.frontier > 0
        rich_chances = rng.uniform(0.15, 0.35, regions) * np.where(is_frontier, 1 / 3, 1 + is_mixed)
        sizes = rng.lognormal(0, self.region_spread, regions) * np.where(is_frontier, 5, 1 / (1 + is_mixed))
        home = np.arange(wells) % regions
        flukes = rng.uniform(0.02, 0.1, wells) * np.where(is_frontier[home], 0.1, 1)
        strikes = np.where(is_rich[:, home], rng.uniform(0.6, 0.9, wells), flukes)
        dry_costs = rng.integers(12, 25, wells)
        prizes = dry_costs * rng.lognormal(0, 0.3, wells) * sizes[home]
        well_costs = np.stack([dry_costs, dry_costs + rng.integers(0, 5, wells)], axis=1)

        # A survey covers its own region and the next few.
        offsets = (np.arange(regions) - np.arange(surveys)[:, None]) % regions
        covered = offsets < rng.integers(1, self.survey_regions + 1, (surveys, 1))
        accuracy = rng.uniform(self.survey_accuracy, 0.97, surveys)
        reads_rich = np.where(is_rich @ covered.T, accuracy, 1 - accuracy)
        survey_costs = rng.integers(1, self.survey_cost + 1, (surveys, 1)).repeat(2, axis=1)

        good = np.hstack([strikes, reads_rich])
        values = np.stack([0.0 - self.dry_loss * dry_costs, prizes], axis=1)
        return Instance(
            np.stack([1 - good, good], axis=2),
            np.vstack([well_costs, survey_costs]),
            self.budget,
            Linear(np.vstack([values, np.zeros((surveys, 2))])),
            [f"well {_letters([region])}{well // regions + 1}" for well, region in enumerate(home)]
            + [f"survey {_letters(np.flatnonzero(row))}{at // regions + 1}" for at, row in enumerate(covered)],
            state_names=[("dry", "strike")] * wells + [("poor", "rich")] * surveys,
            overflow=self.overflow,
            scenario_weights=np.where(is_rich, rich_chances, 1 - rich_chances).prod(axis=1),
        )


def _letters(regions: Iterable[SupportsIndex]) -> str:
    return "".join(chr(ord("A") + int(region)) for region in regions)
