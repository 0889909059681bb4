"""`import_table`: a row per item and state, to an instance."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import FixableError, InputError, about, notify
from ..formats.numbers import rescale_rounded, whole_units
from ..formats.storage import PathLike
from ..instance import OVERFLOW_RULES, Instance
from ..objectives.base import Objective
from ..objectives.coverage import TopicCoverage
from ..objectives.facility import FacilityLocation
from ..objectives.linear import Linear
from ..utils.arrays import Array
from ..utils.limits import MAX_TABLE_ROWS, check_size
from ..utils.options import number_between, unknown
from ..utils.probabilities import SUM_TOLERANCE
from ..utils.text import folded, shown
from .blurring import BLURS, cross_validate, scenarios_of
from .cases import read_cases
from .estimation import checked_smoothing, count_log, smoothed
from .outcomes import Item, Outcome, OutcomeReader
from .roles import Columns, Roles, checked_columns, title_role
from .sheets import Sheet, title_key

SAMPLE_TABLE = Path(__file__).with_name("sample.csv")
PAYOFFS = ("sum", "best")
TOPIC_MODELS = ("auto", "graded", "by-state")


class Reading(NamedTuple):
    instance: Instance
    roles: list[tuple[str, str]]  # each column's title, and what it was read as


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
    columns: Columns | None = None,
    payoff: str = "sum",
    overflow: str = "forbid",
    cases: PathLike | None = None,
    blur: float | None = None,
    otherwise_nothing: bool = False,
    separate_rows: bool = False,
    skip_bad_rows: bool = False,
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
        columns: by role, the title of its column or its position from 1. The roles are item, state, probability,
            cost, value, count, cost-low, cost-likely, cost-high, the same for value, and lists for topic and ignore.
        payoff: "sum" adds up the picks' values, and "best" counts only the highest. It also applies topic by topic.
        overflow: see `Instance`.
        cases: past cases, each of which becomes a scenario: a column per item, or rows of case, item and state.
        blur: how far each such scenario is moved towards the overall shares. By default cross-validation chooses.
        otherwise_nothing: each row is an item, whose probability is that of success. Otherwise it pays nothing.
        separate_rows: each row is an item, even if it repeats another.
        skip_bad_rows: leave out the rows with a faulty cell, and list them in a notice.
    """
    return read_table(**locals()).instance


def read_table(path: PathLike, budget: str | float | Decimal, **options: Any) -> Reading:
    """`import_table`, with all of its arguments given."""
    for name, known in (
        ("topic_model", TOPIC_MODELS),
        ("payoff", PAYOFFS),
        ("overflow", OVERFLOW_RULES),
    ):
        if options[name] not in known:
            raise unknown(name.replace("_", " "), options[name], known)
    log, cases, encoding = options["log"], options["cases"], options["encoding"]
    if log is not None and cases is not None:
        raise InputError("give past outcomes either as `log` or as `cases`, not both")
    if options["blur"] is not None and cases is None:
        raise InputError("`blur` applies to `cases` only")
    with about(path):
        reader, roles = _read_rows(path, options)
        is_counted = _has_counts(reader, log or cases)
        if options["smoothing"] is not None and not is_counted:
            raise InputError(
                "a smoothing was given, but no probabilities are to be estimated from past outcomes"
            )
    smoothing = checked_smoothing(options["smoothing"])
    with about("the budget"):
        reader.check_currency(str(budget), "it")
        total = (
            reader.numbers.read(budget) if isinstance(budget, str) else reader.numbers.exact(budget)
        )
    if log is not None:
        count_log(log, reader.items, encoding)
    with about(path):
        items, sheet = list(reader.items.values()), reader.sheet
        check_size(
            len(items), max(len(item.outcomes) for item in items), max(len(reader.topics), 1)
        )
        ladders = [_in_order(item) for item in items]
        n_states = max(map(len, ladders))
        # An item with fewer states repeats its last one, with probability 0.
        padded = [
            outcome
            for ladder in ladders
            for outcome in ladder + ladder[-1:] * (n_states - len(ladder))
        ]
        real = np.arange(n_states) < np.array([[len(ladder)] for ladder in ladders])
        costs, whole_budget, decimals = whole_units(
            [outcome.cost for outcome in padded],
            total,
            lambda at: sheet.place(padded[at].row, reader.cost_column),
        )
        payoffs = np.array([one.payoff for one in padded]).reshape(*real.shape, -1)
        objective = _objective(payoffs, real, reader.topics, path, options)
    names, state_names = (
        [item.name for item in items],
        [[outcome.name for outcome in ladder] for ladder in ladders],
    )
    details: dict[str, Any] = {"cost_decimals": decimals, "overflow": options["overflow"]}
    details["state_names"] = state_names if padded[0].name else None
    weights = np.array([outcome.weight for outcome in padded]).reshape(real.shape) * real
    if cases is not None:
        settling = (payoffs >= payoffs.max(axis=(0, 1))).all(axis=2) & (options["payoff"] == "best")
        past = read_cases(cases, names, state_names, encoding)
        weights = _scenarios(past, smoothing * real, settling, names, cases, options["blur"])
        details["scenario_weights"] = np.full(len(weights), 1 / len(weights))
    elif is_counted:
        weights = smoothed(weights, smoothing * real)
        notify(
            f"{log or path}: probabilities were estimated as (count + {smoothing:g}) / (total + {smoothing:g} × states)"
        )
    with about(path):
        probabilities = (
            weights if cases is not None else _probabilities(weights, items, path, is_counted)
        )
        return Reading(
            Instance(
                probabilities, costs.reshape(real.shape), whole_budget, objective, names, **details
            ),
            roles,
        )


