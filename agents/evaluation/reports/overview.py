"""Several runs side by side, as rows of text, from `Comparison.summary()`."""

from typing import Any

from cssmp_env.utils.text import printable

from .comparison import Leaderboard, agent_label, as_columns, digits_for, row_notes, with_margin

NOT_PLAYED = "–"
SCORE, IMPROVEMENT = "over the best rule", "chance to beat it"


def overview(summary: dict[str, Any]) -> Leaderboard:
    """A row per agent, best first: the overall figures, then a column of mean returns per run."""
    runs, scores = summary["runs"], summary.get("scores", {})
    figures = {
        name: [run["agents"].get(name) for run in runs.values()]
        for run in runs.values()
        for name in run["agents"]
    }
    rows = []
    for name in sorted(figures, key=lambda name: (_standing(name, runs, scores), name)):
        means = [
            with_margin(row, digits_for(run)) if row else NOT_PLAYED
            for row, run in zip(figures[name], runs.values(), strict=True)
        ]
        overall = (
            [_lead(scores[name]), _chance(scores[name])]
            if name in scores
            else [NOT_PLAYED] * 2 * bool(scores)
        )
        rows.append([agent_label(name, *filter(None, figures[name])), *overall, *means])
    return Leaderboard(
        ["agent", *[SCORE, IMPROVEMENT] * bool(scores), *map(printable, runs)], rows, _note(summary)
    )


def overview_text(summary: dict[str, Any], width: int = 10_000) -> str:
    """For a terminal. Columns that would pass `width` go into further tables."""
    (header, rows, note), tables, first = overview(summary), [], 1

    def table(end: int) -> str:
        return as_columns(
            header[:1] + header[first:end], [row[:1] + row[first:end] for row in rows]
        )

    while first < len(header):
        end = first + 1
        while end < len(header) and max(map(len, table(end + 1).splitlines())) <= width:
            end += 1
        tables.append(table(end))
        first = end
    return "\n\n".join([*tables, note])


def _standing(name: str, runs: dict[str, Any], scores: dict[str, Any]) -> tuple[int, float]:
    """By the overall score if it has one, and else by how many agents are ahead of it in a run."""
    if name in scores:
        return 0, -round(scores[name]["interquartile_mean"]["mean"], 12)
    played = [run["agents"] for run in runs.values() if name in run["agents"]]
    return 1, sum(
        row["mean"] > agents[name]["mean"] for agents in played for row in agents.values()
    ) / len(played)


def _lead(score: dict[str, Any]) -> str:
    mean, high = score["interquartile_mean"]["mean"], score["interquartile_mean"]["ci95"][1]
    return f"{round(mean, 4) + 0.0:+.2%}" + ("" if high is None else f" ± {high - mean:.2%}")


def _chance(score: dict[str, Any]) -> str:
    mean, (low, high) = score["improvement"]["mean"], score["improvement"]["ci95"]
    return f"{mean:.0%}" + ("" if high is None else f" ({low:.0%} to {high:.0%})")


def _note(summary: dict[str, Any]) -> str:
    runs = summary["runs"].values()
    lines = ["Each run's column has the mean return, ± its 95% interval."]
    lines += row_notes([row for run in runs for row in run["agents"].values()], with_times=False)
    if len({frozenset(run["agents"]) for run in runs}) > 1:
        lines.append(
            f"{NOT_PLAYED} marks a run that the agent did not play. It then has no overall score."
        )
    if summary.get("scores"):
        lines += [
            f"'{SCORE}' is the interquartile mean, over instances and seeds, of the lead over a run's best simple",
            f"rule, as a share of that rule's mean return. '{IMPROVEMENT}' is on one instance. Runs weigh the same.",
        ]
    elif reason := summary.get("scores_withheld"):
        lines.append(printable(f"{reason[0].upper()}{reason[1:]}."))
    return "\n".join(lines)
