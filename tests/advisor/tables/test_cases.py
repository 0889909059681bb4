import numpy as np
import pytest
import xlsxwriter

from cssmp_advisor import import_table
from cssmp_env import InputError, InputNotice

WIDE = "case,a,b\n1,yes,yes\n2,no,no\n3,yes,\n"
LONG = "case,item,state\n1,a,yes\n1,b,yes\n2,a,no\n2,b,no\n3,a,yes\n"
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


def with_column(table, title, entries):
    lines = zip([title, *entries], table.splitlines(), strict=True)
    return "".join(f"{entry},{line}\n" for entry, line in lines)


@pytest.fixture
def read(tmp_path):
    def read(cases, names="ab", states=("no", "yes"), kind="cases", **options):
        failure, success = states
        rows = "".join(f"{name},{failure},1,0\n{name},{success},1,1\n" for name in names)
        (tmp_path / "items").write_text("item,state,cost,value\n" + rows)
        (tmp_path / "cases").write_bytes(cases.encode() if isinstance(cases, str) else cases)
        return import_table(tmp_path / "items", 2, **{kind: tmp_path / "cases"}, **options)

    return read


def test_each_case_is_blurred_towards_the_smoothed_shares(read):
    yes_a = (2 + 1) / (3 + 2)
    yes_b = (1 + 1) / (2 + 2)
    expected = [
        [0.8 + 0.2 * yes_a, 0.8 + 0.2 * yes_b],
        [0.2 * yes_a, 0.2 * yes_b],
        [0.8 + 0.2 * yes_a, yes_b],
    ]
    instance = read(WIDE, blur=0.2)
    assert instance.scenario_probabilities[:, :, 1] == pytest.approx(np.array(expected))
    assert instance.scenario_weights == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    "cases",
    [
        "case,item,state\n1,a,yes\n2,b,no\n1,b,yes\n2,a,no\n3,a,yes\n",
        "B;A\r\nYes;YES\r\nno;no\r\nNA;yes\r\n",
        "Faults of 2026\n\n" + WIDE.replace(",", "\t"),
        WIDE.replace("\n", "\n,,\n").encode("utf-16"),
        WIDE + "Total,2,1\n",
        WIDE.replace("2,no", "case,a,b\n2,no"),
        "| a | b |\n|-|-|\n| yes | yes |\n| no | no |\n| yes | ? |\n",
        "Best so far:,a\n" + WIDE,
        LONG.replace("case,item,state", " Case ID ,TASK,Result"),
        LONG.replace("1,b", ",b").replace("2,b", ",b"),
        LONG + "3,c,yes\n3,a,yes\n",
        LONG + "Total,,\n",
        LONG + "Total,,5\n",
        "case,a,b,size\n1,yes,yes,40\n2,no,no,7\n3,yes,,9\n",
        with_column(LONG, "id", range(5)),
        with_column(LONG.replace("case", "scenario"), "ID", range(5)),
        with_column(LONG, "name", ["Ann"] * 5),
        with_column(LONG.replace("state", "outcome"), "state", ["Ohio"] * 5),
        with_column(WIDE, "n", [1, 2, 3]),
        with_column(WIDE, "Weight (kg)", [70, 82, 64]),
        with_column(WIDE, "total €", [70, 82, 64]),
        with_column(WIDE, "account", [70, 82, 64]),
        with_column(WIDE, "discount", [10, 0, 5]),
    ],
)
def test_other_forms_give_the_same_instance(read, cases):
    assert read(cases) == read(WIDE)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (WIDE.replace("no,no", "no,maybe"), "row 3, column 'b'.*'maybe'"),
        ("case,item,state\n1,a,yes\n1,a,no\n", "row 3: the case '1' already has"),
        ("case,item,state\n1,c,yes\n", "row 2, column 'item'"),
        ("case,a,b\n1,yes,no\n", "a single case"),
        ("item,T1,T2\na,yes,no\nb,no,no\n", "a row per item and a column per case"),
        ("item,state\na,yes\nb,no\na,no\n", "no column is titled 'case'"),
        ("yes,no\nno,no\n", "no header names the items"),
        (with_column(LONG, "count", [2, 3, 1, 1, 1]), "row 3, column 'count': a case has one"),
        (with_column(WIDE, "count", [2, -1, 1]), "row 3, column 'count': '-1' is negative"),
        (with_column(WIDE, "count", [2, 1.5, 1]), "row 3, column 'count': 1.5 is not a whole"),
        ("a,b\n1,yes,no\n2,no,no\n", "row 2, column 3.*add a title for that column"),
        ("a|b\nyes|no\n-|-\nno|no\n", "row 3, column 'a': what does '-' mean"),
    ],
)
def test_faults_name_their_place(read, cases, message):
    with pytest.raises(InputError, match=message):
        read(cases)


