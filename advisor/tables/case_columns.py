"""The roles of the columns in a file of past cases or a log of outcomes, and its layout."""

import itertools
import re
from collections.abc import Iterator, Sequence

from cssmp_env.errors import FixableError, InputError
from cssmp_env.formats.numbers import CURRENCY
from cssmp_env.utils.text import label_key, short_repr

from .cells import has_figures, title_key
from .columns import MAX_CHOICES, Choice, ColumnRoles, Role, roles_named
from .item_columns import TABLE_ROLES
from .labels import MAX_CHECKED_NAMES, Labels
from .records import WIDE_ROLE
from .sheet import HeaderRule, Sheet
from .source import Source

# The roles that the user can give.
LOG_ROLE_NAMES = ("item", "state", "count", "ignore")
CASE_ROLE_NAMES = ("case", *LOG_ROLE_NAMES)

CASE = Role(
    [
        "case(s|id|name|no|nr|number)?",
        "(scenario|episode|problem|instance)(id|name)?",
        "id",  # which as often numbers the rows
    ]
)
LOG_ROLES = {"item": TABLE_ROLES["item"], "state": TABLE_ROLES["state"]}
LONG_ROLES = {"case": CASE, **LOG_ROLES}

COUNT = Role(
    ["(case)?counts?", "freq(uency)?|occurrences|(n|no|num|number)(of)?cases"], fits=has_figures
)
WEIGHT = Role(["(case|sample)?weights?"])
COUNT_OR_WEIGHT = Role([*COUNT.titles, *WEIGHT.titles], fits=has_figures)
PROBABILITY = Role(["(joint|prior)?(p|prob|probability|probabilities|chance|likelihood)"])
SHARE = Role(["share|pct|percentage|proportion|"])  # "" remains of "%"
# A column of figures with such a title may count the rows, or be anything else.
DOUBTFUL_COUNT = Role(
    [
        *PROBABILITY.titles,
        "n|nr|cnt|num|number|times|qty|quantity|total|cases|share|weights?|repeats"
        "|repetitions|multiplicity|howmany|howoften|count(of.*)?|.{2,}(?<!ac)(?<!dis)counts?",
        "tally|n?obs|observations|pct|percentage|proportion|wt",
        "anzahl(der)?(fälle)?|h(ä|ae)ufigkeit|fälle|gewicht(ung)?|aantal|frequentie|antall?|liczba"
        "|počet|nombre|effectifs?|fr[eé](qu|cu)[eê]n(ce|cia|za)|poids|cantidad|recuento|conteo"
        "|casos|peso|quantidade|contagem|conteggio|количество|частота|件数|回数|次数|数量|頻度|频数",
    ]
)
# A title with such a unit is that of a measurement, as in "weight (kg)", and never of a count.
MEASURED = re.compile(
    rf"[(\[](k?g|mg|t|lbs?|oz|[kmg]?hz|m?s|sec|min|h)[)\]]|{CURRENCY.pattern}", re.IGNORECASE
)


