"""The table of several runs side by side, from `Comparison.summary()`."""

from cssmp_env.utils.text import printable

from .cells import Summary, agent_label, decimals_for, estimate_cell, margin_text, source_cell
from .leaderboard import leaderboard_text
from .notes import agent_notes, comparison_warnings, returns_notes, skew_notes, warning_lines
from .text import UNLIMITED_WIDTH, Table, aligned, width_of, with_notes

NOT_PLAYED = "–"
SCORE_TITLE = "over the best rule"
IMPROVEMENT_TITLE = "chance to beat it"
TIE_DECIMALS = 12  # overall scores that agree this far are ordered by name


def overview(comparison: Summary) -> Table:
    """Lay out a row per agent, best first: the overall figures, and each run's mean return."""
    runs = list(comparison["runs"].values())
    scores = comparison.get("scores", {})

    header = ["agent"]
    if scores:
        header += [SCORE_TITLE, IMPROVEMENT_TITLE]
    header += map(printable, comparison["runs"])

    names = {name for run in runs for name in run["agents"]}
    rows = []
    sources = []
    for name in sorted(names, key=lambda name: (_standing(name, runs, scores), name)):
        by_run = [run["agents"][name] for run in runs if name in run["agents"]]
        sources.append(source_cell(name, by_run[0]))
        row = [agent_label(name, by_run)]
        if name in scores:
            row.append(_score_cell(scores[name]["interquartile_mean"]))
            row.append(_improvement_cell(scores[name]["improvement"]))
        elif scores:
            row += [NOT_PLAYED, NOT_PLAYED]
        row += [_mean_cell(name, run) for run in runs]
        rows.append(row)
    return Table(header, rows, "\n".join(_notes(comparison, rows)), sources)


def comparison_text(comparison: Summary, width: int = UNLIMITED_WIDTH) -> str:
    """Write a comparison for a terminal. Columns that would pass `width` go into further tables."""
    if len(comparison["runs"]) == 1:
        (run,) = comparison["runs"].values()
        return leaderboard_text(run, width, comparison.get("warnings", ()))

    table = overview(comparison)
    n_columns = len(table.header)
    parts = []
    start = 1
    while start < n_columns:
        stop = start + 1
        while stop < n_columns and width_of(aligned(table, start, stop + 1)) <= width:
            stop += 1
        parts.append(aligned(table, start, stop))
        start = stop
    return with_notes(parts, table.note, warning_lines(comparison_warnings(comparison)))


def _standing(name: str, runs: list[Summary], scores: Summary) -> tuple[int, float]:
    """Return a key that sorts by overall score, and then the rest by their mean rank."""
    if name in scores:
        return 0, -round(scores[name]["interquartile_mean"]["mean"], TIE_DECIMALS)
    ranks = []
    for run in runs:
        agents = run["agents"]
        if name in agents:
            ranks.append(sum(other["mean"] > agents[name]["mean"] for other in agents.values()))
    return 1, sum(ranks) / len(ranks)


def _mean_cell(name: str, run: Summary) -> str:
    if name not in run["agents"]:
        return NOT_PLAYED
    return estimate_cell(run["agents"][name], decimals_for(run))


def _score_cell(figure: Summary) -> str:
    # The z writes a lead that rounds to nothing as +0.00%, and never as -0.00%.
    return f"{figure['mean']:+z.2%} {margin_text(figure, '.2%')}".rstrip()


def _improvement_cell(figure: Summary) -> str:
    low, high = figure["ci95"]
    if high is None:
        return f"{figure['mean']:.0%}"
    return f"{figure['mean']:.0%} ({low:.0%} to {high:.0%})"


def _notes(comparison: Summary, rows: list[list[str]]) -> list[str]:
    runs = comparison["runs"].values()
    agents = [agent for run in runs for agent in run["agents"].values()]
    notes = ["Each run's column has the mean return, ± its 95% interval."]
    notes += returns_notes(comparison["runs"])
    notes += skew_notes(cell for row in rows for cell in row[1:])
    notes += agent_notes(agents, with_times=False)
    if len({frozenset(run["agents"]) for run in runs}) > 1:
        notes.append(
            f"{NOT_PLAYED} marks a run that the agent did not play. It then has no overall score."
        )
    if comparison.get("scores"):
        notes.append(
            f"'{SCORE_TITLE}' is the interquartile mean, over instances and seeds, of the lead "
            "over a run's best simple"
        )
        notes.append(
            f"rule, as a share of that rule's mean return. '{IMPROVEMENT_TITLE}' is on one "
            "instance. Runs weigh the same."
        )
        if raw_titles := comparison.get("scores_use_raw_returns_of"):
            notes.append(
                f"Both use the raw returns of {printable(', '.join(raw_titles))}, since the "
                "shipped rules were not adjusted in the same way."
            )
    elif "scores_withheld" in comparison:
        reason = comparison["scores_withheld"]
        notes.append(printable(f"{reason[0].upper()}{reason[1:]}."))
    return notes
