import runpy
from types import SimpleNamespace

import surface
from support import ROOT


def test_the_generated_page_has_every_flag_under_its_command():
    hook = runpy.run_path(str(ROOT / "docs" / "cli_reference.py"))["on_page_markdown"]
    page = SimpleNamespace(file=SimpleNamespace(src_uri="cli.md"))
    sections = hook("", page=page).split("\n## cssmp ")[1:]
    for section, (command, flags) in zip(sections, surface.flags().items(), strict=True):
        assert section.startswith(f"{command}\n")
        rows = [line for line in section.splitlines() if line.startswith("| `")]
        first_cells = " ".join(row.split(" | ")[0] for row in rows)
        assert set(flags) <= set(first_cells.replace("`", " ").split())
