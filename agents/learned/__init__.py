"""Trained policies as agents, and what stable-baselines3 (SB3) needs to train them.

Read in this order. The first two files work without PyTorch, and the others need the `rl` extra.

- `policy_agent`: `PolicyAgent` plays any policy. The other agents here derive from it.
- `training_env`: what the wrappers of a policy's env do, so that scoring can repeat it.
- `item_networks` and `set_network`: our networks, for item features and for raw observations.
- `set_items` and `set_loops`: the part of the latter without weights, in PyTorch and compiled.
- `network_agents`: the agents that play those. They need no SB3, which is slow to import.
- `model_files`: the folders in which models are saved, such as those in `shipped/`.
- `policy`, `vec_env` and `sb3_agent`: our networks and our env for SB3, and its models as agents.
- `repeatability`: keeps PyTorch's threads and random numbers from changing a result.
"""

from typing import Any as _Any

import lazy_loader as _lazy_loader

from ..extras import require_extra

_import_on_use, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> _Any:
    if name in __all__:
        require_extra("rl", "a learned policy")
    return _import_on_use(name)
