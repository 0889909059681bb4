"""Gives PyTorch's sampling its own generator, since all threads share the global one."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

SAMPLERS = {
    "bernoulli",
    "bernoulli_",
    "exponential_",
    "multinomial",
    "normal",
    "normal_",
    "poisson",
    "rand",
    "randint",
    "randn",
    "random_",
    "randperm",
    "uniform_",
}
# These functions take no generator, so each is replaced by an in-place method that does.
IN_PLACE_EQUIVALENTS = {"rand_like": "uniform_", "randn_like": "normal_"}


class SeededSampling(TorchFunctionMode):
    """A context in which this thread's random draws come from a seed. Other threads do not notice.

    Args:
        seed: The seed of the draws.
        device: Where the sampled tensors are.
    """

    def __init__(self, seed: int, device: torch.device) -> None:
        super().__init__()
        self._generator = torch.Generator(device).manual_seed(seed)

    def __torch_function__(
        self,
        function: Callable[..., Any],
        types: Any,
        arguments: tuple[Any, ...] = (),
        options: dict[str, Any] | None = None,
    ) -> Any:
        name = getattr(function, "__name__", "")
        options = options or {}
        if name in IN_PLACE_EQUIVALENTS:
            tensor = torch.empty_like(*arguments, **options)
            fill = getattr(tensor, IN_PLACE_EQUIVALENTS[name])
            return fill(generator=self._generator)
        if name in SAMPLERS and options.get("generator") is None:
            options = {**options, "generator": self._generator}
        return function(*arguments, **options)
