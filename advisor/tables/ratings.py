"""`import_ratings`, which makes an instance of ratings and genres in MovieLens' layout."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import InputError, errors_about
from cssmp_env.formats.numbers import NumberReader, whole_units
from cssmp_env.formats.storage import PathLike
from cssmp_env.generators.parts import costs_from_shares
from cssmp_env.instance import Instance
from cssmp_env.objectives.coverage import TopicCoverage
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_ITEMS, MAX_STATES, check_size
from cssmp_env.utils.text import label_key, name_key, short_repr

from .cells import Cell, Row
from .columns import ColumnRoles, FileReading, Titles, roles_named
from .estimation import checked_smoothing, smoothed
from .headers import HeaderRule
from .sheets import Sheet
from .source import ColumnRequests, Columns, Source
from .table import Imported

ITEM_TITLES = {
    "item": ["(movie|item)(id)?|id"],
    "title": ["title|name"],
    "genres": ["genres?|topics"],
}
RATING_TITLES = {
    "user": ["user(id)?"],
    "item": ["(movie|item)(id)?"],
    "rating": ["rating|stars|score"],
}
# The columns of MovieLens' older files, which have no header.
OLD_ITEM_COLUMNS = ("movieId", "title", "genres")
OLD_RATING_COLUMNS = ("userId", "movieId", "rating", "timestamp")
NO_GENRE = "(no genres listed)"
COST_SCALE = 100  # the paper's C


class _Catalogue(NamedTuple):
    """The items' positions by id, their names, and (n, genres) each genre's share of an item."""

    position_by_id: dict[str, int]
    names: list[str]
    topics: Array
    reading: FileReading


class _Ratings(NamedTuple):
    """(n, B) how often each item got each state, and (n,) how often the user or anyone rated it."""

    counts: Array
    history: Array
    reading: FileReading


def import_ratings(
    ratings: PathLike,
    items: PathLike,
    budget: str | float | Decimal = 100,
    *,
    user: str | int | None = None,
    smoothing: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    sheet: str | None = None,
) -> Instance:
    """Make a recommendation instance of ratings and genres.

    A state is a rating rounded up. An item covers its genres equally, and a genre weighs its share
    of what was rated. An item costs ⌈max(100 · f(that item alone), 1)⌉, so a budget of 100 gives
    the paper's rule. MovieLens' older files without a header are read too: ratings.dat and
    movies.dat, and u.data and u.item.

    Args:
        ratings: A file with the columns userId, movieId and rating.
        items: A file with the columns movieId, title and genres, which are separated by "|".
        budget: The budget.
        user: The user whose history weighs the genres. By default everyone's does.
        smoothing: Each item also gets smoothing × B made-up ratings, spread like all ratings; 1 by
            default.
        decimal: The ratings' decimal mark, "." or ",", if the file leaves that open.
        encoding: The encoding of text files that are neither Unicode nor Windows-1252.
        columns: By role, the title of its column or its position from 1. The roles are user, item,
            rating, title, genres and ignore. A title applies to each file that has it, and a role
            such as "ratings.item" or "items.item" to one file alone.
        sheet: The ratings' sheet in a workbook. Either file's sheet can also follow its path, as
            in "films.xlsx#Genres".

    Returns:
        An instance with a `TopicCoverage` objective.

    Raises:
        InputError: If a file is faulty or can be read in several ways.
    """
    imported = read_ratings(
        ratings,
        items,
        budget,
        user=user,
        smoothing=smoothing,
        decimal=decimal,
        encoding=encoding,
        columns=columns,
        sheet=sheet,
    )
    return imported.instance


def read_ratings(
    ratings: PathLike,
    items: PathLike,
    budget: str | float | Decimal,
    *,
    user: str | int | None,
    smoothing: float | None,
    decimal: str | None,
    encoding: str | None,
    columns: Columns | None,
    sheet: str | None,
) -> Imported:
    """Do the work of `import_ratings`, and also return how each file was read."""
    smoothing = checked_smoothing(smoothing)
    with errors_about("the budget"):
        exact_budget = NumberReader(decimal=decimal).amount(budget)
    roles_by_file = {"items": [*ITEM_TITLES, "ignore"], "ratings": [*RATING_TITLES, "ignore"]}
    requests = ColumnRequests(columns, roles_by_file)
    with errors_about(items):
        catalogue = _read_catalogue(Source(items, "items", requests, encoding))
    with errors_about(ratings):
        source = Source(ratings, "ratings", requests, encoding, sheet, has_sheet_argument=True)
        user_key = None if user is None else label_key(str(user))
        rated = _count_ratings(source, catalogue.position_by_id, user_key, decimal)
        genre_weights = rated.history @ catalogue.topics
        if not genre_weights.any():
            nobody = "nobody" if user is None else f"no user {short_repr(user)}"
            raise InputError(f"{nobody} has rated an item that has a genre")
    genre_weights /= genre_weights.sum()

    n_states = rated.counts.shape[1]
    overall = rated.counts.sum(axis=0) / rated.counts.sum()
    probabilities = smoothed(rated.counts, smoothing * n_states * overall)
    probabilities[~probabilities.any(axis=1)] = overall

    grades = np.arange(1, n_states + 1) / n_states
    costs = costs_from_shares(np.outer(catalogue.topics @ genre_weights, grades), COST_SCALE)
    units = whole_units([Decimal(1)], exact_budget, lambda _: "the budget", source=str(ratings))
    instance = Instance(
        probabilities,
        costs * 10**units.decimals,
        units.budget,
        TopicCoverage(genre_weights, catalogue.topics, n_states),
        catalogue.names,
        cost_decimals=units.decimals,
    )
    return Imported(instance, [rated.reading, catalogue.reading])


def _open(
    source: Source,
    titles_by_role: Mapping[str, Titles],
    required: Sequence[str],
    old_columns: Sequence[str],
    max_rows: int | None = None,
) -> ColumnRoles:
    requested = source.requested_roles()
    required_titles = {role: titles_by_role[role] for role in required}
    rule = HeaderRule(
        score=lambda texts: len(roles_named(texts, required_titles, requested)),
        enough=len(required),
    )
    roles = ColumnRoles(Sheet(source, rule, movielens_titles=old_columns, max_rows=max_rows))
    for role, titles in titles_by_role.items():
        roles.take_by_title(role, titles)
    roles.require(required, lambda: [_guess_by_order(roles, list(titles_by_role))])
    return roles


def _guess_by_order(roles: ColumnRoles, usual_order: list[str]) -> dict[str, int]:
    """Guess the open roles, if the columns at their usual positions are all free."""
    guess = {role: column for column, role in enumerate(usual_order) if role not in roles}
    is_possible = all(column in roles.free for column in guess.values())
    if not is_possible or ("genres" in guess and not roles.holds_only_text(guess["genres"])):
        return {}
    return guess


def _read_catalogue(source: Source) -> _Catalogue:
    roles = _open(source, ITEM_TITLES, ("item", "genres"), OLD_ITEM_COLUMNS, MAX_ITEMS)
    reading = roles.finish()
    sheet = roles.sheet
    title_column = roles["title" if "title" in roles else "item"]
    position_by_id: dict[str, int] = {}
    titles: list[str] = []
    genres_by_item = []
    for row in sheet:
        identifier = label_key(sheet.filled_text(row, roles["item"]))
        if identifier in position_by_id:
            place = sheet.place(row.number, roles["item"])
            raise InputError(f"{place}: {short_repr(identifier)} is there twice")
        position_by_id[identifier] = len(titles)
        titles.append(sheet.text(row, title_column) or identifier)
        genres = {name_key(genre) for genre in sheet.text(row, roles["genres"]).split("|")}
        genres_by_item.append(genres - {"", NO_GENRE})
    sheet.report_skipped_rows()

    uses = Counter(titles)
    names = [
        title if uses[title] == 1 else f"{title} [{identifier}]"
        for title, identifier in zip(titles, position_by_id, strict=True)
    ]
    return _Catalogue(position_by_id, names, _genre_shares(genres_by_item), reading)


def _genre_shares(genres_by_item: list[set[str]]) -> Array:
    all_genres = sorted(set().union(*genres_by_item))
    if not all_genres:
        raise InputError("no item has a genre")
    check_size(len(genres_by_item), topics=len(all_genres))
    column_by_genre = {genre: column for column, genre in enumerate(all_genres)}
    shares = np.zeros((len(genres_by_item), len(all_genres)))
    for item, genres in enumerate(genres_by_item):
        for genre in genres:
            shares[item, column_by_genre[genre]] = 1 / len(genres)
    return shares


def _count_ratings(
    source: Source, position_by_id: dict[str, int], user: str | None, decimal: str | None
) -> _Ratings:
    required = ("item", "rating") if user is None else tuple(RATING_TITLES)
    roles = _open(source, RATING_TITLES, required, OLD_RATING_COLUMNS)
    reading = roles.finish()
    sheet = roles.sheet
    item_column = roles["item"]
    rating_column = roles["rating"]
    numbers = sheet.number_reader([rating_column], decimal)
    history = [0] * len(position_by_id)
    seen: Counter[tuple[int, int]] = Counter()
    # Ids and ratings repeat, so each is read only once.
    item_by_cell: dict[Cell, int] = {}
    state_by_cell: dict[Cell, int] = {}
    for row in sheet:
        identifier = row.cells[item_column]
        if identifier not in item_by_cell:
            item_by_cell[identifier] = _rated_item(sheet, row, item_column, position_by_id)
        rating = row.cells[rating_column]
        if rating not in state_by_cell:
            state_by_cell[rating] = _rating_state(sheet, row, rating_column, numbers)
        item = item_by_cell[identifier]
        seen[item, state_by_cell[rating]] += 1
        if user is None or label_key(sheet.filled_text(row, roles["user"])) == user:
            history[item] += 1
    if not seen:
        raise InputError(f"there are no rows below the header in row {sheet.header_row}")
    sheet.report_skipped_rows()

    n_states = max(state for _, state in seen)
    check_size(len(position_by_id), n_states)
    counts = np.zeros((len(position_by_id), n_states))
    for (item, state), count in seen.items():
        counts[item, state - 1] = count
    return _Ratings(counts, np.array(history, np.float64), reading)


def _rated_item(sheet: Sheet, row: Row, column: int, position_by_id: dict[str, int]) -> int:
    identifier = sheet.filled_text(row, column)
    key = identifier if identifier in position_by_id else label_key(identifier)
    if key not in position_by_id:
        place = sheet.place(row.number, column)
        raise InputError(f"{place}: {short_repr(identifier)} is not in the items file")
    return position_by_id[key]


def _rating_state(sheet: Sheet, row: Row, column: int, numbers: NumberReader) -> int:
    state = max(math.ceil(sheet.number(numbers, row, column)), 1)
    if state > MAX_STATES:
        place = sheet.place(row.number, column)
        raise InputError(f"{place}: the rating is above the limit of {MAX_STATES:,} states")
    return state
