"""Draws learning curves, a plot for each suite or instance."""

import re
from collections.abc import Sequence

import numpy as np

from cssmp_env.utils.text import printable

from ..reports.plot_style import figure_of, legend_below, new_axes, series_look
from ..reports.run_plots import Plot
from .methods import Method, over_seeds
from .track import LEARNING_TRACK, scale_of

BAND_OPACITY = 0.15
SCALE_MARGIN = 0.05
LONGEST_FILE_NAME = 60  # A user's suite can have any name.


def curve_plots(methods: Sequence[Method]) -> list[Plot]:
    """Return a plot for all that the user's methods were trained on, or else the references."""
    own = [method for method in methods if not method.is_reference]
    subjects = dict.fromkeys(curve.subject for method in own or methods for curve in method.curves)
    return [_curve_plot(subject, methods) for subject in subjects]


def _curve_plot(subject: str, methods: Sequence[Method]) -> Plot:
    curves = [curve for method in methods for curve in method.curves_on(subject)]
    is_suite = curves[0].suite is not None
    kind = "adjusted" if all(curve.adjusted for curve in curves) else "raw"
    axes = new_axes("environment steps", "score" if is_suite else f"mean {kind} return")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    caption = "A band is a 95% interval over training seeds, where there are several."

    lines = []
    names = []
    own_labels = []
    means = []
    own = [method.name for method in methods if not method.is_reference]
    # The references come first, so that each looks the same in every report.
    for position, method in enumerate(sorted(methods, key=lambda method: not method.is_reference)):
        scores = method.scores_by_step(subject)
        caption += _note_on_steps(method, subject, is_drawn=bool(scores))
        if not scores:
            continue
        mean, low, high = np.array([over_seeds(seeds) for seeds in scores.values()]).T
        style = series_look(position, method.name, own)
        style["markersize"] *= 0.7  # a curve has many points
        lines += axes.plot(list(scores), mean, **style)
        axes.fill_between(list(scores), low, high, color=style["color"], alpha=BAND_OPACITY, lw=0)
        n_seeds = len(method.curves_on(subject))
        names.append(f"{method.name} ({n_seeds} seed{'s' * (n_seeds > 1)})")
        if not method.is_reference:
            own_labels.append(names[-1])
        means += mean[np.array(list(scores)) > 0].tolist()

    if is_suite:
        caption = f"0 is random, and 1 is {scale_of(subject).best_agent}. {caption}"
        for level in (0, 1):
            axes.axhline(level, color="grey", linewidth=0.8, zorder=1)
        # Untrained networks can lie far below 0, and would squeeze the rest.
        axes.set_ylim(min(0, *means, 0) - SCALE_MARGIN, max(1, *means, 1) + SCALE_MARGIN)
    if subject in LEARNING_TRACK:
        axes.axvline(LEARNING_TRACK[subject], color="grey", linewidth=0.8, linestyle=":")
        caption += " The dotted line is the Learning track's budget."
    if lines:
        legend_below(axes, lines, names, own_labels)
    file_name = "learning-" + re.sub(r"[^\w-]", "-", subject)[-LONGEST_FILE_NAME:]
    return Plot(name=file_name, title=printable(subject), caption=caption, figure=figure_of(axes))


def _note_on_steps(method: Method, subject: str, is_drawn: bool) -> str:
    """Return what a caption must add if a method's seeds were scored at different steps."""
    steps = {tuple(point.steps for point in curve.points) for curve in method.curves_on(subject)}
    if len(steps) <= 1:
        return ""
    if is_drawn:
        return f" The seeds of {method.name} were scored at other steps, and are interpolated."
    return f" The seeds of {method.name} have no range of steps in common, so it is not drawn."
