"""`import_ratings`, which makes an instance of ratings and genres in MovieLens' layout."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, TopicCoverage
from cssmp_env.errors import InputError, errors_about
from cssmp_env.formats.numbers import NumberReader, whole_units
from cssmp_env.generators.family import costs_from_shares
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_ITEMS, MAX_STATES, check_size
from cssmp_env.utils.text import label_key, name_key, short_repr

from .cases import checked_smoothing, smoothed
from .cells import Cell, Row, RowReader, readers_by_delimiter
from .columns import ColumnRoles, Role, roles_named
from .records import cached_by, read_rows
from .sheet import HeaderRule, Sheet
from .source import ColumnRequests, Columns, Source, Table, as_file

# Each file's roles, in the usual order of its columns.
ITEM_ROLES = {
    "item": Role(["(movie|item)(id)?|id"]),
    "title": Role(["title|name"]),
    "genres": Role(["genres?|topics"]),
}
RATING_ROLES = {
    "user": Role(["user(id)?"]),
    "item": Role(["(movie|item)(id)?"]),
    "rating": Role(["rating|stars|score"]),
}
COST_SCALE = 100  # the paper's C

# MovieLens' older files have no header. They start with an id, and then the delimiter of
# ratings.dat or movies.dat, of u.data, or of u.item.
OLD_LAYOUT = re.compile(r"\s*\d+(::|\t(?=\d+\t)|\|(?=.*(\|[01]){19}$))", re.MULTILINE)
# A line of u.item has an id, a title, two dates and a link, and then a flag per genre.
U_ITEM_FIELDS = 5
U_ITEM_GENRES = (
    "",  # the genre is unknown
    "Action",
    "Adventure",
    "Animation",
    "Children's",
    "Comedy",
    "Crime",
    "Documentary",
    "Drama",
    "Fantasy",
    "Film-Noir",
    "Horror",
    "Musical",
    "Mystery",
    "Romance",
    "Sci-Fi",
    "Thriller",
    "War",
    "Western",
)


class _Catalogue(NamedTuple):
    """The items' positions by id, their names, and (n, genres) each genre's share of an item."""

    position_by_id: dict[str, int]
    names: list[str]
    topics: Array


def import_ratings(
    ratings: Table,
    items: Table,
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
        ratings: A file or a DataFrame with the columns userId, movieId and rating.
        items: One with the columns movieId, title and genres, which are separated by "|".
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
    ratings = as_file(ratings, "ratings")
    items = as_file(items, "items")
    smoothing = checked_smoothing(smoothing)
    with errors_about("the budget"):
        exact_budget = NumberReader(decimal=decimal).amount(budget)
    roles_by_file = {"items": [*ITEM_ROLES, "ignore"], "ratings": [*RATING_ROLES, "ignore"]}
    requests = ColumnRequests(columns, roles_by_file)
    with errors_about(items):
        source = Source(items, "items", requests, encoding, has_sheet_argument=False)
        catalogue = _read_catalogue(source)
    with errors_about(ratings):
        source = Source(ratings, "ratings", requests, encoding, sheet)
        user_key = None if user is None else label_key(str(user))
        counts, history = _count_ratings(source, catalogue.position_by_id, user_key, decimal)
        genre_weights = history @ catalogue.topics
        if not genre_weights.any():
            nobody = "nobody" if user is None else f"no user {short_repr(user)}"
            raise InputError(f"{nobody} has rated an item that has a genre")
    genre_weights /= genre_weights.sum()

    n_states = counts.shape[1]
    overall = counts.sum(axis=0) / counts.sum()
    probabilities = smoothed(counts, smoothing * n_states * overall)
    probabilities[~probabilities.any(axis=1)] = overall

    grades = np.arange(1, n_states + 1) / n_states
    costs = costs_from_shares(np.outer(catalogue.topics @ genre_weights, grades), COST_SCALE)
    units = whole_units([Decimal(1)], exact_budget, lambda _: "the budget", source=str(ratings))
    return Instance(
        probabilities,
        costs * 10**units.decimals,
        units.budget,
        TopicCoverage(genre_weights, catalogue.topics, n_states),
        catalogue.names,
        cost_decimals=units.decimals,
    )


def _open(
    source: Source,
    roles: Mapping[str, Role],
    required: Sequence[str],
    old_titles: list[Cell],
    max_rows: int | None = None,
) -> ColumnRoles:
    requested = source.requested_roles()
    scored = {name: roles[name] for name in required}
    rule = HeaderRule(lambda texts: len(roles_named(texts, scored, requested)), len(required))
    columns = ColumnRoles(Sheet(source, rule, max_rows, partial(_split_text, old_titles)))
    columns.take_by_title(roles)
    columns.require(required)
    columns.finish()
    return columns


def _read_catalogue(source: Source) -> _Catalogue:
    roles = _open(source, ITEM_ROLES, ["item", "genres"], ["movieId", "title", "genres"], MAX_ITEMS)
    sheet = roles.sheet
    title_column = roles["title" if "title" in roles else "item"]
    position_by_id: dict[str, int] = {}
    titles: list[str] = []
    genres_by_item = []
    for row in read_rows(roles):
        identifier = label_key(sheet.filled_text(row, roles["item"]))
        if identifier in position_by_id:
            raise sheet.error(row, roles["item"], f"{short_repr(identifier)} is there twice")
        position_by_id[identifier] = len(titles)
        titles.append(sheet.text(row, title_column) or identifier)
        genres = {name_key(genre) for genre in sheet.text(row, roles["genres"]).split("|")}
        genres_by_item.append(genres - {"", "(no genres listed)"})

    uses = Counter(titles)
    names = [
        title if uses[title] == 1 else f"{title} [{identifier}]"
        for title, identifier in zip(titles, position_by_id, strict=True)
    ]
    return _Catalogue(position_by_id, names, _genre_shares(genres_by_item))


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
) -> tuple[Array, Array]:
    """Return (n, B) how often each item got each state, and (n,) how often the user rated it."""
    required = ["item", "rating"] if user is None else list(RATING_ROLES)
    roles = _open(source, RATING_ROLES, required, ["userId", "movieId", "rating", "timestamp"])
    sheet = roles.sheet
    item_column = roles["item"]
    rating_column = roles["rating"]
    numbers = sheet.number_reader([rating_column], decimal)

    def item_in(row: Row) -> int:
        identifier = sheet.filled_text(row, item_column)
        key = identifier if identifier in position_by_id else label_key(identifier)
        if key not in position_by_id:
            problem = f"{short_repr(identifier)} is not in the items file"
            raise sheet.error(row, item_column, problem)
        return position_by_id[key]

    def state_in(row: Row) -> int:
        state = max(math.ceil(sheet.number(numbers, row, rating_column)), 1)
        if state > MAX_STATES:
            problem = f"the rating is above the limit of {MAX_STATES:,} states"
            raise sheet.error(row, rating_column, problem)
        return state

    def is_users(row: Row) -> bool:
        return user is None or label_key(sheet.filled_text(row, roles["user"])) == user

    item_of = cached_by([item_column], item_in)
    state_of = cached_by([rating_column], state_in)
    seen = Counter((item_of(row), state_of(row), is_users(row)) for row in read_rows(roles))
    if not seen:
        raise sheet.empty_error("rows")

    items, states, are_users = np.array(list(seen)).T
    n_ratings = np.array(list(seen.values()))
    check_size(len(position_by_id), int(states.max()))
    counts = np.zeros((len(position_by_id), states.max()))
    np.add.at(counts, (items, states - 1), n_ratings)
    return counts, np.bincount(items, n_ratings * are_users, minlength=len(counts))


def _split_text(old_titles: list[Cell], text: str) -> dict[str, RowReader]:
    """Split a text as any other, unless it is in an older layout, which gets these titles."""
    start = OLD_LAYOUT.match(text[:2000])
    if not start:
        return readers_by_delimiter(text)
    return {start[1]: partial(_old_rows, text, old_titles, start[1])}


def _old_rows(text: str, titles: list[Cell], delimiter: str) -> Iterator[Row]:
    yield Row(0, titles)
    for number, line in enumerate(io.StringIO(text), start=1):
        fields = line.rstrip("\n").split(delimiter)
        if delimiter == "|" and line.strip():
            yield Row(number, _u_item_cells(fields, number))
        else:
            yield Row(number, list(fields))


def _u_item_cells(fields: list[str], number: int) -> list[Cell]:
    """Return the id, the title and the genres, as the later layouts have them."""
    flags = [flag.strip() for flag in fields[U_ITEM_FIELDS:]]
    if len(flags) != len(U_ITEM_GENRES) or not set(flags) <= {"0", "1"}:
        raise InputError(
            f"row {number}: expected {U_ITEM_FIELDS} fields and {len(U_ITEM_GENRES)} flags, "
            "as in MovieLens' u.item"
        )
    genres = [genre for genre, flag in zip(U_ITEM_GENRES, flags, strict=True) if flag == "1"]
    identifier, title = fields[:2]
    return [identifier, title, "|".join(genres)]
