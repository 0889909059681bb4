"""Gives the columns of any file their roles, and asks where that is in doubt.

The user's word comes first. Any other column gets a role by its title, whose case, spacing,
punctuation and unit do not count. A question shows the columns with some of their values, and
offers only those answers that the file supports.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from cssmp_env.errors import FixableError, InputError
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import name_key, short_repr

from .cells import has_figures, quoted_list, title_key
from .sheet import MAX_CAPTION_ROWS, Sheet
from .source import ColumnRequest, FileReading, Listener, is_position

Choice = Mapping[str, int | list[int]]  # the positions of columns, by role

MAX_CHOICES = 4  # that a question offers
SHOWN_COLUMNS = 20
SHOWN_VALUES = 3
BEFORE_REMEDIES = "Say what is meant"  # which a `FixableError` goes on from
TYPO_SIMILARITY = 0.8


class Role(NamedTuple):
    """How to recognize the column that has some role.

    Attributes:
        titles: Regular expressions for the `title_key`s that suggest it, from the surest down.
        fits: Given a column's first texts, whether they suit the role. Such columns come first,
            and any other needs a title of the surest kind.
    """

    titles: Sequence[str]
    fits: Callable[[list[str]], bool] | None = None

    def rank(self, title: str) -> int | None:
        """Return how surely a title suggests the role, where 0 is surest, or else None."""
        key = title_key(title)
        for rank, pattern in enumerate(self.titles):
            if re.fullmatch(pattern, key):
                return rank
        return None

    def matches(self, title: str) -> bool:
        """Return whether a title suggests the role at all."""
        return self.rank(title) is not None


def roles_named(
    texts: Iterable[str], roles: Mapping[str, Role], requested: Mapping[str, str]
) -> set[str]:
    """Return the roles that a row would name if it were the header.

    Args:
        texts: The row.
        roles: The roles to look for.
        requested: The roles that the user gave, from `Source.requested_roles`.
    """
    named = set()
    for text in filter(None, texts):
        requested_role = requested.get(title_key(text))
        named |= {name for name in roles if name == requested_role or roles[name].matches(text)}
    return named


class ColumnRoles:
    """The roles of a sheet's columns. It starts with those that the user gave.

    `roles["cost"]` is the position of that role's column, if `"cost" in roles`.

    Attributes:
        free: The titles of the columns that have no role yet, by position.
        requested: The roles that the user gave to this file's columns.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.free = {column: title for column, title in enumerate(sheet.header) if title}
        self._columns_by_role: dict[str, list[int]] = {}
        self._fallbacks: dict[str, int] = {}
        for request in sheet.source.requests.for_file(sheet.source.name):
            self._grant(request)
        self.requested = set(self._columns_by_role)

    def __contains__(self, role: str) -> bool:
        return role in self._columns_by_role

    def __getitem__(self, role: str) -> int:
        return self._columns_by_role[role][0]

    def get(self, role: str) -> int | None:
        """Return the position of a role's column, or None."""
        columns = self._columns_by_role.get(role)
        return columns[0] if columns else None

    def all_of(self, *roles: str) -> list[int]:
        """Return the positions of all columns that have one of these roles."""
        return [column for role in roles for column in self._columns_by_role.get(role, ())]

    def title(self, role: str) -> str:
        """Return the title of a role's column."""
        return self.sheet.header[self[role]]

    @cached_property
    def sample(self) -> list[list[str]]:
        """The texts of the first rows, column by column."""
        return self.sheet.sample()

    def holds_figures(self, column: int) -> bool:
        """Return whether some cell of a column is a figure."""
        return has_figures(self.sample[column])

    def holds_only_text(self, column: int) -> bool:
        """Return whether a column has entries, and none of them is a figure."""
        return any(self.sample[column]) and not self.holds_figures(column)

    def holds_shares(self, column: int) -> bool:
        """Return whether a column has figures such as 0.3 or 30%, and no larger ones."""
        has_share = any(re.match(r"0[.,]\d|[\d., ]+%$", text) for text in self.sample[column])
        return has_share and not self.exceeds_one(column)

    def exceeds_one(self, column: int) -> bool:
        """Return whether a column plainly holds more than shares."""
        if re.search("%|percent", self.sheet.header[column], re.IGNORECASE):
            return False
        for text in self.sample[column]:
            starts_above_one = re.fullmatch(r"\D{0,4}0*([2-9]|[1-9]\d)[^%/]*", text)
            is_fraction = re.match(r"\D*0?[.,]", text)
            if starts_above_one and not is_fraction:
                return True
        return False

    def is_distinct(self, column: int) -> bool:
        """Return whether each row has an entry of its own in a column."""
        return all(self.sample[column]) and self.rows_differ([column])

    def rows_differ(self, columns: Iterable[int]) -> bool:
        """Return whether no two rows agree in all of these columns."""
        rows = list(zip(*(self.sample[column] for column in columns), strict=True))
        return len(set(rows)) == len(rows)

    def take(self, role: str, column: int) -> None:
        """Give a free column a role."""
        if column not in self.free:
            raise InputError(
                f"the column {short_repr(self.sheet.header[column])} is given two roles"
            )
        del self.free[column]
        self._columns_by_role.setdefault(role, []).append(column)

    def release(self, role: str) -> None:
        """Make a role's columns free again."""
        for column in self._columns_by_role.pop(role):
            self.free[column] = self.sheet.header[column]

    def take_by_title(self, roles: Mapping[str, Role], among: Sequence[int] | None = None) -> None:
        """Give each role that has no column yet to the one whose title suggests it most surely.

        Args:
            roles: The roles, in the order in which they choose.
            among: The columns to consider. By default all free ones.

        Raises:
            FixableError: If several columns have an equal claim.
        """
        for name, role in roles.items():
            if name not in self:
                self.take_only(name, self._best_claims(name, role, among))

    def take_only(self, role: str, rivals: Sequence[int]) -> None:
        """Give a role to the only one of these columns, if any, or ask which one is meant."""
        if len(rivals) > 1:
            titles = " and ".join(short_repr(self.free[column]) for column in rivals)
            choices = [{role: column} for column in rivals]
            raise self.ask(f"the columns {titles} could both be the {role}", choices)
        if rivals:
            self.take(role, rivals[0])

    def all_ways(self, candidates: Mapping[str, Sequence[int]]) -> list[Choice]:
        """Return every way to give each role one of its candidates.

        With a column to spare, or many ways, the file supports no answer, and none is returned.
        """
        if len(set().union(*candidates.values())) != len(candidates):
            return []
        ways: list[Choice] = [
            dict(zip(candidates, columns, strict=True))
            for columns in itertools.product(*candidates.values())
            if len(set(columns)) == len(columns)
        ]
        return ways if len(ways) <= MAX_CHOICES else []

    def require(self, roles: Iterable[str], choices: Callable[[], Sequence[Choice]] = list) -> None:
        """Refuse the file if one of these roles has no column, and offer the choices."""
        missing = [role for role in roles if role not in self]
        if not missing:
            return
        if self.sheet.has_header:
            problem = f"no column is titled {' or '.join(map(short_repr, missing))}"
        else:
            problem = (
                f"no header in the first {MAX_CAPTION_ROWS} rows: "
                f"expected the columns {', '.join(roles)}"
            )
        raise self.ask(problem, choices())

    def ask(
        self, problem: str, choices: Sequence[Choice], *others: dict[str, object]
    ) -> FixableError:
        """Return the error for a problem with the header, with a remedy for each choice.

        It shows each column with some of its values. `others` are further remedies.
        """
        if self.sheet.has_header:
            problem = f"row {self.sheet.header_row}: {problem}"
        remedies = [self.remedy(choice) for choice in choices if choice] + list(others)
        lines = [problem, *self._column_samples()]
        if remedies:
            lines.append(BEFORE_REMEDIES)
        else:
            roles = ", ".join(self.sheet.source.requests.roles_of(self.sheet.source.name))
            lines.append(f"Give columns their roles with `columns={{ROLE: TITLE}}`: {roles}")
        return FixableError("\n".join(lines), *remedies)

    def remedy(self, choice: Choice) -> dict[str, object]:
        """Return the `columns` argument that makes a choice, and keeps what the user gave."""
        titles = {}
        for role, chosen in choice.items():
            columns = [chosen] if isinstance(chosen, int) else chosen
            titles[role] = [self._reference_to(column) for column in columns]
        source = self.sheet.source
        return {"columns": source.requests.with_choice(source.name, titles)}

    def finish(self, may_be_empty: Iterable[str] = ()) -> FileReading:
        """Name the unused columns in a notice, and tell and return how the file is read.

        Args:
            may_be_empty: The roles whose cells a text file may leave out at the end of a row.
        """
        sheet = self.sheet
        required_roles = self._columns_by_role.keys() - {"ignore", *may_be_empty}
        sheet.expect(self.all_of(*required_roles), optional=[*self.free, *self.all_of("topic")])
        role_of = self._role_by_column()
        if self.free:
            sheet.notify(f"these columns were not used: {quoted_list(self.free.values())}")
        if sheet.header and not sheet.header[0] and 0 not in role_of and any(self.sample[0]):
            sheet.notify("the first column has no title, and was not used")

        reading = FileReading(str(sheet.source.path), sheet.name, [])
        for column, title in enumerate(sheet.header):
            role = role_of.get(column, "ignore")
            if role != "ignore":
                reading.columns.append((title, role))
            elif title:
                reading.columns.append((title, "not used"))
        Listener.current().readings.append(reading)
        return reading

    def _role_by_column(self) -> dict[int, str]:
        return {column: role for role in self._columns_by_role for column in self.all_of(role)}

    def _column_samples(self) -> list[str]:
        """Return a line for each column: its title, any role, and its first few distinct values."""
        role_of = self._role_by_column()
        lines = []
        for column, title in enumerate(self.sheet.header):
            values = list(dict.fromkeys(filter(None, self.sample[column])))[:SHOWN_VALUES]
            role = f" ({role_of[column]})" if role_of.get(column, "ignore") != "ignore" else ""
            if title or values:
                lines.append(f"  column {short_repr(title)}{role}: {quoted_list(values)}")
        if len(lines) > SHOWN_COLUMNS:
            lines[SHOWN_COLUMNS:] = [f"  and {len(lines) - SHOWN_COLUMNS:,} more"]
        return lines

    def _best_claims(self, name: str, role: Role, among: Sequence[int] | None) -> list[int]:
        ranks = {}
        for column in self.free if among is None else among:
            rank = role.rank(self.free[column])
            if rank is not None:
                ranks[column] = rank
        if self._fallbacks.get(name) in self.free:
            ranks.setdefault(self._fallbacks[name], len(role.titles))
        if role.fits is not None:
            fitting = {column: ranks[column] for column in ranks if role.fits(self.sample[column])}
            ranks = fitting or {column: rank for column, rank in ranks.items() if rank == 0}
        best_rank = min(ranks.values(), default=None)
        return [column for column, rank in ranks.items() if rank == best_rank]

    def _grant(self, request: ColumnRequest) -> None:
        column = self._find(request.title)
        if column is None:
            is_last_chance = request.files[-1] == self.sheet.source.name
            if is_last_chance and not request.was_found:
                raise unknown_name_error("column", request.title, filter(None, self.sheet.header))
            return
        is_single = request.role not in self.sheet.source.requests.repeatable_roles
        if is_single and request.was_found:
            # It named a column of an earlier file, so this file's own titles come first.
            self._fallbacks[request.role] = column
        elif is_single and request.role in self:
            if len(request.files) == 1:
                titles = [self.title(request.role), request.title]
                raise InputError(
                    f"only one column can be the {request.role}, not {short_repr(titles)}"
                )
        elif column not in self.all_of(request.role):
            if not self.sheet.header[column]:
                self.free[column] = request.title
            self.take(request.role, column)
            request.was_found = True

    def _find(self, wanted: str) -> int | None:
        """Return the column with this title, spelled ever more loosely, or at this position."""
        header = self.sheet.header
        for key in (str, name_key, title_key):
            matches = [
                column for column, title in enumerate(header) if title and key(title) == key(wanted)
            ]
            if len(matches) == 1:
                return matches[0]
        if is_position(wanted) and int(wanted) <= len(header):
            return int(wanted) - 1
        if matches:
            raise InputError(
                f"several columns are titled {short_repr(wanted)}; give the position of one, from 1"
            )
        return None

    def _reference_to(self, column: int) -> str | int:
        title = self.sheet.header[column]
        if self.sheet.has_header and title and self.sheet.header.count(title) == 1:
            return title
        return column + 1
