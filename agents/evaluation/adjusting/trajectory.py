"""What an agent did in one episode, and what it saw. This is all that adjusting may know."""

from typing import NamedTuple


class Pick(NamedTuple):
    """A picked item, and the state that it revealed, even if its cost then overflowed."""

    item: int
    state: int


class Trajectory(NamedTuple):
    """One episode, without its hidden states.

    Attributes:
        picks: The picks in order.
        was_illegal: Whether an illegal action followed them, and ended the episode.
    """

    picks: tuple[Pick, ...]
    was_illegal: bool = False
