"""What every kind of file gets from the one reader of rows."""

import pytest

from cssmp_advisor import import_ratings, import_table
from cssmp_advisor.runs.log_file import read_runs
from cssmp_env import InputError, InputNotice

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

ITEMS = "item,state,cost,value\na,no,1,0\na,yes,1,1\nb,no,1,0\nb,yes,1,1\n"
MOVIES = "movieId,title,genres\n1,Up,Comedy\n2,Down,Drama\n"
# By kind: a file whose second row repeats its first cell, and a row of totals.
FILES = {
    "table": ("item,state,count,cost,value\na,no,1,1,0\na,yes,3,1,1\n", "Total,,4,2,1\n"),
    "cases": ("case,item,state\n1,a,yes\n1,b,no\n2,a,no\n", "Total,,\n"),
    "runs": ("case,item,value,cost\n1,a,1,2\n1,b,3,4\n2,a,5,6\n", "Total,,9,12\n"),
    "log": ("item,state\na,yes\na,no\nb,no\n", "Total,\n"),
    "ratings": ("userId,movieId,rating\n1,1,2\n1,2,1\n", "Total,,3\n"),
}


@pytest.fixture
def read(tmp_path):
    def read(kind, text):
        path = tmp_path / "file"
        other = tmp_path / "other"
        path.write_text(text)
        other.write_text(MOVIES if kind == "ratings" else ITEMS)
        if kind == "table":
            return import_table(path, 2)
        if kind == "cases":
            return import_table(other, 2, cases=path, blur=0.1)
        if kind == "log":
            return import_table(other, 2, log=path)
        if kind == "ratings":
            return import_ratings(path, other)
        return repr(read_runs(path, sheet=None, columns=None, marks=None, encoding=None).runs)

    return read


def without_first_cell(text, row):
    lines = text.splitlines(keepends=True)
    lines[row - 1] = "," + lines[row - 1].partition(",")[2]
    return "".join(lines)


@pytest.mark.parametrize("kind", FILES)
def test_totals_are_left_out_and_named(read, kind):
    text, totals = FILES[kind]
    row = text.count("\n") + 1
    with pytest.warns(InputNotice, match=f"rows {row}, {row + 1} hold totals"):
        assert read(kind, text + totals + totals) == read(kind, text)


@pytest.mark.parametrize(("kind", "role"), [("table", "item"), ("cases", "case"), ("runs", "case")])
def test_an_empty_name_repeats_the_one_above(read, kind, role):
    text, _ = FILES[kind]
    with pytest.warns(InputNotice, match=f"no {role} is named in row 3, so the {role} above"):
        assert read(kind, without_first_cell(text, 3)) == read(kind, text)
    with pytest.raises(InputError, match=f"row 2, column '{role}': it is empty"):
        read(kind, without_first_cell(text, 2))
