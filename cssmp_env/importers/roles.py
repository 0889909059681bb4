"""Decides which column of a table holds what: by the user's word, by its title, or by its position."""

import difflib
import re
from collections.abc import Mapping, Sequence

from ..errors import FixableError, InputError, notify
from ..utils.limits import check_size
from ..utils.options import unknown
from ..utils.text import folded, shown
from .sheets import Sheet, title_key

Columns = Mapping[str, str | int | Sequence[str | int]]
LEVELS = ("low", "likely", "high")
ESTIMATES = [f"{quantity}-{level}" for quantity in ("cost", "value") for level in LEVELS]
ROLES = ("item", "state", "probability", "cost", "value", "count", *ESTIMATES, "topic", "ignore")
TITLES = {
    "item": ("item", "items", "itemname", "name"),
    "state": ("state", "states", "statename", "outcome"),
    "probability": ("probability", "probabilities", "prob", "chance"),
    "cost": ("cost", "costs", "price"),
    "value": ("value", "values", "payoff", "reward"),
    "count": ("count",),
}
# These give way to a title above, so that a table with both reads as it always has.
SECOND_TITLES = {
    "item": "name|id|project|product|option|task|job|title|label",
    "state": "outcome|result",
    "probability": "chance|likelihood|.*success.*",
    "cost": "price|weight|size|expense|duration|hour",
    "value": "payoff|reward|profit|benefit|gain|revenue|utility|utilitie|return|worth|npv|income|score|point",
}
PAYOFF_WORD = re.compile(
    r"\b(value|payoff|reward|profit|benefit|gain|revenue|utility|return|npv|income)s?\b"
)
LEVEL_WORDS = {
    "low": "low(?:est)?|min(?:imum)?",
    "likely": "(?:most)?likely|mode|mid|base",
    "high": "high(?:est)?|max(?:imum)?",
}
TOPIC_PREFIX = re.compile(r"topic[\s:_.-]+(?=\S)", re.IGNORECASE)


def title_role(title: str) -> str | None:
    """The role that a title suggests, if any. For estimates without a quantity, that is just the level."""
    key = title_key(title)
    if role := next((role for role, titles in TITLES.items() if key in titles), None):
        return role
    if TOPIC_PREFIX.match(title):
        return "topic"
    for level, words in LEVEL_WORDS.items():
        if match := re.fullmatch(f"(.*?)(?:{words})(?:estimate)?|(?:{words})(.*)", key):
            rest = match[1] or match[2] or ""
            if not rest or (quantity := title_role(rest)) in ("cost", "value"):
                return f"{quantity}-{level}" if rest else level
    return next(
        (role for role, words in SECOND_TITLES.items() if re.fullmatch(f"(?:{words})s?", key)), None
    )


def checked_columns(columns: Columns | None) -> list[tuple[str, str]]:
    """As (role, title or position) pairs."""
    pairs = []
    for role, titles in (columns or {}).items():
        role = re.sub(r"[\s_]+", "-", str(role).strip().lower())
        if role not in ROLES:
            raise unknown("column role", role, ROLES)
        titles = [titles] if isinstance(titles, (str, int)) else titles
        if len(titles) > 1 and role not in ("topic", "ignore"):
            raise InputError(f"only one column can be the {role}, not {shown(list(titles))}")
        pairs += [(role, str(title).strip()) for title in titles]
    return pairs


