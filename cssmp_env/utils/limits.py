"""Limits on input. docs/formats.md lists them for users."""

from ..errors import InputError

MAX_ITEMS = 1_000_000
MAX_STATES = 1_000
MAX_TOPICS = 100_000
MAX_ELEMENTS = 10_000_000  # of a set coverage; float32 holds their numbers exactly
MAX_MEMBERS = 50_000_000  # of all its sets together
MAX_DRAWN_SET = 1_000  # members of one set of a generator, whose time goes with their square
MAX_SCENARIOS = 100_000
MAX_CELLS = 50_000_000  # numbers in any one table of an instance
MAX_POOL_POINTS = 7_000  # of a Fisher objective, whose table has a cell per pair of points
MAX_COST = 10**15  # below 2**53, so a cost survives a trip through a float
MAX_VALUE = 1e100  # leaves sums and squares of values finite
MAX_FILE_MIB = 256
MAX_FILE_BYTES = MAX_FILE_MIB * 2**20
MAX_TABLE_ROWS = 5_000_000  # of a table of items; logs and ratings are limited by their size alone
MAX_LOGGED_ITEMS = 5_000  # of a run log, whose models have a number per pair of items
MAX_LOGGED_RUNS = 5_000_000  # its cases × items
MAX_JSON_DEPTH = 16


def check_size(items: int, states: int = 1, topics: int = 1) -> None:
    """Refuse a table of items × states × topics that is past the limits, before it is allocated."""
    _check_count(items, "items", MAX_ITEMS)
    _check_count(states, "states", MAX_STATES)
    _check_count(topics, "topics", MAX_TOPICS)
    cells = items * states * topics
    _check_count(cells, "numbers in one table (items × states × topics)", MAX_CELLS)


def check_scenarios(scenarios: int, items: int, states: int) -> None:
    """Refuse a table of scenarios × items × states that is past the limits."""
    _check_count(scenarios, "scenarios", MAX_SCENARIOS)
    cells = scenarios * items * states
    _check_count(cells, "probabilities (scenarios × items × states)", MAX_CELLS)


def check_sets(elements: int, members: int = 0) -> None:
    """Refuse a set coverage that is past the limits."""
    _check_count(elements, "elements", MAX_ELEMENTS)
    _check_count(members, "members in all the sets", MAX_MEMBERS)


def check_cells(what: str, cells: int) -> None:
    """Refuse any other table that is past the limit, before it is allocated."""
    _check_count(cells, f"numbers in the table of {what}", MAX_CELLS)


def _check_count(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are above the limit of {limit:,}")
