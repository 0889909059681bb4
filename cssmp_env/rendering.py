"""Shows an episode: the budget bar, the picks with their revealed states, and the value so far."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .instance import Instance
from .options import unknown
from .text import printable

RENDER_MODES = ("ansi", "rgb_array", "human")
MOST_PICKS_DRAWN = 30
OVERFLOW_COLOUR = (0.7, 0.15, 0.12, 1.0)


class Pick(NamedTuple):
    name: str
    state: int  # 0 for an overflow
    state_name: str
    cost: int
    gain: float


class Scene:
    """A realization, with its picks in the given order, and then the item that overflowed, if one did."""

    def __init__(self, instance: Instance, states: Array, order: Sequence[int], overflowed: int | None = None) -> None:
        self.instance, self.picks = instance, []
        summary = instance.objective.start()
        for item in order:
            state = int(states[item])
            name, state_name = printable(instance.item_name(item)), printable(instance.state_name(item, state))
            gain = instance.objective.add(summary, item, state)
            self.picks.append(Pick(name, state, state_name, int(instance.costs[item, state - 1]), gain))
        if overflowed is not None:
            left = instance.budget - sum(pick.cost for pick in self.picks)
            self.picks.append(Pick(printable(instance.item_name(overflowed)), 0, "overflow", left, 0.0))
        self.spent = sum(pick.cost for pick in self.picks)
        self.value = instance.objective.empty_value() + sum(pick.gain for pick in self.picks)
        self.spending = f"{instance.format_cost(self.spent)} of {instance.format_cost(instance.budget)} spent"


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


def as_text(scene: Scene) -> str:
    filled = round(30 * scene.spent / max(scene.instance.budget, 1))
    lines = [f"budget [{'#' * filled}{'.' * (30 - filled)}] {scene.spending}"]
    for pick in scene.picks:
        cost = scene.instance.format_cost(pick.cost)
        result = f"state {pick.state_name}" if pick.state else "overflowed"
        lines.append(f"  item {pick.name}: {result}, cost {cost}, gain {pick.gain:.4g}")
    return "\n".join([*lines, f"value {scene.value:.6g}", ""])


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
    figure.text(0.14, 0.93, f"value {scene.value:.4g}", size=14, weight="bold")
    figure.text(0.96, 0.93, scene.spending, size=11, ha="right")

    bar = figure.add_axes((0.14, 0.82, 0.82, 0.08), xlim=(0, max(instance.budget, 1)), xticks=[], yticks=[])
    costs = np.array([pick.cost for pick in picks])
    edge = 0.8 if len(picks) <= 100 else 0
    bar.barh(0, costs, left=costs.cumsum() - costs, height=1, color=colours, edgecolor="white", linewidth=edge)
    bar.set(ylim=(-0.5, 0.5), facecolor="#eeeeee")
    bar.set_ylabel("budget", rotation=0, ha="right", va="center")

    shown = picks[-MOST_PICKS_DRAWN:]
    gains = figure.add_axes((0.14, 0.25, 0.82, 0.5), xlim=(-0.6, max(len(shown), 8) - 0.4), ylabel="gain")
    bars = gains.bar(range(len(shown)), [pick.gain for pick in shown], color=colours[-MOST_PICKS_DRAWN:])
    gains.bar_label(
        bars, [_shortened(pick.state_name, 80 // max(len(shown), 8)) for pick in shown], size=8, parse_math=False
    )
    labels = [_shortened(pick.name, 14) for pick in shown]
    gains.set_xticks(range(len(shown)), labels, size=8, rotation=35, ha="right", parse_math=False)
    low, high = (extreme([0, *(pick.gain for pick in shown)]) for extreme in (min, max))
    margin = 0.15 * (high - low) or 1
    gains.set_ylim(low and low - margin, high + margin)
    if low:
        gains.axhline(0, color="black", linewidth=0.8)
    gains.spines[["top", "right"]].set_visible(False)
    which = "picks" if len(shown) == len(picks) else f"the last {len(shown)} of {len(picks)} picks"
    figure.text(0.55, 0.03, f"{which}, each labelled with its revealed state", ha="center", size=9)


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= max(length, 3) else text[: length - 1] + "…"