class CaseColumns(ColumnRoles):
    """The columns of a file of past outcomes. Its titles and its content both tell their roles."""

    def __init__(self, sheet: Sheet, labels: Labels) -> None:
        super().__init__(sheet)
        self._labels = labels

    @classmethod
    def of_cases(cls, source: Source, labels: Labels) -> "CaseColumns":
        """Open a file with a column per item, or with the columns case, item and state."""
        roles = cls(Sheet(source, _header_rule_of_cases(source, labels)), labels)
        if roles._is_wide():
            roles._assign_wide()
        else:
            roles._assign_long()
        return roles

    @classmethod
    def of_log(cls, source: Source, labels: Labels) -> "CaseColumns":
        """Open a file with the columns item and state."""
        requested = source.requested_roles()
        rule = HeaderRule(
            score=lambda texts: len(roles_named(texts, LOG_ROLES, requested)),
            enough=len(LOG_ROLES),
            is_data=labels.is_record,
        )
        roles = cls(Sheet(source, rule), labels)
        roles._assign_log()
        return roles

    def case_name_remedies(self) -> list[dict[str, object]]:
        """Return remedies for cases that have an item twice: a further column may part them."""
        choices = [[*self.all_of("case"), column] for column in self.free]
        fitting = [columns for columns in choices if self._groups_rows(columns, self["item"])]
        return [self.remedy({"case": columns}) for columns in fitting[:MAX_CHOICES]]

    def _is_wide(self) -> bool:
        if not self.sheet.has_header or "item" in self or "state" in self:
            return False
        others = [title for title in self.free.values() if self._labels.find_item(title) is None]
        has_long_titles = len(roles_named(others, LOG_ROLES, {})) == len(LOG_ROLES)
        n_item_columns = len(self.free) - len(others)
        return n_item_columns > (1 if has_long_titles else 0)

    def _assign_wide(self) -> None:
        absent = dict.fromkeys(range(len(self._labels.items)))  # a set that keeps its order
        for column, title in list(self.free.items()):
            item = self._labels.find_item(title)
            if item is None:
                continue
            if item not in absent:
                raise InputError(
                    f"row {self.sheet.header_row}: two columns are titled {short_repr(title)}"
                )
            del absent[item]
            self.take(WIDE_ROLE, column)
        self._check_misspelled_titles(list(absent))
        self._take_count(COUNT_OR_WEIGHT)
        # The cases' names change no state here, so there is no need to ask which column has them.
        named = [column for column, title in self.free.items() if CASE.matches(title)]
        if named and "case" not in self:
            self.take("case", named[0])

    def _assign_long(self) -> None:
        self._take_item_and_state()
        self.take_by_title({"case": CASE})
        if any(role not in self for role in LONG_ROLES):
            self._check_layout()
        self.require(LONG_ROLES, self._guess_long_roles)
        if "case" not in self.requested:
            self._check_row_ids()
        self._take_count(COUNT_OR_WEIGHT)

    def _assign_log(self) -> None:
        self._take_item_and_state()
        if self._is_wide():
            raise InputError("it has a column per item, so give it as `cases`, and not as `log`")
        self.require(LOG_ROLES, self._guess_item_and_state)
        self._take_count(COUNT)
        if "count" in self or not self.free:
            return
        # A log that has each state of each item just once is a tally, and so must have counts.
        n_possible = sum(map(len, self._labels.states))
        if len(self.sample[0]) == n_possible and self.rows_differ(self.all_of("item", "state")):
            for column in self.free:
                if all(map(str.isdigit, self.sample[column])):
                    self._ask_if_it_may_count(column)

    def _take_item_and_state(self) -> None:
        item = LOG_ROLES["item"]._replace(fits=self._labels.has_items)
        state = LOG_ROLES["state"]._replace(fits=self._labels.has_states)
        self.take_by_title({"item": item, "state": state})

    def _item_columns(self) -> list[int]:
        """Return the column of items, or if there is none yet, all that name some item."""
        if "item" in self:
            return [self["item"]]
        return [column for column in self.free if self._labels.has_items(self.sample[column])]

    def _free_state_columns(self) -> list[int]:
        """Return the free columns that name states, with those that name the most first."""
        n_states = {one: sum(map(self._labels.is_state, self.sample[one])) for one in self.free}
        return sorted(filter(n_states.get, n_states), key=lambda column: -n_states[column])

    def _guess_item_and_state(self) -> list[dict[str, int]]:
        """Return the ways to fill whichever of those two roles is open, by content alone."""
        guesses = [{} if "item" in self else {"item": column} for column in self._item_columns()]
        if "state" in self:
            return guesses
        return [
            {**guess, "state": column}
            for guess, column in itertools.product(guesses, self._free_state_columns())
            if column not in guess.values()
        ]

    def _guess_long_roles(self) -> list[dict[str, int]]:
        guesses = self._guess_item_and_state()[:MAX_CHOICES]
        if "case" in self:
            return guesses
        with_case = []
        for guess in guesses:
            item_column = guess["item"] if "item" in guess else self["item"]
            for column in self._case_candidates(item_column):
                if column not in guess.values():
                    with_case.append({"case": column, **guess})
        return with_case[:MAX_CHOICES]

    def _case_candidates(self, item_column: int) -> list[int]:
        columns = list(self.free)
        if not self.sheet.header[0]:
            columns.insert(0, 0)  # a data frame's index
        return [column for column in columns if self._groups_rows([column], item_column)]

    def _groups_rows(self, columns: Sequence[int], item_column: int) -> bool:
        """Return whether these columns divide the rows into groups in which no item repeats."""
        filled_down: list[Iterator[str]] = [
            itertools.accumulate(self.sample[column], lambda above, text: text or above)
            for column in columns
        ]
        names = list(zip(*filled_down, strict=True))
        pairs = set(zip(names, map(label_key, self.sample[item_column]), strict=True))
        return len(set(names)) < len(names) == len(pairs)

    def _check_misspelled_titles(self, absent_items: list[int]) -> None:
        labels = self._labels
        for column, title in itertools.islice(self.free.items(), MAX_CHECKED_NAMES):
            item = labels.misspelled_item(title, among=absent_items)
            if item is not None:
                place = self.sheet.place(self.sheet.header_row, column)
                raise FixableError(
                    f"{place}: did you mean the item {short_repr(labels.items[item])}?",
                    labels.remedy({title: labels.items[item]}),
                    self.remedy({"ignore": column}),
                )

    def _check_layout(self) -> None:
        """Refuse a file that no choice of roles would make a long file of cases."""
        item_columns = self._item_columns()
        if not item_columns:
            raise InputError(
                f"no header names the items: expected a column per item, such as "
                f"{short_repr(self._labels.items[0])}, or the columns case, item and state"
            )
        outcome = self.all_of("item", "state")
        if len(outcome) == 2 and _has_costs(self.sheet.header) and self.rows_differ(outcome):
            raise InputError("this seems to be a table of items, since no column names the cases")
        has_case_columns = "state" not in self and len(self._free_state_columns()) > 1
        if has_case_columns and self.is_distinct(item_columns[0]):
            raise InputError(
                "it seems to have a row per item and a column per case; transpose it, "
                "so that each case is a row"
            )

    def _check_row_ids(self) -> None:
        """Ask before a column that differs in every row is taken to name the cases."""
        column = self["case"]
        if len(self.sample[column]) <= 1 or not self.is_distinct(column):
            return
        others = self._case_candidates(self["item"])
        if others or title_key(self.title("case")) == "id":
            raise self.ask(
                f"{short_repr(self.title('case'))} differs in every row, so each case would have a "
                "single outcome. Which column names the cases?",
                [{"case": candidate} for candidate in [*others, column]],
            )

    def _take_count(self, count: Role) -> None:
        """Find the column that says how often each row happened, and ask about any that may."""
        candidates = [column for column, title in self.free.items() if not MEASURED.search(title)]
        self.take_by_title({"count": count}, among=candidates)
        if "count" in self:
            return
        for column in candidates:
            # pandas gives these titles to the counts that it appends. "" remains of "%" or "#".
            if title_key(self.free[column]) in ("size", "0", ""):
                is_doubtful = self._ends_distinct_rows(column)
            else:
                is_doubtful = DOUBTFUL_COUNT.matches(self.free[column])
            if is_doubtful:
                self._ask_if_it_may_count(column)

    def _ends_distinct_rows(self, column: int) -> bool:
        """Return whether a column is the last, and the rows differ without it, as in a tally."""
        header = self.sheet.header
        if column != len(header) - 1 or "case" in self or len(self.free) > 1:
            return False
        return self.rows_differ(other for other in range(column) if header[other])

    def _ask_if_it_may_count(self, column: int) -> None:
        if self.holds_figures(column) and not _are_row_numbers(self.sample[column]):
            title = short_repr(self.sheet.header[column])
            choices: list[Choice] = [{"count": column}, {"ignore": column}]
            raise self.ask(f"does {title} say how often each row happened?", choices)