def _read_rows(
    path: PathLike, options: dict[str, Any]
) -> tuple[OutcomeReader, list[tuple[str, str]]]:
    given = checked_columns(options["columns"])
    wanted = {title_key(title) for _, title in given if not title.isdecimal()}

    def header_score(titles: list[str]) -> int:
        return len(
            {
                title_key(title) if title_key(title) in wanted else title_role(title)
                for title in titles[:200]
            }
            - {None}
        )

    sheet = Sheet(
        path,
        header_score,
        3,
        sheet=options["sheet"],
        encoding=options["encoding"],
        most_rows=MAX_TABLE_ROWS,
    )
    sheet.take_units_row(path)
    topics, columns = Roles(sheet, given, path).topics, sheet.columns
    may_fail = options["otherwise_nothing"]
    if may_fail and ("probability" not in columns or "state" in columns):
        raise InputError(
            "`otherwise_nothing=True` needs a row per item: a probability column, and no state column"
        )
    may_fail |= (
        "state" not in columns
        and "probability" in columns
        and "success" in title_key(sheet.header[columns["probability"]])
    )
    reader = OutcomeReader(
        sheet,
        topics,
        path,
        options["decimal"],
        options["separate_rows"] or may_fail,
        options["skip_bad_rows"],
    )
    if may_fail:
        _add_failures(reader, path)
    if reader.has_estimates:
        together = ", with cost and value low or high together" * (
            "cost-low" in columns and "value-low" in columns
        )
        notify(
            f"{path}: low, likely and high became three states with the chances 1/6, 4/6 and 1/6{together}"
        )
    roles = {at: role for role, at in columns.items()} | dict.fromkeys(topics, "topic")
    return reader, [
        (title, roles.get(at, "not used")) for at, title in enumerate(sheet.header) if title
    ]


def _add_failures(reader: OutcomeReader, source: object) -> None:
    successes = [next(iter(item.outcomes.values())) for item in reader.items.values()]
    if in_percent := min(one.weight or 2 for one in successes) > 1 and any(
        one.weight for one in successes
    ):
        notify(f"{source}: the chances are above 1, so they were read as percentages")
    for item, success in zip(reader.items.values(), successes, strict=True):
        success.name, success.weight = "success", success.weight / (100 if in_percent else 1)
        if success.weight > 1:
            raise InputError(
                f"{reader.sheet.place(success.row, reader.sheet.columns['probability'])}: it is above 1"
            )
        failure = Outcome(
            success.row, "failure", success.cost, 0 * np.abs(success.payoff), 1 - success.weight
        )
        item.outcomes = {"failure": failure, "success": success}


def _has_counts(reader: OutcomeReader, history: PathLike | None) -> bool:
    """Whether probabilities are to be estimated."""
    columns, header = reader.sheet.columns, f"row {reader.sheet.header_row}"
    is_a_log = "count" in columns or reader.repeats
    if history is not None and ("probability" in columns or is_a_log or "state" not in columns):
        raise InputError(
            f"{header}: beside past outcomes, the table needs one row per item and state, and no probability or count"
        )
    if history is None and "probability" not in columns and not is_a_log:
        if "state" not in columns and not reader.has_estimates:
            reader.split_namesakes()
        elif not reader.has_estimates and any(
            len(item.outcomes) > 1 for item in reader.items.values()
        ):
            raise InputError(
                f"{header}: no column is titled 'probability', and no outcome repeats as it would in a log; "
                "add that column or a 'count' column, or give past outcomes with `log` or `cases`"
            )
        return False
    return "probability" not in columns


