"""The columns `requires` and `one of`."""

import re
import shlex

import pytest
import xlsxwriter

from cssmp_advisor import import_table
from cssmp_env import InputError, InputNotice, load_instance

HEADER = "item,state,probability,cost,value,requires,one of\n"
FIRST_STAGES = (
    "Permit,granted,1,5,0,,\nPhase 1,failure,0.4,20,0,,\n,success,0.5,20,0,,\n"
    ",triumph,0.1,21,0,,\n,miracle,0,22,0,,\n"
)
NEEDS_BOTH = {2: {0: None, 1: (2,)}}
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text, "utf-8")
        return import_table(tmp_path / "table", 100, **options)

    return read


def staged(requires):
    return f'{HEADER}{FIRST_STAGES}Launch,done,1,30,90,"{requires}",\n'


@pytest.mark.parametrize(
    ("cell", "requires"),
    [
        ("Permit; Phase 1 = success", NEEDS_BOTH),
        (" phase  1=SUCCESS ,permit; ", NEEDS_BOTH),
        ("Permit\nPhase 1 = success", NEEDS_BOTH),
        ("Phase 1 = success or triumph", {2: {1: (2, 3)}}),
        ("Phase 1 = triumph, success, Permit", {2: {0: None, 1: (2, 3)}}),
        ("Phase 1 = success | triumph", {2: {1: (2, 3)}}),
        ("-", {}),
        ("None", {}),
    ],
)
def test_spellings_of_prerequisites(read, cell, requires):
    assert read(staged(cell)).requires == requires


def test_names_may_hold_separators_and_be_numbers(read):
    table = 'item,cost,value,requires\n"a, b; c=d",1,0,\n2,1,0\nz,1,5,"a, b; c=d; 2.0"\n'
    assert read(table).requires == {2: {0: None, 1: None}}


def test_a_row_per_item_has_success_and_failure(read):
    table = "name,chance of success,cost,value,Prerequisites\na,50%,1,0,\nb,50%,1,5,a = success\n"
    instance = read(table)
    assert instance.requires == {1: {0: (2,)}}
    assert instance.state_name(0, 2) == "success"


def test_the_entry_may_be_in_any_row_of_its_item_or_in_all(read):
    for first, second in [("Permit", ""), ("", "Permit"), ("Permit", "permit")]:
        rows = f"Launch,flop,0.5,30,0,{first},\nLaunch,hit,0.5,30,90,{second},\n"
        assert read(HEADER + FIRST_STAGES + rows).requires == {2: {0: None}}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (staged("Phase1"), "row 7, column 'requires': unknown item 'Phase1'. Did you mean 'Phase"),
        (staged("Phase 1 = sucess"), "row 7, column 'requires': unknown state of 'Phase 1'"),
        (staged("Phase 1 = miracle"), "row 7, column 'requires': 'Phase 1' cannot turn out 'mir"),
        (staged("Phase 1 ="), "a state of 'Phase 1' must follow the '='"),
        (staged("Phase 1 = success; Phase 1 = triumph"), "'Phase 1' is named twice"),
        (staged("Launch"), "row 7, column 'requires': a circle can never start: 'Launch' requires"),
        (
            "item,cost,value,requires\nx,1,1,\na,1,1,b\nb,1,1,c\nc,1,1,a\n",
            "row 3, column 'requires': a circle can never start: 'a' requires 'b', which requires",
        ),
        ("item,cost,value,requires\na,1,1,\nb,1,1,a=1\n", "the states of 'a' have no names"),
        ("item,cost,value,requires\na,1,1,\na,2,1,\nb,1,1,a\n", "several items are called 'a'"),
        (
            HEADER + FIRST_STAGES + "L,flop,0.5,1,0,Permit,\nL,hit,0.5,1,9,Phase 1,\n",
            "rows 7, 8, column 'requires': the entries of 'L' differ",
        ),
        (
            "item,cost,value,requires,one of\na,1,1,,x\nb,1,1,a,x\n",
            "row 3, column 'one of': 'b' both requires and excludes 'a'",
        ),
        (
            "item;cost;value;requires;one of\na;1;1;;\nb;1;1;;\nc;1;1;a; b = success\n",
            "row 4, column 'one of': 'b = success' looks like a prerequisite",
        ),
    ],
)
def test_faults_are_named_with_their_row(read, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(table)


def test_an_item_that_was_left_out_cannot_be_required(read):
    with pytest.raises(InputError, match=r"row 3, .* requires 'a', which was left out"):
        read("item,cost,value,requires\na,-1,1,\nb,1,1,a\n", skip_bad_rows=True)


GROUPS = (
    "item,cost,value,One of\na,1,1,Stand\nb,1,2,stand; hall\nc,1,3,STAND\nd,1,4,Hall\ne,1,5,-\n"
)


@pytest.mark.parametrize(
    ("at_most", "limits"), [(None, [1, 1]), (2, [2, 2]), ({"Stand": 2}, [2, 1])]
)
def test_items_with_the_same_entry_share_a_limit(read, at_most, limits):
    expected = tuple(zip([(0, 1, 2), (1, 3)], limits, strict=True))
    assert read(GROUPS, at_most=at_most).group_limits == expected


def test_limits_need_their_groups(read):
    with pytest.raises(InputError, match=r"unknown group 'Stnad'\. Did you mean 'stand'"):
        read(GROUPS, at_most={"Stnad": 2})
    with pytest.raises(InputError, match="no column is titled 'one of'"):
        read("item,cost,value\na,1,1\n", at_most=2)
    with pytest.warns(InputNotice, match="row 2, column 'one of': no other item has the entry 'b'"):
        assert not read("item,cost,value,one of\na,1,1,b\nb,1,1,a\n").group_limits


def test_a_column_titled_group_is_a_rule_only_on_request(read):
    table = GROUPS.replace("One of", "group")
    with pytest.warns(InputNotice, match="were not used: 'group'"):
        assert not read(table).group_limits
    assert read(table, columns={"one of": "group"}) == read(GROUPS)


def test_a_workbook_with_merged_cells_and_numbers(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        rows = [["item", "cost", "value", "requires", "one of"], [1, 1, 0], [2, 1, 5, 1], [3, 1, 6]]
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        sheet.merge_range("E3:E4", "Stand")
    instance = import_table(tmp_path / "book.xlsx", 5)
    assert (instance.requires, instance.group_limits) == ({1: {0: None}}, (((1, 2), 1),))


def test_the_command_shows_the_rules_and_its_remedy_works(cli, tmp_path):
    (tmp_path / "groups.csv").write_text(GROUPS)
    status, out, _ = cli("import", "groups.csv", "--budget", 9, "--at-most", "stand=2")
    assert (status, "At most 2 of 'a', 'b' and 'c' may be picked." in out) == (0, True)
    assert cli("import", "groups.csv", "--budget", 9, "--force", "--at-most", "x")[0] == 2

    (tmp_path / "remarks.csv").write_text("item,cost,value,requires\na,1,1,two engineers\n")
    status, _, err = cli("import", "remarks.csv", "--budget", 9)
    assert status == 2
    assert cli(*shlex.split(err.splitlines()[-1])[1:])[0] == 0
    assert not load_instance(tmp_path / "remarks.json").prerequisites
