"""What a cell's text stands for: an item, a state, a gap or a word for how a run ended."""

import difflib
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cssmp_env import Instance
from cssmp_env.errors import FixableError, InputError
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import label_key, name_key, short_repr

from .cells import CoveredCell, Row, as_text, quoted_list
from .columns import TYPO_SIMILARITY
from .sheet import Sheet

Marks = Mapping[str, str | None]  # what a text stands for: a state, an item, or None for a gap

GAP = 0  # in place of a state that was not recorded
GAP_MARKS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "?", "unknown", "missing")
# People write these for "it did not work" as often as for "it was not tried".
AMBIGUOUS_MARKS = ("-", "--", "---", "–", "—", "−", "none")

FAILED = "failed"
TRUE_WORDS = frozenset(
    {"true", "t", "yes", "y", "ok", "success", "successful", "succeeded", "solved", "correct"}
    | {"pass", "passed", "done", "finished", "complete", "completed"}
)
FALSE_WORDS = frozenset({"false", "f", "no", "n", "unsolved", "incorrect", "wrong"})
TIMEOUT_WORDS = frozenset(
    {"timeout", "time out", "time-out", "timed out", "timed_out", "to", "t/o", "t.o.", "tle"}
    | {"timelimit", "time limit", "time_limit", "inf"}
)
FAILURE_WORDS = TIMEOUT_WORDS | frozenset(
    {FAILED, "fail", "failure", "error", "crash", "crashed", "killed", "aborted", "dnf", "-inf"}
    | {"memout", "oom", "mo", "m/o", "mle", "out of memory"}
)
# A solver's verdicts on a problem that it has settled, whichever way.
SOLVED_WORDS = frozenset(
    {"sat", "unsat", "satisfiable", "unsatisfiable", "optimal", "optimum", "optimum found"}
)

MAX_UNKNOWN_MARKS = 20
MAX_OFFERED_STATES = 6
MAX_CHECKED_NAMES = 100  # of a file, for typos
MAX_COMPARED_NAMES = 2000  # with each of those
# Gaps are suspect if a state never comes up, and they are at least this many and this share.
SUSPECT_GAPS = 10
SUSPECT_GAP_SHARE = 0.2


class Names:
    """Finds a name's position in a list, however a user spells it.

    Args:
        names: The list.
        *spellings: Functions that give the same text for spellings of one name. An earlier one
            beats a later one, and so does an earlier name.
    """

    def __init__(self, names: Sequence[str], *spellings: Callable[[str], str]) -> None:
        self._spellings = spellings
        self._positions: dict[str, int] = {}
        for spelling in spellings:
            for position, name in enumerate(names):
                self._positions.setdefault(spelling(name), position)

    def find(self, text: str) -> int | None:
        """Return the position of the name that a text spells, or None."""
        for spelling in self._spellings:
            position = self._positions.get(spelling(text))
            if position is not None:
                return position
        return None


def checked_marks(marks: Marks | None) -> dict[str, str | None]:
    """Return the `marks` argument as a dict."""
    if not isinstance(marks, Mapping | None):
        raise InputError(f"marks must map texts to their meanings, not be {short_repr(marks)}")
    return dict(marks or {})


@dataclass
class _Mark:
    """A text that is no state, the place where it first came up, and the items that have it."""

    text: str
    place: str
    items: list[int] = field(default_factory=list)


