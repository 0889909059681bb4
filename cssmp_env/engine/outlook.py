"""What version 2 of the item features is worked out from: how the rest of an episode looks after each outcome.

That rest is judged by the few *prospects*, the legal items with the best promise per cost, so the work stays linear
in n. docs/features.md defines the terms.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from ..utils.arrays import Array
from .belief import weighted
from .compiling import helper, inlined, shared, summing
from .plan import larger
from .records import Episode, Problem, Scenarios
from .rules import is_legal, outcome, payoff, weigh
from .ties import TIE, rounded

PROSPECTS, NOBODY = 24, -1
Lines = namedtuple("Lines", "gain cost needs promise tells stirs reveals outlook")
LINE = Lines(*range(len(Lines._fields)))
Ways = namedtuple("Ways", "chance gain left")  # `left` is negative after an overflow
WAY = Ways(*range(len(Ways._fields)))
Entries = namedtuple("Entries", "rate gain cost needs rank")
ENTRY = Entries(*range(len(Entries._fields)))


class Survey(NamedTuple):
    """A row per legal item, and then what is kept of the prospects."""

    items: Array
    lines: Array  # (n, ...) see `LINE`
    ways: Array  # (n, B, ...) see `WAY`
    prospects: Array  # their rows, best first; one more, which sets the floor
    lists: Array  # (3, prospects, ...) see `ENTRY`; sorted by promise, by gain now, and by gain after an outcome
    by_scenario: Array  # (prospects + 1, S + 1) their expected gains; the last row is scratch


def blank_survey(n_items: int, n_states: int, n_weights: int) -> Survey:
    rows = (
        np.zeros(n_items, np.int64),
        np.zeros((n_items, len(LINE))),
        np.zeros((n_items, n_states, len(WAY))),
    )
    lists, by_scenario = (
        np.zeros((3, PROSPECTS + 1, len(ENTRY))),
        np.zeros((PROSPECTS + 1, n_weights)),
    )
    return Survey(*rows, np.zeros(PROSPECTS + 1, np.int64), lists, by_scenario)


@inlined
def survey_items(problem: Problem, episode: Episode, survey: Survey) -> int:
    """Give each legal item a row, and return how many there are."""
    count = 0
    for item in range(len(episode.states)):
        if is_legal(problem, episode, item):
            weigh(problem, episode, item)
            line, gain, size, cost = survey.lines[count], 0.0, 0.0, 0.0
            for index in range(problem.kernel.n_states):
                way, cell = outcome(problem, episode, item, index + 1), survey.ways[count, index]
                paid = payoff(way, episode.gains[index])
                cell[WAY.chance], cell[WAY.gain] = way.chance, paid
                cell[WAY.left] = -1 if way.overflows else episode.left[0] - way.cost
                gain, size, cost = (
                    gain + way.chance * paid,
                    size + way.chance * abs(paid),
                    cost + way.chance * way.cost,
                )
            line[LINE.gain] = gain if abs(gain) > TIE * size else 0.0
            line[LINE.cost] = (
                np.rint(cost * 2.0**20) / 2.0**20
            )  # or its last bits would decide whether it fits
            line[LINE.needs], line[LINE.promise] = problem.needs[item], larger(line[LINE.gain], 0.0)
            line[LINE.tells] = line[LINE.stirs] = line[LINE.reveals] = 0.0
            survey.items[count] = item
            count += 1
    return count


@shared
def _gains_by_scenario(
    likelihoods: Array, ways: Array, n_states: int, count: int, out: Array
) -> None:
    for scenario in range(count):
        out[scenario] = 0.0
    for index in range(n_states):
        chances, gain = likelihoods[index], ways[index, WAY.gain]
        for scenario in range(count):
            out[scenario] += gain * chances[scenario]


@summing
def _mean_square_upside(gains: Array, weights: Array) -> float:
    total = 0.0
    for scenario in range(len(weights) - 1):
        total += weights[scenario] * larger(gains[scenario], 0.0) ** 2
    return total / weights[len(weights) - 1]


@inlined
def _rate(gain: float, cost: float) -> float:
    return rounded(gain / larger(cost, 1e-6))


@shared
def _enter(entries: Array, place: int, rank: int, gain: float, line: Array) -> None:
    """Sort one more in, behind its equals. The entry at `place` is overwritten."""
    rate = _rate(gain, line[LINE.cost])
    while place > 0 and entries[place - 1, ENTRY.rate] < rate:
        for field in range(len(ENTRY)):
            entries[place, field] = entries[place - 1, field]
        place -= 1
    entry = entries[place]
    entry[ENTRY.rate], entry[ENTRY.gain], entry[ENTRY.rank] = rate, gain, rank
    entry[ENTRY.cost], entry[ENTRY.needs] = line[LINE.cost], line[LINE.needs]


@inlined
def _fill_whole(entries: Array, size: int, left: float, floor: float, without: int) -> float:
    """What `left` earns from whole prospects, by falling rate, and from the rest of it at the rate `floor`."""
    value = 0.0
    for place in range(size):
        entry = entries[place]
        if entry[ENTRY.rate] <= floor:
            break
        if larger(entry[ENTRY.needs], entry[ENTRY.cost]) <= left and entry[ENTRY.rank] != without:
            value, left = value + entry[ENTRY.gain], left - entry[ENTRY.cost]
    return value + floor * left


@shared
def _fill_parts(entries: Array, size: int, left: float, floor: float, without: int) -> float:
    """The same if the last prospect may be taken in part. Better knowledge can then never seem to hurt."""
    value, room = 0.0, left
    for place in range(size):
        entry = entries[place]
        if entry[ENTRY.rate] <= floor:
            break
        if entry[ENTRY.needs] <= left and entry[ENTRY.rank] != without:
            if entry[ENTRY.cost] > room:
                return value + entry[ENTRY.gain] * room / entry[ENTRY.cost]
            value, room = value + entry[ENTRY.gain], room - entry[ENTRY.cost]
    return value + floor * room


@inlined
def _find_promise(
    scenarios: Scenarios | None, weights: Any, survey: Survey, count: int, n_states: int
) -> None:
    if scenarios is not None:
        for row in range(count if len(weights) > 2 else 0):
            gains = survey.by_scenario[PROSPECTS]
            _gains_by_scenario(
                scenarios.likelihoods[survey.items[row]],
                survey.ways[row],
                n_states,
                len(weights) - 1,
                gains,
            )
            survey.lines[row, LINE.promise] = math.sqrt(_mean_square_upside(gains, weights))


@helper
def choose_prospects(
    scenarios: Scenarios | None,
    weights: Any,
    survey: Survey,
    count: int,
    n_states: int,
    left: float,
) -> tuple[int, float, float, float]:
    """Returns their number, the floor, the hope, and what they fill the budget with by their gains."""
    _find_promise(scenarios, weights, survey, count, n_states)
    zero: Any = np.int64(
        0
    )  # to numba a plain number is a type of its own, for which callees would be compiled again
    lines, by_promise, by_gain, size = survey.lines, survey.lists[0], survey.lists[1], zero
    for row in range(count):
        promise = lines[row, LINE.promise]
        if promise > 0 and (
            size <= PROSPECTS or _rate(promise, lines[row, LINE.cost]) > by_promise[-1, ENTRY.rate]
        ):
            _enter(by_promise, min(size, PROSPECTS), row, promise, lines[row])
            size += size <= PROSPECTS
    floor, size, cost = (
        by_promise[-1, ENTRY.rate] if size > PROSPECTS else 0.0,
        min(size, PROSPECTS),
        0.0,
    )
    for place in range(size):
        survey.prospects[place] = row = int(by_promise[place, ENTRY.rank])
        _enter(by_gain, place, row, lines[row, LINE.gain], lines[row])
        cost += lines[row, LINE.cost]
    floor, nobody = floor if cost < left else 0.0, zero + NOBODY
    return (
        size,
        floor,
        _fill_parts(by_promise, size, left, floor, nobody),
        _fill_parts(by_gain, size, left, floor, nobody),
    )


@shared
def _after_outcome(
    likelihood: Array, weights: Array, survey: Survey, size: int, row: int
) -> tuple[float, float]:
    """List the prospects by their gains after this outcome. Returns its chance then, and the most that a gain moved."""
    after, count, moved, total = (
        survey.by_scenario[PROSPECTS, : len(weights)],
        len(weights) - 1,
        0.0,
        0.0,
    )
    for scenario in range(count):
        after[scenario] = weights[scenario] * likelihood[scenario]
    after[count] = total = weighted(likelihood, weights) * weights[count]
    for place in range(size if total > 0 else 0):
        other = survey.prospects[place]
        gain = weighted(survey.by_scenario[place], after)
        _enter(survey.lists[2], place, other, gain, survey.lines[other])
        moved = larger(moved, abs(gain - survey.lines[other, LINE.gain]) if other != row else 0.0)
    return weighted(likelihood, after) if total > 0 else 0.0, moved


@inlined
def _look_with_scenarios(
    scenarios: Scenarios | None,
    weights: Any,
    survey: Survey,
    count: int,
    n_states: int,
    size: int,
    floor: float,
) -> bool:
    if scenarios is None:
        return False
    if len(weights) == 2:  # in a mixed batch, an instance without scenarios is given a single one
        return False
    for place in range(size):
        row = survey.prospects[place]
        likelihoods = scenarios.likelihoods[survey.items[row]]
        _gains_by_scenario(
            likelihoods, survey.ways[row], n_states, len(weights) - 1, survey.by_scenario[place]
        )
    now, after = survey.lists[1], survey.lists[2]
    for row in range(count):
        line = survey.lines[row]
        line[LINE.outlook] = line[LINE.gain]
        for index in range(n_states):
            chance, left = survey.ways[row, index, WAY.chance], survey.ways[row, index, WAY.left]
            if chance > 1e-12 and left >= 0:
                again, moved = _after_outcome(
                    scenarios.likelihoods[survey.items[row], index], weights, survey, size, row
                )
                revealed = _fill_parts(after, size, left, floor, row) - _fill_parts(
                    now, size, left, floor, row
                )
                line[LINE.tells] += again - chance
                line[LINE.stirs] += chance * moved
                line[LINE.reveals] += chance * revealed
                line[LINE.outlook] += chance * _fill_whole(after, size, left, floor, row)
    return True


@helper
def look_ahead(
    scenarios: Scenarios | None,
    weights: Any,
    survey: Survey,
    count: int,
    n_states: int,
    size: int,
    floor: float,
) -> None:
    """Fill in each item's outlook, and what it would show of the others."""
    if _look_with_scenarios(scenarios, weights, survey, count, n_states, size, floor):
        return
    for row in range(count):
        outlook = survey.lines[row, LINE.gain]
        for index in range(n_states):
            chance, left = survey.ways[row, index, WAY.chance], survey.ways[row, index, WAY.left]
            if chance > 1e-12 and left >= 0:
                outlook += chance * _fill_whole(survey.lists[1], size, left, floor, row)
        survey.lines[row, LINE.outlook] = outlook
