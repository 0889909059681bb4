"""Decides which column of a run log holds what, and asks where titles and content leave doubt."""

import re
from collections.abc import Callable, Mapping, Sequence

from cssmp_env.errors import InputError
from cssmp_env.utils.text import label_key, short_repr

from ..tables.cells import is_figure, quoted_list, title_key
from ..tables.columns import MAX_CHOICES, Choice, ColumnRoles, roles_named
from ..tables.labels import FAILURE_WORDS, SOLVED_WORDS, TIMEOUT_WORDS
from ..tables.records import WIDE_ROLE
from ..tables.sheet import HeaderRule, Sheet
from ..tables.source import ColumnRequest, Source
from ..tables.units import MILLISECONDS, Unit, title_words
from .log_roles import (
    COST_HINT,
    DATE,
    EXIT_CODE,
    FAILURE_FLAG,
    REPETITION,
    RUN_ROLES,
    SUMMARY,
    VALUE_HINT,
    VERDICT,
    has_durations,
    has_outcomes,
    has_values,
    has_words,
)

CELLS = "cells"  # stands for the title of all the items' columns of a wide log
BRACKETS = re.compile(r" ?[(\[][^(\[]*$|$")  # at the end of a title, if it has any


class LogColumns(ColumnRoles):
    """Opens a log, and settles the roles of its columns.

    Args:
        source: The file.
        wide: Whether the user says that it has a row per case, and a column per item.
        items: The items, if an earlier log has settled them. A file with a column for several of
            them is wide.
        known_titles: By role, the titles that the columns had in that log.

    Attributes:
        outcome_role: What tells how a run turned out: "value", or without values "status", or
            without those "cost". In a wide log, it is what the cells hold.
    """

    def __init__(
        self,
        source: Source,
        wide: bool,
        items: Sequence[str],
        known_titles: Mapping[str, Sequence[str]],
    ) -> None:
        self.outcome_role = ""
        self._unit_of_cells = ""
        self._may_be_wide = wide or bool(items)
        self._item_keys = set(map(label_key, items))
        self._known_titles = known_titles
        requested = {title_key(one): role for role in known_titles for one in known_titles[role]}
        requested |= source.requested_roles()

        def score(texts: list[str]) -> int:
            if wide:
                return 2  # any titles will do, so the header is the first row of full width
            n_roles = len(roles_named(texts, RUN_ROLES, requested))
            return 3 if self._names_items(texts) else n_roles

        super().__init__(Sheet(source, HeaderRule(score, enough=3, may_have_units=True)))
        if self.sheet.has_header and not any(self.sample):
            raise self.sheet.empty_error("runs")
        if wide or ("item" not in self and self._names_items(self.sheet.header)):
            self._assign_wide()
        else:
            self._assign_long()

    def unit_of(self, role: str) -> Unit:
        """Return the unit that the titles give to the values or the costs."""
        if WIDE_ROLE not in self:
            return Unit(self.title(role) if role in self else "")
        return Unit(f"{CELLS} ({self._unit_of_cells})" if self._unit_of_cells else CELLS)

    def _grant(self, request: ColumnRequest) -> None:
        if self._may_be_wide and request.role in ("value", "cost") and request.title == CELLS:
            self.outcome_role = request.role
        else:
            super()._grant(request)

    def _names_items(self, titles: Sequence[str]) -> bool:
        return len(set(filter(self._is_known_item, titles))) > 1

    def _is_known_item(self, title: str) -> bool:
        return not self._item_keys.isdisjoint(map(label_key, [title, BRACKETS.sub("", title)]))

    def _free_where(self, holds: Callable[[list[str]], bool]) -> list[int]:
        """Return the free columns whose texts pass a test, but none that numbers repeated runs."""
        columns = [column for column, title in self.free.items() if not REPETITION.matches(title)]
        return [column for column in columns if holds(self.sample[column])]

    # A row per run

    def _assign_long(self) -> None:
        known = self._known_titles
        for role, titles in known.items():
            by_key = {title_key(title): column for column, title in self.free.items()}
            columns = [by_key[key] for key in map(title_key, titles) if key in by_key]
            if role == "ignore" or (role not in self and len(columns) == len(titles)):
                for column in dict.fromkeys(columns):
                    self.take(role, column)
        settled = {role for role in RUN_ROLES if role in self}

        sought = dict(RUN_ROLES)
        if known and "cost" not in known:
            del sought["cost"]  # since the budget is a number of runs
        self.take_by_title(sought)
        self._require_names()
        for role in ("item", "case"):
            if role not in settled:
                self._check_figures_as_names(role)
        if "item" not in settled:
            self._check_repeats()
        if "value" not in self:
            self.take_by_title({"status": VERDICT})
            if "status" not in settled:
                self._ask_about_statuses()
            self._ask_about_values()
        if "cost" in sought and "cost" not in self:
            self._ask_about_costs()

        outcome_roles = [role for role in ("value", "status", "cost") if role in self]
        if not outcome_roles or ("value" in known and outcome_roles == ["cost"]):
            self.require(["value"])
        self.outcome_role = outcome_roles[0]

    def _require_names(self) -> None:
        repeating = [column for column in self.free if not self.is_distinct(column)]
        names = [column for column in repeating if not has_values(self.sample[column])]
        is_row_per_case = not names and self.is_distinct(self.get("case") or 0)
        if "item" not in self and is_row_per_case and len(self._free_where(has_values)) > 1:
            problem = "no column is titled 'item', and it seems to have a column per item"
            raise self.ask(problem, [], {"wide": True})
        missing = [role for role in ("case", "item") if role not in self]
        self.require(["case", "item"], lambda: self.all_ways(dict.fromkeys(missing, names)))

    def _check_figures_as_names(self, role: str) -> None:
        """Ask before a column of figures, such as a count of models, names a case or an item."""
        column = self[role]
        if not all(map(is_figure, self.sample[column])):
            return
        others = self.all_of("case" if role == "item" else "item")
        is_plural = title_key(self.title(role)).endswith("s")
        # An id with its own name beside it tells the same, so either will do.
        rivals = [
            rival
            for rival in self._name_columns()
            if self.rows_differ([rival, *others])
            and (is_plural or not self.rows_differ([column, *others]))
        ]
        if rivals:
            problem = f"{short_repr(self.title(role))} holds figures; does it name the {role}?"
            raise self.ask(problem, [{role: one} for one in [*rivals[:MAX_CHOICES], column]])

    def _check_repeats(self) -> None:
        """Ask before runs are averaged that a further column of names tells apart."""
        keys = self.all_of("case", "item")
        if self.rows_differ(keys):
            return
        for column in self._name_columns():
            if self.rows_differ([*keys, column]):
                problem = (
                    f"some runs have the same case and item, and {short_repr(self.free[column])} "
                    "tells them apart; does it belong to the item or to the case, or are such runs "
                    "repeats, to be averaged?"
                )
                choices = [{role: [*self.all_of(role), column]} for role in ("item", "case")]
                raise self.ask(problem, [*choices, {"ignore": column}])

    def _name_columns(self) -> list[int]:
        """Return the free columns of texts that come again, as the names of items and cases do."""
        columns = self._free_where(lambda texts: all(texts) and len(set(texts)) < len(texts))
        return [column for column in columns if not has_values(self.sample[column])]

    def _ask_about_statuses(self) -> None:
        """Ask before a run counts as solved, if a further column may say that it was not."""
        columns = [
            column
            for column, title in self.free.items()
            if EXIT_CODE.matches(title) or FAILURE_FLAG.matches(title) or self._has_verdicts(column)
        ]
        if columns:
            titles = quoted_list(self.free[column] for column in columns)
            choices: list[Choice] = [{"status": column} for column in columns[:MAX_CHOICES]]
            problem = f"does one of these tell which runs were solved: {titles}?"
            raise self.ask(problem, [*choices, {"ignore": columns}])

    def _has_verdicts(self, column: int) -> bool:
        return has_words(self.sample[column], SOLVED_WORDS) and not self.holds_figures(column)

    def _ask_about_values(self) -> None:
        """Ask before a run counts as merely solved or not, if some column may say more."""
        has_failures = "cost" in self and has_words(self.sample[self["cost"]], FAILURE_WORDS)
        is_solver_log = has_failures or "status" in self
        columns = self._free_where(has_values if is_solver_log or "cost" not in self else any)
        if "status" in self:
            columns = [column for column in columns if self._may_be_score(column)]
        columns = [column for column in columns if not self._may_be_cost(column)]
        if columns:
            choices = self.all_ways({"value": columns})
            if is_solver_log:
                choices.append({"ignore": columns})
            self.require(["value"], lambda: choices)

    def _may_be_score(self, column: int) -> bool:
        return self.holds_shares(column) or bool(VALUE_HINT.search(title_words(self.free[column])))

    def _ask_about_costs(self) -> None:
        """Ask before each run costs 1, if the user may have meant some column as the cost."""
        columns = [column for column in self.free if self._may_be_cost(column)]
        choices: list[Choice] = [{"cost": column} for column in columns if any(self.sample[column])]
        if "cost" in self._known_titles:
            self.require(["cost"], lambda: choices)
        if columns:
            titles = quoted_list(self.free[column] for column in columns)
            problem = f"is the cost among {titles}? Without one, the budget is a number of runs"
            raise self.ask(problem, [*choices[:MAX_CHOICES], {"ignore": columns}])

    def _may_be_cost(self, column: int) -> bool:
        title = self.free[column]
        texts = self.sample[column]
        if any(map(DATE.match, texts)):
            return False
        if RUN_ROLES["cost"].matches(title):
            return True
        if not any(re.search(r"\d", text) for text in texts):
            return False
        has_unit = Unit(title).name in MILLISECONDS
        return bool(COST_HINT.search(title_words(title))) or has_unit or self._are_times([column])

    def _are_times(self, columns: Sequence[int]) -> bool:
        """Return whether most of the entries of these columns that have a digit are durations."""
        texts = [text for one in columns for text in self.sample[one] if re.search(r"\d", text)]
        return 2 * sum(has_durations([text]) for text in texts[:100]) > len(texts[:100])

    # A row per case

    def _assign_wide(self) -> None:
        if self.all_of("value", "cost", "status"):
            raise InputError(
                f"in a wide log the {CELLS} are the values or the costs, so those roles can be "
                f"given only to {CELLS!r}"
            )
        named = self.all_of("item")
        if named:
            self.release("item")
        self._take_case_of_wide(named)
        if self._item_keys:
            columns = [column for column, title in self.free.items() if self._is_known_item(title)]
        else:
            columns = [one for one in self.free if has_outcomes(self.sample[one]) or one in named]
            if not named:
                self._check_header_of_wide(columns)
            self._check_items_of_wide([column for column in columns if column not in named])
        titles = [self.free[column] for column in columns]
        if len(set(titles)) < max(len(titles), 1):
            raise self.ask("a wide log needs a column for each item, with a title of its own", [])
        for column in columns:
            self.take(WIDE_ROLE, column)
        self._take_unit_of_wide(columns)
        self.outcome_role = self.outcome_role or self._role_of_cells()

    def _take_case_of_wide(self, items: list[int]) -> None:
        self.take_by_title({"case": RUN_ROLES["case"]})
        first = next(iter(self.free), None)
        has_index = not self.sheet.header[0] and any(self.sample[0])
        if "case" in self or first is None:
            return
        if has_index:
            self.free[0] = ""
            self.take("case", 0)
            return
        texts = self.sample[first]
        n_outcomes = sum(has_outcomes([text]) for text in texts)
        if 2 * n_outcomes < sum(map(bool, texts)) and first not in items:
            self.take("case", first)
        elif (
            not (self._item_keys or items)
            and self.is_distinct(first)
            and all(map(str.isdecimal, texts))
        ):
            problem = f"does {short_repr(self.free[first])} name the cases, or is it an item?"
            raise self.ask(problem, [{"case": first}, {"item": first}])

    def _check_header_of_wide(self, columns: list[int]) -> None:
        """Ask before a row of results is taken for the header."""
        titles = [self.free[column] for column in columns]
        if titles == list(map(str, range(len(titles)))):  # as pandas numbers its columns
            return
        if "case" in self and (
            not self.title("case") or RUN_ROLES["case"].matches(self.title("case"))
        ):
            return
        if all(has_outcomes([title]) for title in titles):
            problem = (
                f"are {quoted_list(titles)} the names of items? If they are results, put a header "
                "above them, with a title for every column"
            )
            raise self.ask(problem, [{"item": columns[0]}])

    def _take_unit_of_wide(self, columns: list[int]) -> None:
        """Take a unit off the items' names, if all of them have it in brackets."""
        header = self.sheet.header
        names = [BRACKETS.sub("", header[column]) for column in columns]
        ends = {header[one].removeprefix(name) for one, name in zip(columns, names, strict=True)}
        units = {Unit(end).name for end in ends}
        if len(units) > 1 and all(units):
            raise InputError(f"its columns are in several units: {quoted_list(sorted(units))}")
        is_unit = all(units) or not re.search(r"\w", "".join(ends))  # as "(-)" is
        if is_unit and len(set(filter(None, names))) == len(columns):
            self._unit_of_cells = units.pop()
            for column, name in zip(columns, names, strict=True):
                header[column] = name

    def _check_items_of_wide(self, columns: list[int]) -> None:
        """Ask before a column such as "mean" or "time" becomes an item."""
        roles = (SUMMARY, REPETITION, RUN_ROLES["cost"], RUN_ROLES["status"])
        odd = [one for one in columns if any(role.matches(self.free[one]) for role in roles)]
        if any(map(self.holds_figures, columns)):
            odd += [
                column for column in columns if self._has_verdicts(column) and column not in odd
            ]
        if odd:
            titles = quoted_list(self.free[column] for column in odd)
            raise self.ask(f"is each of these an item: {titles}?", [{"ignore": odd}, {"item": odd}])

    def _role_of_cells(self) -> str:
        known = self._known_titles
        if "value" in known and "cost" in known:
            raise InputError("it has a column per item, and so not both the values and the costs")
        if known:
            return "cost" if "cost" in known else "value"
        columns = self.all_of(WIDE_ROLE)
        if self._are_times(columns) or self.unit_of("cost").name in MILLISECONDS:
            return "cost"
        has_timeouts = any(has_words(self.sample[column], TIMEOUT_WORDS) for column in columns)
        if has_timeouts and any(map(self.exceeds_one, columns)):
            source = self.sheet.source
            raise self.ask(
                "some runs timed out; are the cells the times of solved runs, or values?",
                [],
                {"columns": source.requests.with_choice(source.name, {"cost": [CELLS]})},
                {"columns": source.requests.with_choice(source.name, {"value": [CELLS]})},
            )
        return "value"
