"""What `cssmp advise` prints, and how it asks for outcomes."""

import shlex
import sys
from contextlib import suppress
from dataclasses import replace

from cssmp_agents.assumptions import has_restrictions
from cssmp_agents.cli.output import print_to_stderr, show_table
from cssmp_env import InputError, Instance
from cssmp_env.reasons import listed
from cssmp_env.utils.text import as_amount, printable

from ..advice import Advice, Candidate, Opening
from ..advice.names import possible_states
from .consultation import Consultation

HELP = (
    "Type the outcome of that pick, or ITEM=STATE if you picked another.\n"
    "Or: skip (that item is not to be had), undo, quit."
)
RUN_HELP = (
    "Type what you measured, as in 0.83@1.7 or failed@3, or ITEM=0.83@1.7 if you ran another.\n"
    "Or: skip (that item is not to be had), undo, quit."
)


def show_advice(consultation: Consultation, advice: Advice) -> None:
    """Print where the episode stands, and then the next pick or why to stop."""
    instance = consultation.instance
    decimals = instance.cost_decimals
    budget = instance.budget / 10**decimals
    if instance.run_log is None:
        print(
            f"Value so far {as_amount(advice.value, digits=6)}; "
            f"budget left {advice.budget_left:,.{decimals}f} of {budget:,.{decimals}f}."
        )
    else:
        remaining_budget = as_amount(advice.budget_left, digits=6)
        print(
            f"{_result_of_runs(instance.run_log.payoff, advice)}; "
            f"budget left {remaining_budget} of {as_amount(budget, digits=6)}."
        )

    if advice.changes:
        print("The outcomes so far have changed these chances:")
    for change in advice.changes:
        outcome = printable(f"{change.item}, {change.state}")
        print(f"  {outcome}: from {change.before:.0%} to {change.now:.0%}")

    if advice.pick is None:
        print(_reason_to_stop(consultation, advice))
        return
    headline = f"Next pick: {printable(advice.pick.item)}"
    if advice.pick.is_for_information:
        headline += ", mainly for what it tells of the other items"
    print(headline)
    for consequence in _consequences(advice.pick):
        print(f"  {printable(consequence)}")
    print()
    _show_candidates(instance, advice.pick, advice.runners_up)


def run_dialogue(consultation: Consultation, advice: Advice, command: list[str]) -> None:
    """Ask for outcomes until the agent stops or the user leaves, then say how to come back.

    Args:
        consultation: The entries so far, to which the user's answers are added.
        advice: The advice that has just been shown.
        command: The words that start this consultation, without its entries.
    """
    if sys.stdin.isatty():
        with suppress(ImportError):
            import readline  # noqa: F401  (importing it gives input() line editing)
    try:
        if advice.pick is not None:
            print(f"\n{_help_for(consultation)}")
        while advice.pick is not None:
            goes_on = _ask_about(consultation, advice.pick.index)
            if not goes_on:
                break
            advice = consultation.advice()
            print()
            show_advice(consultation, advice)
    except EOFError:
        print()
    finally:
        if consultation.entries:
            print(f"\nTo come back to this point: {_resume_command(consultation, command)}")


def _help_for(consultation: Consultation) -> str:
    return HELP if consultation.instance.run_log is None else RUN_HELP


def _result_of_runs(payoff: str, advice: Advice) -> str:
    value = as_amount(advice.value, digits=6)
    if payoff == "sum":
        return f"Value so far {value}"
    if advice.best_item is None:
        return "No result yet"
    return f"Best value so far {value}, from {printable(advice.best_item)}"


