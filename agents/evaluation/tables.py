"""Lays out a summary as tables of text, which the terminal and every report then show.

It reads only the plain data of `Results.summary()` and `Comparison.summary()`. `leaderboard` is the
table of one run, `overview` sets several runs side by side, and `regret_table` and `mistake_table`
say where the agents of one run lose.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from cssmp_env.utils.text import counted, printable

from ..amounts import as_amount
from .formatting import (
    CSSMP,
    UNLIMITED_WIDTH,
    YOURS,
    Summary,
    Table,
    duration,
    estimate_cell,
    margin_text,
    split_columns,
)
from .records import NO_GUESS
from .regret import KINDS

EFFORT_TITLES = ("budget", "illegal", "plan", "decision")
NOT_PLAYED = "–"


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
        row = [
            _agent_label(name, [agent], mark_illegal=not with_effort),
            estimate_cell(agent, decimals),
            "best" if name == run["best"] else estimate_cell(agent["difference_to_best"], decimals),
        ]
        if "ceiling" in run:
            row.append(f"{agent['share_of_ceiling']['mean']:.1%}")
        row += [estimate_cell(agent["metrics"][metric], decimals=4) for metric in metrics]
        if with_effort:
            row += [
                f"{agent['budget_used']:.0%}",
                str(agent["illegal_picks"]),
                duration(agent["planning_seconds"]),
                duration(agent["seconds_per_decision"]),
            ]
        rows.append(row)

    notes = [
        _episodes_note(run),
        *_returns_notes({"": run}, rows),
        *_figure_notes(run),
        *_agent_notes(list(agents.values()), with_times=with_effort),
    ]
    sources = [source_cell(name, agent) for name, agent in agents.items()]
    return Table(header, rows, "\n".join(notes), sources, warning_lines(run))


def leaderboard_text(
    run: Summary, width: int = UNLIMITED_WIDTH, further_warnings: Sequence[str] = ()
) -> str:
    """Write a run's table for a terminal, with its notes, any regret, and its warnings.

    Args:
        run: The run's summary.
        width: If the table would be wider, the columns of effort get a table of their own.
        further_warnings: Warnings to show after the run's own.
    """
    table = leaderboard(run)._replace(warnings=warning_lines(run, further_warnings))
    if regrets_of(run):
        table = table._replace(note=f"{table.note}\n\n{_regret_text(run, width)}")
    columns = range(len(table.header))
    if table.width(columns) <= width:
        return table.to_text()
    n_effort = len(EFFORT_TITLES)
    return table.to_text([columns[:-n_effort], [0, *columns[-n_effort:]]])


def overview(comparison: Summary) -> Table:
    """Lay out a row per agent, best first: the overall figures, and each run's mean return."""
    runs = list(comparison["runs"].values())
    scores = comparison.get("scores", {})

    header = ["agent"]
    if scores:
        header += ["over the best rule", "chance to beat it"]
    header += map(printable, comparison["runs"])

    names = {name for run in runs for name in run["agents"]}
    rows = []
    sources = []
    for name in sorted(names, key=lambda name: (_standing(name, runs, scores), name)):
        by_run = [run["agents"][name] for run in runs if name in run["agents"]]
        sources.append(source_cell(name, by_run[0]))
        row = [_agent_label(name, by_run, mark_illegal=True)]
        if scores:
            row += _score_cells(scores[name]) if name in scores else [NOT_PLAYED, NOT_PLAYED]
        for run in runs:
            agent = run["agents"].get(name)
            row.append(NOT_PLAYED if agent is None else estimate_cell(agent, decimals_for(run)))
        rows.append(row)

    notes = [
        "Each run's column has the mean return, ± its 95% interval.",
        *_returns_notes(comparison["runs"], rows),
        *_agent_notes([one for run in runs for one in run["agents"].values()], with_times=False),
        *_score_notes(comparison),
    ]
    warnings = []
    for title, run in comparison["runs"].items():
        warnings += warning_lines(run, place=f"on {title}, " if len(runs) > 1 else "")
    warnings += warning_lines(comparison)
    return Table(header, rows, "\n".join(notes), sources, warnings)


