"""`import_ratings`: ratings and genres in MovieLens' layout, to a recommendation instance."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np

from ..errors import InputError, about
from ..formats.numbers import NumberReader, whole_units
from ..formats.storage import PathLike
from ..generators.parts import costs_from_shares
from ..instance import Instance
from ..objectives.coverage import TopicCoverage
from ..utils.arrays import Array
from ..utils.limits import MAX_ITEMS, MAX_STATES, check_size
from ..utils.text import folded, label_key, shown
from .estimation import checked_smoothing, smoothed
from .sheets import Sheet, as_text

ID = ("movieid", "itemid", "movie", "item", "id")
ITEM_TITLES = {"movieId": ID, "title": ("title", "name"), "genres": ("genres", "genre", "topics")}
RATING_TITLES = {
    "userId": ("userid", "user"),
    "movieId": ID[:-1],
    "rating": ("rating", "stars", "score"),
}
NO_GENRE = "(no genres listed)"
COST_SCALE = 100  # the paper's C


def import_ratings(
    ratings: PathLike,
    items: PathLike,
    budget: str | float | Decimal = 100,
    *,
    user: str | int | None = None,
    smoothing: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Instance:
    """Read `ratings` (userId, movieId, rating) and `items` (movieId, title, genres separated by "|").

    MovieLens' older files without a header are read too: ratings.dat and movies.dat, and u.data and u.item.

    A state is a rating rounded up. An item covers its genres equally, and a genre weighs its share of what was rated.
    An item costs ⌈max(100 · f(that item alone), 1)⌉, so a budget of 100 gives the paper's rule.

    Args:
        user: weigh the genres by this user's history, not everyone's.
        smoothing: each item also gets smoothing × B made-up ratings, spread like all ratings; 1 by default.
    """
    smoothing = checked_smoothing(smoothing)
    with about("the budget"):
        total = (
            NumberReader(decimal=decimal).read(budget)
            if isinstance(budget, str)
            else NumberReader().exact(budget)
        )
    with about(items):
        positions, names, topics = _read_items(items, encoding)
    with about(ratings):
        counts, history = _count_ratings(
            ratings, positions, None if user is None else label_key(str(user)), decimal, encoding
        )
        weights = history @ topics
        if not weights.any():
            raise InputError(
                f"{'nobody' if user is None else f'no user {shown(user)}'} has rated an item that has a genre"
            )
    n_states, overall = counts.shape[1], counts.sum(axis=0) / counts.sum()
    probabilities = smoothed(counts, smoothing * n_states * overall)
    probabilities[~probabilities.any(axis=1)] = overall
    weights /= weights.sum()
    costs = costs_from_shares(
        np.outer(topics @ weights, np.arange(1, n_states + 1) / n_states), COST_SCALE
    )
    (unit,), whole_budget, decimals = whole_units([Decimal(1)], total, lambda _: "the budget")
    objective = TopicCoverage(weights, topics, n_states)
    return Instance(
        probabilities, costs * unit, whole_budget, objective, names, cost_decimals=decimals
    )


def _read_items(path: PathLike, encoding: str | None) -> tuple[dict[str, int], list[str], Array]:
    """Each id's position, the items' names, and (n, K) each genre's share of an item."""
    sheet = Sheet.with_titles(
        path,
        ITEM_TITLES,
        ("movieId", "genres"),
        encoding=encoding,
        unheaded=list(ITEM_TITLES),
        most_rows=MAX_ITEMS,
    )
    columns = sheet.columns
    positions: dict[str, int] = {}
    titles: list[str] = []
    genres_of = []
    for row in sheet:
        identifier = label_key(sheet.name(row, columns["movieId"]))
        if positions.setdefault(identifier, len(titles)) != len(titles):
            raise InputError(
                f"{sheet.place(row[0], columns['movieId'])}: {shown(identifier)} is there twice"
            )
        titles.append(as_text(row[1][columns.get("title", columns["movieId"])]) or identifier)
        genres_of.append(
            {folded(genre) for genre in as_text(row[1][columns["genres"]]).split("|")}
            - {"", NO_GENRE}
        )
    genres = {genre: at for at, genre in enumerate(sorted(set().union(*genres_of)))}
    if not genres:
        raise InputError("no item has a genre")
    check_size(len(titles), 1, len(genres))
    topics = np.zeros((len(titles), len(genres)))
    for item, own in enumerate(genres_of):
        topics[item, [genres[genre] for genre in own]] = 1 / max(len(own), 1)
    uses = Counter(titles)
    return (
        positions,
        [
            title if uses[title] == 1 else f"{title} [{key}]"
            for title, key in zip(titles, positions, strict=True)
        ],
        topics,
    )


def _count_ratings(
    path: PathLike,
    positions: dict[str, int],
    user: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[Array, Array]:
    """(n, B) how often each item got each state, and (n,) how often `user`, or anyone, rated it."""
    required = ("movieId", "rating") if user is None else tuple(RATING_TITLES)
    sheet = Sheet.with_titles(
        path, RATING_TITLES, required, encoding=encoding, unheaded=[*RATING_TITLES, "timestamp"]
    )
    item_column, rating_column = sheet.columns["movieId"], sheet.columns["rating"]
    reader, history = sheet.number_reader([rating_column], decimal), [0] * len(positions)
    seen: Counter[tuple[int, int]] = Counter()
    for row in sheet:
        identifier = sheet.name(row, item_column)
        item = positions.get(identifier if identifier in positions else label_key(identifier))
        if item is None:
            raise InputError(
                f"{sheet.place(row[0], item_column)}: {shown(identifier)} is not in the items file"
            )
        state = max(math.ceil(sheet.number(reader, row, rating_column)), 1)
        if state > MAX_STATES:
            raise InputError(
                f"{sheet.place(row[0], rating_column)}: the rating is above the limit of {MAX_STATES:,} states"
            )
        seen[item, state] += 1
        history[item] += user is None or label_key(sheet.name(row, sheet.columns["userId"])) == user
    if not seen:
        raise InputError(f"there are no rows below the header in row {sheet.header_row}")
    n_states = max(state for _, state in seen)
    check_size(len(positions), n_states)
    counts = np.zeros((len(positions), n_states))
    for (item, state), count in seen.items():
        counts[item, state - 1] = count
    return counts, np.array(history, np.float64)
