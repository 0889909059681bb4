"""Keeps the memory of a vector env's observations at hand from one step to the next."""

import numpy as np

LARGEST_KEPT_BLOCK = 2**25 - 2**16  # just under glibc's limit of 32 MiB


def avoid_page_faults(bytes_per_step: int) -> None:
    """Make the allocator keep freed arrays of this size.

    glibc hands large freed arrays back to the system, and fetching them again would take most of a
    step's time. It stops doing so below the size of the largest block that it has seen freed.
    """
    np.empty(min(3 * bytes_per_step, LARGEST_KEPT_BLOCK), np.uint8)