class Roles:
    """Sets `sheet.columns`, the position of each role.

    Attributes:
        topics: the topics' names by position; empty if the table has values.
    """

    def __init__(self, sheet: Sheet, given: list[tuple[str, str]], source: object) -> None:
        self._sheet, self._source, self.topics = sheet, source, dict[int, str]()
        self._found: dict[str, int] = {}
        self._free = {at: title for at, title in enumerate(sheet.header) if title}
        self._texts, self._figures = sheet.column_kinds()
        for role, title in given:
            self._take(role, self._position_of(title))
        if not sheet.has_header and not given:
            self._by_usual_order()
        elif sheet.has_header:
            self._by_titles()
        self._complete()
        sheet.columns, sheet.extras = self._found, {**self._free, **self.topics}
        if self._free:
            notify(
                f"{source}: these columns were not used: {', '.join(map(shown, list(self._free.values())[:20]))}"
            )

    def _has(self, quantity: str) -> bool:
        return quantity in self._found or any(
            f"{quantity}-{level}" in self._found for level in LEVELS
        )

    def _take(self, role: str, at: int) -> None:
        if at not in self._free:
            raise InputError(f"the column {shown(self._sheet.header[at])} is given two roles")
        title = self._free.pop(at)
        if role == "topic":
            self.topics[at] = TOPIC_PREFIX.sub("", title, count=1)
        elif role != "ignore":
            self._found[role] = at

    def _position_of(self, wanted: str) -> int:
        header = self._sheet.header
        for key in (str, folded, title_key):
            if (
                len(
                    matches := [
                        at for at, title in enumerate(header) if title and key(title) == key(wanted)
                    ]
                )
                == 1
            ):
                return matches[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(header):
            self._free.setdefault(int(wanted) - 1, wanted)
            return int(wanted) - 1
        if matches:
            raise InputError(
                f"several columns are titled {shown(wanted)}; give the position of one, from 1"
            )
        raise unknown("column", wanted, filter(None, header))

    def _by_usual_order(self) -> None:
        guess = self._guess()
        if list(guess.values()) != list(self._free) or list(guess) not in (
            ["item", "cost", "value"],
            [*TITLES][:5],
        ):
            raise self._ask(
                "the table has no header, so say which column is which, counting from 1", [guess]
            )
        notify(
            f"{self._source}: the table has no header, so its columns were read as {', '.join(guess)}"
        )
        for role, at in guess.items():
            self._take(role, at)

    def _by_titles(self) -> None:
        suggested = {at: title_role(title) for at, title in self._free.items()}
        for at in [at for at, role in suggested.items() if role == "topic"]:
            self._take("topic", at)
        for role in TITLES:
            rivals = [at for at in self._free if suggested[at] == role]
            usual = [at for at in rivals if title_key(self._free[at]) in TITLES[role]]
            if role == "value":
                rivals = [at for at in rivals if at not in self._texts and not self.topics]
            elif role == "cost":
                rivals = [at for at in rivals if at in usual or at not in self._texts]
                has_payoff = self.topics or "value" in (*self._found, *suggested.values())
                usual = (
                    usual
                    if has_payoff and any("cost" in title_key(self._free[at]) for at in usual)
                    else []
                )
            elif role != "item" and not usual and (role == "state" or len(rivals) > 1):
                rivals = [
                    at
                    for at in rivals
                    if role == "state" and at in self._texts and "probability" in suggested.values()
                ]
            if self._has(role) or not (rivals := usual or rivals[: 1 if role == "item" else None]):
                continue
            if len(rivals) > 1:
                titles = " and ".join(shown(self._free[at]) for at in rivals)
                raise self._ask(
                    f"the columns {titles} could both be the {role}", [{role: at} for at in rivals]
                )
            self._take(role, rivals[0])
        if "probability" in self._found and "count" in self._found:
            self._free[self._found["count"]] = self._sheet.header[self._found.pop("count")]
        self._estimates_by_titles(
            {role: at for at, role in suggested.items() if role and at in self._free}
        )
        if not self._has("value") and not self.topics:
            self._value_by_likeness()

    def _estimates_by_titles(self, suggested: dict[str, int]) -> None:
        for quantity in ("cost", "value"):
            roles = [f"{quantity}-{level}" for level in LEVELS]
            if quantity not in self._found and all(
                role in suggested or role in self._found for role in roles
            ):
                for role in (role for role in roles if role not in self._found):
                    self._take(role, suggested[role])
        missing = [
            quantity
            for quantity in ("cost", "value")
            if not self._has(quantity) and not (quantity == "value" and self.topics)
        ]
        if len(missing) == 1 and all(level in suggested for level in LEVELS):
            for level in LEVELS:
                self._take(f"{missing[0]}-{level}", suggested[level])

    def _value_by_likeness(self) -> None:
        """A column that sounds like a payoff never becomes a topic. Nor does a price, once another is the cost."""
        figures = {
            at: re.sub(r"[\W_]+", " ", folded(title))
            for at, title in self._free.items()
            if at in self._figures
        }
        rivals = [
            at
            for at, title in figures.items()
            if PAYOFF_WORD.search(title) or title_key(title) in ("price", "prices", "cost", "costs")
        ]
        if len(rivals) > 1:
            titles = " and ".join(shown(self._free[at]) for at in rivals)
            raise self._ask(
                f"the columns {titles} could each be the value", [{"value": at} for at in rivals]
            )
        if rivals and self._has("cost"):
            notify(
                f"{self._source}: no column is titled 'value', so {shown(self._free[rivals[0]])} was read as that"
            )
            self._take("value", rivals[0])

    def _complete(self) -> None:
        absent = [role for role in TITLES if not self._has(role) and role != "count"]
        for at, title in self._free.items():
            if close := difflib.get_close_matches(title_key(title), absent, 1, 0.8):
                problem = f"did you mean {close[0]!r} by {shown(title)}? A topic is titled {shown('topic: ' + title)}"
                raise self._ask(problem, [{close[0]: at}])
        if not self._has("cost"):
            raise self._ask("no column is titled 'cost'", [self._guess()])
        for quantity in ("cost", "value"):
            if (
                0
                < sum(f"{quantity}-{level}" in self._found for level in LEVELS)
                < 3 + (quantity in self._found)
            ):
                raise InputError(
                    f"give either one {quantity} column, or all of {quantity}-low, -likely and -high"
                )
        if "item" not in self._found:
            self._name_items()
        if self._has("value") and self.topics:
            raise self._ask("give either a value column or topic columns, not both", [])
        if not self._has("value") and not self.topics:
            self._topics_by_default()
        if len({folded(title) for title in self.topics.values()}) < len(self.topics):
            raise self._ask("two topic columns have the same title", [])
        check_size(1, 1, len(self.topics))

    def _name_items(self) -> None:
        texts = [at for at in self._free if at in self._texts]
        if (
            "state" in self._found
            or "count" in self._found
            or ("probability" in self._found and len(texts) > 1)
        ):
            raise self._ask("no column is titled 'item'", [self._guess()])
        if texts:
            notify(
                f"{self._source}: no column is titled 'item', so {shown(self._free[texts[0]])} names the items"
            )
            self._take("item", texts[0])

    def _topics_by_default(self) -> None:
        topics = [at for at in self._free if at not in self._texts]
        if (
            not topics
            or not self._sheet.has_header
            or all(self._sheet.exceeds_one(at) for at in topics[:50])
        ):
            raise self._ask(
                "there is neither a 'value' column nor a column per topic", [self._guess()]
            )
        titles = ", ".join(shown(self._free[at]) for at in topics[:20])
        notify(
            f"{self._source}: no column is titled 'value', so these were read as topics to cover: {titles}"
        )
        for at in topics:
            self._take("topic", at)

    def _guess(self) -> dict[str, int]:
        """Roles for the free columns, in the usual order: item, state, probability, cost, value."""
        texts = [at for at in self._free if at in self._texts]
        figures = [at for at in self._free if at in self._figures]
        wanted = [
            role
            for role in ("cost", "value")
            if not self._has(role) and not (role == "value" and self.topics)
        ]
        guess = {} if "item" in self._found or not texts else {"item": texts.pop(0)}
        if len(figures) > len(wanted) and "probability" not in self._found:
            names = (self._found | guess).get("item")
            has_one_row_each = names is not None and self._sheet.is_distinct(
                names
            )  # further text is then a remark
            if (
                "state" not in self._found
                and not has_one_row_each
                and (texts or len(figures) > len(wanted) + 1)
            ):
                guess["state"] = (texts or figures).pop(0)
            chance = next((at for at in figures if not self._sheet.exceeds_one(at)), figures[0])
            if "state" in guess or "state" in self._found or not self._sheet.exceeds_one(chance):
                guess["probability"] = figures.pop(figures.index(chance))
        return (
            guess | dict(zip(wanted, figures, strict=False)) if len(figures) >= len(wanted) else {}
        )

    def _ask(self, problem: str, choices: list[dict[str, int]]) -> InputError:
        sheet = self._sheet
        place = f"row {sheet.header_row}: " if sheet.has_header else ""

        def named(at: int) -> str | int:
            return (
                sheet.header[at]
                if sheet.has_header and sheet.header.count(sheet.header[at]) == 1
                else at + 1
            )

        remedies = [
            {"columns": {role: named(at) for role, at in choice.items()}}
            for choice in choices
            if choice
        ]
        if choices and not remedies:
            problem += f"; the columns are {', '.join(map(shown, sheet.header[:20]))}"
        return FixableError(place + problem, *remedies)
