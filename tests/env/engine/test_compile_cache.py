"""Each test runs a copy of the package in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cssmp_env
from cssmp_env.engine.compile_cache import KEPT_FOLDERS

pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="sets Linux's home and cache folders"
)
# `write_mask` calls a rule from another file.
PROBE = """
import numpy as np
from cssmp_env import Instance, Linear
from cssmp_env.engine import blank_episode, compiled, problem_of, write_mask
write_mask = compiled(write_mask.__wrapped__)
problem = problem_of(Instance([[1]], [[5]], 5, Linear([[1]])))
fits = write_mask(problem, blank_episode(problem), np.zeros(1, np.{kind}))[0] > 0
print(fits, "cached" if write_mask.stats.cache_hits else "compiled")
"""


class Install:
    def __init__(self, folder):
        self.package, self.cache = (
            folder / "site" / "cssmp_env",
            folder / "home" / ".cache" / "cssmp",
        )
        shutil.copytree(
            Path(cssmp_env.__file__).parent,
            self.package,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        (folder / "tmp").mkdir()
        self.settings = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("NUMBA_", "XDG_"))
        }
        self.settings |= {
            "HOME": str(folder / "home"),
            "TMPDIR": str(folder / "tmp"),
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def start(self, kind="int16", **settings):
        command = [sys.executable, "-c", PROBE.format(kind=kind)]
        return subprocess.Popen(
            command,
            cwd=self.package.parent,
            env=self.settings | settings,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, kind="int16", **settings):
        return self.start(kind, **settings).communicate()[0].strip()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_edit_to_a_called_rule_takes_effect_and_the_package_is_never_written_to(install):
    files = set(install.package.rglob("*"))
    assert [install.run(), install.run()] == ["True compiled", "True cached"]
    rules = install.package / "engine" / "rules.py"
    rules.write_text(rules.read_text("utf-8").replace("cost <= left", "cost < left"), "utf-8")
    assert install.run() == "False compiled"
    assert set(install.package.rglob("*")) == files


def test_old_folders_are_pruned_and_damage_is_mended(install):
    old = [install.cache / f"cssmp_env-{age:016x}" for age in range(KEPT_FOLDERS + 3)]
    for age, folder in enumerate([*old, install.cache / "mine"]):
        folder.mkdir(parents=True)
        os.utime(folder, (10**9 - age, 10**9 - age))
    install.run()
    assert [folder.exists() for folder in old] == [True] * (KEPT_FOLDERS - 1) + [False] * 4
    assert (install.cache / "mine").exists()
    for file in install.cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:30])
    assert [install.run(), install.run()] == ["True compiled", "True cached"]


def test_without_a_writable_home_it_uses_a_private_temporary_folder_or_none(install, tmp_path):
    (tmp_path / "home").write_text("not a folder, so that even root cannot write below it")
    assert [install.run(), install.run()] == ["True compiled", "True cached"]
    (tmp_path / "tmp" / f"cssmp-{os.getuid()}").chmod(0o777)
    assert install.run() == "True compiled"


def test_processes_that_start_at_once_share_the_cache(install, tmp_path):
    kinds, chosen = ("int16", "int32", "int64"), {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    for expected in ("True compiled\n", "True cached\n"):
        processes = [install.start(kind, **chosen) for kind in kinds]
        assert [process.communicate()[0] for process in processes] == [expected] * 3
    assert not install.cache.exists()
