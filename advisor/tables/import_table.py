"""`import_table`, which makes an instance of a table with a row per item and state."""

import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from cssmp_env import FacilityLocation, Instance, Linear, Objective, TopicCoverage
from cssmp_env.errors import FixableError, InputError, errors_about, notify
from cssmp_env.formats.numbers import rescale_rounded, whole_units
from cssmp_env.formats.storage import PathLike
from cssmp_env.imported import Money
from cssmp_env.instance import OVERFLOW_RULES
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import check_size
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.probabilities import SUM_TOLERANCE
from cssmp_env.utils.text import name_key, short_repr

from .case_columns import CASE_ROLE_NAMES, LOG_ROLE_NAMES
from .cases import checked_smoothing, read_cases, read_log, smoothed
from .cells import listed_rows
from .item_columns import RULE_ROLES, TABLE_ROLE_NAMES, ItemColumns
from .items import ItemState, TableOfItems
from .labels import Labels, Marks
from .rule_columns import AtMost, RuleColumns
from .scenarios import scenarios_from
from .source import ColumnRequests, Columns, Source, Table, as_file, split_sheet
from .units import title_words

CHOICES = {
    "topic model": ("auto", "graded", "by-state"),
    "payoff": ("sum", "best"),
    "overflow": OVERFLOW_RULES,
}


