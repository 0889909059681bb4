"""Finds the header of a run log, and the roles of its columns."""

import itertools
from collections.abc import Mapping, Sequence

from cssmp_env.utils.text import name_key

from ..tables.cells import is_figure, title_key
from ..tables.columns import Choice, ColumnRoles, roles_named, title_rank
from ..tables.headers import HeaderRule
from ..tables.source import Source
from .run_words import FAILURE_WORDS, FALSE_WORDS, TRUE_WORDS

RUN_ROLES = ("case", "item", "value", "cost", "status", "ignore")
REPEATABLE_RUN_ROLES = ("case", "item", "ignore")
REQUIRED_ROLES = ("case", "item", "value")
KnownTitles = Mapping[str, Sequence[str]]  # by role, the titles that an earlier log had

_NAMED = "s?(id|name)?"
_ERRORS = "err(or)?(rate)?|loss|r?mse|mae|s?mape|mase|regret|perplexity"
_SUCCESSES = "(is)?(solved|success|succeeded|correct|passed|resolved|ok)"
TITLES = {
    "case": (
        "case(s|id|name|no|nr|number)?",
        f"(dataset|problem|instance|task|question|prompt|substrate|reaction|series){_NAMED}",
    ),
    "item": (
        f"item{_NAMED}",
        f"(model|algorithm|algo|solver|method|classifier|learner|llm|condition|pipeline){_NAMED}",
        f"(config|configuration|option|candidate|treatment){_NAMED}",
    ),
    "value": (
        "values?|payoff|reward",
        f"score|acc(uracy)?|auc|f1|r2|yield|quality|performance|objective|{_ERRORS}",
        f".*(score|accuracy|auc|yield|{_ERRORS})",
        f"{_SUCCESSES}|result|outcome",
    ),
    "cost": (
        "costs?|price",
        "(run|running|wall|cpu|fit|train|training|elapsed)?time(s|ms|sec|secs|seconds)?"
        "|seconds|secs|minutes|hours|duration|elapsed|latency|dollars|.*cost(s|usd|eur)?",
    ),
    "status": ("(run)?status", f".*status|state|{_SUCCESSES}"),
}
LOWER_IS_BETTER_TITLES = (f".*({_ERRORS})",)
MAX_GUESSES = 4


def header_rule(source: Source, known_titles: KnownTitles) -> HeaderRule:
    """Return how to recognize the header."""
    requested = {title_key(title): role for role in known_titles for title in known_titles[role]}
    requested |= source.requested_roles()
    return HeaderRule(lambda texts: len(roles_named(texts, TITLES, requested)), len(REQUIRED_ROLES))


def assign_roles(roles: ColumnRoles, known_titles: KnownTitles) -> None:
    """Give the columns their roles: by the user's word, as in an earlier log, or by title."""
    for role, titles in known_titles.items():
        column_by_key = {title_key(title): column for column, title in roles.free.items()}
        columns = [column_by_key[key] for key in map(title_key, titles) if key in column_by_key]
        if role == "ignore" or (role not in roles and len(columns) == len(titles)):
            for column in dict.fromkeys(columns):
                roles.take(role, column)
    roles.take_by_title("case", TITLES["case"])
    roles.take_by_title("item", TITLES["item"])
    roles.take_by_title("value", TITLES["value"], lambda column: _holds_values(roles, column))
    if "cost" in known_titles or not known_titles:  # else the budget is a number of runs
        roles.take_by_title("cost", TITLES["cost"], roles.holds_figures)
    roles.take_by_title("status", TITLES["status"], lambda column: _holds_words(roles, column))
    # Without values, a run is worth 1 if its status is that of a success.
    required = [role for role in REQUIRED_ROLES if role != "value" or "status" not in roles]
    roles.require(required, lambda: _guesses(roles, required))


def titles_by_role(roles: ColumnRoles) -> dict[str, list[str]]:
    """Return the titles of the columns that have a role, for reading a later log likewise."""
    header = roles.sheet.header
    used_roles = [role for role in RUN_ROLES if role in roles]
    return {role: [header[column] for column in roles.all_of(role)] for role in used_roles}


def sounds_like_an_error(title: str) -> bool:
    """Return whether a title suggests values of which the lowest is the best."""
    return title_rank(title, LOWER_IS_BETTER_TITLES) is not None


def _holds_words(roles: ColumnRoles, column: int) -> bool:
    texts = set(map(name_key, roles.sample[column]))
    return not texts.isdisjoint(TRUE_WORDS | FALSE_WORDS | FAILURE_WORDS)


def _holds_values(roles: ColumnRoles, column: int) -> bool:
    texts = set(map(name_key, roles.sample[column]))
    return any(map(is_figure, texts)) or not texts.isdisjoint(TRUE_WORDS | FALSE_WORDS)


def _guesses(roles: ColumnRoles, required: Sequence[str]) -> list[Choice]:
    """Guess that names repeat and come first, and that the measurements follow them."""
    name_roles = [role for role in ("case", "item") if role not in roles]
    repeating = [column for column in roles.free if not roles.is_distinct(column)]
    name_columns = sorted(sorted(repeating, key=roles.holds_figures)[: len(name_roles)])
    measured = [
        column
        for column in roles.free
        if column not in name_columns and _holds_values(roles, column)
    ]
    number_roles = [role for role in ("value", "cost") if role not in roles][: len(measured)]

    guesses: list[Choice] = []
    for names in itertools.permutations(name_columns):
        for numbers in itertools.permutations(measured[-len(number_roles) :], len(number_roles)):
            guess = dict(zip(name_roles, names, strict=False))
            guess |= zip(number_roles, numbers, strict=True)
            if all(role in guess or role in roles for role in required):
                guesses.append(guess)
    return guesses[:MAX_GUESSES]
