"""Returns are the same wherever, and in however many pieces, a run is played."""

import json
import os
import signal
import subprocess
import sys
import time

import gymnasium as gym
import pytest
from distributed import Client
from sb3_contrib import MaskablePPO

from cssmp_agents import evaluate, load_results, make_agent
from cssmp_agents.evaluation.workers import WorkerError
from cssmp_agents.learned import SB3Agent
from cssmp_env import InputError, save_instance
from general import general_case
from support import COMMAND, FirstLegal, assert_same_returns, random_instance, wait_until

INSTANCES = [
    random_instance("coverage", 0, n=8, budget=20),
    random_instance("facility", 0, n=8, budget=20),
    random_instance("function", 0, n=5, budget=14),  # plain Python, so it is smaller
    general_case("everything"),
]
GATED_AGENT = """
import os, time

class Gated:
    '''Waits at its 150th episode until the file `go` exists.'''
    _episodes = 0

    def reset(self, instance, rng):
        self._episodes += 1
        self._rng = rng
        while self._episodes == 150 and not os.path.exists("go"):
            open("waiting", "w").close()
            time.sleep(0.02)

    def act(self, observation):
        return int(self._rng.choice(observation["action_mask"].nonzero()[0]))
"""


def agents():
    return {
        "mine": FirstLegal(),
        **{name: make_agent(name) for name in ("random", "scg", "greedy-tuned", "lookahead")},
    }


@pytest.fixture(scope="module")
def expected():
    return evaluate(agents(), INSTANCES, 60, ceilings=True)


@pytest.fixture
def scheduler(tmp_path):
    """A real scheduler and two workers on loopback, which cannot import from the tests' folder."""
    dask = [sys.executable, "-m", "dask"]
    file = tmp_path / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "2", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([*dask, *command, *shared], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_two_jobs(expected):
    results = evaluate(agents(), INSTANCES, 60, ceilings=True, jobs=2)
    assert_same_returns(results, expected)
    assert results.ceilings == expected.ceilings


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_dask_cluster_even_if_it_loses_a_worker(expected, scheduler):
    address, workers = scheduler
    assert_same_returns(evaluate(agents(), INSTANCES, 60, scheduler=address), expected)
    victim = workers[0].pid

    class Fatal(FirstLegal):
        def reset(self, instance, rng):
            if os.getpid() == victim:
                os.kill(victim, signal.SIGKILL)
            time.sleep(0.003)  # so that the survivor cannot take all the work first

    assert_same_returns(
        evaluate({**agents(), "mine": Fatal()}, INSTANCES, 60, scheduler=address), expected
    )
    assert workers[0].wait(30) == -signal.SIGKILL


def test_a_sampling_model_plays_alike_on_workers_with_two_threads(scheduler):
    model = MaskablePPO("MultiInputPolicy", gym.make("CSSMP-v0", instance=INSTANCES[0]), seed=0)
    sampling = {"model": SB3Agent(model, deterministic=False)}
    expected = evaluate(sampling, INSTANCES[0], 400)
    assert_same_returns(evaluate(sampling, INSTANCES[0], 400, scheduler=scheduler[0]), expected)
    assert len(set(expected.picks["model"][0])) > 2


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 1), ("SIGINT", 2)])
def test_a_killed_run_resumes(cli, tmp_path, stop, jobs):
    (tmp_path / "gated.py").write_text(GATED_AGENT)
    save_instance(INSTANCES[0], tmp_path / "a.json")
    arguments = ["bench", "a.json", "--agents", "scg,gated:Gated", "--episodes", "800", "--out"]
    process = subprocess.Popen(
        [*COMMAND, *arguments, "cut", f"--jobs={jobs}"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job inherits it ignored
    )
    try:
        wait_until((tmp_path / "waiting").exists)
        status, _, err = cli(*arguments, "cut", "--force")
        assert (status, "cut is in use by another run" in err) == (2, True)
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[stop]
    assert 0 < len(list((tmp_path / "cut" / "units").glob("*.npz"))) < 32
    (tmp_path / "go").touch()
    sys.modules.pop("gated", None)
    status, _, err = cli(*arguments, "cut")
    assert (status, "episodes of 'scg'" in err) == (0, True)
    whole = evaluate(
        {"scg": make_agent("scg"), "gated:Gated": sys.modules["gated"].Gated()}, INSTANCES[0], 800
    )
    assert_same_returns(load_results(tmp_path / "cut"), whole)


def test_a_worker_that_dies_locally_is_reported():
    class Crash(FirstLegal):
        def reset(self, instance, rng):
            os._exit(3)

    with pytest.raises(WorkerError, match="crash"):
        evaluate({"crash": Crash()}, INSTANCES[0], 2, jobs=2)


def test_bad_requests():
    with pytest.raises(InputError, match="either jobs or a scheduler"):
        evaluate(["random"], INSTANCES, jobs=2, scheduler="tcp://127.0.0.1:1")
    agent = FirstLegal()
    agent.stream = (number for number in range(3))
    with pytest.raises(InputError, match="'mine' cannot be sent to a worker"):
        evaluate({"mine": agent}, INSTANCES, jobs=2)
