"""Draws a `Scene` with matplotlib, in three panels: the budget, the picks' gains and the belief."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..instance import Instance
from ..utils.arrays import Array
from ..utils.text import printable
from .scene import Scene, ShownPick

Colour = tuple[float, float, float, float]  # red, green, blue and opacity
OPACITY = 3  # its place in a colour

OVERFLOW_COLOUR = (0.7, 0.15, 0.12, 1.0)

FIGURE_INCHES = (6.4, 4)

# Places are fractions of the figure. A panel is (left, bottom, width, height).
LEFT = 0.12
WIDTH = 0.85
HEADLINE_BOTTOM = 0.935

MAX_PICKS_DRAWN = 30
CHARACTERS_ACROSS_PANEL = 84

MAX_ITEMS_DRAWN = 250
MAX_ITEMS_NAMED = 16
BELIEF_ROWS = 100  # the resolution of a column of probabilities

# The strip that marks each item's status lies just below the probability 0.
STRIP_BOTTOM = -0.16
STRIP_TOP = -0.04


class _ItemGroup(NamedTuple):
    """One of the groups into which a scene divides the items."""

    name: str
    includes: Array  # (n,) bool
    colour: Colour


def as_image(scene: Scene) -> Array:
    """Return the scene as a (400, 640, 3) uint8 array."""
    figure = Figure(figsize=FIGURE_INCHES, dpi=100)
    canvas = FigureCanvasAgg(figure)
    draw(figure, scene)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :OPACITY].copy()


def draw(figure: Figure, scene: Scene) -> None:
    """Draw the scene on an empty figure."""
    state_colours = colormaps["viridis_r"](np.linspace(0.15, 0.85, scene.instance.n_states))
    figure.text(LEFT, HEADLINE_BOTTOM, f"value {scene.value:.4g}", size=14, weight="bold")
    figure.text(LEFT + WIDTH, HEADLINE_BOTTOM, scene.describe_spending(), size=11, ha="right")
    _draw_budget(figure.add_axes((LEFT, 0.855, WIDTH, 0.055)), scene, state_colours)
    _draw_gains(figure.add_axes((LEFT, 0.58, WIDTH, 0.24)), scene, state_colours)
    _draw_belief(figure.add_axes((LEFT, 0.17, WIDTH, 0.26)), scene, state_colours)
    _draw_legend(figure, scene, state_colours)


def _draw_budget(axes: Axes, scene: Scene, state_colours: Array) -> None:
    """Draw one bar as long as the budget, with a segment for the cost of each pick."""
    axes.set(xlim=(0, max(scene.instance.budget, 1)), xticks=[], yticks=[])
    costs = np.array([pick.cost for pick in scene.picks])
    axes.barh(
        0,
        costs,
        left=costs.cumsum() - costs,
        height=1,
        color=_pick_colours(scene.picks, state_colours),
        edgecolor="white",
        linewidth=0.8 if len(scene.picks) <= 100 else 0,
    )
    axes.set(ylim=(-0.5, 0.5), facecolor="#eeeeee")
    axes.set_ylabel("budget", rotation=0, ha="right", va="center")


def _draw_gains(axes: Axes, scene: Scene, state_colours: Array) -> None:
    """Draw a bar for the gain of each recent pick, between the item's name and the state's."""
    picks = scene.picks[-MAX_PICKS_DRAWN:]
    gains = [pick.gain for pick in picks]
    n_slots = max(len(picks), 6)
    axes.set_xlim(-0.6, n_slots - 0.4)
    title = "picks' gains" if len(picks) == len(scene.picks) else f"last {len(picks)} gains"
    axes.set_ylabel(title, size=9)

    label_length = CHARACTERS_ACROSS_PANEL // n_slots
    state_names = [_shortened(pick.state_name, label_length) for pick in picks]
    item_names = [_shortened(pick.name, label_length) for pick in picks]
    bars = axes.bar(range(len(picks)), gains, color=_pick_colours(picks, state_colours))
    axes.bar_label(bars, state_names, size=8, parse_math=False)
    axes.set_xticks(range(len(picks)), item_names, parse_math=False)

    lowest = min([0, *gains])
    highest = max([0, *gains])
    margin = 0.25 * (highest - lowest) if highest > lowest else 1  # room for the labels
    if lowest < 0:
        axes.set_ylim(lowest - margin, highest + margin)
        axes.axhline(0, color="black", linewidth=0.8)
    else:
        axes.set_ylim(0, highest + margin)
    axes.tick_params(labelsize=8 if n_slots <= 20 else 6)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_belief(axes: Axes, scene: Scene, state_colours: Array) -> None:
    """Draw a column per item: its states' probabilities, stacked, over a mark of its status."""
    n_drawn = min(scene.instance.n_items, MAX_ITEMS_DRAWN)
    _draw_pixels(axes, _belief_pixels(scene, n_drawn, state_colours), bottom=0, top=1)
    _draw_pixels(axes, _status_pixels(scene, n_drawn), bottom=STRIP_BOTTOM, top=STRIP_TOP)
    if n_drawn <= 120:
        borders = np.arange(n_drawn + 1) - 0.5
        axes.vlines(borders, STRIP_BOTTOM, 1, "white", linewidth=min(40 / n_drawn, 3))

    axes.set(xlim=(-0.5, n_drawn - 0.5), ylim=(STRIP_BOTTOM, 1), yticks=[0, 0.5, 1], frame_on=False)
    axes.set_ylabel("belief", size=9)
    axes.tick_params(labelsize=8)
    _label_items(axes, scene.instance, n_drawn)


