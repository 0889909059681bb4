"""Draws the pictures of the README and the manual into docs/images.

python benchmarks/readme_images.py
"""

from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from PIL import Image

import cssmp_advisor
import cssmp_env
from cssmp_agents import evaluate, make_agent
from cssmp_agents.evaluation.reports.plot_style import as_bytes
from cssmp_agents.evaluation.reports.plots import run_plots
from cssmp_env import Instance, TopicCoverage

IMAGES = Path(__file__).parent.parent / "docs" / "images"

# The town of docs/tutorial.md. A test keeps the two the same.
HOMES = np.array([(x, y) for x in range(8) for y in range(7)])
SITES = np.array([(2, 4), (4, 3), (6, 5), (2, 1), (6, 1)])
RANGES = np.array([1.5, 2.5])
STATE_NAMES = ("low", "tall")
# The episode that is shown.
STORY_STATES = (2, 1, 1, 2, 1)
STORY_ITEMS = (0, 1, 2)

INK = "#1f2933"
GREY = "#9aa5b1"
BLUE = "#2563a8"
ORANGE = "#e06c00"
BAR_LEFT = -0.4
BAR_WIDTH = 7.8
BAR_BOTTOM = -1.75
BAR_HEIGHT = 0.55


class Pick(NamedTuple):
    item: int
    state: int
    cost: int
    reward: float


def town() -> Instance:
    distances = np.linalg.norm(SITES[:, None] - HOMES, axis=2)
    reaches = distances[:, None, :] <= RANGES[:, None]
    return Instance(
        probabilities=[[0.5, 0.5]] * len(SITES),
        costs=[[2, 5], [2, 4], [1, 3], [2, 3], [1, 4]],
        budget=10,
        objective=TopicCoverage(weights=np.ones(len(HOMES)), topics=reaches.astype(float)),
        names=list("ABCDE"),
        state_names=[STATE_NAMES] * len(SITES),
    )


def play_story(instance: Instance) -> list[Pick]:
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise")
    env.reset(seed=0, options={"states": STORY_STATES})
    picks = []
    for item in STORY_ITEMS:
        _, reward, _, _, info = env.step(item)
        picks.append(Pick(item, info["state"], info["cost"], reward))
    return picks


def homes_reached(picks: list[Pick]) -> np.ndarray:
    reached = np.zeros(len(HOMES), bool)
    for pick in picks:
        reached |= np.linalg.norm(HOMES - SITES[pick.item], axis=1) <= RANGES[pick.state - 1]
    return reached


def draw_homes(axes: Axes, picks: list[Pick]) -> None:
    colours = np.full(len(HOMES), "white", object)
    colours[homes_reached(picks)] = ORANGE
    colours[homes_reached(picks[:-1])] = BLUE
    edges = np.where(colours == "white", GREY, colours)
    axes.scatter(*HOMES.T, s=34, marker="s", c=list(colours), edgecolors=list(edges), zorder=2)


def draw_masts(axes: Axes, instance: Instance, picks: list[Pick]) -> None:
    map_area = Rectangle((-0.7, -0.7), 8.4, 7.4, facecolor="#f5f7fa", edgecolor="none", zorder=0)
    axes.add_patch(map_area)
    for pick in picks:
        colour = ORANGE if pick is picks[-1] else BLUE
        radius = RANGES[pick.state - 1]
        disc = Circle(SITES[pick.item], radius, facecolor=(colour, 0.14), edgecolor=colour)
        axes.add_patch(disc).set_clip_path(map_area)

    built = {pick.item for pick in picks}
    for item, (x, y) in enumerate(SITES):
        # A label sits above its site, so that it hides no home.
        name = instance.names[item]
        axes.annotate(
            name if item in built else f"{name}?",
            (x, y),
            xytext=(x, y + 0.52),
            ha="center",
            va="center",
            fontsize=11,
            weight="bold",
            color="white" if item in built else INK,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": INK if item in built else "white"},
        )


def draw_both_outcomes(axes: Axes, item: int) -> None:
    for radius in RANGES:
        axes.add_patch(Circle(SITES[item], radius, fill=False, edgecolor=INK, linestyle="--"))


