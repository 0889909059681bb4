"""Where the agents of one run lose, from `Results.summary()`."""

import textwrap
from typing import Any

from cssmp_env.utils.text import as_amount, printable

from ..regret import KINDS
from .cells import Summary, ranked_agents, source_cell
from .text import Table

STEPS_IN_TEXT = 3
MISTAKES_IN_TEXT = 3  # in all, but at least one of each agent
MOST_SEEN_ITEMS = 6
NARROWEST_TEXT = 40
WIDEST_TEXT = 120


def regrets_of(run: Summary) -> dict[str, Summary]:
    """Return the regret of each agent or training seed that has one, best agent first."""
    regrets = run.get("regret", {})
    names = []
    for name, agent in ranked_agents(run).items():
        names += agent.get("seeds", [name])
    return {name: regrets[name] for name in names if name in regrets}


def regret_table(run: Summary, most_steps: int) -> Table | None:
    """Lay out each agent's regret by kind and by step, or return None if no regret is known.

    Args:
        run: The run's summary.
        most_steps: The steps after this many share a column.
    """
    regrets = regrets_of(run)
    if not regrets:
        return None
    n_steps = max(len(regret["by_step"]) for regret in regrets.values())
    n_shown = min(n_steps, most_steps)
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
    if _solved_instances(run):
        note += f" It is known{_solved_instances(run)}."
    sources = {
        model: source_cell(name, agent)
        for name, agent in run["agents"].items()
        for model in agent.get("seeds", [name])
    }
    return Table(header, rows, note, [sources[name] for name in regrets])


def regret_text(run: Summary, width: int) -> str | None:
    """Write each agent's regret and costliest situations for a terminal, if any is known."""
    regrets = regrets_of(run)
    if not regrets:
        return None
    width = min(max(width, NARROWEST_TEXT), WIDEST_TEXT)
    heading = (
        f"Regret, as a share of the optimum{_solved_instances(run)}, and the costliest situations:"
    )
    lines = textwrap.wrap(heading, width)
    per_agent = max(MISTAKES_IN_TEXT // len(regrets), 1)
    for name, regret in regrets.items():
        lines += _bullet(f"{printable(name)} {_losses(regret)}.", width, indent="")
        for mistake in regret["mistakes"][:per_agent]:
            sentence = _mistake_sentence(mistake, names_instance=run["instances"] > 1)
            lines += _bullet(sentence, width, indent="  ")
    return "\n".join(lines)


def mistake_table(regret: Summary, names_instance: bool) -> Table:
    """Lay out one agent's costliest situations. The last two columns are numbers."""
    header = ["situation", "what it did", "what was best", "regret", "episodes"]
    rows = []
    for mistake in regret["mistakes"]:
        row = [
            _situation(mistake, names_instance),
            _action(mistake),
            "stop" if mistake["best"] is None else _item(mistake["best"]),
            as_amount(mistake["regret"], 3),
            _frequency(mistake),
        ]
        rows.append(row)
    return Table(header, rows, "")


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


def _bullet(text: str, width: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=f"{indent}- ",
        subsequent_indent=f"{indent}  ",
        break_on_hyphens=False,
    )


def _losses(regret: Summary) -> str:
    if regret["total"] == 0:
        return "loses nothing"
    by_kind = regret["share_by_kind"]
    kinds = [f"{kind} {by_kind[kind]:.1%}" for kind in KINDS if regret["by_kind"][kind]]
    by_step = regret["share_by_step"]
    steps = [_share_cell(share) for share in by_step[:STEPS_IN_TEXT]]
    if len(by_step) > STEPS_IN_TEXT:
        steps.append(f"later {_share_cell(sum(by_step[STEPS_IN_TEXT:]))}")
    return f"loses {regret['share']:.1%} ({', '.join(kinds)}); by step {', '.join(steps)}"


def _mistake_sentence(mistake: dict[str, Any], names_instance: bool) -> str:
    best = "stopping" if mistake["best"] is None else _item(mistake["best"])
    return (
        f"{_situation(mistake, names_instance)}, it {_action(mistake)}; {best} was best, "
        f"by {as_amount(mistake['regret'], 3)} ({_frequency(mistake)} of episodes)."
    )


def _situation(mistake: dict[str, Any], names_instance: bool) -> str:
    seen = [f"{_item(item)} = {state}" for item, state in mistake["seen"].items()]
    if len(seen) > MOST_SEEN_ITEMS:
        seen[MOST_SEEN_ITEMS - 1 :] = [f"{len(seen) - MOST_SEEN_ITEMS + 1:,} more picks"]
    situation = f"after {', '.join(seen)}" if seen else "at the start"
    if names_instance:
        situation = f"on {mistake['instance']}, {situation}"
    return printable(situation)


def _action(mistake: dict[str, Any]) -> str:
    if mistake["picked"] is not None:
        return f"picked {_item(mistake['picked'])}"
    return "stopped" if mistake["kind"] == "stopped early" else "took an illegal action"


def _frequency(mistake: dict[str, Any]) -> str:
    return f"{100 * mistake['frequency']:.3g}%"
