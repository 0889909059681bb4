"""The env and the benchmark need nothing of `advisor/`."""

import os
import subprocess
import sys

from support import case_path

PROGRAM = """
import sys

sys.modules["cssmp_advisor"] = None  # so that it can neither be found nor imported

from cssmp_env import *
import cssmp_agents
from cssmp_agents.cli import main

assert "advise" not in dir(cssmp_agents)
for command in sys.argv[1:]:
    try:
        main(command.split("|"))
    except SystemExit as exit:
        print(command.split("|")[0], "exits with", exit.code)
"""


def test_the_commands_work_or_say_what_is_missing(tmp_path):
    bench = f"bench|{case_path('linear-a')}|--agents|greedy-gain,scg,optimal|--episodes|2"
    commands = ["list", "generate", bench, f"{bench}|--replay|cases.csv", "plan"]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *commands],
        cwd=tmp_path,
        env=os.environ | {"COLUMNS": "200"},
        capture_output=True,
        text=True,
        check=True,
    )
    statuses = [line.split()[-1] for line in done.stdout.splitlines() if " exits with " in line]
    assert statuses == ["0", "0", "0", "2", "2"]
    assert "lookahead" in done.stdout
    assert "fixed-order" not in done.stdout
    assert "needs the package cssmp_advisor" in done.stderr
    assert "No such command 'plan'" in done.stderr
