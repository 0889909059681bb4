"""A digest of an agent's code does not depend on where in its file that code stands."""

import sys
import types

import pytest

from cssmp_agents.fingerprint import fingerprint

SOURCES = {
    "annotated": """
class Agent:
    size: int = 1
    def act(self, observation: dict) -> int:
        return self.size
""",
    "dataclass": """
import dataclasses
@dataclasses.dataclass
class Agent:
    size: int = 1
    seen: list = dataclasses.field(default_factory=list)
""",
    "named tuple": """
import typing
class Agent(typing.NamedTuple):
    size: int = 1
""",
    "class within a method": """
class Agent:
    def act(self, observation):
        class Node:
            size: int = 1
        return Node.size
""",
}


def digest_of(source, monkeypatch):
    module = types.ModuleType("users_agent")
    module.__file__ = "/home/user/users_agent.py"
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(source, vars(module))
    return fingerprint(module.Agent())


@pytest.mark.parametrize("kind", SOURCES)
def test_a_comment_changes_no_digest_and_an_edit_does(kind, monkeypatch):
    source = SOURCES[kind]
    digest = digest_of(source, monkeypatch)
    assert digest_of("# a comment\n" * 300 + source, monkeypatch) == digest
    assert digest_of(source.replace("= 1", "= 2"), monkeypatch) != digest