class Labels:
    """Reads the names of items and states, and keeps track of the texts that are neither.

    Args:
        items: The items' names.
        states: For each item, the names of its states in order.
        marks: What the user says that other texts stand for.
    """

    def __init__(
        self, items: Sequence[str], states: Sequence[Sequence[str]], marks: Marks | None
    ) -> None:
        self.items = items
        self.states = states
        self._given_marks = checked_marks(marks)
        self._meanings = {
            label_key(as_text(str(text))): None if meaning is None else str(meaning)
            for text, meaning in self._given_marks.items()
        }
        self._item_names = Names(items, str, label_key)
        self._state_names = [Names(names, str, label_key, _state_key) for names in states]
        self._state_keys = set(map(_state_key, set(itertools.chain.from_iterable(states))))
        self._state_by_text: list[dict[str, int]] = [{} for _ in items]  # a cache
        self._recorded_keys: set[str] = set()
        self._unknown_marks: dict[str, _Mark] = {}
        self._assumed_gaps: dict[str, _Mark] = {}

    @classmethod
    def of_instance(cls, instance: Instance, marks: Marks | None) -> "Labels":
        """Return an instance's labels, without the states that only pad an item to B."""
        states = []
        for item in range(instance.n_items):
            n_named = len(instance.state_names[item]) if instance.state_names else instance.n_states
            last_possible = int(np.flatnonzero(instance.probabilities[item])[-1]) + 1
            n_states = max(n_named, last_possible)
            states.append([instance.state_name(item, state + 1) for state in range(n_states)])
        return cls([instance.item_name(item) for item in range(instance.n_items)], states, marks)

    def find_item(self, text: str) -> int | None:
        """Return the item that a text names, or None."""
        item = self._item_names.find(text)
        if item is None:
            meaning = self._meanings.get(label_key(text))
            if meaning is not None:
                return self._item_names.find(meaning)
        return item

    def is_state(self, text: str) -> bool:
        """Return whether a text names a state of some item."""
        if _state_key(text) in self._state_keys:
            return True
        meaning = self._meanings.get(label_key(text)) or ""
        return _state_key(meaning) in self._state_keys

    def has_items(self, texts: Iterable[str]) -> bool:
        """Return whether some of these texts names an item."""
        return any(self.find_item(text) is not None for text in set(texts))

    def has_states(self, texts: Iterable[str]) -> bool:
        """Return whether some of these texts names a state."""
        return any(map(self.is_state, set(texts)))

    def is_record(self, texts: Iterable[str]) -> bool:
        """Return whether a row holds a state, and so is data and no header."""
        return any(self.is_state(text) and self.find_item(text) is None for text in texts)

    def read_state(self, item: int, sheet: Sheet, row: Row, column: int) -> int:
        """Return the state in a cell, counted from 1, or GAP.

        A text that is no state counts as a gap until `check_marks` refuses it, so that one message
        can settle all such texts.
        """
        text = sheet.text(row, column)
        cell = row.cells[column]
        if isinstance(cell, CoveredCell) and self.is_state(cell.caption):
            text = as_text(cell.caption)
        known = self._state_by_text[item]
        if text not in known:
            known[text] = self.resolve(item, text, sheet.place(row.number, column))
        return known[text]

    def resolve(self, item: int, text: str, place: str) -> int:
        """Return the state that a text stands for, or GAP. Messages name the `place`."""
        key = label_key(text)
        position = self._state_names[item].find(text)
        if position is None and key in self._meanings:
            meaning = self._meanings[key]
            if meaning is None:
                return GAP
            position = self._state_names[item].find(meaning)
            if position is None:
                raise InputError(f"{place}: {self._unknown_state(item, meaning)}")
        if position is not None:
            self._recorded_keys.add(label_key(self.states[item][position]))
            return position + 1
        marks = self._assumed_gaps if key in GAP_MARKS else self._unknown_marks
        marks.setdefault(key, _Mark(text, place)).items.append(item)
        if len(self._unknown_marks) > MAX_UNKNOWN_MARKS:
            first = next(iter(self._unknown_marks.values()))
            raise InputError(f"{first.place}: {self._unknown_state(first.items[0], first.text)}")
        return GAP

    def check_marks(self, n_gaps: int, n_cells: int) -> None:
        """Ask about the texts that were no states, and about gaps that seem to stand for one."""
        if self._unknown_marks:
            raise self._ask_about_unknown_marks()
        if not self._assumed_gaps:
            return
        mark = self._assumed_gaps.get("") or next(iter(self._assumed_gaps.values()))
        unseen = [
            name
            for name in self._shared_states(mark.items)
            if label_key(name) not in self._recorded_keys
        ]
        are_many = n_gaps >= max(SUSPECT_GAPS, SUSPECT_GAP_SHARE * n_cells)
        if unseen and (len(self._recorded_keys) == 1 or are_many):
            subject = short_repr(mark.text) if mark.text else "an empty or absent entry"
            gap_texts = [gap.text for gap in self._assumed_gaps.values()]
            raise FixableError(
                f"{mark.place}: the file never has the state {quoted_list(unseen)}. "
                f"Does {subject} mean that, or a gap, where nothing was recorded?",
                *(self.remedy({mark.text: name}) for name in unseen[:MAX_OFFERED_STATES]),
                self.remedy(dict.fromkeys(gap_texts)),
            )

    def misspelled_item(self, text: str, among: Iterable[int]) -> int | None:
        """Return the one of these items that a text may misspell, unless the user has marked it."""
        if label_key(text) in self._meanings:
            return None
        by_name = {name_key(self.items[item]): item for item in among}
        names = list(by_name)[:MAX_COMPARED_NAMES]
        close = difflib.get_close_matches(name_key(text), names, n=1, cutoff=TYPO_SIMILARITY)
        return by_name[close[0]] if close else None

    def remedy(self, marks: Marks) -> dict[str, object]:
        """Return the `marks` argument that adds these, and keeps what the user gave."""
        return {"marks": {**self._given_marks, **marks}}

    def _ask_about_unknown_marks(self) -> FixableError:
        marks = list(self._unknown_marks.values())
        first = marks[0]
        if label_key(first.text) in AMBIGUOUS_MARKS:
            alike = [mark for mark in marks if label_key(mark.text) in AMBIGUOUS_MARKS]
            problem = (
                f"what does {short_repr(first.text)} mean? "
                "It may be a state, or a gap, where nothing was recorded"
            )
        else:
            alike = [first]
            problem = str(self._unknown_state(first.items[0], first.text)).removesuffix(".")
        problem = f"{first.place}: {problem}"
        translation = self._translate_truth_values(marks)
        if translation:
            return FixableError(problem, self.remedy(translation))
        if len(marks) > len(alike):
            others = [mark.text for mark in marks if mark not in alike]
            problem += f". These are no states either: {quoted_list(others)}"
        states = self._shared_states([item for mark in alike for item in mark.items])
        states.sort(key=lambda name: label_key(name) in self._recorded_keys)
        texts = [mark.text for mark in alike]
        meanings: list[str | None] = [*states[:MAX_OFFERED_STATES]]
        has_other_outcomes = self._recorded_keys or len(marks) > len(alike)
        if has_other_outcomes:
            meanings.append(None)
        return FixableError(problem, *(self.remedy(dict.fromkeys(texts, one)) for one in meanings))

    def _translate_truth_values(self, marks: list[_Mark]) -> dict[str, str]:
        """Map marks such as TRUE and FALSE to states such as yes and no, if that settles all."""
        if any(key.isdigit() and key not in ("0", "1") for key in self._meanings):
            return {}  # where 2 stands for a state, 1 is no truth value
        translation = {}
        for mark in marks:
            key = label_key(mark.text)
            synonyms = TRUE_WORDS | {"1"}
            if key not in synonyms:
                synonyms = FALSE_WORDS | {"0", "failure"}
            states = [one for one in self._shared_states(mark.items) if label_key(one) in synonyms]
            if key not in synonyms or len(states) != 1:
                return {}
            translation[mark.text] = states[0]
        return translation

    def _shared_states(self, items: list[int]) -> list[str]:
        """Return the names of the states that all these items have."""
        return [
            name
            for name in self.states[items[0]]
            if all(self._state_names[item].find(name) is not None for item in items)
        ]

    def _unknown_state(self, item: int, text: str) -> InputError:
        return unknown_name_error(
            f"state of {short_repr(self.items[item])}:", text, self.states[item]
        )


@functools.lru_cache(maxsize=1024)  # most items have the same states
def _state_key(text: str) -> str:
    """Return a state's `label_key`, under which 1.5, 1.50 and 1,5 are the same too."""
    # Three decimals are left alone, since they may be a group of thousands.
    number = re.fullmatch(r"(?P<whole>-?\d+)[.,](?P<decimals>\d{1,2}|\d{4,})", text, re.ASCII)
    if number is None:
        return label_key(text)
    decimals = number["decimals"].rstrip("0")
    return label_key(f"{number['whole']}.{decimals}".removesuffix("."))
