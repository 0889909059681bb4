"""The table of one run, from `Results.summary()`."""

from collections.abc import Sequence

from cssmp_env.utils.text import as_amount, printable

from .cells import (
    Summary,
    agent_label,
    decimals_for,
    duration,
    estimate_cell,
    ranked_agents,
    source_cell,
)
from .notes import agent_notes, returns_notes, run_warnings, skew_notes, warning_lines
from .regret import regret_text
from .text import UNLIMITED_WIDTH, Table, aligned, width_of, with_notes

EFFORT_TITLES = ("budget", "illegal", "plan", "decision")
METRIC_DECIMALS = 4
CEILING_NAMES = {
    "optimum": "exact optimum",
    "bound": "upper bound",
    "optimum or bound": "optimum or upper bound",
}


def leaderboard(run: Summary, with_effort: bool = True) -> Table:
    """Lay out a run's table, best agent first.

    Args:
        run: The run's summary.
        with_effort: End with the columns of `EFFORT_TITLES`.
    """
    agents = ranked_agents(run)
    decimals = decimals_for(run)
    metrics = list(agents[run["best"]].get("metrics", ())) if agents else []

    header = ["agent", "mean", "gap to best"]
    if "ceiling" in run:
        header.append(f"of {run['ceiling']['kind']}")
    header += [printable(metric).replace("_", " ") for metric in metrics]
    if with_effort:
        header += EFFORT_TITLES

    rows = []
    for name, agent in agents.items():
        row = [agent_label(name, [agent], mark_illegal=not with_effort)]
        row.append(estimate_cell(agent, decimals))
        if name == run["best"]:
            row.append("best")
        else:
            row.append(estimate_cell(agent["difference_to_best"], decimals))
        if "ceiling" in run:
            row.append(f"{agent['share_of_ceiling']['mean']:.1%}")
        row += [estimate_cell(agent["metrics"][metric], METRIC_DECIMALS) for metric in metrics]
        if with_effort:
            row += _effort_cells(agent)
        rows.append(row)

    notes = [
        _episodes_note(run),
        *returns_notes({"": run}),
        *skew_notes(cell for row in rows for cell in row[1:]),
        *_figure_notes(run),
        *agent_notes(list(agents.values()), with_times=with_effort),
    ]
    sources = [source_cell(name, agent) for name, agent in agents.items()]
    return Table(header, rows, "\n".join(notes), sources)


def leaderboard_text(
    run: Summary, width: int = UNLIMITED_WIDTH, further_warnings: Sequence[str] = ()
) -> str:
    """Write a run's table for a terminal, with its notes, any regret, and its warnings.

    Args:
        run: The run's summary.
        width: If the table would be wider, the columns of effort get a table of their own.
        further_warnings: Warnings to show after the run's own.
    """
    table = leaderboard(run)
    parts = [aligned(table)]
    if width_of(parts[0]) > width:
        first_effort = len(table.header) - len(EFFORT_TITLES)
        parts = [aligned(table, stop=first_effort), aligned(table, start=first_effort)]
    regret = regret_text(run, width)
    below = table.note if regret is None else f"{table.note}\n\n{regret}"
    return with_notes(parts, below, warning_lines([*run_warnings(run), *further_warnings]))


def _effort_cells(agent: Summary) -> list[str]:
    return [
        f"{agent['budget_used']:.0%}",
        str(agent["illegal_picks"]),
        duration(agent["planning_seconds"]),
        duration(agent["seconds_per_decision"]),
    ]


def _episodes_note(run: Summary) -> str:
    noun = "recorded case" if "replay" in run else "episode"
    if run["episodes"] != 1:
        noun += "s"
    size = f"{run['episodes']:,} {noun}"
    if run["instances"] > 1:
        size = f"{run['instances']:,} instances, {size} each"
    if "suite" in run:
        size = f"Suite {run['suite']}: {size}"
    return (
        f"{size}, seed {run['seed']}. "
        f"± is a 95% interval over {run['interval_unit']}s; gaps are paired."
    )


def _figure_notes(run: Summary) -> list[str]:
    notes = []
    agents = list(run["agents"].values())
    figures = agents + [agent["difference_to_best"] for agent in agents]
    if any(None in figure["ci95"] for figure in figures):
        notes.append("A figure has no ± where the episodes were too few or too alike to give one.")

    all_episodes = run["instances"] * run["episodes"]
    metrics = [figure for agent in agents for figure in agent.get("metrics", {}).values()]
    if any(figure["episodes"] < all_episodes for figure in metrics):
        notes.append("A metric is a mean over the episodes that reported it, which not all did.")

    if "ceiling" in run:
        notes.append(_ceiling_note(run))
    return notes


def _ceiling_note(run: Summary) -> str:
    name = CEILING_NAMES[run["ceiling"]["kind"]]
    if run["instances"] > 1:
        name = f"mean {name}"
    sense = "for a player who knows each case beforehand" if "replay" in run else "in expectation"
    return f"The {name} is {as_amount(run['ceiling']['mean'], 6)}, {sense}."
