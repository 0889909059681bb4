"""Printing. Users' text is never read as markup or as terminal codes."""

import sys

from cssmp_env import Instance, TopicCoverage
from cssmp_env.utils.text import printable

from ..evaluation.reports.comparison import as_columns


def tell(message: str) -> None:
    """To stderr."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def describe(instance: Instance) -> str:
    counts = [(instance.n_items, "item"), (instance.n_states, "state")]
    if isinstance(instance.objective, TopicCoverage):
        counts.append((len(instance.objective.weights), "topic"))
    if instance.scenario_weights is not None:
        counts.append((len(instance.scenario_weights), "scenario"))
    sizes = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for count, noun in counts)
    return f"{sizes}, budget {instance.format_cost(instance.budget)}"


def show_table(header: list[str], rows: list[list[str]], left: int = 1) -> None:
    print(as_columns(header, rows, left))
