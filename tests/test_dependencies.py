"""What sets the lowest declared version of a dependency. `.ci/versions lowest` runs these there."""

import numpy as np

from cssmp_agents import evaluate
from support import case


def test_typer_reports_a_missing_argument(cli):
    # With a current Click, typer before 0.18 calls the command with None.
    status, _, err = cli("advise")
    assert status == 2
    assert "Missing argument" in err


def test_typer_shows_the_help_of_an_argument(cli):
    # With a current Click, typer before 0.26 drops it.
    status, out, _ = cli("advise", "--help")
    assert status == 0
    assert "An instance file" in out


def test_loky_does_not_restart_a_worker_for_loading_pytorch():
    # Before 3.7, loky ignores the variable that lifts its limit on a worker's growth.
    class ChecksTheLimit:
        def reset(self, instance, rng):
            from loky import process_executor

            assert process_executor._MAX_MEMORY_LEAK_SIZE > 1e12

        def act(self, observation):
            return int(np.argmax(observation["action_mask"]))

    results = evaluate({"mine": ChecksTheLimit()}, case("linear-a"), 2, jobs=2)
    assert not results.failures
