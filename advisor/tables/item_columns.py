"""Decides which column of a table of items holds what: by the user's word, title or position."""

import difflib
import re

from cssmp_env.errors import InputError
from cssmp_env.utils.limits import MAX_TABLE_ROWS, check_size
from cssmp_env.utils.text import name_key, short_repr

from .cells import is_figure, quoted_list, title_key
from .columns import MAX_CHOICES, TYPO_SIMILARITY, Choice, ColumnRoles, Role
from .sheet import HeaderRule, Sheet
from .source import Source
from .units import title_words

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
# Words in a longer title that hint at a quantity.
MONEY_SPENT = "cost|price|expense|spend|invest|outlay"
HINTS = {
    "cost": f"{MONEY_SPENT}|time|duration|second|minute|hour|day|weight|size|effort",
    "value": r"\b(value|payoff|reward|profit|benefit|gain|revenue|utility|return|npv|income)s?\b",
}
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
        """Read a table without a header, if its columns hold what one of two orders needs."""
        columns = list(self.free)
        order = ["item", "cost", "value"]
        if len(columns) == 5 and not self.is_distinct(columns[0]):
            order[1:1] = ["state", "probability"]
        choice = dict(zip(order, columns, strict=False))
        figures = [column for role, column in choice.items() if role not in ("item", "state")]
        shares = [column for column in figures if not self.exceeds_one(column)]
        fits = len(columns) == len(order) and self.holds_only_text(columns[0])
        if "probability" in choice and shares:
            fits = fits and shares[0] == choice["probability"]
        if not (fits and all(map(self.holds_figures, figures))):
            texts = [column for column in columns if self.holds_only_text(column)]
            figures = [column for column in columns if column not in texts]
            choices = self.all_ways({"item": texts, "cost": figures, "value": figures})
            raise self.ask("the table has no header, so its columns go by their positions", choices)
        self.sheet.notify(
            f"the table has no header, so its columns were read as {', '.join(order)}"
        )
        for role, column in choice.items():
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
            rivals = [one for one in titled if one in usual or not self.holds_only_text(one)]
            return rivals if usual else self._with_hinted(rivals, MONEY_SPENT, suggested)
        if usual:
            return usual
        if role == "item":
            return [column for column in titled if not self._is_count(column)][:1]
        if role == "value" and "topic" not in self:
            rivals = [column for column in titled if not self.holds_only_text(column)]
            return self._with_hinted(rivals, HINTS["value"], suggested)
        if role == "state" and "probability" in suggested.values():
            return [column for column in titled if self.holds_only_text(column)]
        if role == "probability" and len(titled) == 1:
            return titled
        return []

    def _is_count(self, column: int) -> bool:
        """Return whether a column is a plural above figures, as "tasks" is, beside one of names."""
        is_plural = self._key(column).endswith("s") and all(map(is_figure, self.sample[column]))
        return is_plural and any(map(self.holds_only_text, self.free))

    def _with_hinted(
        self, rivals: list[int], hint: str, suggested: dict[int, str | None]
    ) -> list[int]:
        """Add to columns such as "weight" those such as "total cost", whose claim is as good."""
        if any(re.search(hint, title_words(self.free[column])) for column in rivals):
            return rivals
        others = [one for one in self.free if not suggested[one] and self.holds_figures(one)]
        hinted = [column for column in others if re.search(hint, title_words(self.free[column]))]
        return rivals + hinted if rivals else []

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
            if (is_money or self._hints_at("value", column)) and self.holds_figures(column):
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
            raise self.ask("no column is titled 'cost'", self._choices())
        for quantity, roles in ESTIMATE_ROLES.items():
            n_estimates = len(self.all_of(*roles))
            if n_estimates > 0 and (n_estimates < len(roles) or quantity in self):
                raise InputError(
                    f"give either one {quantity} column, "
                    f"or all of {quantity}-low, -likely and -high"
                )
        if "item" not in self:
            self._assign_names()
        self._check_unused_probabilities()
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
            raise self.ask("no column is titled 'item'", self.all_ways({"item": texts}))
        if texts:
            title = short_repr(self.free[texts[0]])
            self.sheet.notify(f"no column is titled 'item', so {title} names the items")
            self.take("item", texts[0])

    def _check_unused_probabilities(self) -> None:
        """Ask before the rows of one item become several items, or a log, beside such a column."""
        if "item" not in self or self.all_of("probability", "count") or not self._has("value"):
            return
        if self.is_distinct(self["item"]):
            return
        for column in self.free:
            if self.holds_shares(column):
                title = short_repr(self.free[column])
                problem = f"some items have several rows; is {title} their probability?"
                raise self.ask(problem, [{"probability": column}, {"ignore": column}])

    def _assign_default_topics(self) -> None:
        columns = [column for column in self.free if not self.holds_only_text(column)]
        has_no_shares = all(map(self.exceeds_one, columns[:MAX_CHECKED_TOPICS]))
        if has_no_shares or not self.sheet.has_header:
            problem = "there is neither a 'value' column nor a column per topic"
            for title in self.free.values():
                if _suggested_role(title) == "value":
                    problem = f"{short_repr(title)} holds no plain number, so there are no values"
            raise self.ask(problem, self._choices())
        titles = quoted_list(self.free[column] for column in columns)
        self.sheet.notify(
            f"no column is titled 'value', so these were read as topics to cover: {titles}"
        )
        for column in columns:
            self.take("topic", column)
        self.has_default_topics = True

    def _choices(self) -> list[Choice]:
        """Return the ways to fill the open quantities that titles or content leave."""
        figures = [column for column in self.free if self.holds_figures(column)]
        candidates = {}
        for quantity in self._missing_quantities():
            hinted = [column for column in figures if self._hints_at(quantity, column)]
            candidates[quantity] = hinted or figures
        if candidates.keys() == {"cost"} and any(self._hints_at("cost", one) for one in figures):
            # The word "cost" is the surest hint.
            columns = sorted(candidates["cost"], key=lambda one: "cost" not in self._key(one))
            return [{"cost": column} for column in columns[:MAX_CHOICES]]
        return self.all_ways(candidates)

    def _key(self, column: int) -> str:
        return title_key(self.sheet.header[column])

    def _hints_at(self, quantity: str, column: int) -> bool:
        return bool(re.search(HINTS[quantity], title_words(self.sheet.header[column])))