def _consequences(pick: Candidate) -> list[str]:
    """Return sentences on what a pick opens and what it excludes."""
    alike: dict[Opening, list[str]] = {}  # the items, by all else that is said of them
    for opening in pick.opens:
        alike.setdefault(replace(opening, item=""), []).append(opening.item)

    sentences = []
    for opening, items in alike.items():
        subject = "It"
        if opening.states:
            subject = (
                f"If it turns out {listed(opening.states, 'or')} ({opening.probability:.0%}), it"
            )
        if opening.also_requires:
            subject += f" and {listed(opening.also_requires, 'and')} together"
        verb = "open" if opening.also_requires else "opens"
        sentences.append(f"{subject} {verb} {listed(items, 'and')}.")
    if pick.excludes:
        sentences.append(f"It rules out {listed(pick.excludes, 'and')}.")
    return sentences


def _show_candidates(
    instance: Instance, pick: Candidate, runners_up: tuple[Candidate, ...]
) -> None:
    can_overflow = instance.overflow != "forbid" or instance.run_log is not None
    header = ["", "item", "expected gain", "expected cost", "worst cost"]
    if instance.run_log is not None:
        header[-1] = "worst past cost"
    if can_overflow:
        header.append("chance of overflow")

    decimals = instance.cost_decimals
    mean_decimals = max(decimals, 1)  # a mean of whole numbers need not be whole
    rows = []
    for candidate in (pick, *runners_up):
        row = [
            "pick" if candidate is pick else "or",
            candidate.item,
            as_amount(candidate.expected_gain),
            f"{candidate.expected_cost:,.{mean_decimals}f}",
            f"{candidate.worst_cost:,.{decimals}f}",
        ]
        if can_overflow:
            row.append(f"{candidate.overflow_chance:.0%}")
        rows.append(row)
    show_table(header, rows, left=2)


def _reason_to_stop(consultation: Consultation, advice: Advice) -> str:
    if advice.overflowed:
        return (
            "Stop: the last pick cost more than was left, "
            "so it paid nothing and the budget is gone."
        )
    if consultation.has_legal_item():
        return "Stop here: some items still fit, but the agent expects no gain from going on."
    if consultation.instance.run_log is not None:
        return "Stop: by their past costs, none of the items that are left fits."
    if has_restrictions(consultation.instance):
        return "Stop: no item is left that both the budget and the rules allow."
    if consultation.instance.overflow == "forbid":
        return "Stop: no item is left whose worst-case cost fits."
    return "Stop: no item is left whose cheapest cost fits."


def _ask_about(consultation: Consultation, item: int) -> bool:
    """Read answers until one changes the entries. Return False if the user leaves instead."""
    state_names = list(possible_states(consultation.instance, item))
    choices = consultation.choices(item)
    prompt = printable(f"{consultation.instance.item_name(item)} ({choices})> ")
    lowercase_states = {name.lower() for name in state_names}

    while True:
        answer = input(prompt).strip()
        keyword = answer.lower()
        if keyword in lowercase_states:
            keyword = ""  # a state may be called "quit"

        if keyword in ("quit", "q", "exit"):
            return False
        if keyword == "skip":
            consultation.rule_out(item)
            return True
        if keyword == "undo":
            if _try_to_undo(consultation):
                return True
        elif not answer or keyword in ("help", "?"):
            print(_help_for(consultation))
        elif _try_to_record(consultation, answer, item):
            return True


def _try_to_undo(consultation: Consultation) -> bool:
    if not consultation.entries:
        print("There is nothing to undo.")
        return False
    entry = consultation.undo()
    print(f"Undid {printable(consultation.format_entry(entry))}.")
    return True


def _try_to_record(consultation: Consultation, answer: str, item: int) -> bool:
    try:
        entry = consultation.record(answer, suggested=item)
    except InputError as error:
        sentence = str(error)
        if not sentence.endswith((".", "?")):
            sentence += "."
        print_to_stderr(f"{sentence} Nothing was recorded.")
        return False
    print(f"Recorded {printable(consultation.format_entry(entry))}.")
    return True


def _resume_command(consultation: Consultation, command: list[str]) -> str:
    words = [*command, "--interactive"]
    for entry in consultation.entries:
        flag = "--without" if entry.state_name is None else "--seen"
        words.append(f"{flag}={consultation.format_entry(entry)}")
    return printable(shlex.join(words))
