"""Trains the Learning track's reference methods, and replaces their shipped curves.

python benchmarks/learning_track.py [--methods set-ppo,pqn,mlp-ppo] [--folder DIR] [--jobs N]

It then writes docs/leaderboard.md and the picture of the curves again.
Finished runs are kept in the folder, so repeat the command to resume it.
"""

import argparse
import io
import math
import runpy
from pathlib import Path

import leaderboard
import loky
import torch
from PIL import Image
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from cssmp_agents import LEARNING_TRACK, CurveCallback, train
from cssmp_agents.evaluation.curves.recording import CURVES, read_curves, write_curves
from cssmp_agents.evaluation.curves.table import SHIPPED, reference_methods
from cssmp_agents.evaluation.reports.plot_style import as_bytes
from cssmp_agents.evaluation.reports.plots import curve_plots
from cssmp_agents.evaluation.workers import WORKER_ENVIRONMENT
from cssmp_agents.learned import SB3VecEnv
from cssmp_env import load_suite
from cssmp_env.wrappers import FlatObservation

SEEDS = (0, 1, 2)
EXAMPLE = Path(__file__).parent.parent / "examples" / "learning_track.py"
PICTURE = leaderboard.PAGE.parent / "images" / "learning-curves.png"
PICTURE_WIDTH = 1400


def train_set_ppo(suite: str, seed: int, folder: Path) -> None:
    steps = LEARNING_TRACK[suite]
    train(folder, suite, observation="raw", steps=steps, seed=seed, resume=True, progress=False)


def train_pqn(suite: str, seed: int, folder: Path) -> None:
    runpy.run_path(str(EXAMPLE))["train"](suite, seed, LEARNING_TRACK[suite], folder)


def mlp_ppo(suite: str, seed: int, learning_rate: float = 3e-3, n_epochs: int = 2) -> MaskablePPO:
    """Returns SB3's own network, with observations and rewards normalized as is usual for it."""
    env_id = load_suite(suite).env_id
    env = SB3VecEnv(128, env_id, features=False, raw="all", wrapper=FlatObservation)
    return MaskablePPO(
        "MlpPolicy",
        VecNormalize(env, gamma=1.0),
        learning_rate=lambda remaining: learning_rate * remaining,
        n_steps=16,
        batch_size=256,
        n_epochs=n_epochs,
        gamma=1.0,
        gae_lambda=0.8,
        seed=seed,
        device="cpu",
    )


def train_mlp_ppo(suite: str, seed: int, folder: Path) -> None:
    mlp_ppo(suite, seed).learn(LEARNING_TRACK[suite], CurveCallback(folder, suite))


METHODS = {"set-ppo": train_set_ppo, "pqn": train_pqn, "mlp-ppo": train_mlp_ppo}


def finished_curve(method: str, suite: str, seed: int, root: Path):
    folder = root / method / f"{suite}-{seed}"
    path = folder / CURVES
    if not path.exists() or read_curves(path)[0].points[-1].steps < LEARNING_TRACK[suite]:
        torch.set_num_threads(1)
        METHODS[method](suite, seed, folder)
    (curve,) = read_curves(path)
    return curve


def draw_curves() -> None:
    """Puts the report's plots together as the manual's picture."""
    images = []
    for plot in curve_plots(reference_methods()):
        plot.figure.suptitle(plot.title)
        images.append(Image.open(io.BytesIO(as_bytes(plot.figure, "png"))))
    width = max(image.width for image in images)
    height = max(image.height for image in images)
    sheet = Image.new("RGB", (2 * width, math.ceil(len(images) / 2) * height), "white")
    for position, image in enumerate(images):
        row, column = divmod(position, 2)
        sheet.paste(image, (column * width, row * height))
    sheet.thumbnail((PICTURE_WIDTH, sheet.height), Image.Resampling.LANCZOS)
    sheet.quantize(128).save(PICTURE, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--folder", type=Path, default=Path("runs/learning-track"))
    parser.add_argument("--jobs", type=int, default=leaderboard.JOBS)
    options = parser.parse_args()
    methods = options.methods.split(",")
    if unknown := set(methods) - set(METHODS):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")

    with loky.ProcessPoolExecutor(options.jobs, env=WORKER_ENVIRONMENT) as executor:
        for method in methods:
            futures = [
                executor.submit(finished_curve, method, suite, seed, options.folder)
                for suite in LEARNING_TRACK
                for seed in SEEDS
            ]
            write_curves(SHIPPED / f"{method}.json", [future.result() for future in futures])
    draw_curves()
    leaderboard.write_page()


if __name__ == "__main__":
    main()