def draw_budget(axes: Axes, instance: Instance, picks: list[Pick]) -> None:
    colours = []
    for pick in picks:
        colours += [ORANGE if pick is picks[-1] else BLUE] * pick.cost
    remaining_budget = instance.budget - len(colours)
    colours += ["white"] * remaining_budget

    width = BAR_WIDTH / instance.budget
    for unit, colour in enumerate(colours):
        corner = (BAR_LEFT + unit * width, BAR_BOTTOM)
        axes.add_patch(Rectangle(corner, width, BAR_HEIGHT, facecolor=colour, edgecolor=GREY))
    text = f"budget: {remaining_budget} of {instance.budget} left"
    axes.text(3.5, BAR_BOTTOM - 0.25, text, ha="center", va="top", fontsize=13, color=INK)


def caption(instance: Instance, pick: Pick) -> tuple[str, str]:
    """Return a panel's title, and the text below it."""
    reach = homes_reached([pick]).sum()
    title = f"Pick {instance.names[pick.item]}: it is {STATE_NAMES[pick.state - 1]}"
    reward = round(pick.reward)
    lines = [
        f"It costs {pick.cost} and reaches {reach} homes.",
        f"{reward} are new: the reward is {reward}.",
    ]
    return title, "\n".join(lines)


def draw_story() -> Figure:
    instance = town()
    picks = play_story(instance)
    figure = Figure(figsize=(3.15 * (len(picks) + 1), 4.75))
    figure.subplots_adjust(left=0.005, right=0.995, top=1, bottom=0.09, wspace=0.04)

    for count, axes in enumerate(figure.subplots(1, len(picks) + 1)):
        so_far = picks[:count]
        draw_masts(axes, instance, so_far)
        draw_homes(axes, so_far)
        draw_budget(axes, instance, so_far)
        if so_far:
            title, text = caption(instance, so_far[-1])
        else:
            first = picks[0].item
            draw_both_outcomes(axes, first)
            low, tall = instance.costs[first]
            title = "Five sites to pick from"
            name = instance.names[first]
            text = f"{name} will turn out low (cost {low})\nor tall (cost {tall}), as ringed."
        axes.text(3.5, 8.5, title, ha="center", fontsize=15, weight="bold", color=INK)
        axes.text(3.5, 8.2, text, ha="center", va="top", fontsize=12, color=INK)
        axes.set(xlim=(-0.8, 7.8), ylim=(-2.6, 9.2), aspect="equal")
        axes.set_axis_off()

    keys = {"a home out of reach": "white", "reached by this pick": ORANGE, "reached before": BLUE}
    handles = [
        Line2D([], [], linestyle="", marker="s", color=colour, markeredgecolor=GREY, label=label)
        for label, colour in keys.items()
    ]
    figure.legend(handles=handles, loc="lower center", ncols=3, frameon=False, fontsize=13)
    return figure


def save_rendered_episode(path: Path) -> None:
    """Save the env's own frames of one episode, as an animation."""
    sample = Path(cssmp_advisor.__file__).parent / "samples" / "sample.csv"
    instance = cssmp_env.import_table(sample, budget=800)
    env = gym.make("CSSMP-v0", instance=instance, render_mode="rgb_array")
    agent = make_agent("lookahead")
    observation, _ = env.reset(seed=0)
    agent.reset(instance, np.random.default_rng(0))

    frames = [Image.fromarray(env.render())]
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(agent.act(observation))
        frames.append(Image.fromarray(env.render()))
    milliseconds = [900] * (len(frames) - 1) + [3000]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=milliseconds, loop=0)


def save_paired_differences(path: Path) -> None:
    results = evaluate({}, cssmp_env.load_suite("overrun"), baselines=True, adjust=True)
    differences, *_ = run_plots(results.adjusted())
    path.write_bytes(as_bytes(differences.figure, "png"))


if __name__ == "__main__":
    draw_story().savefig(IMAGES / "masts.png", dpi=130)
    save_rendered_episode(IMAGES / "episode.gif")
    save_paired_differences(IMAGES / "overrun.png")
