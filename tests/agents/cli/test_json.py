import json
import os
import subprocess

import pytest

from support import COMMAND, case_path

NOISY = """
import atexit, ctypes, os, subprocess, sys

def noise():
    print("python"); sys.__stdout__.write("original\\n"); os.write(1, b"descriptor\\n")
    ctypes.CDLL(None).printf(b"buffered C\\n"); subprocess.run(["echo", "child"])

noise(); atexit.register(noise)

class Noisy:
    def reset(self, instance, rng): noise()
    def act(self, observation): return 1
"""


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
@pytest.mark.parametrize(
    "command",
    ["bench --episodes 2 --agents", "bench --episodes 2 --jobs 2 --agents", "advise --agent"],
)
def test_stdout_holds_the_document_alone(tmp_path, command):
    (tmp_path / "noisy.py").write_text(NOISY)
    arguments = [*COMMAND, *command.split(), "noisy:Noisy", case_path("ratio-trap"), "--json"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout).keys() & {"agents", "pick"}
    assert all(
        word in done.stderr for word in ("python", "original", "descriptor", "buffered C", "child")
    )
