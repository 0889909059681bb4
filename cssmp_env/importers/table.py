"""`import_table`: a row per item and state, to an instance."""

import itertools
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, about, notify
from ..formats.numbers import rescale_rounded, whole_units
from ..formats.storage import PathLike
from ..instance import Instance
from ..limits import MAX_TABLE_ROWS, check_size
from ..objectives.base import Objective
from ..objectives.coverage import TopicCoverage
from ..objectives.linear import Linear
from ..options import unknown
from ..probabilities import SUM_TOLERANCE
from ..text import folded, shown
from .estimation import checked_smoothing, count_log, smoothed
from .outcomes import TITLES, Item, Outcome, OutcomeReader
from .sheets import Sheet

SAMPLE_TABLE = Path(__file__).with_name("sample.csv")
TOPIC_MODELS = ("auto", "graded", "by-state")


def import_table(
    path: PathLike,
    budget: str | float | Decimal,
    *,
    log: PathLike | None = None,
    smoothing: float | None = None,
    topic_weights: Mapping[str, float] | None = None,
    topic_model: str = "auto",
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Instance:
    """Read a CSV, TSV or xlsx table with the columns item, state, probability, cost, and value or a column per topic.

    Args:
        budget: in the units of the costs.
        log: past outcomes (item, state) to estimate the probabilities from. The table may also be such a log itself:
            leave out its probability column and repeat rows.
        smoothing: added to the count of every state of an item; 1 by default.
        topic_weights: by topic name; 1 for those not named.
        topic_model: "by-state" takes each row's coverage as it stands. "graded" is the paper's model: an item's rows
            agree, and the j-th of its B states covers j/B of that. "auto" is "graded" if all items' rows agree.
        decimal: "." or ",", if the file leaves that open.
        sheet: of a workbook that holds several such tables.
        encoding: of a text file that is neither Unicode nor Windows-1252.
    """
    if topic_model not in TOPIC_MODELS:
        raise unknown("topic model", topic_model, TOPIC_MODELS)
    with about(path):
        found = Sheet(path, TITLES, ("item", "cost"), sheet=sheet, encoding=encoding, most_rows=MAX_TABLE_ROWS)
        reader = OutcomeReader(found, path, decimal)
        is_counted = _has_counts(reader, log)
        if smoothing is not None and not is_counted:
            raise InputError("a smoothing was given, but no probabilities are to be estimated from past outcomes")
    smoothing = checked_smoothing(smoothing)
    with about("the budget"):
        reader.check_currency(str(budget), "it")
        total = reader.numbers.read(budget) if isinstance(budget, str) else reader.numbers.exact(budget)
    if log is not None:
        count_log(log, reader.items, encoding)
    with about(path):
        items = list(reader.items.values())
        check_size(len(items), max(len(item.outcomes) for item in items), max(len(reader.topics), 1))
        ladders = [_in_order(item, reader) for item in items]
        n_states = max(map(len, ladders))
        # An item with fewer states repeats its last one, with probability 0.
        padded = [outcome for ladder in ladders for outcome in ladder + ladder[-1:] * (n_states - len(ladder))]
        real = np.arange(n_states) < np.array([[len(ladder)] for ladder in ladders])
        weights = np.array([outcome.weight for outcome in padded]).reshape(real.shape) * real
        if is_counted:
            weights = smoothed(weights, smoothing * real)
            formula = f"(count + {smoothing:g}) / (total + {smoothing:g} × states)"
            notify(f"{log or path}: probabilities were estimated as {formula}")
        costs, whole_budget, decimals = whole_units(
            [outcome.cost for outcome in padded], total, lambda at: found.place(padded[at].row, found.columns["cost"])
        )
        payoffs = np.array([outcome.payoff for outcome in padded]).reshape(*real.shape, -1)
        return Instance(
            _probabilities(weights, items, path, is_counted),
            costs.reshape(real.shape),
            whole_budget,
            _objective(payoffs, real, reader.topics, topic_weights or {}, topic_model, path),
            [item.name for item in items],
            state_names=[[outcome.name for outcome in ladder] for ladder in ladders]
            if "state" in found.columns
            else None,
            cost_decimals=decimals,
        )


def _has_counts(reader: OutcomeReader, log: PathLike | None) -> bool:
    """Whether probabilities are to be estimated."""
    columns, header = reader.sheet.columns, f"row {reader.sheet.header_row}"
    is_a_log = "count" in columns or reader.repeats
    if log is not None and ("probability" in columns or is_a_log or "state" not in columns):
        raise InputError(
            f"{header}: beside a log, the table needs one row per item and state, and no probability or count"
        )
    if log is None and "probability" not in columns and not is_a_log:
        if any(len(item.outcomes) > 1 for item in reader.items.values()):
            raise InputError(
                f"{header}: no column is titled 'probability', and no outcome repeats as it would in a log; "
                "add that column or a 'count' column, or give past outcomes with `log`"
            )
        return False
    return "probability" not in columns


def _in_order(item: Item, reader: OutcomeReader) -> list[Outcome]:
    """Numbered states keep their order; named ones are sorted by cost and payoff. Neither may then fall."""
    outcomes = list(item.outcomes.values())
    if all(outcome.name.isascii() and outcome.name.isdigit() for outcome in outcomes):
        outcomes.sort(key=lambda outcome: (len(outcome.name), outcome.name))
    else:
        outcomes.sort(key=lambda outcome: (outcome.cost, outcome.payoff.sum()))
    for low, high in itertools.pairwise(outcomes):
        place = f"rows {low.row} and {high.row}, item {shown(item.name)}"
        if high.cost < low.cost:
            problem = f"the cost falls from {low.cost} in state {low.name} to {high.cost} in state {high.name}"
            raise InputError(f"{place}: {problem}; it must not fall as the state rises")
        if (falls := np.flatnonzero(high.payoff < low.payoff)).size:
            what = f"topic {shown(reader.topics[falls[0]])}" if reader.topics else "the value"
            raise InputError(
                f"{place}: {what} falls from {low.payoff[falls[0]]:g} to {high.payoff[falls[0]]:g} as the cost goes "
                f"from {low.cost} to {high.cost}; a higher or costlier state must not pay less"
            )
    return outcomes


def _probabilities(weights: Array, items: list[Item], source: object, is_counted: bool) -> Array:
    if (np.abs(weights.sum(axis=1) - 100) <= 5).all():
        notify(f"{source}: every item's probabilities sum to about 100, so they were read as percentages")
        weights = weights / 100
    probabilities = rescale_rounded(weights, source, lambda at: shown(items[at].name))
    for at in np.flatnonzero(np.abs(probabilities.sum(axis=1) - 1) > SUM_TOLERANCE)[:1]:
        rows = [str(outcome.row) for outcome in items[at].outcomes.values()]
        place = f"row{'s' * (len(rows) > 1)} {', '.join(rows[:10])}, item {shown(items[at].name)}"
        if is_counted:
            raise InputError(f"{place}: it has no past outcomes, so its probabilities need a smoothing above 0")
        raise InputError(f"{place}: the probability column sums to {probabilities[at].sum():.6g}, not 1")
    return probabilities


def _objective(
    payoffs: Array, real: Array, topics: list[str], topic_weights: Mapping[str, float], model: str, source: object
) -> Objective:
    if not topics:
        if topic_weights or model != "auto":
            raise InputError("topic weights or a topic model were given, but the table has a value column")
        return Linear(payoffs[:, :, 0])
    positions, weights = {folded(topic): at for at, topic in enumerate(topics)}, [1.0] * len(topics)
    for topic, weight in topic_weights.items():
        if folded(topic) not in positions:
            raise unknown("topic", topic, topics)
        weights[positions[folded(topic)]] = weight
    rows_agree = bool((payoffs == payoffs[:, :1]).all())
    if model == "graded" and not rows_agree:
        raise InputError("the graded topic model needs the same topic figures in all rows of an item")
    if model == "by-state" or not rows_agree:
        return TopicCoverage(weights, payoffs)
    if model == "auto" and real.shape[1] > 1:
        notify(
            f"{source}: each item has the same topic figures in all its states, so the j-th of its B states was "
            'taken to cover j/B of them, as in the paper; `topic_model="by-state"` takes them as they stand'
        )
    if real.all():
        return TopicCoverage(weights, payoffs[:, 0], real.shape[1])
    return TopicCoverage(weights, payoffs * (real.cumsum(axis=1) / real.sum(axis=1, keepdims=True))[:, :, None])
