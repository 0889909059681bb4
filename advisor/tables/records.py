"""What files of cases and logs share: their columns of items, states and counts."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from cssmp_env.errors import FixableError, InputError
from cssmp_env.formats.numbers import CURRENCY
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import name_key, short_repr

from .cells import TOTAL, Row, as_text, is_filled, listed, listed_rows, title_key
from .columns import Choice, ColumnRoles, Titles, title_rank
from .item_columns import OTHER_TITLES, USUAL_TITLES
from .labels import Labels

ITEM_TITLES = (USUAL_TITLES["item"], OTHER_TITLES["item"])
STATE_TITLES = (USUAL_TITLES["state"], OTHER_TITLES["state"])
COUNT_TITLES = ("(case)?counts?", "freq(uency)?|occurrences|(n|no|num|number)(of)?cases")
WEIGHT_TITLES = ("(case|sample)?weights?",)
# A column of figures with such a title may count the rows, or be anything else.
DOUBTFUL_COUNT_TITLES = (
    "n|nr|cnt|num|number|times|qty|quantity|total|cases|share|prob(ability)?|weights?"
    "|repeats|repetitions|multiplicity|howmany|howoften|count(of.*)?|.{2,}(?<!ac)(?<!dis)counts?",
    "tally|n?obs|observations|pct|percentage|proportion|wt",
    "anzahl(der)?(fälle)?|h(ä|ae)ufigkeit|fälle|gewicht(ung)?|aantal|frequentie|antall?|liczba|počet"
    "|nombre|effectifs?|fr[eé](qu|cu)[eê]n(ce|cia|za)|poids|cantidad|recuento|conteo|casos|peso"
    "|quantidade|contagem|conteggio|количество|частота|件数|回数|次数|数量|頻度|频数",
)
# A title with such a unit is that of a measurement, as in "weight (kg)".
MEASURED = re.compile(
    rf"[(\[](k?g|mg|t|lbs?|oz|[kmg]?hz|m?s|sec|min|h)[)\]]|{CURRENCY.pattern}", re.IGNORECASE
)
# pandas gives these titles to the counts that it appends, and "" is what remains of "%" or "#".
TALLY_TITLES = ("size|0|",)
# So many rising numbers are the rows' ids, even if they skip some.
MIN_RISING_IDS = 20
ROW_ID = re.compile(r"[0-9]{1,30}")
MAX_CHECKED_NAMES = 100


def is_record(texts: Sequence[str], labels: Labels) -> bool:
    """Return whether a row holds a state, and so is data and no header."""
    return any(labels.is_state(text) and labels.find_item(text) is None for text in texts)


def holds_items(roles: ColumnRoles, labels: Labels, column: int) -> bool:
    """Return whether a column names some item."""
    return any(labels.find_item(text) is not None for text in set(roles.sample[column]))


def holds_states(roles: ColumnRoles, labels: Labels, column: int) -> bool:
    """Return whether a column names some state."""
    return any(map(labels.is_state, set(roles.sample[column])))


def take_item_and_state(roles: ColumnRoles, labels: Labels) -> None:
    """Find the columns of items and of states, by their titles and their content."""
    roles.take_by_title("item", ITEM_TITLES, lambda column: holds_items(roles, labels, column))
    roles.take_by_title("state", STATE_TITLES, lambda column: holds_states(roles, labels, column))


def guess_item_and_state(roles: ColumnRoles, labels: Labels) -> list[dict[str, int]]:
    """Return the ways to fill whichever of those two roles is open, judging by content alone."""
    guesses: list[dict[str, int]] = [{}]
    if "item" not in roles:
        columns = [column for column in roles.free if holds_items(roles, labels, column)]
        guesses = [{"item": column} for column in columns]
    if "state" in roles:
        return guesses
    columns = [column for column in roles.free if holds_states(roles, labels, column)]
    columns.sort(key=lambda column: -sum(map(labels.is_state, roles.sample[column])))
    return [
        {**guess, "state": column}
        for guess, column in itertools.product(guesses, columns)
        if column not in guess.values()
    ]


def take_count(roles: ColumnRoles, titles: Titles) -> None:
    """Find the column that says how often each row happened, and ask about any that may."""
    candidates = {
        column: title for column, title in roles.free.items() if not MEASURED.search(title)
    }
    roles.take_by_title("count", titles, roles.holds_figures, among=candidates)
    if "count" in roles:
        return
    for column, title in candidates.items():
        is_doubtful = title_rank(title, DOUBTFUL_COUNT_TITLES) is not None
        if title_rank(title, TALLY_TITLES) is not None:
            is_doubtful = _ends_distinct_rows(roles, column)
        if is_doubtful and may_count_rows(roles, column):
            raise count_question(roles, column)


def may_count_rows(roles: ColumnRoles, column: int) -> bool:
    """Return whether a column holds figures other than the rows' numbers."""
    return roles.holds_figures(column) and not _numbers_rows(roles.sample[column])


def count_question(roles: ColumnRoles, column: int) -> FixableError:
    """Return the error that asks whether a column holds counts."""
    title = short_repr(roles.sheet.header[column])
    choices: list[Choice] = [{"count": column}, {"ignore": column}]
    return roles.ask(f"does {title} say how often each row happened?", choices)


