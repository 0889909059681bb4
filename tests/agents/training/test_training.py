import json
import shutil
import subprocess
import threading

import numpy as np
import pytest
import safetensors.torch

from cssmp_agents import evaluate, make_agent, train
from cssmp_agents.evaluation import workers
from cssmp_agents.evaluation.adjusting import guesses
from cssmp_agents.learned import load_model
from cssmp_agents.learned.model_files import ItemShape, agent_for, write_model
from cssmp_agents.training import validation
from cssmp_agents.training.checkpoints import Checkpoints, _read_checkpoint, _section
from cssmp_agents.training.scorer import Scorer
from cssmp_env import InputError, Instance, Linear, Overrun, Recommendation, load_suite
from support import COMMAND, FIXTURES, ROOT, case, case_path, interrupted_when, random_instance

TINY = {"instance": case("linear-a"), "steps": 24_000, "progress": False}


def weights(folder):
    return (folder / "weights.safetensors").read_bytes()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(tmp_path_factory.mktemp("model"), **TINY)


def test_training_learns_and_keeps_the_best_checkpoint(trained):
    assert trained.steps == list(range(0, 24576 + 1, 4096))
    assert max(trained.scores) > trained.scores[0]
    config = json.loads((trained.folder / "config.json").read_text())
    assert config["training"]["validation"] == max(trained.scores)
    assert (trained.folder / "learning-curve.png").read_bytes().startswith(b"\x89PNG")
    assert (
        b"validation/share_of_greedy_tuned"
        in next((trained.folder / "tensorboard").iterdir()).read_bytes()
    )
    results = evaluate(
        {"model": load_model(trained.folder), "random": make_agent("random")}, case("linear-a"), 300
    )
    assert results.difference("model", "random").low > 0


def test_a_resumed_run_gives_the_very_same_model_and_another_seed_does_not(trained, tmp_path):
    for seed, folder in enumerate((tmp_path / "same", tmp_path / "other")):
        with interrupted_when(lambda steps: steps == 8192):
            train(folder, seed=seed, **TINY)
    assert weights(tmp_path / "same") != weights(tmp_path / "other")
    with pytest.raises(InputError, match="resume=True"):
        train(tmp_path / "same", **TINY)
    with pytest.raises(InputError, match="seed is 1 there and 0 here"):
        train(tmp_path / "other", resume=True, **TINY)
    (tmp_path / "same" / "config.json").unlink()  # as if killed between two files
    assert train(tmp_path / "same", resume=True, **TINY).scores == trained.scores
    for name in ("weights.safetensors", "checkpoint.safetensors"):
        assert (tmp_path / "same" / name).read_bytes() == (trained.folder / name).read_bytes()


@pytest.fixture
def scoring_beside(monkeypatch):
    monkeypatch.setattr(validation, "LEAST_WORK_BESIDE", 0)
    monkeypatch.setattr(workers, "default_thread_count", lambda: 2)


def test_scoring_in_another_process_gives_the_very_same_files(
    trained, tmp_path, monkeypatch, scoring_beside
):
    monkeypatch.setattr(validation.Validation, "score", None)  # in this process alone
    assert train(tmp_path, **TINY).scores == trained.scores
    for file in trained.folder.glob("[!.]*.*"):
        assert (tmp_path / file.name).read_bytes() == file.read_bytes(), file.name


def test_a_run_that_is_interrupted_ahead_of_its_scores_resumes(trained, tmp_path, monkeypatch):
    def never_ready(is_ready, result):
        return pending(lambda: False, result)

    def stop(*_):
        raise KeyboardInterrupt

    pending = workers.Pending
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "Pending", never_ready)
        patch.setattr(Scorer, "score", stop)
        train(tmp_path, **TINY)
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["tensorboard"]
    with pytest.raises(InputError, match="resume=True"):
        train(tmp_path, **TINY)

    monkeypatch.setattr(workers, "Pending", never_ready)
    train(tmp_path, resume=True, **TINY)
    for name in ("checkpoint.safetensors", "curves.json"):
        assert (tmp_path / name).read_bytes() == (trained.folder / name).read_bytes()


