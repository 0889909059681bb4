"""The public surface as plain data: names, their modules, their arguments, and the command's flags.

At a release, `python tests/surface.py` adds it to fixtures/released/surface.json.
"""

import functools
import inspect
import json
import pkgutil
import re
from pathlib import Path

import typer

from cssmp_agents.cli import app

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "fixtures" / "released"


def documented_names():
    pages = "".join(path.read_text() for path in sorted((ROOT / "docs").rglob("*.md")))
    return re.findall(r"^::: (\S+)", pages, re.MULTILINE)


def exported_names():
    packages = [pkgutil.resolve_name(name) for name in ("cssmp_env", "cssmp_agents")]
    return [f"{package.__name__}.{name}" for package in packages for name in package.__all__]


def names_that_examples_import():
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.*")]
    text = "".join(path.read_text() for path in paths if path.suffix != ".pyc")
    imports = re.findall(r"from (cssmp_[\w.]+) import (\([^)]+\)|[\w, ]+)", text)
    return [f"{module}.{name}" for module, names in imports for name in re.findall(r"\w+", names)]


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


def own_classes(kind):
    return [owner for owner in reversed(kind.__mro__) if owner.__module__.startswith("cssmp_")]


@functools.cache
def attributes_of(kind):
    """The names that a class has, declares as fields, or assigns to its objects."""
    names = set(dir(kind))
    for owner in own_classes(kind):
        names.update(inspect.get_annotations(owner))
        names.update(re.findall(r"\bself\.(\w+)(?:: .+?)? = ", inspect.getsource(owner)))
    return names


def members_of(kind):
    """The public methods and attributes that cssmp's own classes give this one, or document."""
    _, _, listed = inspect.cleandoc(kind.__doc__ or "").partition("\nAttributes:")
    documented = re.findall(r"^    (\w+):", listed.partition("\n\n")[0], re.MULTILINE)
    members = dict.fromkeys(documented)
    for owner in own_classes(kind):
        for name, member in vars(owner).items():
            if not name.startswith("_"):
                members[name] = parameters_of(member) if inspect.isfunction(member) else None
    return members


def describe(name):
    found = pkgutil.resolve_name(name)
    if not callable(found):
        return {}
    description = {"modules": [found.__module__], "parameters": parameters_of(found)}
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


def record():
    """Describe every name as it is, and keep the modules in which earlier releases defined it."""
    path = RELEASED / "surface.json"
    earlier = json.loads(path.read_text())["names"]
    names = {*earlier, *documented_names(), *exported_names(), *names_that_examples_import()}
    entries = []
    for name in sorted(names):
        description = describe(name)
        if description and name in earlier:
            description["modules"] = sorted({*description["modules"], *earlier[name]["modules"]})
        entries.append(f"  {json.dumps(name)}: {json.dumps(description)}")
    lines = ",\n".join(entries)
    path.write_text(f'{{"flags": {json.dumps(flags())},\n"names": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    record()
