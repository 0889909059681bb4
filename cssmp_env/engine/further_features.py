"""The columns that version 2 of the item features adds: losses, overflow, information, and the rest of the episode."""

import math
from collections import namedtuple
from typing import NamedTuple

import numpy as np

from ..utils.arrays import Array
from .compiling import compiled, helper, inlined
from .outlook import LINE, WAY, Survey, blank_survey, choose_prospects, look_ahead, survey_items
from .plan import against, larger, share
from .records import Episode, with_states
from .rules import catch_up
from .stack import InstanceStack, Problems, episode_in, problem_in

Further = namedtuple(
    "Further",
    "upside loss overflow futility gain_spread tells stirs reveals worth worth_per_cost outlook beats_stopping "
    "certainty hope_left picks_left crowd",
)
FURTHER = Further(*range(len(Further._fields)))
NOISE = 1e-9  # relative to the stake; what a pick shows below this is rounding


class FurtherWorkspace(NamedTuple):
    """Each thread has its own, but for the last two arrays, which have an entry per slot."""

    spare: Episode
    survey: Survey
    first_hopes: Array  # at the start of an episode
    primed_at: Array  # the slot's `loads` when that was worked out


def further_workspace(
    stack: InstanceStack, first_hopes: Array, primed_at: Array
) -> FurtherWorkspace:
    spare = stack.spare_episode()
    survey = blank_survey(
        stack.n_items, stack.n_states, 1 if spare.weights is None else len(spare.weights)
    )
    return FurtherWorkspace(spare, survey, first_hopes, primed_at)


@inlined
def _worth(line: Array) -> float:
    return larger(line[LINE.gain] + line[LINE.reveals], 0.0) + line[LINE.stirs] / 20


@inlined
def _upside(ways: Array, n_states: int) -> float:
    upside = 0.0
    for index in range(n_states):
        upside += ways[index, WAY.chance] * larger(ways[index, WAY.gain], 0.0)
    return upside


@inlined
def _describe_outcomes(
    ways: Array, n_states: int, gain: float, best_upside: float, out: Array
) -> None:
    upside = _upside(ways, n_states)
    loss = overflow = futility = variance = 0.0
    for index in range(n_states):
        chance, paid = ways[index, WAY.chance], ways[index, WAY.gain]
        loss, variance = loss + chance * larger(-paid, 0.0), variance + chance * (paid - gain) ** 2
        overflow, futility = (
            overflow + chance * (ways[index, WAY.left] < 0),
            futility + chance * (paid <= 0),
        )
    out[FURTHER.upside], out[FURTHER.loss] = share(upside, best_upside), against(loss, upside)
    out[FURTHER.overflow], out[FURTHER.futility] = share(overflow, 1.0), share(futility, 1.0)
    out[FURTHER.gain_spread] = against(math.sqrt(variance), upside + loss)


@helper
def _describe(
    survey: Survey,
    sizes: tuple[int, int, int],
    left: float,
    hopes: tuple[float, float, float],
    out: Array,
) -> None:
    """Into the legal items' rows of `out`, from its column for the first further feature on."""
    (count, n_states, size), (hope, fill, first_hope), lines = sizes, hopes, survey.lines
    stake = cost = best_upside = best_worth = best_rate = 0.0
    for place in range(size):
        line = lines[survey.prospects[place]]
        stake, cost = larger(line[LINE.promise], stake), cost + line[LINE.cost]
    best_outlook = -np.inf
    for row in range(count):
        line = lines[row]
        line[LINE.stirs] *= line[LINE.stirs] > NOISE * stake
        line[LINE.reveals] *= line[LINE.reveals] > NOISE * stake
        best_upside, best_worth = (
            larger(_upside(survey.ways[row], n_states), best_upside),
            larger(_worth(line), best_worth),
        )
        best_rate = larger(
            _worth(line) / line[LINE.cost] if line[LINE.cost] > 0 else 0.0, best_rate
        )
        best_outlook = larger(line[LINE.outlook], best_outlook)
    overall = (
        share(fill, hope),
        against(hope, first_hope),
        against(left * size, 8 * cost),
        against(float(count), 100.0),
    )
    for row in range(count):
        line, cells = lines[row], out[survey.items[row], out.shape[1] - len(FURTHER) :]
        worth, outlook = _worth(line), line[LINE.outlook]
        _describe_outcomes(survey.ways[row], n_states, line[LINE.gain], best_upside, cells)
        cells[FURTHER.tells] = against(line[LINE.tells] * (line[LINE.tells] > NOISE), 0.25)
        cells[FURTHER.stirs] = against(line[LINE.stirs], stake / 4)
        cells[FURTHER.reveals] = against(line[LINE.reveals], stake / 4)
        cells[FURTHER.worth] = share(worth, best_worth)
        cells[FURTHER.worth_per_cost] = (
            share(worth / line[LINE.cost], best_rate) if line[LINE.cost] > 0 else worth > 0
        )
        cells[FURTHER.outlook] = 1 - against(best_outlook - outlook, stake / 4)
        cells[FURTHER.beats_stopping] = 0.5 + math.copysign(0.5, outlook) * against(
            abs(outlook), stake
        )
        for feature in range(4):
            cells[FURTHER.certainty + feature] = overall[feature]


@helper
def _copy_in(first: Array, out: Array) -> None:
    for item in range(len(out)):
        for column in range(first.shape[1]):
            out[item, column] = first[item, column]
        for column in range(first.shape[1], out.shape[1]):
            out[item, column] = 0.0


@compiled
def write_further(
    problems: Problems,
    work: FurtherWorkspace,
    states: Array,
    slots: Array,
    first: Array,
    out: Array,
) -> None:
    """(m, n, F) `out` gets the features of version 1, from `first`, and then these. A negative slot is skipped."""
    spare, survey = work.spare, work.survey
    for row in range(len(states)):
        slot = slots[row]
        if slot < 0:
            continue
        problem, loads = problem_in(problems, slot), problems.slots[slot]["loads"]
        n_states = problem.kernel.n_states
        for turn in range(
            0 if work.primed_at[slot] != loads else 1, 2
        ):  # a new instance is first weighed without picks
            episode = with_states(
                episode_in(problems, slot, spare), states[row] if turn else spare.states
            )
            catch_up(problem, episode)
            count, left = survey_items(problem, episode, survey), float(episode.left[0])
            size, floor, hope, fill = choose_prospects(
                problem.scenarios, episode.weights, survey, count, n_states, left
            )
            if turn:
                look_ahead(problem.scenarios, episode.weights, survey, count, n_states, size, floor)
                _copy_in(first[row], out[row])
                _describe(
                    survey,
                    (count, n_states, size),
                    left,
                    (hope, fill, work.first_hopes[slot]),
                    out[row],
                )
            else:
                work.first_hopes[slot], work.primed_at[slot] = hope, loads
