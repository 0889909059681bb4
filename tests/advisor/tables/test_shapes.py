"""Tables in the shapes that people have them in."""

import shlex
import warnings
from decimal import Decimal
from fractions import Fraction

import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from cssmp_advisor import advise, import_ratings, import_table
from cssmp_agents import optimal_value
from cssmp_env import InputError, InputNotice, load_instance
from cssmp_env.formats.numbers import whole_units
from support import TESTS

FAULTS = TESTS / "cases" / "faults"
CLEAN = "item,cost,value\na,2,5\nb,3,4\n"
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


@pytest.fixture
def read(tmp_path):
    def read(text, budget=10, **options):
        (tmp_path / "table").write_text(text, "utf-8")
        return import_table(tmp_path / "table", budget, **options)

    return read


@pytest.mark.parametrize(
    ("file", "budget", "flags", "optimum", "notice"),
    [
        ("profit.csv", 10, [], 1.2, ""),
        ("item-weight-value.csv", 10, [], 55, ""),
        ("no-names.csv", 10, [], 55, ""),
        ("namesakes.csv", 9, [], 25, "there is a second"),
        ("same-row-twice.csv", 4, [], 5, "--separate-rows"),
        ("same-row-twice.csv", 4, ["--separate-rows"], 10, ""),
        ("float-noise.csv", 100, [], 4, "notice"),
        ("units-row.csv", 5, [], 9, "units"),
        ("chance-of-success.csv", 9, ["--otherwise-nothing"], 10.5, ""),
        ("expensive-failure.csv", 14, [], 9.94, ""),
    ],
)
def test_the_right_optimum(cli, file, budget, flags, optimum, notice):
    warnings.simplefilter("always", InputNotice)
    status, out, err = cli("import", FAULTS / file, "--budget", budget, "-o", "made.json", *flags)
    assert (status, notice in err, "read as" in out) == (0, True, True)
    assert optimal_value(load_instance("made.json")) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("file", "budget", "word", "optimum"),
    [
        ("weight-and-price.csv", 1, "cost=weight", 55),
        ("chance-of-success.csv", 9, "--otherwise-nothing", 10.5),
    ],
)
def test_a_refusal_prints_a_command_that_works(cli, file, budget, word, optimum):
    status, _, err = cli("import", FAULTS / file, "--budget", budget, "-o", "made.json")
    command = next(line for line in err.splitlines() if word in line and "cssmp import" in line)
    assert (status, cli(*shlex.split(command)[1:])[0]) == (2, 0)
    assert optimal_value(load_instance("made.json")) == pytest.approx(optimum)


def test_an_expensive_failure_changes_the_first_pick():
    assert advise(import_table(FAULTS / "expensive-failure.csv", 14)).pick.item == "South well"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "Nutzen;Sache;Kosten\n5;a;2\n4;b;3\n",
            {"item": "sache", "cost": "Kosten", "value": "Nutzen"},
        ),
        ("物品,价格,价值\na,2,5\nb,3,4\n", {"item": "物品", "cost": "价格", "value": "价值"}),
        ("a,2,5\nb,3,4\n", None),
        (f"```csv\r\n{CLEAN}```\n", None),
        ("5,a,2\n4,b,3\n", {"item": 2, "cost": 3, "value": 1}),
        ("Projects,Sizes,Profits\na,2,5\nb,3,4\n", None),
        ("| item | cost | value |\n|:--|--:|---|\n| a | 2 | 5 |\n| b | 3 | 4 |\n", None),
        ("item,cost,value\n,kg,EUR\na,2,5\nb,3,4\n", None),
        ("item,cost,value\na,2.0000000000000004,5\nb,2.9999999999999996,4\n", None),
    ],
)
def test_other_shapes_give_the_same_instance(read, text, columns):
    assert read(text, columns=columns) == read(CLEAN)


def test_bad_rows_are_skipped_only_on_request_and_listed(read):
    text = CLEAN + "c,-1,9\nd,soon,2\n"
    with pytest.raises(InputError, match=r"row 4.*skip_bad_rows"):
        read(text)
    with pytest.warns(InputNotice, match=r"2 bad rows:\s+row 4.*\s+row 5"):
        assert read(text, skip_bad_rows=True) == read(CLEAN)


