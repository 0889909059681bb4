"""Draws the README's two images.

python benchmarks/readme_images.py
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import cssmp_env
from cssmp_agents import evaluate, make_agent
from cssmp_agents.evaluation.reports.plot_style import as_bytes
from cssmp_agents.evaluation.reports.run_plots import run_plots

IMAGES = Path(__file__).parent.parent / "docs" / "images"

if __name__ == "__main__":
    instance = cssmp_env.import_table(
        Path(cssmp_env.__file__).parent / "importers" / "sample.csv", 800
    )
    env, agent = (
        gym.make("CSSMP-v0", instance=instance, render_mode="rgb_array"),
        make_agent("lookahead"),
    )
    observation, _ = env.reset(seed=0)
    agent.reset(instance, np.random.default_rng(0))
    frames, done = [Image.fromarray(env.render())], False
    while not done:
        observation, _, done, _, _ = env.step(agent.act(observation))
        frames.append(Image.fromarray(env.render()))
    pauses = [900] * (len(frames) - 1) + [3000]
    frames[0].save(
        IMAGES / "episode.gif", save_all=True, append_images=frames[1:], duration=pauses, loop=0
    )

    results = evaluate({}, cssmp_env.load_suite("overrun").instances(), baselines=True)
    (IMAGES / "overrun.png").write_bytes(as_bytes(run_plots(results)[0].figure, "png"))
