"""What `cssmp advise` remembers, what it prints, and how it asks for outcomes."""

import shlex
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from cssmp_agents.amounts import as_amount, with_decimals
from cssmp_agents.assumptions import has_restrictions
from cssmp_agents.base import Agent
from cssmp_agents.cli.output import print_to_stderr, show_table
from cssmp_env import InputError, Instance
from cssmp_env.reasons import listed_names
from cssmp_env.utils.text import printable

from ..advice import Advice, Candidate, Opening, advise
from ..advice.measurements import constant_cost, episode_after_runs, measurement_of
from ..advice.seen import (
    find_item,
    find_state,
    possible_states,
    split_pick,
    state_after,
    without_items,
)
from ..notation import amount, cost_text, in_users_units, quoted_item, with_currency


class Consultation:
    """What the user has reported so far, and an agent to ask about it.

    Attributes:
        instance: The instance, with all its items.
        entries: In order, each item with its outcome, or with None if it is ruled out.
    """

    def __init__(
        self, instance: Instance, agent: Agent, runners_up: int, seed: int, time_limit: float | None
    ) -> None:
        self.instance = instance
        self.entries: list[tuple[int, str | None]] = []
        self._advise = partial(
            advise, agent=agent, runners_up=runners_up, seed=seed, time_limit=time_limit
        )
        # An agent plans again for each new Instance object, so these are kept.
        self._instance_without = cache(partial(without_items, instance))

    def advice(self) -> Advice:
        """Ask the agent for the next pick."""
        if self.instance.run_log is None:
            return self._advise(self._instance_without(self._ruled_out()), self._picks())
        return self._advise(self.instance, self._picks(), without=self._ruled_out())

    def has_legal_item(self) -> bool:
        """Return whether an available item still fits, in a run log by its past costs."""
        log = self.instance.run_log
        if log is None:
            states = state_after(self.instance, self._picks()).states
            return bool(self._instance_without(self._ruled_out()).legal(states).any())
        episode = episode_after_runs(self.instance, self._picks(), self._ruled_out())
        has_fitted = episode.terms.fits(log.costs, episode.remaining_budget).any(axis=0)
        return bool((episode.legal() & has_fitted).any())

    def record(self, text: str, suggested: int | None = None) -> None:
        """Add a pick and its outcome.

        Args:
            text: "ITEM=STATE", or only a state of the suggested item.
            suggested: The item that the user was asked about, if any.

        Raises:
            InputError: The text is faulty, or the pick cannot have happened. Nothing is changed.
        """
        instance = self.instance
        item = suggested
        if item is None or ("=" in text and text not in possible_states(instance, item)):
            item, text = split_pick(instance, text)
        if instance.run_log is None:
            outcome = instance.state_name(item, find_state(instance, item, text))
            state_after(instance, [*self._picks(), (item, outcome)])
        else:
            outcome = str(measurement_of(instance, item, text))
            episode_after_runs(instance, [*self._picks(), (item, outcome)])

        # The item may have been ruled out before.
        self.entries = [(other, known) for other, known in self.entries if other != item]
        self.entries.append((item, outcome))

    def rule_out(self, name: str | int) -> None:
        """Add that an unpicked item is not available."""
        item = find_item(self.instance, name)
        if item in dict(self._picks()):
            quoted = quoted_item(self.instance, item)
            raise InputError(f"{quoted} is picked already, so it cannot be ruled out.")
        self.entries.append((item, None))

    def format_entry(self, item: int, outcome: str | None) -> str:
        """Return "ITEM=STATE" for a pick, and "ITEM" for an item that is ruled out."""
        item_name = self.instance.item_name(item)
        return item_name if outcome is None else f"{item_name}={outcome}"

    def _picks(self) -> list[tuple[int, str]]:
        return [(item, outcome) for item, outcome in self.entries if outcome is not None]

    def _ruled_out(self) -> tuple[int, ...]:
        return tuple(item for item, outcome in self.entries if outcome is None)


def show_advice(consultation: Consultation, advice: Advice) -> None:
    """Print where the episode stands, and then the next pick or why to stop."""
    instance = consultation.instance
    print(_standing(instance, advice))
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
            print(f"\n{_help_for(consultation.instance)}")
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


