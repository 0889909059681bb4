"""Decides which column of a table of items holds what: by the user's word, title or position."""

import difflib
import itertools
import re

from cssmp_env.errors import InputError
from cssmp_env.utils.limits import MAX_TABLE_ROWS, check_size
from cssmp_env.utils.text import name_key, short_repr

from .cells import quoted_list, title_key
from .columns import MAX_GUESSES, TYPO_SIMILARITY, ColumnRoles, Role
from .sheet import HeaderRule, Sheet
from .source import Source

QUANTITIES = ("cost", "value")
# By level of an estimate, the words that name it, as in "cost low".
LEVELS = {
    "low": "low(?:est)?|min(?:imum)?",
    "likely": "(?:most)?likely|mode|mid|base",
    "high": "high(?:est)?|max(?:imum)?",
}
ESTIMATE_ROLES = {quantity: [f"{quantity}-{level}" for level in LEVELS] for quantity in QUANTITIES}

# The usual titles, and then those that count only where no column has a usual one.
TABLE_ROLES = {
    "item": Role(
        ["items?|itemname|name", "(name|id|project|product|option|task|job|title|label)s?"]
    ),
    "state": Role(["states?|statename|outcome", "(outcome|result)s?"]),
    "probability": Role(
        ["probability|probabilities|prob|chance", "(chance|likelihood|.*success.*)s?"]
    ),
    "cost": Role(["costs?|price", "(price|weight|size|expense|duration|hour)s?"]),
    "value": Role(
        [
            "values?|payoff|reward",
            "(payoff|reward|profit|benefit|gain|revenue|utility|utilitie|return|worth|npv|income"
            "|score|point)s?",
        ]
    ),
    "count": Role(["count"]),
}
# A title such as "group" or "after" is often a mere category, so only these suggest a rule.
RULE_ROLES = {"requires": Role(["requires", "prerequisites?"]), "one-of": Role(["(only)?oneof"])}
# The roles that the user can give.
TABLE_ROLE_NAMES = (
    *TABLE_ROLES,
    *ESTIMATE_ROLES["cost"],
    *ESTIMATE_ROLES["value"],
    *RULE_ROLES,
    "topic",
    "ignore",
)
# The orders in which a table without a header is read without a question.
USUAL_ORDERS = (["item", "cost", "value"], ["item", "state", "probability", "cost", "value"])
# Words in a longer title that hint at the payoff, and at the cost from the surest down.
PAYOFF_HINT = r"\b(value|payoff|reward|profit|benefit|gain|revenue|utility|return|npv|income)s?\b"
COST_HINTS = (
    "cost",
    "price|expense|spend",
    "time|duration|second|minute|hour|day|weight|size|effort",
)
TOPIC_PREFIX = re.compile(r"topic[\s:_.-]+(?=\S)", re.IGNORECASE)
# A table can have very many topics, of which only the first are looked at.
MAX_SCORED_TITLES = 200
MAX_CHECKED_TOPICS = 50


def _suggested_role(title: str) -> str | None:
    """Return the role that a title suggests. For an estimate of no quantity, that is its level."""
    key = title_key(title)
    for name, role in TABLE_ROLES.items():
        if re.fullmatch(role.titles[0], key):
            return name
    if TOPIC_PREFIX.match(title):
        return "topic"
    for level, words in LEVELS.items():
        match = re.fullmatch(f"(.*?)(?:{words})(?:estimate)?|(?:{words})(.*)", key)
        if match:
            rest = match[1] or match[2]
            if not rest:
                return level
            quantity = _suggested_role(rest)
            if quantity in QUANTITIES:
                return f"{quantity}-{level}"
    for name, role in TABLE_ROLES.items():
        if re.fullmatch(role.titles[-1], key):
            return name
    return None


