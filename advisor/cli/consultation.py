"""What `cssmp advise` remembers: the user's entries so far, and the agent to ask."""

from typing import NamedTuple

from cssmp_agents.base import Agent
from cssmp_env import InputError, Instance
from cssmp_env.utils.text import short_repr

from ..advice import Advice, advise
from ..advice.measurements import case_after, constant_cost, measurement_of
from ..advice.names import find_item, find_state, possible_states
from ..advice.situation import situation_after, without_items

MAX_STATES_IN_PROMPT = 12


class Entry(NamedTuple):
    """One thing that the user has reported: an item's outcome, or that it is not available."""

    item: int
    state_name: str | None  # None if the item is ruled out


class Consultation:
    """The entries so far, and an agent to ask about them.

    Attributes:
        instance: The instance, with all its items.
        entries: What the user has reported, in order.
    """

    def __init__(
        self,
        instance: Instance,
        agent: Agent,
        runners_up: int,
        seed: int,
        time_limit: float | None = None,
    ) -> None:
        self.instance = instance
        self.entries: list[Entry] = []
        self._agent = agent
        self._runners_up = runners_up
        self._seed = seed
        self._time_limit = time_limit
        # An agent plans again for each new Instance object, so these are kept.
        self._instances_by_ruled_out: dict[tuple[int, ...], Instance] = {}

    def advice(self) -> Advice:
        """Ask the agent for the next pick."""
        return advise(
            self._available_instance(),
            self._picks(),
            self._agent,
            runners_up=self._runners_up,
            seed=self._seed,
            time_limit=self._time_limit,
        )

    def has_legal_item(self) -> bool:
        """Return whether any available item could still be picked."""
        situation = situation_after(self.instance, self._picks())
        return bool(self._available_instance().legal(situation.states).any())

    def record(self, text: str, suggested: int | None = None) -> Entry:
        """Add a pick and its outcome.

        Args:
            text: "ITEM=STATE", or only a state of the suggested item.
            suggested: The item that the user was asked about, if any.

        Returns:
            The new entry.

        Raises:
            InputError: The text is faulty, or the pick cannot have happened. Nothing is changed.
        """
        if suggested is not None and self._is_state_alone(text, suggested):
            item = suggested
            state_text = text
        else:
            item, state_text = split_pick(self.instance, text)
        state_name = self._checked_outcome(item, state_text)

        # The item may have been ruled out before.
        self.entries = [entry for entry in self.entries if entry.item != item]
        self.entries.append(Entry(item, state_name))
        return self.entries[-1]

    def rule_out(self, name: str | int) -> None:
        """Add that an unpicked item is not available."""
        item = find_item(self.instance, name)
        if item in dict(self._picks()):
            item_name = short_repr(self.instance.item_name(item))
            raise InputError(f"{item_name} is picked already, so it cannot be ruled out.")
        self.entries.append(Entry(item, state_name=None))

    def undo(self) -> Entry:
        """Remove the last entry, and return it."""
        return self.entries.pop()

    def format_entry(self, entry: Entry) -> str:
        """Return "ITEM=STATE" for a pick, and "ITEM" for an item that is ruled out."""
        item_name = self.instance.item_name(entry.item)
        if entry.state_name is None:
            return item_name
        return f"{item_name}={entry.state_name}"

    def choices(self, item: int) -> str:
        """Return what the user may answer about an item, for a prompt."""
        state_names = list(possible_states(self.instance, item))
        return " / ".join(state_names[:MAX_STATES_IN_PROMPT])

    def _checked_outcome(self, item: int, text: str) -> str:
        """Return an outcome in its usual spelling, if it can follow the picks so far."""
        state_name = self.instance.state_name(item, find_state(self.instance, item, text))
        situation_after(self.instance, [*self._picks(), (item, state_name)])
        return state_name

    def _picks(self) -> list[tuple[int, str]]:
        return [(item, state_name) for item, state_name in self.entries if state_name is not None]

    def _ruled_out(self) -> tuple[int, ...]:
        return tuple(entry.item for entry in self.entries if entry.state_name is None)

    def _available_instance(self) -> Instance:
        ruled_out = self._ruled_out()
        if ruled_out not in self._instances_by_ruled_out:
            self._instances_by_ruled_out[ruled_out] = without_items(self.instance, list(ruled_out))
        return self._instances_by_ruled_out[ruled_out]

    def _is_state_alone(self, text: str, item: int) -> bool:
        return "=" not in text or text in possible_states(self.instance, item)


class RunConsultation(Consultation):
    """The same for an instance with a run log, whose outcomes are measured values and costs."""

    def advice(self) -> Advice:
        """Ask the agent for the next pick."""
        return advise(
            self.instance,
            self._picks(),
            self._agent,
            without=self._ruled_out(),
            runners_up=self._runners_up,
            seed=self._seed,
            time_limit=self._time_limit,
        )

    def has_legal_item(self) -> bool:
        """Return whether any available item has ever cost as little as remains."""
        assert self.instance.run_log is not None
        case = case_after(self.instance, self._picks(), self._ruled_out())
        has_fitted = case.terms.fits(self.instance.run_log.costs, case.remaining_budget).any(axis=0)
        return bool((case.legal() & has_fitted).any())

    def choices(self, item: int) -> str:
        """Return what the user may answer about an item, for a prompt."""
        return "VALUE@COST" if constant_cost(self.instance, item) is None else "VALUE"

    def _checked_outcome(self, item: int, text: str) -> str:
        outcome = str(measurement_of(self.instance, item, text))
        case_after(self.instance, [*self._picks(), (item, outcome)])
        return outcome


def split_pick(instance: Instance, text: str) -> tuple[int, str]:
    """Split "ITEM=STATE" at the first "=" that follows an item, since names may hold one."""
    failure = InputError(f"expected ITEM=STATE, found {short_repr(text)}.")
    for position, character in enumerate(text):
        if character != "=":
            continue
        try:
            item = find_item(instance, text[:position].strip())
        except InputError as error:
            failure = error
        else:
            return item, text[position + 1 :]
    raise failure
