"""Damaged files end in an instance or in our own error, never in another exception."""

import random

import openpyxl
import pytest

from cssmp_advisor import import_ratings, import_table
from cssmp_env import InputError, Instance, load_instance
from support import FIXTURES, SAMPLE_TABLE

SPLINTERS = (
    *(b"", b"\n", b"\r", b",", b";", b"\t", b'"', b"::", b"|"),
    *(b"%", b"/", b"[", b"]", b"{", b"}", b"-", b".", b" "),
    *(b"\0", b"\xff", b"\x81", b"\xef\xbb\xbf", "²€٣".encode()),
    *(b"nan", b"inf", b"null", b"true"),
    *(b"0", b"1e999", b"1e-999", b"9" * 30, b"9" * 5000, b"0.5", b"1/0"),
    *(b"\\ud800", b"value", b"count", b"topic: "),
)
RATINGS = b"userId,movieId,rating\n1,1,4.0\n1,2,2.5\n2,1,5.0\n"
MOVIES = b'movieId,title,genres\n1,"Up, up",Comedy|Drama\n2,Down,Drama\n'
TABLE = b"item,state,cost,value\na,1,2,3\na,2,4,5\nb,x,1.5,2\n"
TEXTS = {
    "knapsack": b"3 10.5\n4 0.1\n5.5 10.4\n6 3.25\n1 1 0\n",
    "pisinger": b"a\nn 2\nc 9\nz 6\ntime 0.00\n1,2,3,1\n2,4,5,1\n-----\n",
    "bmcp": b"m=2 n=3 knapsack size=5\nweights\n2 4\nprofits\n1 10 100\nmatrix\n1 1 0\n0 1 1\n",
    "table": SAMPLE_TABLE.read_bytes(),
    "counts": b"item;state;count;cost;value\na;low;3;2,5;3\na;high;1;4;5\na;low;1;2;3\nb;x;0;1;2\n",
    "log": b"item,state\na,1\na,2\na,2\nb,x\n",
    "ratings": RATINGS,
    "movies": MOVIES,
    **{path.name: path.read_bytes() for path in sorted(FIXTURES.glob("instance-v*/*"))},
}


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        other = rng.randrange(len(data) + 1)
        splinter = (
            rng.choice(SPLINTERS) if rng.random() < 0.8 else data[other : other + rng.randrange(30)]
        )
        data = data[:start] + splinter + data[start + rng.choice([0, 0, 1, 1, 3, 20, len(data)]) :]
    return data


@pytest.mark.filterwarnings("error", "ignore::cssmp_env.InputNotice")
@pytest.mark.parametrize("name", [*TEXTS, "workbook"])
def test_fuzzing(name, tmp_path, rounds=600):
    path = tmp_path / "file"
    rng = random.Random(name)
    refused = 0
    for other, data in {"ratings": RATINGS, "movies": MOVIES, "items": TABLE}.items():
        (tmp_path / other).write_bytes(data)
    workbook = openpyxl.Workbook()
    for row in (["item", "cost", "value"], ["a", 1.5, 2]):
        workbook.active.append(row)
    workbook.save(path)
    clean = TEXTS.get(name, path.read_bytes())
    read = {
        **dict.fromkeys(("table", "counts", "workbook"), lambda: import_table(path, 10)),
        "log": lambda: import_table(tmp_path / "items", 10, log=path),
        "ratings": lambda: import_ratings(path, tmp_path / "movies", user=1),
        "movies": lambda: import_ratings(tmp_path / "ratings", path),
    }.get(name, lambda: load_instance(path))
    for data in [clean, *(damaged(clean, rng) for _ in range(rounds))]:
        path.write_bytes(data)
        try:
            assert isinstance(read(), Instance)
        except InputError:
            assert data != clean
            refused += 1
    assert refused > 0
