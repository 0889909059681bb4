"""Profits, losses and currencies. The truth is an enumeration of the user's own table."""

import functools
import json
import re
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from cssmp_advisor import import_table, make_plan
from cssmp_env import InputError, InputNotice, load_instance, save_instance
from support import SAMPLE_TABLE, TESTS

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

SHOP = TESTS / "cases" / "advisor" / "shop.csv"
TIE = 1e-9


def random_table(seed):
    """Return rows of an item, a state, a probability, a cost and a revenue."""
    rng = np.random.default_rng(seed)
    rows = []
    for item in "abc":
        n_states = rng.integers(1, 3, endpoint=True)
        tenths = 1 + rng.multinomial(10 - n_states, np.ones(n_states) / n_states)
        for state, tenth in enumerate(tenths):
            cost = rng.choice([10, 12.5, 20, 35.25])
            rows.append((item, f"s{state}", tenth / 10, cost, 5.0 * rng.integers(0, 14)))
    return pd.DataFrame(rows, columns=["item", "state", "probability", "cost", "value"])


def first_pick_profits(table, budget):
    """Return the best expected profit after each legal first pick, and after stopping."""
    rows_by_item = {item: list(rows.itertuples()) for item, rows in table.groupby("item")}

    @functools.cache
    def profits(items, left):
        found = {None: 0.0}
        for item in items:
            rows = rows_by_item[item]
            if max(row.cost for row in rows) <= left + TIE:
                found[item] = sum(
                    row.probability
                    * (
                        row.value
                        - row.cost
                        + max(profits(items - {item}, left - row.cost).values())
                    )
                    for row in rows
                )
        return found

    return profits(frozenset(rows_by_item), budget)


def chance_of_a_loss(node, table, profit=Fraction(0)):
    """Follow the plan's picks, and count the money by the table."""
    if node is None or node.pick is None:
        return float(profit < 0)
    rows = table[table.item == node.pick].set_index("state")
    chance = 0.0
    for outcome in node.outcomes:
        row = rows.loc[outcome.state]
        gain = Fraction(row.value) - Fraction(row.cost)
        chance += row.probability * chance_of_a_loss(outcome.next, table, profit + gain)
    return chance


def with_estimate(table, found, value):
    table = table.copy()
    is_own = table.item == found.item
    is_moved = is_own & (table.state.isin(found.states) | (not found.states))
    column = {"payoff": "value"}.get(found.kind, found.kind)
    assert table.loc[is_moved, column].tolist() == pytest.approx([found.estimate] * is_moved.sum())
    if found.kind == "probability":
        table.loc[is_own, column] *= (1 - value) / (1 - found.estimate)
    table.loc[is_moved, column] = value
    return table


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_for_profit_agrees_with_enumeration(seed):
    table = random_table(seed)
    plan = make_plan(import_table(table, 50, subtract_costs=True))
    profits = first_pick_profits(table, 50)
    assert {one.pick: one.expected.value for one in plan.alternatives} == pytest.approx(profits)
    assert plan.expected.value == pytest.approx(max(profits.values()))
    assert plan.loss_chance.value == pytest.approx(chance_of_a_loss(plan.tree, table))

    def best_picks(found, value):
        moved = first_pick_profits(with_estimate(table, found, value), 50)
        return {pick for pick in moved if moved[pick] >= max(moved.values()) - TIE}

    assert any(np.isfinite(found.room) for found in plan.sensitivities)
    for found in plan.sensitivities:
        step = 0.001 if found.kind == "probability" else 10 ** (len(str(int(found.estimate))) - 3)
        for limit, direction in ((found.lower, -1), (found.upper, 1)):
            best = best_picks(found, limit.value)
            assert (plan.tree.pick not in best) == limit.changes
            if limit.changes:
                assert {limit.pick, *limit.ties} == best - {None} or limit.pick is None
                assert limit.pick in best
                before = limit.value - direction * step
                is_past_estimate = direction * (before - found.estimate) > 0
                assert not is_past_estimate or plan.tree.pick in best_picks(found, before)


def test_the_shops_plan_for_profit(cli):
    assert cli("import", SHOP, "--budget", 45000, "--subtract-costs").status == 0
    plan = make_plan("shop.json")
    assert plan.expected.value == pytest.approx(19_254.275)
    assert "Repaint front" not in plan.pick_chances
    cost = next(
        one for one in plan.sensitivities if (one.item, one.kind) == ("Second shop", "cost")
    )
    assert cost.upper.value == 36_100
    assert {cost.upper.pick, *cost.upper.ties} == {"Online store", "Loyalty cards"}
    shift = next(one for one in cost.upper.shifts if one.item == "Second shop")
    assert (shift.before, shift.after) == pytest.approx((0.55, 0.55 * 0.65))

    text = " ".join(str(plan).split())
    assert "an expected profit of $19,254 on a budget of $45,000." in text
    assert "Chance of a loss 35.2%" in text
    assert "at $36,100, the plan picks Second shop in 35.8% of cases, not 55%; pick" in text
    assert "first, which tie" in text
    page = plan.to_html()
    assert "<td>$850.50</td><td>$2,200.75</td>" in page
    assert not re.search(r"\$[\d,]+\.\d\b", text + page)
    advice = cli("advise", "shop.json", "--seen", "Loyalty cards=unused").stdout
    assert "Profit so far -$850.50; budget left $44,149.50 of $45,000." in advice


