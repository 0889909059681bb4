"""What `cssmp import` shows of the instance that it has made."""

import shlex
from pathlib import Path

import numpy as np

from cssmp_agents.amounts import as_amount
from cssmp_agents.cli.output import describe, print_to_stderr, show_table
from cssmp_env import Instance
from cssmp_env.reasons import describe_rules
from cssmp_env.run_log import RunLog
from cssmp_env.utils.text import counted, printable

from ..notation import cost_text, in_users_units, with_currency
from ..tables.units import MILLISECONDS, Unit

SHOWN_ITEMS = 4
SHOWN_STATES = 6
SHOWN_RULES = 20


def show_import(instance: Instance, out: Path) -> None:
    """Show the first few items, the rules, and what to do next."""
    log = instance.run_log
    if log is None:
        pays = "profit" if instance.money.costs_subtracted else "value alone"
        show_table(["item", "state", "chance", "cost", pays], _first_items(instance), 2)
    else:
        header = ["item", "runs", "failed", "median value", "median cost"]
        show_table(header, _first_logged_items(instance, log))
    if instance.n_items > SHOWN_ITEMS:
        print(f"… and {instance.n_items - SHOWN_ITEMS:,} more")
    if log is not None:
        _show_scoring(log)

    rules = describe_rules(instance)
    if rules:
        print("", *map(printable, rules[:SHOWN_RULES]), sep="\n")
    if len(rules) > SHOWN_RULES:
        print(f"… and {len(rules) - SHOWN_RULES:,} more")
    print(flush=True)
    if not instance.legal([0] * instance.n_items).any():
        none = "no item that may come first" if rules else "no item"
        print_to_stderr(f"notice: {none} fits this budget, so nothing can be picked")
    budget = cost_text(instance, in_users_units(instance, instance.budget))
    if log is not None and (unit := Unit(log.columns.get("cost", [""])[0]).name) in MILLISECONDS:
        budget += f" {unit}"
    print_to_stderr(
        f"Wrote {out}: {describe(instance, budget)}.\nNext: cssmp advise {shlex.quote(str(out))}"
    )


def _first_items(instance: Instance) -> list[list[str]]:
    rows = []
    for item in range(min(instance.n_items, SHOWN_ITEMS)):
        for column in np.flatnonzero(instance.probabilities[item])[:SHOWN_STATES]:
            state = column + 1
            realization = np.zeros(instance.n_items, int)
            realization[item] = state
            row = [
                instance.item_name(item),
                instance.state_name(item, state),
                f"{instance.probabilities[item, column]:.1%}",
                cost_text(instance, in_users_units(instance, instance.costs[item, column])),
                with_currency(
                    as_amount(instance.value(realization)), instance.money.value_currency
                ),
            ]
            rows.append(row)
    return rows


def _first_logged_items(instance: Instance, log: RunLog) -> list[list[str]]:
    rows = []
    for item in range(min(instance.n_items, SHOWN_ITEMS)):
        values = log.values[~np.isnan(log.values[:, item]), item]
        costs = log.costs[~np.isnan(log.costs[:, item]), item]
        row = [instance.item_name(item), f"{len(costs):,}", f"{len(costs) - len(values):,}"]
        money = instance.money
        for numbers, currency in ((values, money.value_currency), (costs, money.cost_currency)):
            row.append(
                with_currency(as_amount(float(np.median(numbers))), currency)
                if len(numbers)
                else "-"
            )
        rows.append(row)
    return rows


def _show_scoring(log: RunLog) -> None:
    """Print how a log is scored, and what `auto` chose."""
    from ..runs.method_choice import verdict  # slow to import, and a table needs none of it

    assert log.validation is not None
    n_cases, n_items = log.costs.shape
    best = "lowest" if log.lower_is_better else "highest"
    scoring = "The values add up" if log.payoff == "sum" else f"Only the {best} value counts"
    size = f"{counted(n_cases, 'case')} and {counted(n_items, 'item')}"
    print(f"\nThe log has {size}. {scoring}, and a run that overruns the budget pays nothing.")
    print(f"For auto, {verdict(log.validation, log.validation.budget)}.")