def _help_for(instance: Instance) -> str:
    answer = "the outcome of that pick, or ITEM=STATE if you picked another"
    if instance.run_log is not None:
        answer = (
            "what you measured, as in 0.83@1.7 or failed@3, or ITEM=0.83@1.7 if you ran another"
        )
    return f"Type {answer}.\nOr: skip (that item is not to be had), undo, quit."


def _standing(instance: Instance, advice: Advice) -> str:
    """Return a line on the value and the budget."""
    left = cost_text(instance, advice.budget_left)
    budget = cost_text(instance, in_users_units(instance, instance.budget))
    value = with_currency(as_amount(advice.value, digits=6), instance.money.value_currency)
    result = f"{'Profit' if instance.money.costs_subtracted else 'Value'} so far {value}"
    if instance.run_log is not None:
        if advice.best_item is not None:
            result = f"Best value so far {value}, from {printable(advice.best_item)}"
        elif instance.run_log.payoff == "best":
            result = "No result yet"
    return f"{result}; budget left {left} of {budget}."


def _consequences(pick: Candidate) -> list[str]:
    """Return sentences on what a pick opens and what it excludes."""
    alike: dict[Opening, list[str]] = {}  # the items, by all else that is said of them
    for opening in pick.opens:
        alike.setdefault(replace(opening, item=""), []).append(opening.item)

    sentences = []
    for opening, items in alike.items():
        subject = "It"
        if opening.states:
            states = listed_names(opening.states, "or")
            subject = f"If it turns out {states} ({opening.probability:.0%}), it"
        if opening.also_requires:
            subject += f" and {listed_names(opening.also_requires, 'and')} together"
        verb = "open" if opening.also_requires else "opens"
        sentences.append(f"{subject} {verb} {listed_names(items, 'and')}.")
    if pick.excludes:
        sentences.append(f"It rules out {listed_names(pick.excludes, 'and')}.")
    return sentences


def _show_candidates(
    instance: Instance, pick: Candidate, runners_up: tuple[Candidate, ...]
) -> None:
    can_overflow = instance.overflow != "forbid" or instance.run_log is not None
    gain = "profit" if instance.money.costs_subtracted else "gain"
    header = ["", "item", f"expected {gain}", "expected cost", "worst cost"]
    if instance.run_log is not None:
        header[-1] = "worst past cost"
    if can_overflow:
        header.append("chance of overflow")

    rows = []
    for candidate in (pick, *runners_up):
        row = [
            "pick" if candidate is pick else "or",
            candidate.item,
            with_currency(as_amount(candidate.expected_gain), instance.money.value_currency),
            _mean_cost_text(instance, candidate.expected_cost),
            cost_text(instance, candidate.worst_cost),
        ]
        if can_overflow:
            row.append(f"{candidate.overflow_chance:.0%}")
        rows.append(row)
    show_table(header, rows, left=2)


def _mean_cost_text(instance: Instance, cost: float) -> str:
    if instance.money.cost_currency:
        return amount(cost, currency=instance.money.cost_currency)
    decimals = instance.cost_decimals
    return with_decimals(cost, max(decimals, 2) if decimals else 1)  # a mean need not be whole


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
    instance = consultation.instance
    state_names = list(possible_states(instance, item))
    if instance.run_log is None:
        choices = " / ".join(state_names[:12])
    else:
        choices = "VALUE@COST" if constant_cost(instance, item) is None else "VALUE"
    prompt = printable(f"{instance.item_name(item)} ({choices})> ")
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
            print(_help_for(instance))
        elif _try_to_record(consultation, answer, item):
            return True


def _try_to_undo(consultation: Consultation) -> bool:
    if not consultation.entries:
        print("There is nothing to undo.")
        return False
    entry = consultation.entries.pop()
    print(f"Undid {printable(consultation.format_entry(*entry))}.")
    return True


def _try_to_record(consultation: Consultation, answer: str, item: int) -> bool:
    try:
        consultation.record(answer, suggested=item)
    except InputError as error:
        sentence = str(error)
        if not sentence.endswith((".", "?")):
            sentence += "."
        print_to_stderr(f"{sentence} Nothing was recorded.")
        return False
    print(f"Recorded {printable(consultation.format_entry(*consultation.entries[-1]))}.")
    return True


def _resume_command(consultation: Consultation, command: list[str]) -> str:
    words = [*command, "--interactive"]
    for item, outcome in consultation.entries:
        flag = "--without" if outcome is None else "--seen"
        words.append(f"{flag}={consultation.format_entry(item, outcome)}")
    return printable(shlex.join(words))
