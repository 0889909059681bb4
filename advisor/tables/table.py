"""`import_table`, which makes an instance of a table with a row per item and state."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import FixableError, InputError, errors_about, notify
from cssmp_env.formats.numbers import rescale_rounded, whole_units
from cssmp_env.formats.storage import PathLike
from cssmp_env.instance import OVERFLOW_RULES, Instance
from cssmp_env.objectives.base import Objective
from cssmp_env.restrictions import as_requires
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_TABLE_ROWS, check_size
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.probabilities import SUM_TOLERANCE
from cssmp_env.utils.text import short_repr

from .blurring import scenarios_from
from .case_columns import CASE_ROLES
from .cases import read_cases
from .cells import listed_rows
from .columns import FileReading
from .estimation import checked_smoothing, smoothed
from .item_columns import TABLE_ROLES, ItemTableRoles, header_rule, take_units_row
from .items import Item, ItemTable
from .labels import Labels, Marks
from .logs import LOG_ROLES, read_log
from .outcomes import Outcome
from .payoffs import PAYOFFS, TOPIC_MODELS, topic_objective, value_objective, weights_of_topics
from .rule_columns import AtMost, RuleColumns
from .sheets import Sheet
from .source import ColumnRequests, Columns, Source, is_workbook, split_sheet

PERCENT_TOLERANCE = 5  # how far from 100 an item's percentages may sum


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
    marks: Marks | None = None,
    otherwise_nothing: bool = False,
    separate_rows: bool = False,
    skip_bad_rows: bool = False,
    at_most: AtMost = None,
) -> Instance:
    """Make an instance of a table of items.

    Each file may be CSV, TSV, Markdown or xlsx. A workbook's sheet can follow its path, as in
    "faults.xlsx#Past". Whatever is interpreted or left out is reported as an `InputNotice`.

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
            Each distinct case becomes a scenario, weighted by how often it happened.
        blur: How far each such scenario is moved towards the overall shares, from 0 to 1. By
            default cross-validation chooses.
        marks: What other texts in `cases` or `log` stand for: a state or an item, as in
            {"-": "no"}, or None for a gap.
        otherwise_nothing: Each row is an item, whose probability is that of success. Otherwise it
            pays nothing.
        separate_rows: Each row is an item, even if it repeats another.
        skip_bad_rows: Leave out the table's rows with a faulty cell, and list them in a notice.
        at_most: How many items with the same entry under "one of" may be picked, if not 1: a
            number for all entries, or numbers by entry, as in {"Stand": 2}.

    Returns:
        The instance, with costs and budget scaled to whole numbers.

    Raises:
        InputError: If a file is faulty or can be read in several ways. The message names the
            place, and any arguments that would settle it.
    """
    options = TableOptions(
        log=log,
        smoothing=smoothing,
        topic_weights=topic_weights,
        topic_model=topic_model,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        columns=columns,
        payoff=payoff,
        overflow=overflow,
        cases=cases,
        blur=blur,
        marks=marks,
        otherwise_nothing=otherwise_nothing,
        separate_rows=separate_rows,
        skip_bad_rows=skip_bad_rows,
        at_most=at_most,
    )
    return read_table(path, budget, options).instance


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The keyword arguments of `import_table`, which documents them."""

    log: PathLike | None
    smoothing: float | None
    topic_weights: Mapping[str, float] | None
    topic_model: str
    decimal: str | None
    sheet: str | None
    encoding: str | None
    columns: Columns | None
    payoff: str
    overflow: str
    cases: PathLike | None
    blur: float | None
    marks: Marks | None
    otherwise_nothing: bool
    separate_rows: bool
    skip_bad_rows: bool
    at_most: AtMost

    def __post_init__(self) -> None:
        if self.topic_model not in TOPIC_MODELS:
            raise unknown_name_error("topic model", self.topic_model, TOPIC_MODELS)
        if self.payoff not in PAYOFFS:
            raise unknown_name_error("payoff", self.payoff, PAYOFFS)
        if self.overflow not in OVERFLOW_RULES:
            raise unknown_name_error("overflow", self.overflow, OVERFLOW_RULES)
        if self.log is not None and self.cases is not None:
            raise InputError("give past outcomes either as `log` or as `cases`, not both")
        if self.blur is not None and self.cases is None:
            raise InputError("`blur` applies to `cases` only")
        if self.marks and self.history is None:
            raise InputError("marks and gaps apply to `cases` or `log` only")

    @property
    def history(self) -> PathLike | None:
        """The file of past outcomes, of either kind."""
        return self.log if self.cases is None else self.cases


class Imported(NamedTuple):
    """An instance, and how each of its files was read."""

    instance: Instance
    readings: list[FileReading]