def import_table(
    path: Table,
    budget: str | float | Decimal,
    *,
    log: Table | None = None,
    smoothing: float | None = None,
    topic_weights: Mapping[str, float] | None = None,
    topic_model: str = "auto",
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    payoff: str = "sum",
    overflow: str = "forbid",
    cases: Table | None = None,
    blur: float | None = None,
    marks: Marks | None = None,
    otherwise_nothing: bool = False,
    separate_rows: bool = False,
    skip_bad_rows: bool = False,
    at_most: AtMost = None,
    subtract_costs: bool = False,
) -> Instance:
    """Make an instance of a table of items.

    Each file may be CSV, TSV, Markdown or xlsx, or a pandas DataFrame, which is read as its CSV
    would be. A workbook's sheet can follow its path, as in "faults.xlsx#Past". Whatever is
    interpreted or left out is reported as an `InputNotice`.

    Args:
        path: The table, with the columns item, state, probability, cost, and value or a column per
            topic. It may also have the columns "requires", as in "Permit; Phase 1 = success", and
            "one of", in which items with the same entry exclude each other.
        budget: The budget, in the units of the costs.
        log: A file of past outcomes (item, state) to estimate the probabilities from. The table
            may also be such a log itself: leave out its probability column and repeat rows.
        smoothing: What is added to the count of every state of an item; 1 by default.
        topic_weights: The topics' weights by name; 1 for those not named.
        topic_model: "by-state" takes each row's coverage as it stands. "graded" is the paper's
            model: an item's rows agree, and the j-th of its B states covers j/B of that. "auto" is
            "graded" if all items' rows agree.
        decimal: The table's decimal mark, "." or ",", if it leaves that open.
        sheet: The table's sheet, in a workbook that holds several such tables. If only `cases` or
            `log` is a workbook, it is that one's.
        encoding: The encoding of text files that are neither Unicode nor Windows-1252.
        columns: By role, the title of its column or its position from 1. The table's roles are
            item, state, probability, cost, value, count, cost-low, cost-likely, cost-high, the
            same for value, requires, one-of, and lists for topic and ignore. Those of `cases` and
            `log` are item, state, count and ignore, and `cases` also has case. A title applies to
            each file that has it, and a role such as "cases.item" or "table.item" to one file
            alone.
        payoff: "sum" adds up the picks' values, and "best" counts only the highest. It also
            applies topic by topic.
        overflow: The rule for picks that may not fit, as in `Instance`.
        cases: A file of past cases, with a column per item or with rows of case, item and state.
            Each distinct case becomes a scenario, weighted by how often it happened. If the
            rows have probabilities in place of counts, they are a joint distribution.
        blur: How far each such scenario is moved towards the overall shares, from 0 to 1. By
            default cross-validation chooses, and a joint distribution is not moved.
        marks: What other texts in `cases` or `log` stand for: a state or an item, as in
            {"-": "no"}, or None for a gap.
        otherwise_nothing: Each row is an item, whose probability is that of success. Otherwise it
            pays nothing.
        separate_rows: Each row is an item, even if it repeats another.
        skip_bad_rows: Leave out the table's rows with a faulty cell, and list them in a notice.
        at_most: How many items with the same entry under "one of" may be picked, if not 1: a
            number for all entries, or numbers by entry, as in {"Stand": 2}.
        subtract_costs: Each pick pays its value less its cost, so that a return is a profit. It
            needs a value column in the unit of the costs, and payoffs that add up.

    Returns:
        The instance, with costs and budget scaled to whole numbers.

    Raises:
        InputError: If a file is faulty or can be read in several ways. The message names the
            place, and any arguments that would settle it.
    """
    check_choices({"topic model": topic_model, "payoff": payoff, "overflow": overflow})
    if log is not None and cases is not None:
        raise InputError("give past outcomes either as `log` or as `cases`, not both")
    if blur is not None and cases is None:
        raise InputError("`blur` applies to `cases` only")
    if marks and log is None and cases is None:
        raise InputError("marks and gaps apply to `cases` or `log` only")
    if subtract_costs and payoff == "best":
        raise InputError(
            "`subtract_costs=True` needs payoffs that add up: where only the best value counts, "
            "the costs of all other picks would go uncounted"
        )
    path = as_file(path, "path")
    log = None if log is None else as_file(log, "log")
    cases = None if cases is None else as_file(cases, "cases")

    with errors_about(path):
        source, past_source = _sources(path, log, cases, columns, sheet, encoding)
        roles = ItemColumns(source)
        table = TableOfItems(roles, decimal, otherwise_nothing, separate_rows, skip_bad_rows)
        is_estimated = _needs_estimation(table, past_source is not None, smoothing)
        grid = _StateGrid(table)
    with errors_about("the budget"):
        exact_budget = table.parser.cost_unit.amount(budget, table.parser.numbers)
    with errors_about(path):
        units = whole_units(grid.costs, exact_budget, grid.place_of_cost, source=str(path))
        money = _money(table, subtract_costs, payoff, overflow)
        if subtract_costs:
            grid.payoffs -= units.costs.reshape(*grid.shape, 1) / 10**units.decimals
        objective = _objective(grid, payoff, topic_weights or {}, topic_model)

    chances: dict[str, Any]  # the arguments of `Instance` that give the probabilities
    if past_source is None:
        weights = _estimated(grid, grid.weights, path, smoothing) if is_estimated else grid.weights
        chances = {"probabilities": _checked_probabilities(grid, weights, is_estimated)}
    else:
        labels = Labels(grid.names, grid.state_names, marks)
        past_source = _without_sheet_of(table, past_source)
        if cases is None:
            counts, is_distribution = read_log(past_source, labels)
            smoothing = checked_smoothing(smoothing, is_distribution)
            weights = _estimated(grid, counts, past_source.path, smoothing)
            chances = {"probabilities": _checked_probabilities(grid, weights, is_estimated)}
        else:
            recorded = read_cases(past_source, labels)
            pseudocounts = checked_smoothing(smoothing, recorded.is_distribution) * grid.is_real
            is_highest = (grid.payoffs >= grid.payoffs.max(axis=(0, 1))).all(axis=2)
            is_unbeatable = is_highest & (payoff == "best")
            chances = scenarios_from(recorded, pseudocounts, is_unbeatable, grid.names, blur)

    with errors_about(path):
        if at_most is not None and "one-of" not in roles:
            raise InputError("a limit for groups was given, but no column is titled 'one of'")
        rules = {}
        if roles.all_of(*RULE_ROLES):
            is_possible = chances["probabilities"].reshape(-1, *grid.shape).max(axis=0) > 0
            rules = RuleColumns(table, grid.state_names, is_possible).arguments(at_most)
        return Instance(
            costs=units.costs.reshape(grid.shape),
            budget=units.budget,
            objective=objective,
            names=grid.names,
            state_names=grid.state_names if grid.state_names[0][0] else None,
            cost_decimals=units.decimals,
            overflow=overflow,
            money=money,
            **chances,
            **rules,
        )


def check_choices(arguments: Mapping[str, str]) -> None:
    """Refuse an argument that is not among its `CHOICES`."""
    for name, value in arguments.items():
        if value not in CHOICES[name]:
            raise unknown_name_error(name, value, CHOICES[name])


def value_objective(values: Array, payoff: str) -> Objective:
    """Return the objective that adds up the (n, B, 1) values, or counts the best alone."""
    if payoff == "sum":
        return Linear(values[:, :, 0])
    if values.min() < 0:
        raise InputError(
            "if only the best outcome counts, a loss never would; remove the negative values"
        )
    return FacilityLocation([1.0], values)