def _header_rule_of_cases(source: Source, labels: Labels) -> HeaderRule:
    """Return how to recognize the header of either layout."""
    requested = source.requested_roles()
    usable = len(LONG_ROLES)
    perfect = usable + len(labels.items)

    def score(texts: list[str]) -> int:
        n_long_roles = len(roles_named(texts, LONG_ROLES, requested))
        if n_long_roles == len(LONG_ROLES):
            return perfect
        n_items = len({labels.find_item(text) for text in texts} - {None})
        # One item's name proves little, since each row of a long file has one.
        names_sole_item = n_items == len(labels.items) == 1 and not labels.is_record(texts)
        if n_items > 1 or names_sole_item:
            return usable + n_items
        return 0 if _has_costs(texts) else n_long_roles

    return HeaderRule(score, perfect, usable, is_data=labels.is_record)


def _has_costs(titles: Sequence[str]) -> bool:
    """Return whether a header has a cost, as that of a table of items has."""
    return any(TABLE_ROLES["cost"].rank(title) == 0 for title in titles)


def _are_row_numbers(texts: list[str], min_rising: int = 20) -> bool:
    """Return whether a column runs 0, 1, 2, … or 1, 2, 3, …, or rises through many rows."""
    if len(texts) >= min_rising and all(re.fullmatch("[0-9]{1,30}", text) for text in texts):
        return all(int(above) < int(below) for above, below in itertools.pairwise(texts))
    return any(texts == [str(start + row) for row in range(len(texts))] for start in (0, 1))
