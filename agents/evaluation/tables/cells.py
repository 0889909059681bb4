"""How a number, an estimate, a time and an agent's name are written in a table."""

import math
from collections.abc import Sequence
from typing import Any

from cssmp_env.utils.text import printable

from .text import CSSMP, PAPER, YOURS

# Plain data from `Results.summary()` or `Comparison.summary()`, or a part of it. The part for an
# estimate has a "mean" and a "ci95".
Summary = dict[str, Any]

SIGNIFICANT_DIGITS = 4
# Beyond these, a number is written with an exponent.
MOST_DECIMALS = 8
LARGEST_PLAIN_NUMBER = 1e12
# An interval whose sides differ by no more than this factor is written as ± its longer side.
NEARLY_SYMMETRIC = 1.2


def decimals_for(run: Summary) -> int:
    """Return the number of decimals that shows a run's largest mean to four significant digits."""
    largest = max((abs(agent["mean"]) for agent in run["agents"].values()), default=0)
    if largest == 0:
        return 0
    return max(0, SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest)))


def estimate_cell(figure: Summary, decimals: int) -> str:
    """Write an estimate as "5.0 ± 1.2", as "5.0 +2.1/-1.2" if it is skewed, or as a bare mean."""
    mean = figure["mean"]
    if mean is None:
        return "n/a"
    is_plain = decimals <= MOST_DECIMALS and abs(mean) < LARGEST_PLAIN_NUMBER
    number_format = f".{decimals}f" if is_plain else ".3e"
    return f"{mean:{number_format}} {margin_text(figure, number_format)}".rstrip()


def margin_text(figure: Summary, number_format: str) -> str:
    """Write how far an estimate's interval reaches from its mean, or nothing if it has none."""
    low, high = figure["ci95"]
    if high is None:
        return ""
    below = figure["mean"] - low
    above = high - figure["mean"]
    longer = max(below, above)
    look_alike = format(below, number_format) == format(above, number_format)
    if look_alike or longer <= NEARLY_SYMMETRIC * min(below, above):
        return f"± {longer:{number_format}}"
    return f"+{above:{number_format}}/-{below:{number_format}}"


def duration(seconds: float) -> str:
    """Write a time in s, ms or µs, with a decimal if it has only one digit."""
    if seconds >= 1:
        return _rounded_time(seconds, "s")
    if seconds >= 1e-3:
        return _rounded_time(seconds / 1e-3, "ms")
    return _rounded_time(seconds / 1e-6, "µs")


def _rounded_time(amount: float, unit: str) -> str:
    decimals = 1 if round(amount, 1) < 10 else 0
    return f"{amount:.{decimals}f} {unit}"


def agent_label(name: str, summaries: Sequence[Summary], mark_illegal: bool = True) -> str:
    """Write an agent's name, and after it whatever sets its scores apart.

    Args:
        name: The agent's name.
        summaries: Its part of the summary of each run that it played.
        mark_illegal: Also say if it made illegal picks, for a table that has no column of those.
    """
    marks = []
    seed_counts = sorted({len(agent["seeds"]) for agent in summaries if "seeds" in agent})
    if seed_counts:
        noun = "seed" if seed_counts == [1] else "seeds"
        marks.append(f"{' or '.join(map(str, seed_counts))} {noun}")
    if any("masked" in agent for agent in summaries):
        marks.append("masked")
    if mark_illegal and any(agent["illegal_picks"] for agent in summaries):
        marks.append("illegal picks")
    if not marks:
        return printable(name)
    return f"{printable(name)} ({', '.join(marks)})"


def source_cell(name: str, agent: Summary) -> str:
    """Write whose an agent is, and which of the paper's if its own name does not say so."""
    if "own" in agent:
        return YOURS
    if "paper" not in agent:
        return CSSMP
    return PAPER if agent["paper"] == name else f"{PAPER} ({agent['paper']})"


def ranked_agents(run: Summary) -> dict[str, Summary]:
    """Return each agent's part of a run's summary, by falling mean return."""
    agents = run["agents"]
    ranking = sorted(agents, key=lambda name: (-agents[name]["mean"], name))
    return {name: agents[name] for name in ranking}


def own_agents(agents: dict[str, Summary]) -> list[str]:
    """Return the names of those of a run's agents that are the user's own."""
    return [name for name, agent in agents.items() if "own" in agent]
