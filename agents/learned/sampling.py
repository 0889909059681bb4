"""Gives PyTorch's sampling a generator of its own. The global one is shared by all threads of a worker."""

from typing import Any

import torch
from torch.overrides import TorchFunctionMode

SAMPLERS = {
    *("multinomial", "bernoulli", "normal", "poisson", "rand", "randn", "randint", "randperm"),
    *("bernoulli_", "exponential_", "normal_", "random_", "uniform_"),
}
LIKE = {"rand_like": "uniform_", "randn_like": "normal_"}  # these take no generator


class SeededSampling(TorchFunctionMode):
    """Inside `with SeededSampling(seed)`, this thread's draws come from that seed, and no other thread notices."""

    def __init__(self, seed: int, device: torch.device) -> None:
        super().__init__()
        self._generator = torch.Generator(device).manual_seed(seed)

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        name, options = getattr(function, "__name__", ""), options or {}
        if name in LIKE:
            return getattr(torch.empty_like(*arguments, **options), LIKE[name])(
                generator=self._generator
            )
        if name in SAMPLERS and options.get("generator") is None:
            options = {**options, "generator": self._generator}
        return function(*arguments, **options)
