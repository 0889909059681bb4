import numpy as np
import openpyxl
import pytest

from cssmp_advisor import import_ratings
from cssmp_env import InputError

MOVIES = (
    'movieId,title,genres\n1,"Up, again",Comedy|Drama\n2,Twin,Drama\n7,Twin,(no genres listed)\n'
)
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")
RATINGS = "userId,movieId,rating,timestamp\n1,1,2.0,0\n1,2,0.5,0\n2,1,1.5,0\n3,1,1.0,0\n"


@pytest.fixture
def read(tmp_path):
    def read(ratings=RATINGS, movies=MOVIES, budget=100, **options):
        (tmp_path / "ratings").write_text(ratings)
        (tmp_path / "movies").write_text(movies)
        return import_ratings(tmp_path / "ratings", tmp_path / "movies", budget, **options)

    return read


def test_an_import_worked_by_hand(read):
    instance = read()
    assert instance.names == ("Up, again", "Twin [2]", "Twin [7]")
    np.testing.assert_allclose(instance.probabilities, [[2 / 5, 3 / 5], [2 / 3, 1 / 3], [0.5, 0.5]])
    assert instance.objective.topics.tolist() == [[0.5, 0.5], [0, 1], [0, 0]]
    assert instance.objective.weights.tolist() == [1.5 / 4, 2.5 / 4]
    assert instance.costs.tolist() == [[25, 50], [32, 63], [1, 1]]


def test_one_users_history_sets_the_weights(read):
    assert read(user=1).objective.weights.tolist() == [0.25, 0.75]
    with pytest.raises(InputError, match="no user '9'"):
        read(user="9")


def test_other_layouts(read):
    old_movies = "1::Up, again::Comedy|Drama\n2::Twin::Drama\n7::Twin::\n"
    assert read(RATINGS.partition("\n")[2].replace(",", "::"), old_movies) == read()
    assert (
        read(RATINGS.replace(",", ";").replace(".", ",").replace("movieId", "Movie ID")) == read()
    )


def test_a_decimal_budget_keeps_the_costs(read):
    instance = read(budget="62.5")
    assert (instance.format_cost(instance.costs[0, 1]), instance.legal([0, 0, 0]).tolist()) == (
        "50.0",
        [True, False, True],
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"ratings": RATINGS + "4,3,1.0,0\n"},
            "ratings: row 6, column 'movieId': '3' is not in the items file",
        ),
        ({"ratings": RATINGS + "4,1,good,0\n"}, "row 6, column 'rating': 'good' is not a number"),
        ({"ratings": RATINGS + "4,1,964982703,0\n"}, "row 6, column 'rating': .* limit"),
        (
            {"movies": MOVIES + "1,Again,Drama\n"},
            "movies: row 5, column 'movieId': '1' is there twice",
        ),
        ({"movies": RATINGS}, "movies: row 1: no column is titled 'genres'"),
    ],
)
def test_faults(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_columns_are_named_in_either_file(read):
    ratings = RATINGS.replace("movieId,rating", "Film,Note")
    movies = MOVIES.replace("movieId,title,genres", "Film,Titel,Sparten")
    columns = {"item": "Film", "rating": "Note", "title": "Titel", "genres": 3}
    assert read(ratings, movies, columns=columns) == read()


def test_the_sheet_argument_is_for_the_ratings_alone(tmp_path, read):
    book = openpyxl.Workbook()
    for name in ("Old", "New"):
        sheet = book.create_sheet(name)
        for line in RATINGS.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "book.xlsx")
    expected = read()
    assert import_ratings(tmp_path / "book.xlsx", tmp_path / "movies", sheet="New") == expected
