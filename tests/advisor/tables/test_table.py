import csv
import datetime
import io
import re
import unicodedata

import numpy as np
import openpyxl
import pytest

from cssmp_advisor import import_table
from cssmp_env import InputError, InputNotice, Instance, Linear

HEADER = "item,state,probability,cost,value\n"
CLEAN = HEADER + "Café,low,0.25,4.99,1.5\nCafé,high,0.75,1200.5,8\nØl,only,1,0.1,2\n"
EXPECTED = Instance(
    [[0.25, 0.75], [1, 0]],
    [[499, 120050], [10, 10]],
    200000,
    Linear([[1.5, 8], [2, 2]]),
    ["Café", "Øl"],
    state_names=[["low", "high"], ["only"]],
    cost_decimals=2,
)
ROWS = [
    [float(cell) if cell[0].isdigit() else cell for cell in row]
    for row in csv.reader(io.StringIO(CLEAN))
]
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


@pytest.fixture
def read(tmp_path):
    def read(content, budget=2000, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return import_table(tmp_path / "table", budget, **options)

    return read


def workbook(*sheets, formats=(), merged=()):
    book = openpyxl.Workbook()
    buffer = io.BytesIO()
    for position, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{position}")
        for row in rows:
            sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"$1,200.50"').replace("4.99", "$4.99"),
    "header spelling": CLEAN.replace(HEADER, " Item Name ,STATE,Probability , Price (€),Value\n"),
    "title": "sep=,\nOur options, 2026\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "percent signs": CLEAN.replace("0.25", "25%").replace("0.75", "75 %").replace(",1,", ",100%,"),
    "percent header": CLEAN.replace("probability", "probability (%)")
    .replace("0.25", "25")
    .replace("0.75", "75")
    .replace(",1,", ",100,"),
    "bare percentages": CLEAN.replace("0.25", "25").replace("0.75", "75").replace(",1,", ",100,"),
    "fractions": CLEAN.replace("0.25", "1/4").replace("0.75", "3/4"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "item named once": CLEAN.replace("Café,high", ",high"),
    "item in another case": CLEAN.replace("Café,high", "CAFÉ ,high"),
    "rows in another order": HEADER + "".join(CLEAN.splitlines(True)[at] for at in (2, 3, 1)),
    "columns in another order": "".join(
        ",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()
    ),
    "notes and an index": "".join(
        f"{at or ''},{line},notes\n" for at, line in enumerate(CLEAN.splitlines())
    ),
    "a row of totals": CLEAN + "Total,,2,1205.59,11.5\n",
    "workbook": workbook([["A title"], [], *ROWS]),
    "second sheet": workbook([["read me"]], ROWS),
    "percent cells": workbook(
        [["item", "state", "probability %", "cost", "value"], *ROWS[1:]],
        formats=[(f"C{row}", "0%") for row in (2, 3, 4)],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_the_same_instance(read, form):
    assert read(FORMS[form]) == EXPECTED


FAULTS = [
    (CLEAN.replace("4.99", "cheap"), "row 2, column 'cost': 'cheap' is not a number"),
    (CLEAN.replace("4.99", "-4.99"), "row 2, column 'cost': '-4.99' is negative"),
    (CLEAN.replace("4.99", ""), "row 2, column 'cost': it is empty"),
    (CLEAN.replace("4.99", "NaN"), "row 2, column 'cost'"),
    (CLEAN.replace("4.99", "4,99"), "row 2, column 6: '1.5' has no title above it; put quotes"),
    (
        CLEAN.replace("\n", ",\n").replace("value,", "value,notes").replace("1200.5", "1200,5"),
        "row 3 has 7 cells",
    ),
    (
        CLEAN.replace("4.99", "$4.99").replace("0.1", "€0.1"),
        "row 4, column 'cost': .* other amounts are in",
    ),
    (CLEAN.replace("0.75", "0.6"), "rows 2, 3, item 'Café': the probability column sums to 0.85"),
    (CLEAN.replace("high", "low"), "rows 2 and 3 both give the state 'low' of 'Café'"),
    (CLEAN.replace("cost", "outlay"), "row 1: no column is titled 'cost'"),
    (CLEAN.replace("probability", "probabilty"), "did you mean 'probability'"),
    (CLEAN.replace("value", "price"), "could both be the cost"),
    (CLEAN.replace("Café,low", '"Café,low'), "row 2: a quotation mark"),
    ("item,cost,sport,art\na,1,0.5\n", "row 2 has only 3 of the header's 4 cells"),
    ("item,cost,sport\na,1,0.5\nb,1,half\n", "row 3, column 'sport'"),
    ("item,cost,value,notes\na,1,200,400,\n", "row 2 has 5 cells"),
    ("item\tcost\tvalue\na\t1.200 €\t2\n", "'1.200 €' is ambiguous"),
    (
        "Plan\nName der Sache;Kosten;Nutzen\na;1;2\n",
        "(?s)row 2: no column is titled 'cost'.*'cost': 'Kosten'",
    ),
    (HEADER, "no rows below the header"),
    ("1,2\n3,4\n", "no header"),
    ("item;cost;value\na;1.234;2\n", "row 2, column 'cost': '1.234' is ambiguous.*`decimal=','`"),
    ('item,cost,value\na,"1,234",2\n', "row 2, column 'cost': '1,234' is ambiguous"),
    ("item,state,cost,value\na,x,1,1\na,y,2,2\n", "no column is titled 'probability'"),
    ("item,cost,sport,year\na,1,0.5,2020\n", "row 2, column 'year': 2020 is above 1.*topic: NAME"),
    (
        "item,cost,value\n" + "".join(f"a,{at},{at}\n" for at in range(1001)),
        "row 1002: .* limit of 1,000",
    ),
    ("item,cost,value" + "\n." * 5_000_100, "more rows than the limit of 5,000,000"),
    (workbook(ROWS, ROWS), "pass `sheet='s0'` or `sheet='s1'`"),
    (
        workbook([ROWS[0], ["a", "x", datetime.date(2026, 1, 4), 1, 1]]),
        "row 2, column 'probability': '2026-01-04",
    ),
    (
        workbook([["item", "cost", "sport"], ["a", 1, "=1/2"]]),
        "row 2, column 'sport': '=1/2' is not a number",
    ),
    (workbook(ROWS)[:500], "not a readable xlsx"),
]


@pytest.mark.parametrize(
    ("content", "message"), FAULTS, ids=[message[:40] for _, message in FAULTS]
)
def test_a_fault_names_its_row_column_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert [
        read("item;cost;value\na;1.234;2\n", decimal=mark).format_cost(1234) for mark in ".,"
    ] == ["1.234", "1234"]
    assert read(workbook(ROWS[:1], ROWS), sheet="S1") == EXPECTED
    assert read("item,cost,value\nчай,1,2\n".encode("cp1251"), encoding="cp1251").names == ("чай",)


@pytest.mark.parametrize("budget", ["2,000", "2000.00", "$2 000", 2000.0])
def test_budget_spellings(read, budget):
    assert read(CLEAN, budget) == EXPECTED


def test_prices_that_floats_would_miss_fit_exactly(read):
    instance = read("item,cost,value\na,0.1,1\nb,0.2,1\n", 0.3)
    assert instance.legal([1, 0]).tolist() == [False, True]


def test_rounded_probabilities_pass_with_a_notice(read):
    table = HEADER + "".join(f"a,{state},0.33,{state},{state}\n" for state in (1, 2, 3))
    with pytest.warns(InputNotice, match=r"'a' \(sum 0.99\)"):
        assert read(table).probabilities[0] == pytest.approx([1 / 3] * 3)
    with pytest.raises(InputError, match=r"sums to 0\.9,"):
        read(table.replace("0.33", "0.3"))


def test_totals_are_no_item_and_remarks_no_topic(read):
    clean = read("item,cost,sport\na,1,0.5\nb,2,0.2\n")
    assert read("item,cost,sport,remarks\na,1,0.5,asked in 2026\nb,2,0.2,\nTotal,3,0.7,\n") == clean
    assert (
        read("item,cost,sport\na,1,0.5\nSubtotal,1,\nb,2,0.2\nSubtotal,2,\nTotal cost,3.01,\n")
        == clean
    )
    with pytest.warns(InputNotice, match="'Total' was read as an item"):
        assert read("item,cost,value\na,1,1\nTotal,5,1\n").names == ("a", "Total")


def test_merged_cells_hold_for_each_of_their_rows(read):
    rows = [
        ["A title"],
        ROWS[0],
        ["a", "x", 0.5, 8, 1],
        [None, "y", None, None, 2],
        ["b", "x", 1, 3, 4],
    ]
    merged = workbook(rows, merged=["A1:E1", "A3:A4", "C3:C4", "D3:D4"])
    assert read(merged) == read(HEADER + "a,x,0.5,8,1\na,y,0.5,8,2\nb,x,1,3,4\n")


@pytest.mark.parametrize(
    ("table", "notice"),
    [
        ("item,cost,value\na,1,1\nb,4,1\nSumme,5,2\n", "row 4 holds totals"),
        (
            "item,cost,value\na,1,1\nb,4,1\nYhteensä,5,2\n",
            "row 4: 'Yhteensä' costs as much as all rows above",
        ),
        ("item,cost,Conversion\na,1,5%\n", "read as topics to cover: 'Conversion'"),
    ],
)
def test_what_was_interpreted_is_reported(read, table, notice):
    with pytest.warns(InputNotice, match=notice):
        read(table)


def test_a_topics_title_is_not_taken_for_a_unit_or_a_count(read):
    assert read(
        "item,cost,Top 10% earners,Times,art (%)\na,1,0.8,1,50\n"
    ).objective.topics.tolist() == [[0.8, 1, 0.5]]


def test_a_smoothing_that_would_do_nothing_is_refused(read):
    with pytest.raises(InputError, match="smoothing"):
        read(CLEAN, smoothing=2)


def test_topic_columns(read):
    by_state = (
        "item,state,probability,cost,sport,art\na,1,0.5,1,20%,\na,2,0.5,2,0.6,0.5\nb,1,1,1,0.5,0\n"
    )
    assert read(by_state, topic_weights={"Art": 10}).value([2, 1]) == pytest.approx(
        1 - 0.4 * 0.5 + 5
    )
    with pytest.raises(InputError, match="Did you mean 'sport'"):
        read(by_state, topic_weights={"sprot": 2})
    constant = "item,state,probability,cost,topic: sport,year\n"
    constant += "a,1,0.5,1,0.6,1999\na,2,0.5,2,0.6,1999\nb,1,1,1,0.5,2000\n"
    with pytest.warns(InputNotice, match="j/B"):
        assert read(constant).value([1, 1]) == pytest.approx(1 - 0.7 * 0.5)
    assert read(constant, topic_model="by-state").value([1, 1]) == pytest.approx(1 - 0.4 * 0.5)


def test_a_separate_log_is_counted_and_smoothed(read, tmp_path):
    table = re.sub(r"^(.*?,.*?),.*?,", r"\1,", CLEAN, flags=re.MULTILINE)
    log = tmp_path / "log"
    log.write_text("date;Item;Outcome\n" + "May;café;HIGH\n" * 4, "utf-8")
    with pytest.warns(InputNotice, match=r"\(count \+ 1\) / \(total \+ 1 × states\)"):
        np.testing.assert_allclose(read(table, log=log).probabilities, [[1 / 6, 5 / 6], [1, 0]])
    with pytest.raises(InputError, match="'Øl': it has no past outcomes"):
        read(table, log=log, smoothing=0)
    with pytest.raises(InputError, match="no probability"):
        read(CLEAN, log=log)
    log.write_text("item,state\nCafé,hihg\n", "utf-8")
    with pytest.raises(InputError, match=r"log: row 2, column 'state'.*Did you mean 'high'"):
        read(table, log=log)


@pytest.mark.parametrize(
    "log",
    [
        "item,state,cost,value\na,good,5,9\na,bad,1,2\na,good,5,9\na,good,5,9\n",
        "item,state,cost,value\na,good,4,8\na,bad,1,2\na,good,5,9\na,good,3,10\n",
        "item,state,count,cost,value\na,good,3,5,9\na,bad,1,1,2\n",
        "item,cost,value\na,5,9\na,1,2\na,5.0,9\na,5,9\n",
    ],
)
def test_the_table_may_itself_be_the_log(read, log):
    instance = read(log, smoothing=0.5)
    np.testing.assert_allclose(instance.probabilities, [[0.3, 0.7]])
    assert (instance.costs.tolist(), instance.objective.values.tolist()) == ([[1, 5]], [[2, 9]])
