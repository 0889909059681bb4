"""What all plots share. No pyplot, so nothing depends on a screen or changes the user's own figures."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

from cssmp_env.engine import printable

# Paul Tol's muted colours and more; markers and dashes differ too, for print and for colour-blind readers.
COLOURS = (
    *("#332288", "#CC6677", "#117733", "#E69F00", "#56B4E9", "#882255"),
    *("#44AA99", "#999933", "#AA4499", "#000000", "#888888", "#D55E00"),
    *("#F0C808", "#8C613C", "#FF9DA7", "#0072B2", "#7FDB6A"),
)
MARKERS, DASHES = "osD^vP<X>*h", ("-", "--", "-.", ":", (0, (5, 1)))


def new_axes(xlabel: str, ylabel: str, size: tuple[float, float] = (6.8, 4.0)) -> Any:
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
    """A user's text as a label: never mathtext, and short enough to leave room for the plot."""
    text = printable(text)
    return (text if len(text) <= 32 else f"{text[:14]}…{text[-17:]}").replace("$", r"\$")


def side_legend(axes: Any, handles: list[Any], names: list[str]) -> None:
    labels = [f" {plain(name)}" for name in names]  # the space keeps a name that starts with "_" from being hidden
    axes.figure.legend(handles, labels, loc="outside right upper", frameon=False, fontsize=9)


def as_bytes(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # drawn as a box; the tables have the name in full
        figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