def overview_text(comparison: Summary, width: int) -> str:
    """Write the overview for a terminal. Columns that would pass `width` go into further tables."""
    table = overview(comparison)
    return table.to_text(split_columns(len(table.header), table.width, width))


def comparison_table(comparison: Summary) -> Table:
    """Lay out the one table that is exported: the overview, or the only run's scores."""
    if len(comparison["runs"]) > 1:
        return overview(comparison)
    (run,) = comparison["runs"].values()
    warnings = warning_lines(run) + warning_lines(comparison)
    return leaderboard(run, with_effort=False)._replace(warnings=warnings)


def ranked_agents(run: Summary) -> dict[str, Summary]:
    """Return each agent's part of a run's summary, by falling mean return."""
    agents = run["agents"]
    ranking = sorted(agents, key=lambda name: (-agents[name]["mean"], name))
    return {name: agents[name] for name in ranking}


def decimals_for(run: Summary) -> int:
    """Return the number of decimals that shows a run's largest mean to four significant digits."""
    largest = max((abs(agent["mean"]) for agent in run["agents"].values()), default=0)
    if largest == 0:
        return 0
    return max(0, 3 - math.floor(math.log10(largest)))


def source_cell(name: str, agent: Summary) -> str:
    """Write whose an agent is, and which of the paper's if its own name does not say so."""
    if "own" in agent:
        return YOURS
    if "paper" not in agent:
        return CSSMP
    return "paper" if agent["paper"] == name else f"paper ({agent['paper']})"


def warning_lines(summary: Summary, further: Iterable[str] = (), place: str = "") -> list[str]:
    """Write a sentence for each of a summary's warnings, and for what is missing from its table.

    Args:
        summary: That of a run. That of a comparison gives only what is about all its runs.
        further: Warnings to add after those.
        place: The words that begin each warning.
    """
    warnings = list(summary.get("warnings", ()))
    if "ceiling_withheld" in summary:
        warnings.append(summary["ceiling_withheld"])
    warnings += summary.get("failures", {}).values()
    warnings += further
    return [f"Warning: {printable(place + warning)}." for warning in warnings]


def _agent_label(name: str, by_run: Sequence[Summary], mark_illegal: bool) -> str:
    """Write an agent's name, and after it whatever sets its scores apart in any of its runs."""
    marks = []
    seed_counts = sorted({len(agent["seeds"]) for agent in by_run if "seeds" in agent})
    if seed_counts:
        noun = "seed" if seed_counts == [1] else "seeds"
        marks.append(f"{' or '.join(map(str, seed_counts))} {noun}")
    if any("masked" in agent for agent in by_run):
        marks.append("masked")
    if mark_illegal and any(agent["illegal_picks"] for agent in by_run):
        marks.append("illegal picks")
    return printable(f"{name} ({', '.join(marks)})" if marks else name)


def _standing(name: str, runs: list[Summary], scores: Summary) -> tuple[int, float]:
    """Return a key that sorts by overall score, up to rounding, and then the rest by mean rank."""
    if name in scores:
        return 0, -round(scores[name]["interquartile_mean"]["mean"], 12)
    ranks = []
    for run in runs:
        agents = run["agents"]
        if name in agents:
            ranks.append(sum(other["mean"] > agents[name]["mean"] for other in agents.values()))
    return 1, sum(ranks) / len(ranks)


def _score_cells(score: Summary) -> list[str]:
    lead = score["interquartile_mean"]
    # The z writes a lead that rounds to nothing as +0.00%, and never as -0.00%.
    lead_cell = f"{lead['mean']:+z.2%} {margin_text(lead, '.2%')}".rstrip()
    improvement_cell = f"{score['improvement']['mean']:.0%}"
    low, high = score["improvement"]["ci95"]
    if high is not None:
        improvement_cell += f" ({low:.0%} to {high:.0%})"
    return [lead_cell, improvement_cell]