def test_without_the_flag_nothing_is_said_of_losses(cli):
    warnings.simplefilter("always", InputNotice)
    assert "--subtract-costs" in cli("import", SHOP, "--budget", 6000).stderr
    plan = make_plan("shop.json")
    for view in (str(plan), plan.to_html()):
        assert not re.search("loss|profit", view, re.IGNORECASE)
        assert "not taken off the result" in " ".join(view.split())


def test_a_plan_that_can_overflow_gives_no_chance_of_a_loss():
    table = pd.DataFrame({"item": "a", "probability": 0.5, "cost": [1, 9], "value": [5, 0]})
    with pytest.warns(InputNotice, match="a pick that overflows counts as 0"):
        instance = import_table(table, 5, overflow="forfeit", subtract_costs=True)
    text = " ".join(str(make_plan(instance)).split())
    assert "counts as 0 in the profit" in text
    assert "Chance of a loss" not in text


@pytest.mark.parametrize(
    ("table", "flags", "reason"),
    [
        (SHOP.read_text(), ["--payoff", "best"], "--subtract-costs needs payoffs that add up"),
        (SAMPLE_TABLE.read_text("utf-8"), [], "--subtract-costs needs a value column"),
        ("item,cost,value\na,€1,$2\n", [], "the costs are in € and the values in $"),
        ("item,hours,value\na,1,$2\n", [], "the costs are in h and the values in $"),
        (
            "item,cost (k$),value ($)\na,1,2\n",
            [],
            "the costs are in $ thousands and the values in $",
        ),
        ("item,cost,value\na,1,$2\nb,1,£2\n", [], "row 3, column 'value': '£2' is in £"),
    ],
    ids=["best", "topics", "currencies", "hours", "thousands", "mixed values"],
)
def test_costs_that_cannot_be_subtracted(cli, tmp_path, table, flags, reason):
    (tmp_path / "t.csv").write_text(table, "utf-8")
    status, _, err = cli("import", "t.csv", "--budget", 9, "--subtract-costs", *flags)
    assert (status, reason in err) == (2, True), err


@pytest.mark.parametrize(
    ("table", "budget", "headline"),
    [
        ("item;cost;value\na;2,50 €;4 €\n", 3, "result of €4 on a budget of €3."),
        ("item,cost (CHF),value\na,2,4\n", 3.5, "result of 4 on a budget of CHF 3.50."),
        ("item,cost,value\na,2,4\n", "£3", "result of 4 on a budget of £3."),
        ("item,hours,value\na,2,$4\n", 3, "result of $4 on a budget of 3."),
        ("item,cost ($ millions),value ($M)\na,2,4\n", 3, "result of 4 on a budget of 3."),
    ],
)
def test_only_money_gets_a_currency(tmp_path, table, budget, headline):
    (tmp_path / "t.csv").write_text(table, "utf-8")
    assert (
        str(make_plan(import_table(tmp_path / "t.csv", budget))).split("\n")[0].endswith(headline)
    )


@pytest.mark.parametrize(
    ("style", "currency"), [('"$"#,##0', "$"), ("#,##0 [$€-407]", "€"), ("[$-409]0", "")]
)
def test_a_workbooks_currency_is_in_its_formats(tmp_path, style, currency):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["item", "cost", "value"])
        sheet.write_row(1, 0, ["a", 2, 5], book.add_format({"num_format": style}))
    assert import_table(tmp_path / "t.xlsx", 9).money == (currency, currency, False)


def one_item(cost_title, value_title):
    return pd.DataFrame({"item": ["a"], cost_title: [2], value_title: [5]})


@pytest.mark.parametrize(
    "titles",
    [
        ("cost ($k)", "revenue"),
        ("cost", "revenue (thousands)"),
        ("cost (cents)", "revenue ($)"),
        ("cost (hours)", "revenue"),
    ],
)
def test_a_unit_in_one_title_alone_is_not_subtracted(titles):
    with pytest.raises(InputError, match="needs one unit"):
        import_table(one_item(*titles), 9, subtract_costs=True)


def test_amounts_in_thousands():
    table = one_item("cost (£000)", "revenue (thousands)")
    assert import_table(table, 9, subtract_costs=True).value([1]) == 3
    with pytest.raises(InputError, match="the budget: the costs are in thousands"):
        import_table(table, "£9000")
    with pytest.raises(InputError, match="'revenue' holds no plain number"):
        import_table(one_item("cost", "revenue").assign(revenue="$1.5k"), 9)


def test_costs_that_may_count_twice_get_a_notice():
    with pytest.warns(InputNotice, match="taken off 'net profit'; if that is net of them"):
        import_table(one_item("cost", "net profit"), 9, subtract_costs=True)


def test_a_file_needs_version_4_only_for_what_it_records(tmp_path):
    table = pd.DataFrame({"item": ["a"], "cost": [2], "value": [5]})
    for subtract_costs, version in ((False, 1), (True, 4)):
        instance = import_table(table, 9, subtract_costs=subtract_costs)
        save_instance(instance, tmp_path / "t.json", overwrite=True)
        assert json.loads((tmp_path / "t.json").read_text())["version"] == version
        assert load_instance(tmp_path / "t.json") == instance
    assert instance != import_table(table.assign(value=3), 9)


def test_a_currency_in_a_file_is_a_plain_word(tmp_path):
    save_instance(import_table(SHOP, 9), tmp_path / "t.json")
    (tmp_path / "t.json").write_text((tmp_path / "t.json").read_text().replace("$", "\\u001b"))
    with pytest.raises(InputError, match=r"money\.cost_currency"):
        load_instance(tmp_path / "t.json")
