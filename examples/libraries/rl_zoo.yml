# Train with RL Baselines3 Zoo, and score the model:
#
#   pip install rl_zoo3
#   python -m rl_zoo3.train --algo ppo --env CSSMP-Small-v0 --gym-packages cssmp_env --conf-file examples/libraries/rl_zoo.yml
#   cssmp bench --suite small --agents logs/ppo/CSSMP-Small-v0_1/CSSMP-Small-v0.zip,random --allow-pickle --mask
#
# The Zoo has no algorithm with masks, so a masked action does nothing in training, and --mask rules it out in scoring.
CSSMP-Small-v0:
  env_kwargs: {on_invalid: ignore}
  env_wrapper: cssmp_env.wrappers.FlatObservation
  policy: MlpPolicy
  n_timesteps: 100000
  n_envs: 16
  n_steps: 128
  batch_size: 256
  gamma: 0.9 # a wasted step then costs something
