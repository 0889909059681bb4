"""`cssmp list` and `cssmp generate`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from ..compat import advisor
from .options import AsJson, Force, Seed
from .output import describe, print_to_stderr, show_json, show_table

# The command's defaults for arguments that have none in Python.
REQUIRED_OPTIONS = {"PlantedCover": {"n_blocks": 8, "size": 6, "degree": 5}}


def list_all(as_json: AsJson = False) -> None:
    """List the agents, suites and generators."""
    from cssmp_env import SUITES

    from ..registry import AGENTS

    agents = {name: entry.description for name, entry in AGENTS.items()}
    generators = {name: _default_options(family) for name, family in _generators().items()}
    if as_json:
        keys = ("version", "env_id", "checksum", "description")
        suites = {name: {key: getattr(one, key) for key in keys} for name, one in SUITES.items()}
        show_json({"agents": agents, "suites": suites, "generators": generators})
        return

    show_table(["agent", "policy"], [list(row) for row in agents.items()], left=2)
    print()
    rows = [[name, suite.env_id, suite.description] for name, suite in SUITES.items()]
    show_table(["suite", "Gymnasium id", "contents"], rows, left=3)
    print()
    rows = [
        [name, " ".join(f"{option}={value}" for option, value in options.items())]
        for name, options in generators.items()
    ]
    show_table(["generator", "options"], rows, left=2)


def generate(
    family: Annotated[
        str,
        typer.Argument(
            help="A generator from `cssmp list`, or sample, repairs, bakery or models for "
            "made-up tables."
        ),
    ] = "recommendation",
    options: Annotated[
        list[str] | None, typer.Argument(metavar="OPTION=VALUE", help="For example n_items=20.")
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="By default FAMILY.json.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a random instance, or a sample table for `cssmp import`."""
    import numpy as np

    from cssmp_env import save_instance
    from cssmp_env.formats.storage import refuse_existing
    from cssmp_env.utils.options import unknown_name_error, whole_number

    from .specs import parse_options

    name = family.lower()
    generators = _generators()
    samples = advisor.SAMPLES if advisor.IS_INSTALLED else {}
    given_options = parse_options(options or [])
    if name not in generators and name not in samples:
        raise unknown_name_error("generator", name, [*generators, *samples])
    known_options = _default_options(generators[name]) if name in generators else {}
    for option in given_options:
        if option not in known_options:
            raise unknown_name_error(f"option of {name}", option, known_options)

    if name in samples:
        advisor.copy_sample(name, out or Path(f"{name}.csv"), force)
        return

    out = out or Path(f"{name}.json")
    refuse_existing(out, force)
    generator = generators[name](**(known_options | given_options))
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    instance = generator(rng)
    save_instance(instance, out, overwrite=force)
    print_to_stderr(f"Wrote {out}: {describe(instance)}.")


def _generators() -> dict[str, type]:
    """Return the generators by their names on the command line. Each is a dataclass of options."""
    import cssmp_env

    return {
        "recommendation": cssmp_env.Recommendation,
        "overrun": cssmp_env.Overrun,
        "knapsack": cssmp_env.Knapsack,
        "facility": cssmp_env.Facility,
        "active-learning": cssmp_env.ActiveLearning,
        "prospects": cssmp_env.Prospects,
        "deadline": cssmp_env.Deadline,
        "pipeline": cssmp_env.Pipeline,
        "uniform-knapsack": cssmp_env.UniformKnapsack,
        "max-coverage": cssmp_env.MaxCoverage,
        "planted-cover": cssmp_env.PlantedCover,
    }


def _default_options(family: type) -> dict[str, object]:
    fields = dataclasses.fields(family)
    defaults = {field.name: field.default for field in fields if field.default is not None}
    return defaults | REQUIRED_OPTIONS.get(family.__name__, {})
