"""The roles of a run log's columns: the titles that suggest each, and what it must hold."""

import re
from collections.abc import Sequence

from cssmp_env.formats.numbers import NumberReader
from cssmp_env.utils.text import name_key

from ..tables.case_columns import CASE
from ..tables.cells import has_figures
from ..tables.columns import Role
from ..tables.labels import FAILURE_WORDS, FALSE_WORDS, SOLVED_WORDS, TRUE_WORDS
from ..tables.units import seconds_in

DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")


def has_durations(texts: Sequence[str]) -> bool:
    """Return whether some text is a duration, whatever its decimal mark."""
    numbers = NumberReader()
    return any(seconds_in(re.sub(r"[.,]\d+", "", text), numbers) is not None for text in set(texts))


def _has_amounts(texts: Sequence[str]) -> bool:
    texts = [text for text in texts if not DATE.match(text)]
    return has_figures(texts) or has_durations(texts)


def has_words(texts: Sequence[str], words: frozenset[str]) -> bool:
    """Return whether some text is one of these words, in any spelling."""
    return not words.isdisjoint(map(name_key, texts))


def has_values(texts: Sequence[str]) -> bool:
    """Return whether some text is an amount or a truth value."""
    return _has_amounts(texts) or has_words(texts, TRUE_WORDS | FALSE_WORDS)


def _has_statuses(texts: Sequence[str]) -> bool:
    return has_words(texts, TRUE_WORDS | FALSE_WORDS | FAILURE_WORDS | SOLVED_WORDS)


def has_outcomes(texts: Sequence[str]) -> bool:
    """Return whether some text tells how a run turned out."""
    return has_values(texts) or _has_statuses(texts)


_NAMED = "s?(id|name)?"
_ERRORS = "err(or)?(rate)?|loss|r?mse|mae|s?mape|mase|regret|perplexity"
_SCORES = "score|acc(uracy)?|auc|f1|r2|yield|quality|performance|objective"
_SUCCESSES = "(is)?(solved|success|succeeded|correct|passed|resolved|ok)"
RUN_ROLES = {
    "case": Role(
        [
            CASE.titles[0],
            f"(dataset|problem|instance|task|question|prompt|substrate|reaction|series){_NAMED}",
        ]
    ),
    "item": Role(
        [
            f"item{_NAMED}",
            "(model|algorithm|algo|solver|method|classifier|learner|llm|condition|pipeline)"
            f"{_NAMED}",
            f"(config|configuration|option|candidate|treatment){_NAMED}",
        ]
    ),
    "value": Role(
        [
            "values?|payoff|reward",
            f"{_SCORES}|{_ERRORS}",
            f".*(score|accuracy|auc|yield|{_ERRORS})",
            f"{_SUCCESSES}|result|outcome",
        ],
        fits=has_values,
    ),
    "cost": Role(
        [
            "costs?|price",
            "(run|running|wall|cpu|fit|train|training|elapsed)?time(s|ms|sec|secs|seconds)?"
            "|seconds|secs|minutes|hours|duration|elapsed|latency|dollars|.*cost(s|usd|eur)?",
        ],
        fits=_has_amounts,
    ),
    "status": Role(["(run)?status", f".*status|state|{_SUCCESSES}"], fits=_has_statuses),
}
RUN_ROLE_NAMES = (*RUN_ROLES, "ignore")
# Values of which the lowest is the best.
ERROR_METRIC = Role([rf".*({_ERRORS}|par\d+|time|seconds|latency)"])
VERDICT = Role(["result|outcome|verdict|answer"])  # the status, in a log that has no values
EXIT_CODE = Role(["(exit|return)(code|status)"])
FAILURE_FLAG = Role(["(is|has)?(timeout|timedout|failed|failure|crashed|memout|oom)"])
REPETITION = Role([r"(random)?seed|fold|split|rep(eat|etition|licate)?|(run|trial)?(id)?|index"])
SUMMARY = Role(
    [
        "(grand)?total|sum|mean|average|avg|median|std|min|max|best|(over)?all",
        "vbs|virtualbest(solver)?|oracle",
    ]
)
# A title with such a word gets no role, but its column is not left out without a question.
COST_HINT = re.compile(
    r"cost|price|time\b|duration|elapsed|latency|\b(wall|wallclock|cpu|tokens|spent|dollars)\b"
    "|kosten|zeit|dauer|coût|temps|durée|tiempo|duración|tempo"
)
VALUE_HINT = re.compile(rf"\b({_SCORES}|{_ERRORS}|value|metric|measure|precision|recall)\b")