def _episodes_note(run: Summary) -> str:
    size = counted(run["episodes"], "recorded case" if "replay" in run else "episode")
    if run["instances"] > 1:
        size = f"{run['instances']:,} instances, {size} each"
    if "suite" in run:
        size = f"Suite {run['suite']}: {size}"
    return (
        f"{size}, seed {run['seed']}. "
        f"± is a 95% interval over {run['interval_unit']}s; gaps are paired."
    )


def _returns_notes(runs: Mapping[str, Summary], rows: list[list[str]]) -> list[str]:
    """Say which of these runs, given by title, have adjusted returns, and explain any skew."""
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
    if any("/-" in cell for row in rows for cell in row[1:]):
        notes.append("+a/-b is a skewed interval, which reaches a above the figure and b below it.")
    return notes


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
        names = {
            "optimum": "exact optimum",
            "bound": "upper bound",
            "optimum or bound": "optimum or upper bound",
        }
        name = names[run["ceiling"]["kind"]]
        if run["instances"] > 1:
            name = f"mean {name}"
        sense = "in expectation"
        if "replay" in run:
            sense = "for a player who knows each case beforehand"
        notes.append(f"The {name} is {as_amount(run['ceiling']['mean'], 6)}, {sense}.")
    return notes


def _agent_notes(agents: Sequence[Summary], with_times: bool) -> list[str]:
    """Explain the marks on these agents' rows."""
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


def _score_notes(comparison: Summary) -> list[str]:
    """Explain the overall scores, or why an agent or the whole table has none."""
    notes = []
    if len({frozenset(run["agents"]) for run in comparison["runs"].values()}) > 1:
        notes.append(
            f"{NOT_PLAYED} marks a run that the agent did not play. It then has no overall score."
        )
    if comparison.get("scores"):
        notes.append(
            "'over the best rule' is the interquartile mean, over instances and seeds, of the lead "
            "over a run's best simple\nrule, as a share of that rule's mean return. "
            "'chance to beat it' is on one instance. Runs weigh the same."
        )
        if raw_titles := comparison.get("scores_use_raw_returns_of"):
            notes.append(
                f"Both use the raw returns of {printable(', '.join(raw_titles))}, since the "
                "shipped rules were not adjusted in the same way."
            )
    elif reason := comparison.get("scores_withheld"):
        notes.append(printable(f"{reason[0].upper()}{reason[1:]}."))
    return notes


def regrets_of(run: Summary) -> dict[str, Summary]:
    """Return the regret of each agent or training seed that has one, best agent first."""
    regrets = run.get("regret", {})
    names = [
        one for name, agent in ranked_agents(run).items() for one in agent.get("seeds", [name])
    ]
    return {name: regrets[name] for name in names if name in regrets}


def regret_table(run: Summary) -> Table | None:
    """Lay out each agent's regret by kind and by step, or return None if no regret is known."""
    regrets = regrets_of(run)
    if not regrets:
        return None
    n_steps = max(len(regret["by_step"]) for regret in regrets.values())
    n_shown = min(n_steps, 8)  # the later steps share a column
    header = ["agent", "regret", *KINDS, *(f"step {step + 1}" for step in range(n_shown))]
    if n_steps > n_shown:
        header.append("later")

    rows = []
    for name, regret in regrets.items():
        by_step = regret["share_by_step"] + [0.0] * n_steps
        shares = [regret["share"], *regret["share_by_kind"].values(), *by_step[:n_shown]]
        if n_steps > n_shown:
            shares.append(sum(by_step[n_shown:]))
        rows.append([printable(name), *map(_share_cell, shares)])

    note = "Regret is the share of the optimum that an agent loses, split by kind and by step."
    if solved := _solved_instances(run):
        note += f" It is known{solved}."
    sources = {
        model: source_cell(name, agent)
        for name, agent in run["agents"].items()
        for model in agent.get("seeds", [name])
    }
    return Table(header, rows, note, [sources[name] for name in regrets])


