"""Limits on input. docs/formats.md lists them for users."""

from ..errors import InputError

MAX_ITEMS = 1_000_000
MAX_STATES = 1_000
MAX_TOPICS = 100_000
MAX_SCENARIOS = 100_000
MAX_CELLS = 50_000_000  # numbers in any one table of an instance
MAX_POOL_POINTS = 7_000  # of a Fisher objective, whose table has a cell per pair of points
MAX_COST = 10**15  # below 2**53, so a cost survives a trip through a float
MAX_VALUE = 1e100  # leaves sums and squares of values finite
MAX_FILE_BYTES = 256 * 2**20
MAX_TABLE_ROWS = 5_000_000  # of a table of items; logs and ratings are limited by their size alone
MAX_JSON_DEPTH = 16


def check_size(items: int, states: int = 1, topics: int = 1) -> None:
    """Refuse a table of items × states × topics that is past the limits, before it is allocated."""
    for count, what, limit in (
        (items, "items", MAX_ITEMS),
        (states, "states", MAX_STATES),
        (topics, "topics", MAX_TOPICS),
        (items * states * topics, "numbers in one table (items × states × topics)", MAX_CELLS),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} are above the limit of {limit:,}")


def check_scenarios(scenarios: int, items: int, states: int) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(f"{scenarios:,} scenarios are above the limit of {MAX_SCENARIOS:,}")
    if (cells := scenarios * items * states) > MAX_CELLS:
        raise InputError(
            f"{cells:,} probabilities (scenarios × items × states) are above the limit of {MAX_CELLS:,}"
        )