class _StateGrid:
    """A table's states as (n, B) arrays.

    An item with fewer than B states repeats its last one, with probability 0.

    Attributes:
        is_real: (n, B) which states an item has.
        costs: The n · B costs, item by item.
        payoffs: (n, B, 1) the values, or (n, B, topics) the coverage.
        weights: (n, B) the probabilities or counts.
    """

    def __init__(self, table: TableOfItems) -> None:
        items = table.items
        n_states = max(len(item.states) for item in items)
        check_size(len(items), n_states, max(len(table.roles.all_of("topic")), 1))
        self.table = table
        self.shape = (len(items), n_states)
        self.names = [item.name for item in items]
        self.state_names: list[list[str]] = []
        self._states: list[ItemState] = []
        for item in items:
            states = item.ordered_states()
            self.state_names.append([state.name for state in states])
            self._states += states + states[-1:] * (n_states - len(states))
        self.is_real = np.arange(n_states) < np.array([[len(item.states)] for item in items])
        self.costs = [state.cost for state in self._states]
        self.payoffs = np.array([state.payoff for state in self._states]).reshape(*self.shape, -1)
        weights = np.array([state.weight for state in self._states]).reshape(self.shape)
        self.weights = weights * self.is_real

    def place_of_cost(self, index: int) -> str:
        return self.table.sheet.place(self._states[index].row, self.table.parser.cost_column)


def _sources(
    path: PathLike,
    log: PathLike | None,
    cases: PathLike | None,
    columns: Columns | None,
    sheet: str | None,
    encoding: str | None,
) -> tuple[Source, Source | None]:
    """Return the table's source and that of any past outcomes, which share the options."""
    past = log if cases is None else cases
    if past is None:
        requests = ColumnRequests(columns, {"table": TABLE_ROLE_NAMES})
        return Source(path, "table", requests, encoding, sheet), None
    name, past_roles = ("log", LOG_ROLE_NAMES) if cases is None else ("cases", CASE_ROLE_NAMES)
    table_roles = [role for role in TABLE_ROLE_NAMES if role != "count"]
    requests = ColumnRequests(columns, {"table": table_roles, name: past_roles})
    has_sheet = _is_workbook(path) or not _is_workbook(past)
    source = Source(path, "table", requests, encoding, sheet, has_sheet, shares_encoding=True)
    return source, replace(source, path=past, name=name, has_sheet_argument=not has_sheet)


def _is_workbook(path: PathLike) -> bool:
    file, _ = split_sheet(path)
    return os.path.isfile(file) and zipfile.is_zipfile(file)  # opening a pipe would use it up


def _without_sheet_of(table: TableOfItems, source: Source) -> Source:
    """Keep a source that is the table's own workbook from reading the table's sheet again."""
    table_file, _ = split_sheet(table.sheet.source.path)
    file, _ = split_sheet(source.path)
    if os.path.isfile(file) and os.path.samefile(file, table_file):
        return replace(source, taken_sheet=table.sheet.name)
    return source


def _needs_estimation(table: TableOfItems, has_past_file: bool, smoothing: float | None) -> bool:
    """Return whether the probabilities come from past outcomes, and check that the table fits."""
    roles = table.roles
    header = f"row {table.sheet.header_row}"
    is_own_log = "count" in roles or table.has_repeats
    if has_past_file and ("probability" in roles or is_own_log or "state" not in roles):
        raise InputError(
            f"{header}: beside past outcomes, the table needs one row per item and state, "
            "and no probability or count"
        )
    if has_past_file or is_own_log:
        return True
    if "probability" not in roles and not roles.has_estimates:
        if "state" not in roles:
            table.split_namesakes()
        elif any(len(item.states) > 1 for item in table.items):
            raise InputError(
                f"{header}: no column is titled 'probability', and no outcome repeats as it would "
                "in a log; add that column or a 'count' column, or give past outcomes with `log` "
                "or `cases`"
            )
    if smoothing is not None:
        raise InputError(
            "a smoothing was given, but no probabilities are to be estimated from past outcomes"
        )
    return False