def mistake_table(run: Summary, regret: Summary) -> Table:
    """Lay out the costliest situations in one agent's regret. The last two columns are numbers."""
    rows = [_mistake_cells(run, mistake, stopping="stop") for mistake in regret["mistakes"]]
    return Table(["situation", "what it did", "what was best", "regret", "episodes"], rows)


def _regret_text(run: Summary, width: int) -> str:
    """Write each agent's regret for a terminal, with three mistakes in all, or one of each."""
    regrets = regrets_of(run)
    width = min(max(width, 40), 120)

    def bullet(text: str, indent: str) -> str:
        return textwrap.fill(
            text,
            width,
            initial_indent=f"{indent}- ",
            subsequent_indent=f"{indent}  ",
            break_on_hyphens=False,
        )

    solved = _solved_instances(run)
    heading = f"Regret, as a share of the optimum{solved}, and the costliest situations:"
    paragraphs = [textwrap.fill(heading, width)]
    for name, regret in regrets.items():
        paragraphs.append(bullet(f"{printable(name)} {_losses(regret)}.", indent=""))
        for mistake in regret["mistakes"][: max(3 // len(regrets), 1)]:
            situation, action, best, loss, share = _mistake_cells(run, mistake, stopping="stopping")
            sentence = (
                f"{situation}, it {action}; {best} was best, by {loss} ({share} of episodes)."
            )
            paragraphs.append(bullet(sentence, indent="  "))
    return "\n".join(paragraphs)


def _losses(regret: Summary) -> str:
    if regret["total"] == 0:
        return "loses nothing"
    by_kind = regret["share_by_kind"]
    kinds = [f"{kind} {by_kind[kind]:.1%}" for kind in KINDS if regret["by_kind"][kind]]
    steps = [_share_cell(share) for share in regret["share_by_step"][:3]]
    if later := regret["share_by_step"][3:]:
        steps.append(f"later {_share_cell(sum(later))}")
    return f"loses {regret['share']:.1%} ({', '.join(kinds)}); by step {', '.join(steps)}"


def _mistake_cells(run: Summary, mistake: Summary, stopping: str) -> list[str]:
    """Write a mistake's situation, its action, the best action, its regret and its frequency."""
    seen = [f"{_item(item)} = {state}" for item, state in mistake["seen"].items()]
    if len(seen) > 6:
        seen[5:] = [f"{len(seen) - 5:,} more picks"]
    situation = f"after {', '.join(seen)}" if seen else "at the start"
    if run["instances"] > 1:
        situation = f"on {mistake['instance']}, {situation}"

    if mistake["picked"] is not None:
        action = f"picked {_item(mistake['picked'])}"
    elif mistake["kind"] == "stopped early":
        action = "stopped"
    else:
        action = "took an illegal action"
    return [
        printable(situation),
        action,
        stopping if mistake["best"] is None else _item(mistake["best"]),
        as_amount(mistake["regret"], 3),
        f"{100 * mistake['frequency']:.3g}%",
    ]


def _item(name: str) -> str:
    """An item that has no name is known by its number, which alone would not read as an item."""
    return f"item {name}" if name.isdecimal() else printable(name)


def _share_cell(share: float) -> str:
    return f"{share:.1%}" if share else "0"


def _solved_instances(run: Summary) -> str:
    """Say on how many instances regret is known, unless that is all of them."""
    n_solved = len(next(iter(run["regret"].values()))["instances"])
    if n_solved == run["instances"]:
        return ""
    return f" on {n_solved:,} of the {run['instances']:,} instances"
