"""The dialogue of `cssmp advise`."""

import shlex
import sys
from contextlib import suppress
from typing import Any

from cssmp_env import InputError, Instance
from cssmp_env.utils.text import as_amount, printable, shown

from ..advice import (
    Advice,
    advise,
    find_item,
    find_state,
    possible_states,
    realization_of,
    ruled_out,
)
from .output import show_table, tell

HELP = "Type the outcome of that pick, or ITEM=STATE if you picked another.\n"
HELP += "Or: skip (that item is not to be had), undo, quit."


class Consultation:
    """The picks so far, and an agent to ask."""

    def __init__(self, instance: Instance, agent: Any, runners_up: int, seed: int) -> None:
        self._instance, self._agent, self._runners_up, self._seed = (
            instance,
            agent,
            runners_up,
            seed,
        )
        self._entries: list[
            tuple[int, str | None]
        ] = []  # an item and its state, or None if it was ruled out
        self._offers: dict[
            tuple[int, ...], Instance
        ] = {}  # kept, so that the agent plans again only after a skip

    @property
    def _seen(self) -> list[tuple[int, str]]:
        return [(item, state) for item, state in self._entries if state is not None]

    def _on_offer(self) -> Instance:
        skipped = tuple(item for item, state in self._entries if state is None)
        if skipped not in self._offers:
            self._offers[skipped] = ruled_out(self._instance, list(skipped))
        return self._offers[skipped]

    def advice(self) -> Advice:
        return advise(
            self._on_offer(), self._seen, self._agent, runners_up=self._runners_up, seed=self._seed
        )

    def rule_out(self, name: str | int) -> None:
        item = find_item(self._instance, name)
        if item in dict(self._seen):
            raise InputError(
                f"{shown(self._instance.item_name(item))} is picked already, so it cannot be ruled out."
            )
        self._entries.append((item, None))

    def record(self, entry: str, suggested: int | None = None) -> None:
        """Add "item=state", or a state of the `suggested` item. A faulty entry raises, and changes nothing."""
        instance = self._instance
        if suggested is not None and (
            "=" not in entry or entry in possible_states(instance, suggested)
        ):
            item, state = suggested, entry
        else:
            item, state = self._split(entry)
        pick = item, instance.state_name(item, find_state(instance, item, state))
        realization_of(instance, [*self._seen, pick])
        self._entries = [*(entry for entry in self._entries if entry[0] != item), pick]

    def show(self, advice: Advice) -> None:
        instance, places = self._instance, self._instance.cost_decimals
        left = f"{advice.budget_left:,.{places}f} of {instance.budget / 10**places:,.{places}f}"
        print(f"Value so far {as_amount(advice.value, 6)}; budget left {left}.")
        if advice.changes:
            print("The outcomes so far have changed these chances:")
        for change in advice.changes:
            print(
                printable(
                    f"  {change.item}, {change.state}: from {change.before:.0%} to {change.now:.0%}"
                )
            )
        if advice.pick is None:
            print(self._why_stop(advice))
            return
        reason = ", mainly for what it tells of the other items" * advice.pick.is_for_information
        print(f"Next pick: {printable(advice.pick.item)}{reason}\n")
        rows = [
            [
                rank,
                one.item,
                as_amount(one.expected_gain),
                f"{one.expected_cost:,.{max(places, 1)}f}",
                f"{one.worst_cost:,.{places}f}",
                f"{one.overflow_chance:.0%}",
            ]
            for rank, one in (
                ("pick", advice.pick),
                *(("or", other) for other in advice.runners_up),
            )
        ]
        header = ["", "item", "expected gain", "expected cost", "worst cost", "chance of overflow"]
        columns = len(header) - (instance.overflow == "forbid")
        show_table(header[:columns], [row[:columns] for row in rows], left=2)

    def _why_stop(self, advice: Advice) -> str:
        if advice.overflowed:
            return "Stop: the last pick cost more than was left, so it paid nothing and the budget is gone."
        if self._on_offer().legal(realization_of(self._instance, self._seen)[0]).any():
            return "Stop here: some items still fit, but the agent expects no gain from going on."
        cost = "worst-case" if self._instance.overflow == "forbid" else "cheapest"
        return f"Stop: no item is left whose {cost} cost fits."

    def converse(self, advice: Advice, command: list[str]) -> None:
        """Ask for outcomes until nothing is left or the user leaves, then say how to come back to this point."""
        if sys.stdin.isatty():
            with suppress(ImportError):
                import readline  # noqa: F401  (gives input() line editing)
        try:
            if advice.pick is not None:
                print(f"\n{HELP}")
            while advice.pick is not None and self._ask(advice.pick.index):
                advice = self.advice()
                print()
                self.show(advice)
        except EOFError:
            print()
        finally:
            if self._entries:
                words = [
                    f"--{'seen' if state else 'without'}={self._text(item, state)}"
                    for item, state in self._entries
                ]
                print(
                    f"\nTo come back to this point: {printable(shlex.join([*command, '--interactive', *words]))}"
                )

    def _ask(self, item: int) -> bool:
        """Read until an entry changes the picks; False if the user leaves."""
        states = possible_states(self._instance, item)
        while True:
            entry = input(
                printable(f"{self._instance.item_name(item)} ({' / '.join(list(states)[:12])})> ")
            ).strip()
            word = (
                "" if entry.lower() in map(str.lower, states) else entry.lower()
            )  # a state may be called "quit"
            if word in ("quit", "q", "exit"):
                return False
            if word == "undo" and self._entries:
                print(f"Undid {printable(self._text(*self._entries.pop()))}.")
                return True
            if word == "skip":
                self.rule_out(item)
                return True
            if not entry or word in ("undo", "help", "?"):
                print("There is nothing to undo." if word == "undo" else HELP)
                continue
            try:
                self.record(entry, item)
                print(f"Recorded {printable(self._text(*self._entries[-1]))}.")
                return True
            except InputError as error:
                tell(
                    f"{error}{'' if str(error).endswith(('.', '?')) else '.'} Nothing was recorded."
                )

    def _text(self, item: int, state: str | None) -> str:
        return self._instance.item_name(item) + (f"={state}" if state else "")

    def _split(self, entry: str) -> tuple[int, str]:
        """Names may hold "=" themselves, so each one is tried as the divide."""
        failure = InputError(f"expected ITEM=STATE, found {shown(entry)}.")
        for divide in (at for at, character in enumerate(entry) if character == "="):
            try:
                return find_item(self._instance, entry[:divide].strip()), entry[divide + 1 :]
            except InputError as error:
                failure = error
        raise failure
