"""The notes that explain a table, and the warnings that go wherever it goes."""

from collections.abc import Iterable, Mapping, Sequence

from cssmp_env.utils.text import printable

from ..records import NO_GUESS
from .cells import Summary


def agent_notes(agents: Sequence[Summary], with_times: bool) -> list[str]:
    """Return the notes that explain the marks on these agents' rows."""
    notes = []
    of_paper = {agent["paper"] for agent in agents if "paper" in agent}
    if of_paper:
        notes.append("The paper is that of Fukunaga et al. (AAAI 2019).")
    if of_paper & {"crs", "crs-cg"}:
        # It goes a quarter of the way into a polytope that allows twice the budget, on average.
        notes.append(
            "crs plans to spend under half of the budget, as the paper's proof needs; "
            "scg is the form that the paper ran."
        )
    seed_counts = {len(agent["seeds"]) for agent in agents if "seeds" in agent}
    if any(count > 1 for count in seed_counts):
        notes.append("The intervals of a method with several seeds cover the seeds too.")
    if 1 in seed_counts:
        notes.append("With one seed, an interval holds for that very model only.")
    if any("masked" in agent for agent in agents):
        notes.append(
            "A masked model learned without masks, and here chooses among the legal actions only."
        )
    n_shipped = sum("shipped" in agent for agent in agents)
    if with_times and 0 < n_shipped < len(agents):
        notes.append("The times of the shipped baselines are from another machine.")
    return notes


def returns_notes(runs: Mapping[str, Summary]) -> list[str]:
    """Return the notes that say which of these runs, given by title, have adjusted returns."""
    notes = []
    if any("adjustment" in run for run in runs.values()):
        notes.append("Returns are adjusted by a control variate: the same expectation, less noise.")
    titles_by_reason: dict[str, list[str]] = {}
    for title, run in runs.items():
        if "adjusted_withheld" in run:
            titles_by_reason.setdefault(run["adjusted_withheld"], []).append(title)
        elif n_raw := run.get("adjustment", {}).get("instances", {}).get("none"):
            place = f" of {printable(title)}" if len(runs) > 1 else ""
            notes.append(
                f"They are raw on {n_raw:,} of the {run['instances']:,} instances{place}, "
                f"since {NO_GUESS}."
            )
    for reason, titles in titles_by_reason.items():
        place = f" on {', '.join(titles)}" if len(titles) < len(runs) else ""
        notes.append(printable(f"Returns are raw{place}, since {reason}."))
    return notes


def skew_notes(cells: Iterable[str]) -> list[str]:
    """Return the note that explains a skewed interval, if one of these cells shows one."""
    if any("/-" in cell for cell in cells):
        return ["+a/-b is a skewed interval, which reaches a above the figure and b below it."]
    return []


def run_warnings(run: Summary) -> list[str]:
    """Return all that qualifies one run's table: its warnings, and what is missing from it."""
    warnings = list(run.get("warnings", ()))
    if "ceiling_withheld" in run:
        warnings.append(run["ceiling_withheld"])
    warnings += run.get("failures", {}).values()
    return warnings


def comparison_warnings(comparison: Summary) -> list[str]:
    """Return the warnings of all the runs. With several runs, each warning names its own."""
    runs = comparison["runs"]
    warnings = []
    for title, run in runs.items():
        place = f"on {title}, " if len(runs) > 1 else ""
        warnings += [place + warning for warning in run_warnings(run)]
    return [*warnings, *comparison.get("warnings", ())]


def warning_lines(warnings: Iterable[str]) -> list[str]:
    """Write each warning as a sentence on one line."""
    return [f"Warning: {printable(warning)}." for warning in warnings]
