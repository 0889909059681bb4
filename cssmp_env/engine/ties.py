"""Rounding must not decide a tie: the last bits of a sum differ between processors and between library versions."""

from typing import Any

import numpy as np

from ..utils.arrays import Array
from .compiling import shared

TIE = 2.0**-32  # the relative size of a difference that is not told from rounding


@shared
def rounded(score: Any) -> Any:
    """A finite number or array, to 32 significant bits. Equal scores are then equal floats, and order is kept."""
    scaled = score * (2.0**21 + 1)  # Veltkamp's splitting
    return scaled - (scaled - score)


def ranked(scores: Array) -> Array:
    """Positions by falling score, the lowest first among equals."""
    return np.argsort(-rounded(np.clip(scores, -1e300, 1e300)), kind="stable")


def first_best(scores: Any) -> int:
    """The position of the highest score, the lowest among equals."""
    return int(rounded(np.clip(scores, -1e300, 1e300)).argmax())
