"""Printing. Users' text is never read as markup or as terminal codes."""

import sys

from cssmp_env import Instance, TopicCoverage
from cssmp_env.utils.text import counted, printable

from ..evaluation.formatting import as_columns


def print_to_stderr(message: str) -> None:
    """Print a message on stderr."""
    lines = [printable(line) for line in message.split("\n")]
    print("\n".join(lines), file=sys.stderr, flush=True)


def describe(instance: Instance) -> str:
    """Return an instance's sizes in words, such as "6 items, 3 states, budget 10"."""
    parts = [counted(instance.n_items, "item"), counted(instance.n_states, "state")]
    if isinstance(instance.objective, TopicCoverage):
        parts.append(counted(len(instance.objective.weights), "topic"))
    if instance.scenario_weights is not None:
        parts.append(counted(len(instance.scenario_weights), "scenario"))
    if instance.prerequisites:
        parts.append(counted(len(instance.prerequisites), "prerequisite"))
    if instance.group_limits:
        parts.append(counted(len(instance.group_limits), "group limit"))
    parts.append(f"budget {instance.format_cost(instance.budget)}")
    return ", ".join(parts)


def show_table(header: list[str], rows: list[list[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are aligned left, and the others right."""
    print(as_columns(header, rows, left))
