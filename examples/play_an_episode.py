"""Play one episode of CSSMP-v0, picking legal items at random."""

import gymnasium as gym

env = gym.make("cssmp_env:CSSMP-v0", render_mode="ansi")
observation, info = env.reset(seed=0)
env.action_space.seed(0)

done = False
while not done:
    mask = observation["action_mask"]
    mask[-1] = 0  # The last action stops early, which never helps here.
    action = env.action_space.sample(mask)
    observation, reward, terminated, truncated, info = env.step(action)
    done = terminated or truncated

print(env.render())
