"""Draws the README's two images.

python benchmarks/readme_images.py [FOLDER]

FOLDER holds the results of benchmarks/leaderboard.py, by default runs/leaderboard.
"""

import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import cssmp_env
from cssmp_agents import make_agent
from cssmp_agents.evaluation.reports.page import write_report

IMAGES = Path(__file__).parent.parent / "docs" / "images"

if __name__ == "__main__":
    instance = cssmp_env.import_table(Path(cssmp_env.__file__).parent / "importers" / "sample.csv", 800)
    env, agent = gym.make("CSSMP-v0", instance=instance, render_mode="rgb_array"), make_agent("lookahead")
    observation, _ = env.reset(seed=0)
    agent.reset(instance, np.random.default_rng(0))
    frames, done = [Image.fromarray(env.render())], False
    while not done:
        observation, _, done, _, _ = env.step(agent.act(observation))
        frames.append(Image.fromarray(env.render()))
    pauses = [900] * (len(frames) - 1) + [3000]
    frames[0].save(IMAGES / "episode.gif", save_all=True, append_images=frames[1:], duration=pauses, loop=0)

    run = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/leaderboard") / "overrun"
    write_report(run)
    shutil.copy(run / "plots" / "differences.png", IMAGES / "overrun.png")
