"""Compares scores so that rounding never decides a tie.

The last bits of a sum differ between processors and between library versions.
"""

from typing import Any

import numpy as np

from ..jit import inlined
from .arrays import Array

TIE = 2.0**-32  # a relative difference below this is taken for rounding
LARGEST_SCORE = 1e300  # leaves room for the product in `rounded`


@inlined
def rounded(score: Any) -> Any:
    """Round a finite number or array to 32 significant bits, by Veltkamp's splitting.

    Equal scores are then equal floats, and the order of the others is kept.
    """
    scaled = score * (2.0**21 + 1)
    return scaled - (scaled - score)


def ranked(scores: Array) -> Array:
    """Return the positions by falling score, the lowest position first among equals."""
    finite = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
    return np.argsort(-rounded(finite), kind="stable")


def first_best(scores: Any) -> int:
    """Return the position of the highest score, the lowest position among equals."""
    finite = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
    return int(rounded(finite).argmax())