@pytest.mark.parametrize(
    ("noise", "verdict"),
    [(0.02, r"blur of 0\.0.* cases better than"), (0.5, r"blur of 0\.9.* cases (about|worse)")],
)
def test_cross_validation_tells_dependence_from_noise(read, noise, verdict):
    rng = np.random.default_rng(0)
    names = "abcdefghijkl"
    works = (rng.random((200, 1)) < 0.5) ^ (rng.random((200, len(names))) < noise)
    with pytest.warns(InputNotice, match=verdict):
        read("\n".join(map(",".join, [names, *np.where(works, "yes", "no")])), names)


def test_under_best_the_blur_does_not_make_hopeless_cases_look_solvable(read):
    # Half the cases are hopeless. In the others items work at random, which calls for much blur.
    rng = np.random.default_rng(0)
    names = "abcdefghijklmnopqrst"
    works = (np.arange(200)[:, None] % 2 == 0) & (rng.random((200, len(names))) < 0.6)
    cases = "\n".join(map(",".join, [names, *np.where(works, "yes", "no")]))
    instance = read(cases, names, payoff="best")
    all_fail = instance.scenario_probabilities[:, :, 0].prod(axis=1)
    assert instance.scenario_weights @ all_fail == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("title", ["count", "Counts", "weight", "Frequency", "number of cases"])
def test_a_count_is_the_same_as_so_many_rows(read, title):
    rows = "a,b\n" + "yes,yes\n" * 2 + "no,no\n" * 30 + "yes,\n" * 3
    assert read(with_column(WIDE, title, [2, 30, 3])) == read(rows)
    assert read(with_column(LONG, title, [2, 2, 30, "", 3])) == read(rows)


@pytest.mark.parametrize("title", ["Anzahl", "Häufigkeit", "effectif", "件数", "size", "0", "#"])
def test_a_column_that_may_hold_counts_is_asked_about(read, title):
    tally = f"a,b,{title}\nyes,no,2\nno,yes,30\n"
    with pytest.raises(InputError, match="how often each row happened") as refusal:
        read(tally)
    instance = read(tally, smoothing=0, **refusal.value.remedies[0])
    assert instance.probabilities[:, 1] == pytest.approx([2 / 32, 30 / 32])


def test_a_log_with_each_outcome_once_is_asked_for_its_counts(read):
    tally = "item,state,kpl\na,no,3\na,yes,1\nb,no,1\nb,yes,9\n"
    with pytest.raises(InputError, match="does 'kpl' say how often") as refusal:
        read(tally, kind="log")
    instance = read(tally, kind="log", smoothing=0, **refusal.value.remedies[0])
    assert instance.probabilities[:, 1] == pytest.approx([0.25, 0.9])


def test_rising_ticket_numbers_are_no_counts(read):
    cases = "a,b\n" + "yes,no\nno,no\n" * 10
    assert read(with_column(cases, "Number", range(1041, 1101, 3))) == read(cases)


def test_totals_of_zeros_and_ones_are_no_case(read):
    cases = "case,a,b\nx,0,1\ny,1,0\nz,0,0\n"
    with pytest.warns(InputNotice, match="row 5 holds totals"):
        assert read(cases + "Total,1,1\n", states="01") == read(cases, states="01")
    assert read(cases + "sum,1,0\n", states="01") == read(cases + "w,1,0\n", states="01")


@pytest.mark.parametrize("cases", ["a;b\n-1,0;1,5\n1,5;1,5\n", "a,b\n-1.0,1.50\n1.5000,1.5\n"])
def test_numbered_states_may_be_written_with_other_decimals(read, cases):
    states = ("-1", "1.5")
    assert read(cases, states=states) == read("a,b\n-1,1.5\n1.5,1.5\n", states=states)


def test_a_gap_is_not_offered_if_it_would_leave_no_outcome(read):
    with pytest.raises(InputError) as refusal:
        read("a,b\nx,\n,x\n")
    assert refusal.value.remedies == ({"marks": {"x": "no"}}, {"marks": {"x": "yes"}})


