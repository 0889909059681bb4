"""The made-up tables that `cssmp generate` writes."""

from pathlib import Path

from cssmp_agents.cli.output import print_to_stderr
from cssmp_env.formats.storage import refuse_existing, write_atomically

FOLDER = Path(__file__).parents[1] / "samples"
SAMPLES = {
    "sample": "made-up ways to advertise a festival",
    "repairs": "made-up ways to mend a 3D printer, and past and new cases of which ones worked",
    "bakery": "made-up ways for a bakery to grow, with stages and an either-or choice",
    "models": "made-up logs of classifiers, run on past and on new data sets",
}


def copy_sample(name: str, out: Path, force: bool) -> None:
    """Copy a sample's table of items to `out`, and any files of cases to names beside it."""
    sources = {}
    for ending in ("", "-past", "-new"):
        source = FOLDER / f"{name}{ending}.csv"
        if source.exists():
            sources[out.with_stem(out.stem + ending)] = source

    for target in sources:  # all of them first, so that a refusal writes nothing
        refuse_existing(target, force)
    for target, source in sources.items():
        write_atomically(target, source.read_bytes())
    print_to_stderr(f"Wrote {', '.join(map(str, sources))}: {SAMPLES[name]}.")
