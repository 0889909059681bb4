"""Each test runs a copy of the package in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cssmp_env
from cssmp_env.jit.compile_cache import KEPT_VERSIONS

pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="sets Linux's home and cache folders"
)
# The probe calls a rule from one file, and reads a constant from another.
PROBE = """
import numpy as np
from cssmp_env import Instance, Linear
from cssmp_env.core.state import new_episode
from cssmp_env.instance import problem_of
from cssmp_env.jit.decorators import _dispatcher
from probe import is_first_legal
problem = problem_of(Instance([[1]], [[5]], 5, Linear([[1]])))
is_legal = is_first_legal(problem, new_episode(problem), np.zeros(1, np.{kind}))
was_cached = _dispatcher(is_first_legal.__wrapped__).stats.cache_hits
print(is_legal, "cached" if was_cached else "compiled")
"""
PROBE_MODULE = """
from cssmp_env.core.rules import write_legal_items
from cssmp_env.jit import compiled
from cssmp_env.utils.limits import MAX_JSON_DEPTH

@compiled
def is_first_legal(problem, episode, mask):
    write_legal_items(problem, episode, mask)
    return mask[0] > 0 and MAX_JSON_DEPTH > 7
"""


class Install:
    def __init__(self, folder):
        self.package = folder / "site" / "cssmp_env"
        self.cache = folder / "home" / ".cache" / "cssmp"
        shutil.copytree(
            Path(cssmp_env.__file__).parent,
            self.package,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        (folder / "tmp").mkdir()
        (self.package.parent / "probe.py").write_text(PROBE_MODULE)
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

    def edit(self, file, old, new):
        path = self.package / file
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")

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
    install.edit("core/rules.py", "cost <= remaining_budget", "cost < remaining_budget")
    assert install.run() == "False compiled"
    assert set(install.package.rglob("*")) == files


def test_an_edit_to_other_code_keeps_the_cache_but_one_to_a_compiled_constant_does_not(install):
    assert install.run() == "True compiled"
    install.edit("env.py", "Begin an episode.", "Start an episode.")
    install.edit("instance.py", "import json", "import json  # for the checksum")
    install.edit("utils/limits.py", "MAX_TOPICS = ", "MAX_TOPICS = 1 + ")
    assert install.run() == "True cached"
    install.edit("utils/limits.py", "MAX_JSON_DEPTH = 16", "MAX_JSON_DEPTH = 7")
    assert install.run() == "False compiled"


def test_fields_of_one_type_that_change_places_are_noticed(install):
    assert install.run() == "True compiled"
    install.edit(
        "core/state.py", "    probabilities: Array  # (B,) the probability of each state\n", ""
    )
    install.edit(
        "core/state.py", "    gains: Array ", "    probabilities: Array\n    gains: Array "
    )
    assert install.run() == "True compiled"


def test_old_folders_are_pruned_and_damage_is_mended(install):
    old = [install.cache / f"probe.is_first_legal-{age:016x}" for age in range(KEPT_VERSIONS + 3)]
    for age, folder in enumerate([*old, install.cache / "mine"]):
        folder.mkdir(parents=True)
        os.utime(folder, (10**9 - age, 10**9 - age))
    install.run()
    assert [folder.exists() for folder in old] == [True] * (KEPT_VERSIONS - 1) + [False] * 4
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
    kinds = ("int16", "int32", "int64")
    chosen = {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    for expected in ("True compiled\n", "True cached\n"):
        processes = [install.start(kind, **chosen) for kind in kinds]
        assert [process.communicate()[0] for process in processes] == [expected] * 3
    assert not install.cache.exists()


def test_of_processes_that_need_the_same_code_only_one_compiles_it(install):
    processes = [install.start() for _ in range(2)]
    outputs = sorted(process.communicate()[0] for process in processes)
    assert outputs == ["True cached\n", "True compiled\n"]


# In these tests a module is edited while a process has it loaded.
SCALING = """
from cssmp_env.jit import compiled, inlined

OFFSET = 100

@inlined
def scaled(number):
    return 2 * number + OFFSET

@compiled
def score(number):
    return scaled(number) + 1000
"""
CALLER = """
import scaling
from cssmp_env.jit import compiled, inlined

@inlined
def relay(number):
    return scaling.scaled(number)

@compiled
def direct(number):
    return scaling.scaled(number)

@compiled
def indirect(number):
    return relay(number)
"""
SESSION = """
import importlib, pathlib, warnings
import caller, scaling
warnings.showwarning = lambda message, *_: print(message)
def edit(old, new):
    path = pathlib.Path("scaling.py")
    path.write_text(path.read_text().replace(old, new))
"""
EDITS = [("2 *", "3 *", 1103), ("+ 1000", "+ 2000", 2102), ("= 100", "= 200", 1202)]


@pytest.fixture
def session(tmp_path):
    (tmp_path / "scaling.py").write_text(SCALING)
    (tmp_path / "caller.py").write_text(CALLER)
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    settings["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")

    def run(*lines):
        command = [sys.executable, "-B", "-c", SESSION + "\n".join(lines)]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).splitlines()

    return run


@pytest.mark.parametrize(("old", "new", "expected"), EDITS)
def test_code_that_was_loaded_before_an_edit_is_not_kept_as_the_new(session, old, new, expected):
    assert session(f"edit({old!r}, {new!r})", "print(scaling.score(1))") == ["1102"]
    assert session("print(scaling.score(1))") == [str(expected)]


@pytest.mark.parametrize(("old", "new", "expected"), EDITS)
def test_a_reloaded_module_runs_its_new_code(session, old, new, expected):
    show = "print(scaling.score(1))"
    reload = "importlib.reload(scaling)"
    assert session(show) == ["1102"]
    printed = session(show, f"edit({old!r}, {new!r})", reload, show)
    assert printed == ["1102", str(expected)]
    assert session(show, f"edit({new!r}, {old!r})", reload, show) == printed[::-1]


def test_a_caller_of_a_reloaded_module_runs_the_new_code_or_warns_and_keeps_none(session):
    show = "print(caller.direct(1), caller.indirect(1))"
    before, warning, after = session(show, "edit('2 *', '3 *')", "importlib.reload(scaling)", show)
    assert (before, after.split()[0]) == ("102 102", "103")
    assert "caller.relay was compiled before" in warning
    assert session(show) == ["103 103"]


def test_a_constant_that_changes_in_a_process_does_not_reach_later_ones(session):
    session("scaling.score(1)", "scaling.OFFSET = 200", "scaling.score(1.0)")
    assert session("print(scaling.score(1.0))") == ["1102.0"]