def _money(table: TableOfItems, subtract_costs: bool, payoff: str, overflow: str) -> Money:
    """Return what is known of the amounts, and check that the costs can be subtracted."""
    costs = table.parser.cost_unit
    values = table.parser.value_unit
    if not subtract_costs:
        if payoff == "sum" and not table.roles.topics:
            table.sheet.notify(
                "costs use up the budget, but are not taken off the values. If those are revenues, "
                "`subtract_costs=True` plans for profit"
            )
        return Money(costs.currency, values.currency)

    if table.roles.topics:
        raise InputError(
            "`subtract_costs=True` needs a value column: coverage of topics is in no unit that a "
            "cost could be taken off"
        )
    if not costs.may_equal(values):
        raise InputError(
            f"`subtract_costs=True` needs one unit, but the costs are in {costs} and the values in "
            f"{values}; convert them, or put the same unit in both titles"
        )
    title = table.sheet.header[table.roles.estimate("value", "likely")]
    if re.search(r"\b(profits?|net|npv|margin)\b", title_words(title)):
        table.sheet.notify(
            f"the costs were taken off {short_repr(title)}; if that is net of them already, they "
            "now count twice"
        )
    if overflow == "forfeit":
        table.sheet.notify(
            "a pick that overflows counts as 0, as if it were called off at no charge; if its "
            "money would be lost, the profits are too high"
        )
    currency = costs.currency or values.currency
    return Money(currency, currency, costs_subtracted=True)


def _objective(
    grid: _StateGrid, payoff: str, topic_weights: Mapping[str, float], topic_model: str
) -> Objective:
    topics = grid.table.roles.topics
    if not topics:
        if topic_weights or topic_model != "auto":
            raise InputError(
                "topic weights or a topic model were given, but the table has a value column"
            )
        return value_objective(grid.payoffs, payoff)

    weight_by_key = dict.fromkeys(map(name_key, topics), 1.0)
    for name, weight in topic_weights.items():
        if name_key(name) not in weight_by_key:
            raise unknown_name_error("topic", name, topics)
        weight_by_key[name_key(name)] = weight
    weights = list(weight_by_key.values())
    if payoff == "sum":
        return _topic_coverage(grid, weights, topic_model)
    if topic_model == "graded":
        raise InputError("the graded topic model is for payoffs that add up")
    return FacilityLocation(weights, grid.payoffs)


def _topic_coverage(grid: _StateGrid, weights: list[float], topic_model: str) -> Objective:
    coverage = grid.payoffs
    rows_agree = bool((coverage == coverage[:, :1]).all())
    if topic_model == "graded" and not rows_agree:
        raise InputError(
            "the graded topic model needs the same topic figures in all rows of an item"
        )
    if topic_model == "by-state" or not rows_agree:
        return TopicCoverage(weights, coverage)
    _, n_states = grid.shape
    if topic_model == "auto" and n_states > 1:
        grid.table.sheet.notify(
            "each item has the same topic figures in all its states, so the j-th of its "
            "B states was taken to cover j/B of them, as in the paper; "
            '`topic_model="by-state"` takes them as they stand'
        )
    if grid.is_real.all():
        return TopicCoverage(weights, coverage[:, 0], n_states)
    grades = grid.is_real.cumsum(axis=1) / grid.is_real.sum(axis=1, keepdims=True)
    return TopicCoverage(weights, coverage * grades[:, :, None])


def _estimated(grid: _StateGrid, counts: Array, origin: PathLike, smoothing: float | None) -> Array:
    """Return (n, B) probabilities from the counts of past outcomes that the file `origin` has."""
    smoothing = checked_smoothing(smoothing)
    notify(
        f"{origin}: probabilities were estimated as "
        f"(count + {smoothing:g}) / (total + {smoothing:g} × states)"
    )
    return smoothed(counts, smoothing * grid.is_real)


def _checked_probabilities(grid: _StateGrid, weights: Array, is_estimated: bool) -> Array:
    sheet = grid.table.sheet
    path = sheet.source.path
    if (np.abs(weights.sum(axis=1) - 100) <= 5).all():
        sheet.notify(
            "every item's probabilities sum to about 100, so they were read as percentages"
        )
        weights = weights / 100
    probabilities = rescale_rounded(weights, path, lambda item: short_repr(grid.names[item]))
    sums = probabilities.sum(axis=1)
    is_faulty = np.abs(sums - 1) > SUM_TOLERANCE
    if not is_faulty.any():
        return probabilities

    first = is_faulty.argmax()
    rows = listed_rows(state.row for state in grid.table.items[first].states.values())
    place = f"{path}: {rows}, item {short_repr(grid.names[first])}"
    if is_estimated:
        raise InputError(
            f"{place}: it has no past outcomes, so its probabilities need a smoothing above 0"
        )
    problem = f"{place}: the probability column sums to {sums[first]:.6g}, not 1"
    if grid.state_names[first] == [""]:
        raise FixableError(
            f"{problem}. If that is its chance of success, and otherwise it pays nothing, say so",
            {"otherwise_nothing": True},
        )
    raise InputError(problem)
