"""A MkDocs hook that adds a section for each `cssmp` command to cli.md.

Typer's own generator is not used: it cuts summaries short, prints Python types, and does not escape
Markdown in the help.
"""

import re

import typer
from mkdocs.structure.pages import Page
from typer.core import TyperArgument, TyperCommand, TyperOption

from cssmp_agents.cli import app

PAGE = "cli.md"

Parameter = TyperArgument | TyperOption


def on_page_markdown(markdown: str, page: Page, **site: object) -> str:
    """Return the Markdown to render. MkDocs calls this for every page."""
    if page.file.src_uri != PAGE:
        return markdown
    commands = typer.main.get_command(app).commands
    sections = [_section(name, command) for name, command in commands.items()]
    return "\n\n".join([markdown, *sections])


def _section(name: str, command: TyperCommand) -> str:
    parameters = [parameter for parameter in command.params if not parameter.hidden]
    arguments = [parameter for parameter in parameters if isinstance(parameter, TyperArgument)]
    usage = " ".join(["cssmp", name, *map(_argument_usage, arguments), "[OPTIONS]"])
    lines = [
        f"## cssmp {name}",
        "",
        _as_markdown(command.help),
        "",
        f"```text\n{usage}\n```",
        "",
        "| argument or option | meaning | default |",
        "| --- | --- | --- |",
    ]
    for parameter in parameters:
        meaning = _as_markdown(parameter.help or "")
        lines.append(f"| {_spellings(parameter)} | {meaning} | {_default(parameter)} |")
    return "\n".join(lines)


def _placeholder(parameter: Parameter) -> str:
    name = parameter.metavar or parameter.name.upper()
    return name.removesuffix("...")


def _argument_usage(argument: TyperArgument) -> str:
    usage = _placeholder(argument)
    if argument.nargs == -1:  # any number of values
        usage += "..."
    return usage if argument.required else f"[{usage}]"


def _spellings(parameter: Parameter) -> str:
    if isinstance(parameter, TyperArgument):
        return f"`{_placeholder(parameter)}`"
    flags = [*parameter.opts, *parameter.secondary_opts]
    if not parameter.is_flag:
        flags = [f"{flag} {_placeholder(parameter)}" for flag in flags]
    return "<br>".join(f"`{flag}`" for flag in flags)


def _default(parameter: Parameter) -> str:
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    if parameter.default is True:
        return f"`{parameter.opts[0]}`"
    return f"`{parameter.default}`"


def _as_markdown(help_text: str) -> str:
    """Put help text on one line, with its flags as code and no other markup by accident."""
    parts = " ".join(help_text.split()).split("`")
    for position in range(0, len(parts), 2):  # the parts outside backquotes
        text = re.sub(r"[*_|\[\]\\]", r"\\\g<0>", parts[position]).replace("<", "&lt;")
        parts[position] = re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text)
    return "`".join(parts)