def test_1_is_no_truth_value_beside_2(read):
    with pytest.raises(InputError) as refusal:
        read("a,b\n1,2\n2,2\n", marks={"2": "yes"})
    assert refusal.value.remedies[0] == {"marks": {"2": "yes", "1": "no"}}


def test_a_merged_state_holds_for_all_its_items(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["case", "a", "b"])
        sheet.write_column("A2", [1, 2, 3])
        sheet.merge_range("B2:C2", "yes")
        sheet.merge_range("B3:C3", "no")
        sheet.write("B4", "yes")
        sheet.merge_range("A6:C6", "From the help desk")
    assert read((tmp_path / "book.xlsx").read_bytes()) == read(WIDE)


def test_a_last_row_of_empty_states_is_not_dropped_silently(read):
    with pytest.warns(InputNotice, match="left out the empty row 4"):
        read("a,b\nyes,\n,yes\n,\n\n", marks={"": "no"})


def test_relative_weights_count_as_many_cases_as_there_are_rows(read):
    instance = read(with_column(WIDE, "weight", ["100%", "50%", "50%"]), blur=1)
    assert instance.scenario_weights == pytest.approx([0.5, 0.25, 0.25])
    assert instance.probabilities[0, 1] == pytest.approx((0.75 * 3 + 1) / (3 + 2))


def test_huge_counts_take_no_memory(read):
    instance = read(with_column(WIDE, "count", [10**12, 3 * 10**12, 0]))
    assert instance.scenario_weights == pytest.approx([0.25, 0.75])


def test_merging_equal_cases_keeps_the_joint_distribution(read):
    works = np.random.default_rng(0).random((60, 3)) < [0.2, 0.5, 0.7]
    instance = read(
        "\n".join(map(",".join, ["abc", *np.where(works, "yes", "no")])), "abc", blur=0.1
    )
    assert len(instance.scenario_weights) == len(np.unique(works, axis=0))
    by_case = 0.9 * works + 0.1 * (works.sum(axis=0) + 1) / (60 + 2)
    a_fails = 1 - by_case[:, 0]
    expected = a_fails @ by_case[:, 1:] / a_fails.sum()
    assert instance.belief([1, 0, 0])[1:, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cases", "notice"),
    [
        ("Faults\n" + WIDE, "left out row 1, above the table"),
        (WIDE + "case,a,b\n", "left out row 5, where the header repeats"),
        (WIDE + "4,NA,?\n", "left out 1 case with no recorded state: row 5"),
        (WIDE, "1 gap among 6 states"),
        (with_column(WIDE, "count", [1, 0, 2]), "left out 1 case with a count of 0: row 3"),
        (with_column(WIDE, "minutes", [5, 1, 2]), "not used: 'minutes'"),
        (WIDE + "1,yes,yes\n", "an earlier case comes again in row 5"),
        (with_column(WIDE, "", [5, 1, 2]), "the first column has no title"),
        (with_column(LONG, "id", range(5)), "not used: 'id'"),
        (LONG + "3,c,yes\n", r"rows were not used: 'c' \(row 7\)"),
        (LONG + "3,a,yes\n", "left out row 7, where a case has an item again"),
    ],
)
def test_whatever_is_not_used_is_named(read, cases, notice):
    with pytest.warns(InputNotice, match=notice):
        read(cases)


def test_numbered_items_do_not_make_a_header_of_a_row_of_data(read):
    long = "run,arm,end\n" + "".join(f"{case},{item},no\n" for case in "12" for item in "123")
    with pytest.raises(InputError, match="row 1: no column is titled"):
        read(long, "123")


def test_a_title_for_the_table_gives_way_to_the_cases_own(tmp_path):
    (tmp_path / "items").write_text("id,state,cost,value\na,no,1,0\na,yes,1,1\nb,no,1,0\nb,yes,1,1")
    (tmp_path / "cases").write_text(with_column(LONG, "id", range(5)))
    instance = import_table(tmp_path / "items", 2, cases=tmp_path / "cases", columns={"item": "id"})
    assert len(instance.scenario_weights) == 3


def test_an_encoding_for_one_file_does_not_garble_the_other(tmp_path):
    (tmp_path / "items").write_text("item,state,cost,value\nчай,да,1,1\nчай,нет,1,0\n", "utf-8")
    (tmp_path / "cases").write_text("чай\nда\nнет\n", "cp1251")
    instance = import_table(tmp_path / "items", 2, cases=tmp_path / "cases", encoding="cp1251")
    assert instance.names == ("чай",)