class ItemColumns(ColumnRoles):
    """Opens a table of items, and settles the roles of all its columns.

    Attributes:
        has_default_topics: Whether columns were taken for topics only for want of a value column.
    """

    def __init__(self, source: Source) -> None:
        requested = source.requested_roles()

        def score(texts: list[str]) -> int:
            meanings = set()
            for text in texts[:MAX_SCORED_TITLES]:
                key = title_key(text)
                meanings.add(key if key in requested else _suggested_role(text))
            return len(meanings - {None})

        rule = HeaderRule(score, enough=3, may_have_units=True)
        super().__init__(Sheet(source, rule, MAX_TABLE_ROWS))
        self.has_default_topics = False
        if self.sheet.has_header:
            self._assign_by_titles()
        elif not self.requested:
            self._assign_by_usual_order()
        self._check_misspelled_titles()
        self._complete()
        self.finish(may_be_empty=RULE_ROLES)

    @property
    def topics(self) -> list[str]:
        """The topics' names, in the order of `all_of("topic")`."""
        titles = (self.sheet.header[column] or str(column + 1) for column in self.all_of("topic"))
        return [TOPIC_PREFIX.sub("", title, count=1) for title in titles]

    @property
    def has_estimates(self) -> bool:
        """Whether each row gives low, likely and high estimates."""
        return "cost-low" in self or "value-low" in self

    def estimate(self, quantity: str, level: str) -> int:
        """Return the column of a quantity at some level, or its only column."""
        role = f"{quantity}-{level}"
        return self[role if role in self else quantity]

    def _has(self, role: str) -> bool:
        """Return whether a role has a column, or a column of estimates."""
        return bool(self.all_of(role, *ESTIMATE_ROLES.get(role, ())))

    def _missing_quantities(self) -> list[str]:
        missing = [quantity for quantity in QUANTITIES if not self._has(quantity)]
        if "topic" in self and "value" in missing:
            missing.remove("value")
        return missing

    def _assign_by_usual_order(self) -> None:
        guess = self._guess({})
        if list(guess.values()) != list(self.free) or list(guess) not in USUAL_ORDERS:
            problem = "the table has no header, so say which column is which, counting from 1"
            raise self.ask(problem, [guess])
        self.sheet.notify(
            f"the table has no header, so its columns were read as {', '.join(guess)}"
        )
        for role, column in guess.items():
            self.take(role, column)

    def _assign_by_titles(self) -> None:
        self.take_by_title(RULE_ROLES)
        suggested = {column: _suggested_role(title) for column, title in self.free.items()}
        for column in suggested:
            if suggested[column] == "topic":
                self.take("topic", column)
        for role in TABLE_ROLES:
            if not self._has(role):
                self.take_only(role, self._rivals_for(role, suggested))
        if "probability" in self and "count" in self:
            self.release("count")
        self._assign_estimates(
            {role: column for column, role in suggested.items() if role and column in self.free}
        )
        if "value" in self._missing_quantities():
            self._assign_value_by_likeness()

    def _rivals_for(self, role: str, suggested: dict[int, str | None]) -> list[int]:
        """Return the free columns with the best claim to a role."""
        titled = [column for column in self.free if suggested[column] == role]
        usual = [column for column in titled if TABLE_ROLES[role].rank(self.free[column]) == 0]
        if role == "cost":
            # In a table without a payoff, either of "weight" and "price" may be the cost.
            has_payoff = "topic" in self or "value" in self or "value" in suggested.values()
            if has_payoff and any("cost" in self._key(column) for column in usual):
                return usual
            return [one for one in titled if one in usual or not self.holds_only_text(one)]
        if usual:
            return usual
        if role == "item":
            return titled[:1]
        if role == "value" and "topic" not in self:
            return [column for column in titled if not self.holds_only_text(column)]
        if role == "state" and "probability" in suggested.values():
            return [column for column in titled if self.holds_only_text(column)]
        if role == "probability" and len(titled) == 1:
            return titled
        return []

    def _assign_estimates(self, column_by_role: dict[str, int]) -> None:
        for quantity, roles in ESTIMATE_ROLES.items():
            open_roles = [role for role in roles if role not in self]
            if quantity not in self and all(role in column_by_role for role in open_roles):
                for role in open_roles:
                    self.take(role, column_by_role[role])
        # Columns titled just low, likely and high estimate the one quantity that has no column.
        missing = self._missing_quantities()
        if len(missing) == 1 and all(level in column_by_role for level in LEVELS):
            for level in LEVELS:
                self.take(f"{missing[0]}-{level}", column_by_role[level])

    def _assign_value_by_likeness(self) -> None:
        """Keep a column that sounds like a payoff, or a second price, from becoming a topic."""
        rivals = []
        for column in self.free:
            is_money = self._key(column) in ("price", "prices", "cost", "costs")
            if (is_money or self._sounds_like_payoff(column)) and self.holds_figures(column):
                rivals.append(column)
        titles = " and ".join(short_repr(self.free[column]) for column in rivals)
        if len(rivals) > 1:
            choices = [{"value": column} for column in rivals]
            raise self.ask(f"the columns {titles} could each be the value", choices)
        if rivals and self._has("cost"):
            self.sheet.notify(f"no column is titled 'value', so {titles} was read as that")
            self.take("value", rivals[0])

    def _check_misspelled_titles(self) -> None:
        absent = [role for role in TABLE_ROLES if role != "count" and not self._has(role)]
        for column, title in self.free.items():
            close = difflib.get_close_matches(title_key(title), absent, n=1, cutoff=TYPO_SIMILARITY)
            if close:
                problem = (
                    f"did you mean {close[0]!r} by {short_repr(title)}? "
                    f"A topic is titled {short_repr('topic: ' + title)}"
                )
                raise self.ask(problem, [{close[0]: column}])

    def _complete(self) -> None:
        if not self._has("cost"):
            raise self.ask("no column is titled 'cost'", self._guesses())
        for quantity, roles in ESTIMATE_ROLES.items():
            n_estimates = len(self.all_of(*roles))
            if n_estimates > 0 and (n_estimates < len(roles) or quantity in self):
                raise InputError(
                    f"give either one {quantity} column, "
                    f"or all of {quantity}-low, -likely and -high"
                )
        if "item" not in self:
            self._assign_names()
        if self._has("value") and "topic" in self:
            raise self.ask("give either a value column or topic columns, not both", [])
        if self._missing_quantities():
            self._assign_default_topics()
        topics = self.topics
        if len(set(map(name_key, topics))) < len(topics):
            raise self.ask("two topic columns have the same title", [])
        check_size(items=1, topics=len(topics))

    def _assign_names(self) -> None:
        texts = [column for column in self.free if self.holds_only_text(column)]
        may_have_states = "probability" in self and len(texts) > 1
        if "state" in self or "count" in self or may_have_states:
            raise self.ask("no column is titled 'item'", self._guesses())
        if texts:
            title = short_repr(self.free[texts[0]])
            self.sheet.notify(f"no column is titled 'item', so {title} names the items")
            self.take("item", texts[0])

    def _assign_default_topics(self) -> None:
        columns = [column for column in self.free if not self.holds_only_text(column)]
        has_no_shares = all(map(self._exceeds_one, columns[:MAX_CHECKED_TOPICS]))
        if has_no_shares or not self.sheet.has_header:
            problem = "there is neither a 'value' column nor a column per topic"
            raise self.ask(problem, self._guesses())
        titles = quoted_list(self.free[column] for column in columns)
        self.sheet.notify(
            f"no column is titled 'value', so these were read as topics to cover: {titles}"
        )
        for column in columns:
            self.take("topic", column)
        self.has_default_topics = True

    def _guesses(self) -> list[dict[str, int]]:
        """Return ways to fill the open roles. Titles that hint at a role beat the usual order."""
        figures = [column for column in self.free if self.holds_figures(column)]
        missing = self._missing_quantities()
        payoffs = [column for column in figures if self._sounds_like_payoff(column)]
        settled = {}
        if "value" in missing and len(payoffs) == 1:
            settled["value"] = payoffs[0]
        costs: list[int] = []
        if "cost" in missing:
            for hint, column in itertools.product(COST_HINTS, figures):
                if re.search(hint, self._key(column)) and column not in costs + payoffs:
                    costs.append(column)
        guesses = [self._guess({**settled, "cost": column}) for column in costs[:MAX_GUESSES]]
        return guesses or [self._guess(settled)]

    def _guess(self, settled: dict[str, int]) -> dict[str, int]:
        """Extend a choice of roles in the usual order: item, state, probability, cost, value."""
        free = [column for column in self.free if column not in settled.values()]
        texts = [column for column in free if self.holds_only_text(column)]
        figures = [column for column in free if self.holds_figures(column)]
        quantities = [role for role in self._missing_quantities() if role not in settled]
        guess = {}
        if "item" not in self and texts:
            guess["item"] = texts.pop(0)
        n_spare_figures = len(figures) - len(quantities)
        if n_spare_figures > 0 and "probability" not in self:
            # Where each item has one row, further text is a remark and no state.
            item_column = guess.get("item", self.get("item"))
            has_one_row_each = item_column is not None and self.is_distinct(item_column)
            if "state" not in self and not has_one_row_each and (texts or n_spare_figures > 1):
                guess["state"] = (texts or figures).pop(0)
            shares = [column for column in figures if not self._exceeds_one(column)]
            if shares or "state" in guess or "state" in self:
                guess["probability"] = (shares or figures)[0]
                figures.remove(guess["probability"])
        if len(figures) < len(quantities):
            return {}
        return guess | settled | dict(zip(quantities, figures, strict=False))

    def _key(self, column: int) -> str:
        return title_key(self.sheet.header[column])

    def _sounds_like_payoff(self, column: int) -> bool:
        words = re.sub(r"[\W_]+", " ", name_key(self.sheet.header[column]))
        return bool(re.search(PAYOFF_HINT, words))

    def _exceeds_one(self, column: int) -> bool:
        """Return whether a column plainly holds more than shares."""
        if re.search("%|percent", self.sheet.header[column], re.IGNORECASE):
            return False
        for text in self.sample[column]:
            starts_above_one = re.fullmatch(r"\D{0,4}0*([2-9]|[1-9]\d)[^%/]*", text)
            is_fraction = re.match(r"\D*0?[.,]", text)
            if starts_above_one and not is_fraction:
                return True
        return False
