import pytest

from cssmp_agents import evaluate, optimal_value
from cssmp_env import InputError, InputNotice, Instance, Linear, load_instance
from support import TESTS

FAULTS = TESTS / "cases" / "faults"
EXPECTED = Instance([[1]] * 3, [[4], [5], [6]], 10, Linear([[7], [9], [8]]))
BLOCK = "{}\nn 3\nc {}\nz 16\ntime 0.00\n1,7,4,1\n2,9,5,1\n3,8,6,0\n-----\n\n"
LAYOUTS = {
    "n capacity": "3 10\n7 4\n9 5\n8 6\n",
    "capacity n": "10 3\n7 4\n9 5\n8 6\n",
    "titles": "3 10\nweight value\n4 7\n5 9\n6 8\n",
    "kplib": "\n3\n10\n\n7 4\n9 5\n8 6\n",
    "Jooken": "3\n0 7 4\n1 9 5\n2 8 6\n10\n",
    "Pisinger": BLOCK.format("first", 10),
}


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_instance(write, layout):
    assert load_instance(write(LAYOUTS[layout])) == EXPECTED
    assert load_instance(write(LAYOUTS[layout].replace("\n", "\r\n"), "utf-16")) == EXPECTED


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_line_too_few_or_too_many_is_refused(write, layout):
    lines = LAYOUTS[layout].splitlines(keepends=True)
    at = next(at for at, line in enumerate(lines) if "9" in line)
    for changed in (lines[:at] + lines[at + 1 :], lines[: at + 1] + lines[at:]):
        with pytest.raises(InputError, match=r"line \d"):
            load_instance(write("".join(changed)))


@pytest.mark.parametrize(
    ("file", "optimum"),
    [("count-then-capacity.kp", 24), ("weight-first.txt", 11), ("capacity-first.txt", 11)],
)
def test_files_that_are_easily_misread(file, optimum):
    assert optimal_value(load_instance(FAULTS / file)) == optimum


def test_a_table_is_sent_to_import():
    with pytest.raises(InputError, match="cssmp import --budget"):
        load_instance(FAULTS / "no-capacity.csv")


def test_where_two_layouts_fit_the_usual_one_is_taken_with_a_notice(write):
    with pytest.warns(InputNotice, match="'capacity n' would fit"):
        instance = load_instance(
            write("2 3\n7 1\n9 2\n1 1\n")
        )  # the last line is flags, or a third item
    assert (instance.n_items, instance.budget) == (2, 3)


def test_all_blocks_of_a_file_are_played(write):
    path = write(BLOCK.format("first", 10) + BLOCK.format("second", 15))
    assert evaluate(["optimal"], path, 2).returns["optimal"].tolist() == [[16, 16], [24, 24]]
    assert load_instance(f"{path}#first") == EXPECTED
    with pytest.raises(InputError, match="holds 2 instances"):
        load_instance(path)


def test_a_file_copied_with_its_markdown_fence(write):
    assert load_instance(write(f"```text\n{BLOCK.format('first', 10)}```\n")) == EXPECTED


def test_two_titles_for_the_capacity_are_refused(tmp_path):
    path = tmp_path / "knapsack.txt"
    path.write_text("capacity budget\n2 9\n1 2\n3 4\n")
    with pytest.raises(InputError, match="line 2: both numbers are titled as the capacity"):
        load_instance(path)