def test_a_users_objective_is_scored_in_the_users_process(tmp_path, scoring_beside):
    def objective(realization):
        with lock:
            return float(np.sqrt(realization.sum()))

    lock = threading.Lock()  # It does not pickle.
    instance = Instance([[0.5, 0.5]] * 3, [[1, 2]] * 3, 3, objective)
    assert train(tmp_path, instance=instance, algorithm="a2c", steps=16).steps == [0, 80]


def test_each_instance_is_solved_once_for_a_whole_curve(tmp_path, monkeypatch):
    solved = []
    solve = guesses.solve
    monkeypatch.setattr(guesses, "solve", lambda *a, **k: solved.append(a) or solve(*a, **k))
    options = {"instance": case("linear-a"), "algorithm": "a2c", "steps": 160}
    assert len(train(tmp_path / "kept", **options).steps) == 3
    assert len(solved) == 1

    monkeypatch.setattr(guesses, "MOST_KEPT_BYTES", 0)
    train(tmp_path / "no room", **options)
    assert len(solved) == 1 + 3
    kept, afresh = ((tmp_path / name / "curves.json").read_text() for name in ("kept", "no room"))
    assert kept == afresh


def test_resuming_notices_the_least_change_to_the_instance(trained, tmp_path):
    old = TINY["instance"]
    new = Instance(
        old.probabilities, old.costs, old.budget, Linear(old.objective.values * (1 + 1e-12))
    )
    assert new.checksum == old.checksum
    shutil.copy(trained.folder / "checkpoint.safetensors", tmp_path)
    with pytest.raises(InputError, match="digest is"):
        train(tmp_path, resume=True, **TINY | {"instance": new})


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data[:5000],
        lambda data: data[:20_000] + bytes([data[20_000] ^ 1]) + data[20_001:],
        lambda data: data.replace(b"optimizer/1/", b"optimizer/x/"),
        lambda data: data.replace(b"16384", b"16385"),
    ],
    ids=["cut", "weight", "name", "steps"],
)
def test_a_damaged_checkpoint_is_refused_and_the_model_kept(trained, tmp_path, change):
    shutil.copytree(trained.folder, tmp_path, dirs_exist_ok=True)
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(change(checkpoint.read_bytes()))
    with pytest.raises(InputError, match=r"checkpoint\.safetensors: the file is damaged"):
        train(tmp_path, resume=True, **TINY)
    assert weights(tmp_path) == weights(trained.folder)


def test_resuming_replaces_no_file_of_the_users(tmp_path):
    (tmp_path / "weights.safetensors").write_text("mine")
    with pytest.raises(InputError, match="already holds weights"):
        train(tmp_path, resume=True, **TINY)


def test_a_new_process_plays_the_model_alike(trained):
    command = [*COMMAND, "bench", case_path("coverage-b"), "--agents", trained.folder, "--json"]
    row = json.loads(subprocess.check_output(command))["agents"][str(trained.folder)]
    here = evaluate({"model": load_model(trained.folder)}, case("coverage-b")).mean("model")
    assert (row["mean"], *row["ci95"]) == here


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_stock_algorithms_train_resume_and_never_pick_illegally(algorithm, tmp_path):
    instance = random_instance("coverage", 0, n=1000, budget=8)
    options = {
        "instance": Overrun(6, budget=9)(np.random.default_rng(0)),
        "algorithm": algorithm,
        "steps": 16,
    }
    assert train(tmp_path, **options).steps == train(tmp_path, resume=True, **options).steps
    assert (
        not evaluate({"model": load_model(tmp_path)}, options["instance"], 20)
        .illegal["model"]
        .any()
    )
    with pytest.raises(
        InputError, match=r"trained for 6 items and up to 2 states, but the instance has 1000"
    ):
        evaluate({"model": load_model(tmp_path)}, instance)


@pytest.mark.filterwarnings("error::cssmp_env.InputNotice")
def test_training_on_a_suite_and_on_2000_items(tmp_path):
    assert train(tmp_path / "suite", ["small", "overrun"], steps=1, curve=False).steps == [0, 4096]
    assert train(
        tmp_path / "large",
        instance=Recommendation(2000, budget=3)(np.random.default_rng(0)),
        steps=1,
    ).steps == [0, 256]


