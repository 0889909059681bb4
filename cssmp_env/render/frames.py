"""Shows a `Scene`: as text, as an image, or in a window."""

import time
from typing import Any

import numpy as np

from ..utils.arrays import Array
from ..utils.options import unknown
from ..utils.text import printable
from .scene import Scene, as_text

RENDER_MODES = ("ansi", "rgb_array", "human")
MOST_PICKS_DRAWN, MOST_ITEMS_DRAWN, MOST_ITEMS_NAMED = 30, 250, 16
PICKED, LEGAL, SHUT_OUT = (0.1, 0.1, 0.1, 1.0), (0.9, 0.6, 0.0, 1.0), (0.8, 0.8, 0.8, 1.0)
LEFT, WIDTH = 0.12, 0.85
OVERFLOW_COLOUR = (0.7, 0.15, 0.12, 1.0)


class Viewer:
    """Renders scenes in one mode. "human" opens a window, or prints text where there is no screen."""

    def __init__(self, mode: str | None, fps: float) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._mode, self._fps = mode, fps
        self._window: Any = None

    def render(self, scene: Scene) -> str | Array | None:
        if self._mode == "ansi":
            return as_text(scene)
        if self._mode == "rgb_array":
            return as_image(scene)
        self._show(scene)
        return None

    def close(self) -> None:
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def _show(self, scene: Scene) -> None:
        import matplotlib.pyplot as plt

        if self._window is None:
            self._window = plt.figure("CSSMP", figsize=(6.4, 4))
        if self._window.canvas.required_interactive_framework is None:
            print(as_text(scene), flush=True)
            return
        self._window.clear()
        _draw(self._window, scene)
        self._window.show()
        self._window.canvas.draw()
        self._window.canvas.flush_events()
        time.sleep(1 / self._fps)


def as_image(scene: Scene) -> Array:
    """(400, 640, 3) uint8."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(6.4, 4), dpi=100))
    _draw(canvas.figure, scene)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def _draw(figure: Any, scene: Scene) -> None:
    from matplotlib import colormaps

    instance, picks = scene.instance, scene.picks
    shades = colormaps["viridis_r"](np.linspace(0.15, 0.85, instance.n_states))
    colours = [shades[pick.state - 1] if pick.state else OVERFLOW_COLOUR for pick in picks]
    figure.text(LEFT, 0.935, f"value {scene.value:.4g}", size=14, weight="bold")
    figure.text(LEFT + WIDTH, 0.935, scene.spending, size=11, ha="right")

    bar = figure.add_axes(
        (LEFT, 0.855, WIDTH, 0.055), xlim=(0, max(instance.budget, 1)), xticks=[], yticks=[]
    )
    costs = np.array([pick.cost for pick in picks])
    edge = 0.8 if len(picks) <= 100 else 0
    bar.barh(
        0,
        costs,
        left=costs.cumsum() - costs,
        height=1,
        color=colours,
        edgecolor="white",
        linewidth=edge,
    )
    bar.set(ylim=(-0.5, 0.5), facecolor="#eeeeee")
    bar.set_ylabel("budget", rotation=0, ha="right", va="center")
    _draw_picks(figure, scene, colours[-MOST_PICKS_DRAWN:])
    _draw_items(figure, scene, shades)


def _draw_picks(figure: Any, scene: Scene, colours: list[Any]) -> None:
    shown = scene.picks[-MOST_PICKS_DRAWN:]
    places = max(len(shown), 6)
    axes = figure.add_axes((LEFT, 0.58, WIDTH, 0.24), xlim=(-0.6, places - 0.4))
    axes.set_ylabel(
        "picks' gains" if len(shown) == len(scene.picks) else f"last {len(shown)} gains", size=9
    )
    bars = axes.bar(range(len(shown)), [pick.gain for pick in shown], color=colours)
    axes.bar_label(
        bars,
        [_shortened(pick.state_name, 84 // places) for pick in shown],
        size=8,
        parse_math=False,
    )
    axes.set_xticks(
        range(len(shown)), [_shortened(pick.name, 84 // places) for pick in shown], parse_math=False
    )
    low, high = (extreme([0, *(pick.gain for pick in shown)]) for extreme in (min, max))
    margin = 0.25 * (high - low) or 1
    axes.set_ylim(low and low - margin, high + margin)
    if low:
        axes.axhline(0, color="black", linewidth=0.8)
    axes.tick_params(labelsize=8 if places <= 20 else 6)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_items(figure: Any, scene: Scene, shades: Array) -> None:
    """A column per item: the belief about its states, stacked, over a mark of whether it is legal."""
    from matplotlib.patches import Patch

    instance, count, levels = scene.instance, min(scene.instance.n_items, MOST_ITEMS_DRAWN), 100
    heights = (np.arange(levels)[:, None, None] + 0.5) / levels
    image = shades[(scene.belief[:count].cumsum(axis=1)[:, :-1] < heights).sum(axis=2)]
    image[:, scene.is_shut_out[:count], 3] = 0.2
    image[:, np.arange(count) == scene.overflowed] = OVERFLOW_COLOUR
    kinds = {
        "picked": (scene.is_picked, PICKED),
        "legal": (scene.is_legal, LEGAL),
        "shut out": (scene.is_shut_out, SHUT_OUT),
    }
    marks = sum(chosen[:count, None] * np.array(colour) for chosen, colour in kinds.values())
    axes = figure.add_axes((LEFT, 0.17, WIDTH, 0.26))
    for rows, span in ((image, (0, 1)), (np.array([marks]), (-0.16, -0.04))):
        axes.imshow(
            rows,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, count - 0.5, *span),
        )
    axes.vlines(
        np.arange(count + 1 if count <= 120 else 0) - 0.5,
        -0.16,
        1,
        "white",
        linewidth=min(40 / count, 3),
    )
    axes.set(xlim=(-0.5, count - 0.5), ylim=(-0.16, 1), yticks=[0, 0.5, 1], frame_on=False)
    axes.set_ylabel("belief", size=9)
    axes.tick_params(labelsize=8)
    if count <= MOST_ITEMS_NAMED:
        names = [_shortened(printable(instance.item_name(item)), 13) for item in range(count)]
        axes.set_xticks(
            range(count),
            names,
            size=7,
            parse_math=False,
            rotation=30,
            ha="right",
            rotation_mode="anchor",
        )
    else:
        axes.locator_params("x", integer=True)
        axes.set_xlabel(
            "item"
            if count == instance.n_items
            else f"the first {count} of {instance.n_items:,} items",
            size=9,
        )
    keys = [
        Patch(color=colour, label=f"{chosen.sum():,} {name}")
        for name, (chosen, colour) in kinds.items()
    ]
    ends = dict.fromkeys((0, instance.n_states - 1))
    keys += [
        Patch(color=shades[at], label=f"state {at + 1}")
        for at in (range(len(shades)) if len(shades) <= 3 else ends)
    ]
    figure.legend(
        handles=keys,
        loc=(LEFT - 0.01, 0.435),
        ncols=6,
        frameon=False,
        fontsize=8,
        handlelength=1,
        columnspacing=1,
    )


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= max(length, 3) else text[: length - 1] + "…"
