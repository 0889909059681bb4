"""Turns each `Scene` into a frame of the env's render mode: text, an image, or a window."""

import time
from typing import TYPE_CHECKING, Any

from ..utils.arrays import Array
from ..utils.options import unknown_name_error
from .scene import Scene, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ("ansi", "rgb_array", "human")


class Viewer:
    """Renders scenes in one mode. It imports matplotlib, which is slow, only to draw.

    Args:
        mode: One of `RENDER_MODES`, or None for an env that does not render. "human" opens a
            window, or prints text where there is no screen.
        fps: The window's frames per second.
    """

    def __init__(self, mode: str | None, fps: float) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown_name_error("render_mode", mode, RENDER_MODES)
        self._mode = mode
        self._fps = fps
        self._window: Figure | None = None

    def render(self, scene: Scene) -> str | Array | None:
        """Return text for "ansi" and an image for "rgb_array". For "human", show the scene."""
        if self._mode == "ansi":
            return as_text(scene)
        if self._mode == "rgb_array":
            from .image import as_image

            return as_image(scene)
        self._show(scene)
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def _show(self, scene: Scene) -> None:
        import matplotlib.pyplot as plt

        from .image import FIGURE_INCHES, draw

        if self._window is None:
            self._window = plt.figure("CSSMP", figsize=FIGURE_INCHES)
        has_screen = self._window.canvas.required_interactive_framework is not None
        if not has_screen:
            print(as_text(scene), flush=True)
            return
        self._window.clear()
        draw(self._window, scene)
        self._window.show()
        self._window.canvas.draw()
        self._window.canvas.flush_events()
        time.sleep(1 / self._fps)
