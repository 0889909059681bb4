"""The public surface as plain data: names, their modules, their arguments, and the command's flags.

At a release, `python tests/surface.py > tests/fixtures/released/surface.json` records it.
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import typer

from cssmp_agents.cli import app

ROOT = Path(__file__).parents[1]


def documented_names():
    pages = "".join(path.read_text() for path in sorted((ROOT / "docs").rglob("*.md")))
    return re.findall(r"^::: (\S+)", pages, re.MULTILINE)


def parameters_of(function):
    """Each parameter as [name, kind, default], where a default that is no plain value is "..."."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception without a constructor of its own
        return []
    described = []
    for parameter in parameters:
        if parameter.default is parameter.empty:
            default = "required"
        elif isinstance(parameter.default, (int, float, str, type(None))):
            default = repr(parameter.default)
        else:
            default = "..."
        described.append([parameter.name, parameter.kind.name, default])
    return described


def members_of(kind):
    """The public methods and attributes that cssmp's own classes give this one."""
    members = {}
    for owner in reversed(kind.__mro__):
        if not owner.__module__.startswith("cssmp_"):
            continue
        for name, member in vars(owner).items():
            if not name.startswith("_"):
                members[name] = parameters_of(member) if inspect.isfunction(member) else None
    return members


def describe(name):
    found = pkgutil.resolve_name(name)
    if not callable(found):
        return {}
    description = {"module": found.__module__, "parameters": parameters_of(found)}
    if inspect.isclass(found):
        description["members"] = members_of(found)
    return description


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(
            flag
            for parameter in command.params
            for flag in [*parameter.opts, *parameter.secondary_opts]
            if flag.startswith("-")
        )
        for name, command in commands.items()
    }


if __name__ == "__main__":
    listed = json.loads((ROOT / "tests" / "fixtures" / "released" / "names.json").read_text())
    names = sorted({*documented_names(), *listed})
    entries = [f"  {json.dumps(name)}: {json.dumps(describe(name))}" for name in names]
    print('{"flags": ' + json.dumps(flags()) + ',\n"names": {\n' + ",\n".join(entries) + "\n}}")
