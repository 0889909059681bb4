"""What all plots share. No pyplot, so nothing depends on a screen or changes the user's own figures."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

from cssmp_env.utils.text import printable

# Paul Tol's muted colours and more; markers and dashes differ too, for print and for colour-blind readers.
COLOURS = (
    *("#332288", "#CC6677", "#117733", "#E69F00", "#56B4E9", "#882255"),
    *("#44AA99", "#999933", "#AA4499", "#000000", "#888888", "#D55E00"),
    *("#F0C808", "#8C613C", "#FF9DA7", "#0072B2", "#7FDB6A"),
)
WIDTH = 5.2  # in inches; narrow enough to read on a phone
LONGEST_LABEL = 60
MARKERS, DASHES = "osD^vP<X>*h", ("-", "--", "-.", ":", (0, (5, 1)))


def new_axes(xlabel: str, ylabel: str, size: tuple[float, float] = (WIDTH, 3.4)) -> Any:
    axes = Figure(figsize=size, layout="constrained").subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#eeeeee")
    return axes


def look(position: int) -> dict[str, Any]:
    """The colour, marker and dashes of the series at this position."""
    choices = {"color": COLOURS, "marker": MARKERS, "linestyle": DASHES}
    return {name: options[position % len(options)] for name, options in choices.items()}


def plain(text: str) -> str:
    """A user's text as a label: never mathtext, and no wider than the plot."""
    text = printable(text)
    return (
        text if len(text) <= LONGEST_LABEL else f"{text[:24]}…{text[25 - LONGEST_LABEL :]}"
    ).replace("$", r"\$")


def legend_below(axes: Any, handles: list[Any], names: list[str]) -> None:
    """The figure grows by the legend's height, so that no number or length of names squeezes the plot."""
    labels = [
        f" {plain(name)}" for name in names
    ]  # the space keeps a name that starts with "_" from being hidden
    columns = min(max(72 // (max(map(len, labels)) + 7), 1), 4)
    axes.figure.legend(
        handles,
        labels,
        loc="outside lower left",
        ncols=columns,
        frameon=False,
        fontsize=9,
        columnspacing=1,
    )
    axes.figure.set_figheight(axes.figure.get_figheight() + 0.1 + 0.19 * -(-len(labels) // columns))


def as_bytes(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # drawn as a box; the tables have the name in full
        figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
