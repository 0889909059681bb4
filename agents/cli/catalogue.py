"""`cssmp list` and `cssmp generate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .options import AsJson, Force, Seed

SAMPLES = {
    "sample": "made-up ways to advertise a festival",
    "repairs": "made-up ways to mend a 3D printer, and past and new cases of which ones worked",
}


def list_all(as_json: AsJson = False) -> None:
    """List the agents, suites and generators."""
    from cssmp_env import SUITES

    from ..registry import AGENTS
    from .output import show_table
    from .stdout import show_json

    generators = {name: _defaults(family) for name, family in _families().items()}
    if as_json:
        suites = {
            name: {
                "version": one.version,
                "env_id": one.env_id,
                "checksum": one.checksum,
                "description": one.description,
            }
            for name, one in SUITES.items()
        }
        agents = {name: entry.description for name, entry in AGENTS.items()}
        show_json({"agents": agents, "suites": suites, "generators": generators})
        return
    show_table(
        ["agent", "policy"], [[name, entry.description] for name, entry in AGENTS.items()], left=2
    )
    print()
    rows = [[name, one.env_id, one.description] for name, one in SUITES.items()]
    show_table(["suite", "Gymnasium id", "contents"], rows, left=3)
    print()
    rows = [
        [name, " ".join(f"{key}={value}" for key, value in options.items())]
        for name, options in generators.items()
    ]
    show_table(["generator", "options"], rows, left=2)


def generate(
    family: Annotated[
        str,
        typer.Argument(
            help="A generator from `cssmp list`, or sample or repairs for made-up tables."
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
    from cssmp_env.formats.storage import refuse_existing, write_atomically
    from cssmp_env.importers.table import SAMPLE_TABLE
    from cssmp_env.utils.options import unknown, whole_number

    from .output import describe, tell
    from .specs import parse_options

    families, family, chosen = _families(), family.lower(), parse_options(options or [])
    if family not in (*families, *SAMPLES):
        raise unknown("generator", family, [*families, *SAMPLES])
    known = _defaults(families[family]) if family in families else {}
    for option in chosen.keys() - known.keys():
        raise unknown(f"option of {family}", option, known)
    out = out or Path(f"{family}.{'csv' if family in SAMPLES else 'json'}")
    if family in SAMPLES:
        sources = {out: SAMPLE_TABLE}
        if family == "repairs":
            sources = {
                out.with_stem(out.stem + part): SAMPLE_TABLE.parent
                / "samples"
                / f"repairs{part}.csv"
                for part in ("", "-past", "-new")
            }
        for path in sources:
            refuse_existing(path, force)
        for path, source in sources.items():
            write_atomically(path, source.read_bytes())
        tell(f"Wrote {', '.join(map(str, sources))}: {SAMPLES[family]}.")
        return
    refuse_existing(out, force)
    instance = families[family](**chosen)(np.random.default_rng(whole_number("seed", seed, 0)))
    save_instance(instance, out, overwrite=force)
    tell(f"Wrote {out}: {describe(instance)}.")


def _families() -> dict[str, Any]:
    from cssmp_env import (
        ActiveLearning,
        Deadline,
        Facility,
        Knapsack,
        Overrun,
        Prospects,
        Recommendation,
        UniformKnapsack,
    )

    return {
        "recommendation": Recommendation,
        "overrun": Overrun,
        "knapsack": Knapsack,
        "facility": Facility,
        "active-learning": ActiveLearning,
        "prospects": Prospects,
        "deadline": Deadline,
        "uniform-knapsack": UniformKnapsack,
    }


def _defaults(family: Any) -> dict[str, Any]:
    import dataclasses

    return {
        field.name: field.default
        for field in dataclasses.fields(family)
        if field.default is not None
    }