def _belief_pixels(scene: Scene, n_drawn: int, state_colours: Array) -> Array:
    """Return (rows, items, 4) colours, with each state as tall as its probability."""
    heights = (np.arange(BELIEF_ROWS) + 0.5) / BELIEF_ROWS
    state_tops = scene.belief[:n_drawn].cumsum(axis=1)[:, :-1]  # (items, B - 1)
    states_below = (state_tops < heights[:, None, None]).sum(axis=2)  # (rows, items)
    pixels = state_colours[states_below]
    pixels[:, scene.is_shut_out[:n_drawn], OPACITY] = 0.2
    if scene.overflowed is not None and scene.overflowed < n_drawn:
        pixels[:, scene.overflowed] = OVERFLOW_COLOUR
    return pixels


def _status_pixels(scene: Scene, n_drawn: int) -> Array:
    """Return (1, items, 4) colours, which tell each item's status."""
    pixels = np.zeros((1, n_drawn, 4))
    for status in _statuses(scene):
        pixels[0, status.includes[:n_drawn]] = status.colour
    return pixels


def _draw_pixels(axes: Axes, pixels: Array, bottom: float, top: float) -> None:
    n_items = pixels.shape[1]
    extent = (-0.5, n_items - 0.5, bottom, top)
    axes.imshow(pixels, origin="lower", aspect="auto", interpolation="nearest", extent=extent)


def _label_items(axes: Axes, instance: Instance, n_drawn: int) -> None:
    if n_drawn > MAX_ITEMS_NAMED:
        label = "item"
        if n_drawn < instance.n_items:
            label = f"the first {n_drawn} of {instance.n_items:,} items"
        axes.locator_params("x", integer=True)
        axes.set_xlabel(label, size=9)
        return

    names = [printable(instance.item_name(item)) for item in range(n_drawn)]
    axes.set_xticks(
        range(n_drawn),
        [_shortened(name, length=13) for name in names],
        size=7,
        parse_math=False,
        rotation=30,
        ha="right",
        rotation_mode="anchor",
    )


def _draw_legend(figure: Figure, scene: Scene, state_colours: Array) -> None:
    handles = []
    for status in _statuses(scene):
        handles.append(Patch(color=status.colour, label=f"{status.includes.sum():,} {status.name}"))

    states = list(range(1, scene.instance.n_states + 1))
    if len(states) > 3:
        states = [states[0], states[-1]]
    for state in states:
        handles.append(Patch(color=state_colours[state - 1], label=f"state {state}"))

    figure.legend(
        handles=handles,
        loc=(LEFT - 0.01, 0.435),
        ncols=len(handles),
        frameon=False,
        fontsize=8,
        handlelength=1,
        columnspacing=1,
    )


def _statuses(scene: Scene) -> list[_ItemGroup]:
    locked = _ItemGroup("locked", scene.is_locked, colour=(0.75, 0.45, 0.7, 1.0))
    return [
        _ItemGroup("picked", scene.is_picked, colour=(0.1, 0.1, 0.1, 1.0)),
        _ItemGroup("legal", scene.is_legal, colour=(0.9, 0.6, 0.0, 1.0)),
        *([locked] if scene.instance.prerequisites else []),
        _ItemGroup("shut out", scene.is_shut_out, colour=(0.8, 0.8, 0.8, 1.0)),
    ]


def _pick_colours(picks: Sequence[ShownPick], state_colours: Array) -> list[Colour]:
    colours = []
    for pick in picks:
        if pick.is_overflow:
            colours.append(OVERFLOW_COLOUR)
        else:
            colours.append(state_colours[pick.state - 1])
    return colours


def _shortened(text: str, length: int) -> str:
    if len(text) <= max(length, 3):
        return text
    return text[: length - 1] + "…"
