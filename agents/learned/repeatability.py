"""Keeps PyTorch's global state, its threads and its random generator, from changing a result."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


@contextmanager
def one_thread(is_wanted: bool = True) -> Iterator[None]:
    """Run PyTorch on one thread within this context, unless `is_wanted` is false.

    More threads only slow a small network down: forty times, if another job holds one of the cores.
    """
    threads_before = torch.get_num_threads()
    if threads_before == 1 or not is_wanted:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads_before)


@contextmanager
def repeatable_torch() -> Iterator[None]:
    """Set PyTorch up for training. On one thread, sums are the same on any number of cores."""
    distribution = torch.distributions.Distribution
    was_validating = distribution._validate_args  # noqa: SLF001
    was_flushing = sys.float_info.min / 2 == 0  # PyTorch has no getter.
    torch.set_flush_denormal(True)  # Masked actions' tiny probabilities are otherwise very slow.
    distribution.set_default_validate_args(False)
    try:
        with one_thread():
            yield
    finally:
        torch.set_flush_denormal(was_flushing)
        distribution.set_default_validate_args(was_validating)


class SeededSampling(TorchFunctionMode):
    """A context in which this thread's random draws come from a seed. Other threads do not notice.

    Seeding the global generator would not do, since all threads share it.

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