def test_low_likely_and_high(read):
    instance = read("item,cost low,cost likely,cost high,value\na,1,2,9,5\n")
    assert instance.costs.tolist() == [[1, 2, 9]]
    assert instance.expected_costs[0] == pytest.approx((1 + 4 * 2 + 9) / 6)


def test_payoffs_overflow_and_losses(read):
    assert read(CLEAN, payoff="best").value([1, 1]) == 5
    risky = "item,state,probability,cost,value\na,dry,0.5,12,-3\na,wet,0.5,4,8\n"
    assert optimal_value(read(risky)) == 0
    assert optimal_value(read(risky, overflow="forfeit")) == 4
    assert optimal_value(read(risky, 12)) == 2.5


@pytest.fixture
def read_workbook(tmp_path):
    def read_workbook(rows, edit):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            edit(book, sheet)
        return import_table(tmp_path / "book.xlsx", 10)

    return read_workbook


def test_a_formula_that_was_never_computed_is_refused(read_workbook):
    rows = [["item", "cost", "value"], ["a", 2]]
    with pytest.raises(InputError, match=r"row 2, column 'value': '=B2\*2'"):
        read_workbook(rows, lambda _, sheet: sheet.write_formula("C2", "=B2*2"))
    assert (
        read_workbook(rows, lambda _, sheet: sheet.write_formula("C2", "=B2*2", None, 4)).value([1])
        == 4
    )


@pytest.mark.parametrize(("number", "style"), [(0.5, '0.0"%"'), (0.5, r"0.0\%"), (0.005, "0.0%")])
def test_a_percentage_is_what_its_cell_shows(read_workbook, number, style):
    def edit(book, sheet):
        sheet.write("C2", number, book.add_format({"num_format": style}))

    assert read_workbook([["item", "cost", "sport"], ["a", 2]], edit).value([1]) == pytest.approx(
        0.005
    )


def test_a_merged_figure_fills_its_rectangle(read_workbook):
    rows = [["item", "cost", "sport", "art"], ["a", 2], ["b", 3]]
    instance = read_workbook(rows, lambda _, sheet: sheet.merge_range("C2:D3", 0.5))
    assert instance.objective.topics.tolist() == [[0.5, 0.5], [0.5, 0.5]]