@pytest.mark.parametrize(("name", "mean"), [("item", 0.198301217), ("stock", 16.567888309)])
def test_stored_version_1_models_play_as_they_did(name, mean):
    instance = load_suite("small").instances()["facility#0"] if name == "item" else case("linear-a")
    assert evaluate({name: load_model(FIXTURES / "model-v1" / name)}, instance, 50).mean(
        name
    ).mean == pytest.approx(mean)


@pytest.mark.parametrize(
    ("version", "steps"), [(1, [0, 8192, 12288, 16384]), (2, [0, 4096, 8192, 12288, 16384])]
)
def test_a_stored_checkpoint_resumes_with_its_own_kind_of_scores(version, steps, tmp_path):
    """The validation of the stored latest weights must give the stored latest score."""
    shutil.copy(FIXTURES / f"model-v{version}" / "checkpoint.safetensors", tmp_path)
    document, tensors = _read_checkpoint(tmp_path / "checkpoint.safetensors")
    assert train(tmp_path, instance=case("linear-a"), steps=16_000, resume=True).steps == steps
    resumed, _ = _read_checkpoint(tmp_path / "checkpoint.safetensors")
    assert resumed.scores_are_adjusted == (version == 2)

    agent = agent_for(ItemShape(width=32), _section(tensors, "latest"))
    scoring = validation.Validation({"one": [case("linear-a")]})
    score = scoring.score(agent, 16_000, resumed.scores_are_adjusted)
    assert score == pytest.approx(document.scores[-1])


def test_the_shipped_models_are_small():
    assert (
        0
        < sum(file.stat().st_size for file in (ROOT / "agents" / "learned" / "shipped").glob("*/*"))
        < 10**6
    )


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("weights.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged"),
        ("weights.safetensors", lambda data: data[:100], "damaged"),
        ("config.json", lambda data: data[:50], "not valid JSON"),
        ("config.json", lambda data: data.replace(b'"version": 1', b'"version": 4'), "newer"),
        (
            "config.json",
            lambda data: data.replace(b'"features_version": 1', b'"features_version": 9'),
            "features_version",
        ),
        ("config.json", lambda data: data.replace(b'"width": 32', b'"width": 16'), "do not fit"),
        ("config.json", lambda data: data.replace(b'"width": 32', b'"width": 10000000'), "width"),
    ],
)
def test_a_damaged_model_is_explained(tmp_path, file, change, message):
    shutil.copytree(FIXTURES / "model-v1" / "item", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_bytes(change((tmp_path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path)


def test_weights_that_are_not_numbers_are_refused(tmp_path):
    tensors = safetensors.torch.load(weights(FIXTURES / "model-v1" / "item"))
    write_model(
        tmp_path, ItemShape(width=32), {**tensors, "score.weight": tensors["score.weight"] / 0}, {}
    )
    with pytest.raises(InputError, match="not finite"):
        load_model(tmp_path)


def test_a_seed_that_was_interrupted_before_its_first_checkpoint_starts_again(
    cli, tmp_path, monkeypatch
):
    def save_for_seed_0_only(self, *arguments):
        if self.training.folder.name == "seed-1":
            raise KeyboardInterrupt
        save(self, *arguments)

    save = Checkpoints.save
    command = ["train", case_path("linear-a"), "--steps", 1, "--seed", "0,1", "--out", "run"]
    with monkeypatch.context() as interrupted:
        interrupted.setattr(Checkpoints, "save", save_for_seed_0_only)
        assert cli(*command).status == 130
    assert (tmp_path / "run/seed-1/curves.json").exists()
    with pytest.raises(InputError, match="resume=True"):
        train("run/seed-1", instance=case("linear-a"), seed=1)

    saved_for = []
    monkeypatch.setattr(
        Checkpoints, "save", lambda self, *rest: (saved_for.append(self), save(self, *rest))
    )
    assert cli(*command, "--resume").status == 0
    assert {one.training.folder.name for one in saved_for} == {"seed-1"}
    assert cli(*command[:4], "--seed", 0, "--out", "run", "--resume").status == 0
    assert not (tmp_path / "run/config.json").exists()
    train("unbroken", instance=case("linear-a"), steps=1, seed=1, progress=False)
    for name in ("weights.safetensors", "curves.json"):
        resumed = (tmp_path / "run/seed-1" / name).read_bytes()
        assert resumed == (tmp_path / "unbroken" / name).read_bytes()