class _OutcomeGrid:
    """The items' outcomes as (n, B) arrays.

    An item with fewer than B states repeats its last one, with probability 0.
    """

    def __init__(self, items: list[Item], n_topics: int) -> None:
        n_states = max(len(item.outcomes) for item in items)
        check_size(len(items), n_states, max(n_topics, 1))
        self.items = items
        self.names = [item.name for item in items]
        self.state_names: list[list[str]] = []
        self.outcomes: list[Outcome] = []  # row by row
        for item in items:
            outcomes = item.ordered_outcomes()
            self.state_names.append([outcome.name for outcome in outcomes])
            self.outcomes += outcomes + outcomes[-1:] * (n_states - len(outcomes))
        self.shape = (len(items), n_states)
        self.is_real = np.arange(n_states) < np.array([[len(item.outcomes)] for item in items])
        self.payoffs = np.array([one.payoff for one in self.outcomes]).reshape(*self.shape, -1)
        weights = np.array([outcome.weight for outcome in self.outcomes]).reshape(self.shape)
        self.weights = weights * self.is_real


class _Prior(NamedTuple):
    """The probabilities as `Instance` takes them, and how any file of past outcomes was read."""

    probabilities: Array
    scenario_weights: Array | None
    readings: list[FileReading]

    def possible_states(self) -> Array:
        """Return (n, B) whether each state has a positive probability, in any scenario."""
        if self.scenario_weights is None:
            return self.probabilities > 0
        return self.probabilities.max(axis=0) > 0


def read_table(path: PathLike, budget: str | float | Decimal, options: TableOptions) -> Imported:
    """Do the work of `import_table`, and also return how each file was read."""
    with errors_about(path):
        table = _read_items(path, options)
        is_estimated = _needs_estimation(table, options)
        grid = _OutcomeGrid(table.items, n_topics=len(table.roles.all_of("topic")))
    with errors_about("the budget"):
        table.parser.check_currency(str(budget), "it")
        exact_budget = table.parser.numbers.amount(budget)

    def place_of_cost(index: int) -> str:
        return table.sheet.place(grid.outcomes[index].row, table.parser.cost_column)

    with errors_about(path):
        costs = [outcome.cost for outcome in grid.outcomes]
        units = whole_units(costs, exact_budget, place_of_cost, source=str(path))
        objective = _objective(grid, table.roles.topics, path, options)
    prior = _prior(grid, table, is_estimated, options)
    with errors_about(path):
        rules = RuleColumns(table, grid.state_names, prior.possible_states())
        prerequisites = rules.prerequisites()
        instance = Instance(
            prior.probabilities,
            units.costs.reshape(grid.shape),
            units.budget,
            objective,
            grid.names,
            state_names=grid.state_names if grid.outcomes[0].name else None,
            cost_decimals=units.decimals,
            overflow=options.overflow,
            scenario_weights=prior.scenario_weights,
            requires=as_requires(prerequisites) or None,
            group_limits=rules.group_limits(options.at_most, prerequisites) or None,
        )
    return Imported(instance, [table.reading, *prior.readings])


def _read_items(path: PathLike, options: TableOptions) -> ItemTable:
    history = options.history
    is_sheet_for_table = history is None or is_workbook(path) or not is_workbook(history)
    source = Source(
        path,
        "table",
        ColumnRequests(options.columns, _roles_by_file(options)),
        encoding=options.encoding,
        sheet=options.sheet if is_sheet_for_table else None,
        has_sheet_argument=is_sheet_for_table,
        shares_encoding=options.history is not None,
    )
    sheet = Sheet(source, header_rule(source), max_rows=MAX_TABLE_ROWS)
    take_units_row(sheet)
    return ItemTable(
        ItemTableRoles(sheet),
        decimal=options.decimal,
        otherwise_nothing=options.otherwise_nothing,
        separate_rows=options.separate_rows,
        skip_bad_rows=options.skip_bad_rows,
    )


def _roles_by_file(options: TableOptions) -> dict[str, tuple[str, ...]]:
    if options.history is None:
        return {"table": TABLE_ROLES}
    table_roles = tuple(role for role in TABLE_ROLES if role != "count")
    if options.cases is None:
        return {"table": table_roles, "log": LOG_ROLES}
    return {"table": table_roles, "cases": CASE_ROLES}


def _history_source(path: PathLike, name: str, table_sheet: Sheet, options: TableOptions) -> Source:
    """Return the source of past outcomes, which may be another sheet of the table's workbook."""
    table_file, _ = split_sheet(table_sheet.source.path)
    file, _ = split_sheet(path)
    is_same_file = os.path.isfile(file) and os.path.samefile(file, table_file)
    has_sheet_argument = not table_sheet.source.has_sheet_argument
    return replace(
        table_sheet.source,
        path=path,
        name=name,
        sheet=options.sheet if has_sheet_argument else None,
        has_sheet_argument=has_sheet_argument,
        taken_sheet=table_sheet.name if is_same_file else None,
    )


