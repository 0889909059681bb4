"""Settings for every test, and the fixtures that run the command line and a browser."""

import os
import shutil
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


BROWSERS = ("chromium", "chromium-browser", "google-chrome")


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Return a function that runs `cssmp` in this process, in an empty folder."""
    from cssmp_agents.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return Finished(exit_.value.code, captured.out, captured.err)

    return run


@pytest.fixture(scope="module")
def browser():
    """Return headless Chromium. `.ci/run` sets CSSMP_REQUIRE_BROWSER, so that nothing skips."""
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        assert not os.environ.get("CSSMP_REQUIRE_BROWSER"), "there is no chromium on the PATH"
        pytest.skip("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