def _in_order(item: Item) -> list[Outcome]:
    """Numbered states keep their order. Named ones are sorted by cost and payoff."""
    outcomes = list(item.outcomes.values())
    if all(outcome.name.isascii() and outcome.name.isdigit() for outcome in outcomes):
        return sorted(outcomes, key=lambda outcome: (len(outcome.name), outcome.name))
    return sorted(outcomes, key=lambda outcome: (outcome.cost, outcome.payoff.sum()))


def _scenarios(
    cases: Array,
    made_up: Array,
    settling: Array,
    names: list[str],
    source: object,
    blur: float | None,
) -> Array:
    if (unseen := ~cases.any(axis=0) & ~made_up.any(axis=1)).any():
        raise InputError(
            f"{source}: no case has {shown(names[unseen.argmax()])}, so it needs a smoothing above 0"
        )
    if len(cases) < 2:
        raise InputError(
            f"{source}: it has a single case; at least two are needed to tell what goes together"
        )
    found = cross_validate(
        cases, made_up, settling, BLURS if blur is None else (number_between("blur", blur, 0, 1),)
    )
    chosen = ", chosen by cross-validation" * (blur is None)
    notify(
        f"{source}: {len(cases):,} cases became scenarios, with a blur of {found.blur:g}{chosen}; {found}"
    )
    return scenarios_of(cases, made_up, found.blur)


def _probabilities(weights: Array, items: list[Item], source: object, is_counted: bool) -> Array:
    if (np.abs(weights.sum(axis=1) - 100) <= 5).all():
        notify(
            f"{source}: every item's probabilities sum to about 100, so they were read as percentages"
        )
        weights = weights / 100
    probabilities = rescale_rounded(weights, source, lambda at: shown(items[at].name))
    for at in np.flatnonzero(np.abs(probabilities.sum(axis=1) - 1) > SUM_TOLERANCE)[:1]:
        rows = [str(outcome.row) for outcome in items[at].outcomes.values()]
        place = f"row{'s' * (len(rows) > 1)} {', '.join(rows[:10])}, item {shown(items[at].name)}"
        if is_counted:
            raise InputError(
                f"{place}: it has no past outcomes, so its probabilities need a smoothing above 0"
            )
        problem = f"{place}: the probability column sums to {probabilities[at].sum():.6g}, not 1"
        if len(rows) == 1 and not next(iter(items[at].outcomes.values())).name:
            raise FixableError(
                f"{problem}. If that is its chance of success, and otherwise it pays nothing, say so",
                {"otherwise_nothing": True},
            )
        raise InputError(problem)
    return probabilities


def _objective(
    payoffs: Array, real: Array, topics: list[str], source: object, options: dict[str, Any]
) -> Objective:
    topic_weights, model, is_best = (
        options["topic_weights"] or {},
        options["topic_model"],
        options["payoff"] == "best",
    )
    if not topics:
        if topic_weights or model != "auto":
            raise InputError(
                "topic weights or a topic model were given, but the table has a value column"
            )
        if is_best and payoffs.min() < 0:
            raise InputError(
                "if only the best outcome counts, a loss never would; remove the negative values"
            )
        return FacilityLocation([1.0], payoffs) if is_best else Linear(payoffs[:, :, 0])
    positions, weights = {folded(topic): at for at, topic in enumerate(topics)}, [1.0] * len(topics)
    for topic, weight in topic_weights.items():
        if folded(topic) not in positions:
            raise unknown("topic", topic, topics)
        weights[positions[folded(topic)]] = weight
    if is_best:
        if model == "graded":
            raise InputError("the graded topic model is for payoffs that add up")
        return FacilityLocation(weights, payoffs)
    rows_agree = bool((payoffs == payoffs[:, :1]).all())
    if model == "graded" and not rows_agree:
        raise InputError(
            "the graded topic model needs the same topic figures in all rows of an item"
        )
    if model == "by-state" or not rows_agree:
        return TopicCoverage(weights, payoffs)
    if model == "auto" and real.shape[1] > 1:
        notify(
            f"{source}: each item has the same topic figures in all its states, so the j-th of its B states was "
            'taken to cover j/B of them, as in the paper; `topic_model="by-state"` takes them as they stand'
        )
    if real.all():
        return TopicCoverage(weights, payoffs[:, 0], real.shape[1])
    return TopicCoverage(
        weights, payoffs * (real.cumsum(axis=1) / real.sum(axis=1, keepdims=True))[:, :, None]
    )