def test_movielens_100k_reads_like_the_later_layout(tmp_path):
    def flags(*genres):
        return "|".join(str(int(at in genres)) for at in range(19))

    files = {
        "u.item": (
            f"1|Été (1995)|01-Jan-1995||link|{flags(1, 5)}\n"
            f"2|Two, The|01-Jan-1995||link|{flags(5)}\n"
        ),
        "u.data": "7\t1\t5\t881250949\n7\t2\t3\t881250950\n8\t2\t1\t881250951\n",
        "movies.csv": 'movieId,title,genres\n1,Été (1995),Action|Comedy\n2,"Two, The",Comedy\n',
        "ratings.csv": "userId,movieId,rating\n7,1,5\n7,2,3\n8,2,1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, "latin-1" if name == "u.item" else "utf-8")
    old = import_ratings(tmp_path / "u.data", tmp_path / "u.item", 100)
    assert old == import_ratings(tmp_path / "ratings.csv", tmp_path / "movies.csv", 100)


def test_columns_that_the_file_does_not_settle_are_shown_and_no_command_is_guessed(cli, tmp_path):
    (tmp_path / "t.csv").write_text(
        "Vorhaben;Aufwand;Chance auf Erfolg;Betrag;Notiz\na;5;50%;10;bald\nb;4;25%;8;\n"
    )
    status, _, err = cli("import", "t.csv", "--budget", 9)
    assert (status, "cssmp import" in err) == (2, False)
    assert "column 'Chance auf Erfolg': '50%', '25%'" in err
    assert "--column ROLE=TITLE: item, state, probability, cost, value" in err


@pytest.mark.parametrize(
    ("text", "question", "columns"),
    [
        ("item,weight,total cost,value\na,9,2,5\nb,8,3,4\n", "both be the cost", {"cost": 3}),
        ("item,cost,score,net revenue\na,2,1,5\nb,3,1,4\n", "both be the value", {"value": 4}),
    ],
)
def test_a_vague_title_does_not_push_out_a_plain_one(read, text, question, columns):
    with pytest.raises(InputError, match=question):
        read(text)
    assert read(text, columns=columns) == read(CLEAN)


def test_a_count_does_not_name_the_items(read):
    assert read("team,projects,cost,value\na,3,2,5\nb,3,3,4\n") == read(CLEAN)


def test_an_items_rows_are_not_split_beside_a_column_that_may_be_their_probability(read):
    text = "item,Anteil,cost,value\na,0.25,2,5\na,0.75,3,4\n"
    with pytest.raises(InputError, match="is 'Anteil' their probability"):
        read(text)
    assert read(text, columns={"probability": 2}).probabilities.tolist() == [[0.25, 0.75]]


@pytest.mark.parametrize("blank", ["NULL", "#N/A", "nan", "FALSE", "<NA>", "n/a", "None", "\\N"])
def test_a_programs_word_for_an_empty_cell_is_no_rule(read, blank):
    text = (TESTS / "cases" / "advisor" / "one-of-null.csv").read_text().replace("NULL", blank)
    instance = read(text.replace(",,", f",{blank},"))
    assert (instance.group_limits, instance.prerequisites) == ((((2, 3), 1),), ())
    assert optimal_value(instance) == 25


def test_a_formulas_error_is_no_group(read):
    with pytest.raises(InputError, match="row 2, column 'one of': '#REF!' is a formula's error"):
        read("item,cost,value,one of\na,1,1,#REF!\nb,1,1,#REF!\n")


def test_a_data_frame_is_read_as_its_csv(read):
    frame = pd.DataFrame({"item": ["a", "b"], "cost": [2, 3], "value": [5.0, 4.0]})
    for form in (frame, frame.set_index("item"), frame.set_axis([7, 3])):
        assert import_table(form, 10) == read(CLEAN)
    with pytest.raises(InputError, match="the DataFrame: row 3, column 'cost': it is empty"):
        import_table(frame.assign(cost=[2, None]), 10)
    with pytest.raises(InputError, match="path must be a path or a pandas DataFrame, not list"):
        import_table([["a", 2, 5]], 10)


@pytest.mark.parametrize("first_result", [0, 4])
def test_an_array_formula_that_was_never_computed_is_refused_by_its_range(
    read_workbook, first_result
):
    def edit(book, sheet):
        sheet.write_dynamic_array_formula("C2:C3", "=B2:B3*2", None, first_result)

    row = 3 if first_result else 2
    with pytest.raises(
        InputError, match=rf"row {row}, .*'=B2:B3\*2 in C2:C3'.*never computed"
    ) as error:
        read_workbook([["item", "cost", "value"], ["a", 2], ["b", 3]], edit)
    # Leaving out the bad rows is only advised if some item would be left.
    assert ("skip_bad_rows" in str(error.value)) == bool(first_result)


def test_a_formula_that_was_never_computed_is_no_name(read_workbook):
    with pytest.raises(InputError, match=r"row 2, column 'item'.*never computed"):
        read_workbook([["item", "cost", "value"], ['="a"', 2, 1]], lambda book, sheet: None)


def test_a_workbooks_escapes_are_undone(read_workbook):
    rows = [["item", "cost", "value"], ["c\r\nd", 2, 1], ["_x0041_", 2, 1]]
    assert read_workbook(rows, lambda book, sheet: None).names == ("c d", "_x0041_")


def test_costs_as_a_timer_gives_them_are_rounded_up():
    with pytest.warns(
        InputNotice, match=r"unrounded\.csv: row .* and the budget down, to 4 decimals"
    ):
        instance = import_table(FAULTS / "unrounded.csv", 150, columns={"cost": "mean seconds"})
    assert [instance.format_cost(cost) for cost in instance.costs[:, 0]] == ["33.3334", "142.8572"]
    assert optimal_value(instance) == pytest.approx(0.9)


@given(st.lists(st.floats(1e-9, 1e9), min_size=2, max_size=6))
def test_rounding_lets_nothing_fit_that_did_not(amounts):
    budget, *costs = (Decimal(repr(amount)) for amount in amounts)
    units = whole_units(costs, budget, str, "costs.csv")
    unit = Fraction(1, 10**units.decimals)
    assert 0 <= Fraction(budget) - units.budget * unit < unit
    for cost, whole in zip(costs, units.costs.tolist(), strict=True):
        assert 0 <= whole * unit - Fraction(cost) < unit