def _ends_distinct_rows(roles: ColumnRoles, column: int) -> bool:
    """Return whether a column is the last, and the rows differ without it, as in a tally."""
    is_last = column == len(roles.sheet.header) - 1
    if not is_last or "case" in roles or len(roles.free) > 1:
        return False
    used = [one for one in range(column) if roles.sheet.header[one]]
    rows = list(zip(*(roles.sample[one] for one in used), strict=True))
    return len(set(rows)) == len(rows)


def _numbers_rows(texts: list[str]) -> bool:
    """Return whether a column runs 0, 1, 2, … or 1, 2, 3, …, or rises through many rows."""
    if len(texts) >= MIN_RISING_IDS and all(ROW_ID.fullmatch(text) for text in texts):
        return all(int(above) < int(below) for above, below in itertools.pairwise(texts))
    return any(texts == [str(start + row) for row in range(len(texts))] for start in (0, 1))


class CountReader:
    """Reads the column of counts or weights, if there is one."""

    def __init__(self, roles: ColumnRoles) -> None:
        self._roles = roles
        self.column = roles.get("count")
        columns = roles.all_of("count")
        self._numbers = roles.sheet.number_reader(columns, can_choose=False)
        self._must_be_whole = any("count" in title_key(roles.sheet.header[one]) for one in columns)

    def read(self, row: Row) -> float:
        """Return how often a row happened, which is once if there is no such column."""
        if self.column is None:
            return 1.0
        sheet = self._roles.sheet
        try:
            count = sheet.number(self._numbers, row, self.column, shares=True)
        except InputError as error:
            raise self.refusal(str(error)) from None
        if self._must_be_whole and count != count.to_integral_value():
            place = sheet.place(row.number, self.column)
            raise self.refusal(f"{place}: {count} is not a whole number")
        return float(count)

    def refusal(self, problem: str) -> InputError:
        """Return the error for a bad count. A column that the user did not name may be ignored."""
        if "count" in self._roles.requested:
            return InputError(problem)
        return FixableError(problem, self._roles.remedy({"ignore": self._roles["count"]}))


def _letters_and_digits(text: str) -> str:
    return "".join(filter(str.isalnum, name_key(text)))


def data_rows(roles: ColumnRoles) -> Iterator[Row]:
    """Yield the rows of a file with a column of states, but for those that hold totals."""
    sheet = roles.sheet
    item_column = roles["item"]
    state_column = roles["state"]
    for row in sheet:
        has_outcome = is_filled(row.cells[state_column]) and is_filled(row.cells[item_column])
        if not has_outcome and any(TOTAL.fullmatch(name_key(as_text(cell))) for cell in row.cells):
            sheet.notify(f"row {row.number} holds totals, so it was left out")
        else:
            yield row


class ItemColumn:
    """Reads the column of items, and keeps track of the rows that name an unknown one."""

    def __init__(self, roles: ColumnRoles, labels: Labels) -> None:
        self._sheet = roles.sheet
        self._column = roles["item"]
        self._labels = labels
        self._item_by_text: dict[str, int | None] = {}  # a cache
        self._rows_per_item: Counter[int] = Counter()
        self._unknown_rows: dict[str, list[int]] = defaultdict(list)

    def read(self, row: Row) -> int | None:
        """Return a row's item, or None if the instance has no such item."""
        text = self._sheet.filled_text(row, self._column)
        if text not in self._item_by_text:
            self._item_by_text[text] = self._labels.find_item(text)
        item = self._item_by_text[text]
        if item is None:
            self._unknown_rows[text].append(row.number)
        else:
            self._rows_per_item[item] += 1
        return item

    def report_unknown(self) -> None:
        """Ask about the unknown names that look like typos, and name the others in a notice."""
        if not self._unknown_rows:
            return
        for text in itertools.islice(self._unknown_rows, MAX_CHECKED_NAMES):
            if not self._labels.is_explained(text):
                self._check_typo(text)
        if not self._rows_per_item:
            text = next(iter(self._unknown_rows))
            raise InputError(
                f"{self._place_of(text)}: {unknown_name_error('item', text, self._labels.items)}"
            )
        rows = listed_rows(itertools.chain.from_iterable(self._unknown_rows.values()))
        self._sheet.notify(
            f"these are no items, so their rows were not used: "
            f"{listed(self._unknown_rows)} ({rows})"
        )

    def _check_typo(self, text: str) -> None:
        labels = self._labels
        item = labels.similar_item(text, among=range(len(labels.items)))
        if item is None:
            return
        # A further item, such as M10 beside M1, has about as many rows as its look-alike.
        n_rows = self._rows_per_item[item]
        name = labels.items[item]
        is_rare = 2 * len(self._unknown_rows[text]) <= n_rows
        if n_rows == 0 or is_rare or _letters_and_digits(text) == _letters_and_digits(name):
            raise FixableError(
                f"{self._place_of(text)}: unknown item {short_repr(text)}. Did "
                f"you mean {short_repr(name)}?",
                labels.remedy({text: name}),
                labels.remedy({text: None}),
            )

    def _place_of(self, text: str) -> str:
        return self._sheet.place(self._unknown_rows[text][0], self._column)