def _needs_estimation(table: ItemTable, options: TableOptions) -> bool:
    """Return whether the probabilities come from past outcomes, and check that the table fits."""
    roles = table.roles
    header = f"row {table.sheet.header_row}"
    is_own_log = "count" in roles or table.has_repeats
    if options.history is not None:
        if "probability" in roles or is_own_log or "state" not in roles:
            raise InputError(
                f"{header}: beside past outcomes, the table needs one row per item and state, "
                "and no probability or count"
            )
        return True
    if is_own_log:
        return True
    if "probability" not in roles and not table.parser.has_estimates:
        if "state" not in roles:
            table.split_namesakes()
        elif any(len(item.outcomes) > 1 for item in table.items):
            raise InputError(
                f"{header}: no column is titled 'probability', and no outcome repeats as it would "
                "in a log; add that column or a 'count' column, or give past outcomes with `log` "
                "or `cases`"
            )
    if options.smoothing is not None:
        raise InputError(
            "a smoothing was given, but no probabilities are to be estimated from past outcomes"
        )
    return False


def _objective(
    grid: _OutcomeGrid, topics: list[str], path: PathLike, options: TableOptions
) -> Objective:
    if topics:
        return topic_objective(
            grid.payoffs,
            grid.is_real,
            weights_of_topics(topics, options.topic_weights or {}),
            payoff=options.payoff,
            topic_model=options.topic_model,
            path=path,
        )
    if options.topic_weights or options.topic_model != "auto":
        raise InputError(
            "topic weights or a topic model were given, but the table has a value column"
        )
    return value_objective(grid.payoffs, options.payoff)


def _prior(
    grid: _OutcomeGrid, table: ItemTable, is_estimated: bool, options: TableOptions
) -> _Prior:
    if options.cases is not None:
        source = _history_source(options.cases, "cases", table.sheet, options)
        return _prior_from_cases(source, grid, options)
    path = table.sheet.source.path
    weights = grid.weights
    readings = []
    if options.log is not None:
        source = _history_source(options.log, "log", table.sheet, options)
        weights, reading = read_log(source, Labels(grid.names, grid.state_names, options.marks))
        readings.append(reading)
    if is_estimated:
        smoothing = checked_smoothing(options.smoothing)
        weights = smoothed(weights, smoothing * grid.is_real)
        notify(
            f"{options.log or path}: probabilities were estimated as "
            f"(count + {smoothing:g}) / (total + {smoothing:g} × states)"
        )
    with errors_about(path):
        probabilities = _checked_probabilities(weights, grid.items, path, is_estimated)
    return _Prior(probabilities, scenario_weights=None, readings=readings)


def _prior_from_cases(source: Source, grid: _OutcomeGrid, options: TableOptions) -> _Prior:
    pseudocounts = checked_smoothing(options.smoothing) * grid.is_real
    cases = read_cases(source, Labels(grid.names, grid.state_names, options.marks))
    if options.payoff == "best":
        is_unbeatable = (grid.payoffs >= grid.payoffs.max(axis=(0, 1))).all(axis=2)
    else:
        is_unbeatable = np.zeros(grid.shape, bool)
    scenarios = scenarios_from(cases, pseudocounts, is_unbeatable, grid.names, options.blur)
    return _Prior(scenarios.probabilities, scenarios.weights, [cases.reading])


def _checked_probabilities(
    weights: Array, items: list[Item], path: PathLike, is_estimated: bool
) -> Array:
    if (np.abs(weights.sum(axis=1) - 100) <= PERCENT_TOLERANCE).all():
        notify(
            f"{path}: every item's probabilities sum to about 100, so they were read as percentages"
        )
        weights = weights / 100
    probabilities = rescale_rounded(weights, path, lambda item: short_repr(items[item].name))
    sums = probabilities.sum(axis=1)
    is_faulty = np.abs(sums - 1) > SUM_TOLERANCE
    if not is_faulty.any():
        return probabilities

    first = is_faulty.argmax()
    outcomes = items[first].outcomes.values()
    place = (
        f"{listed_rows(outcome.row for outcome in outcomes)}, item {short_repr(items[first].name)}"
    )
    if is_estimated:
        raise InputError(
            f"{place}: it has no past outcomes, so its probabilities need a smoothing above 0"
        )
    problem = f"{place}: the probability column sums to {sums[first]:.6g}, not 1"
    if len(outcomes) == 1 and not any(outcome.name for outcome in outcomes):
        raise FixableError(
            f"{problem}. If that is its chance of success, and otherwise it pays nothing, say so",
            {"otherwise_nothing": True},
        )
    raise InputError(problem)
