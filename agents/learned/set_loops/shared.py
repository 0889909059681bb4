"""What the loops have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cssmp_env.utils.arrays import Array


def can_use_loops(*tensors: Tensor) -> bool:
    """Return whether the tensors are on the CPU, and PyTorch need not see what is done to them."""
    is_recorded = torch.jit.is_tracing() or torch.compiler.is_compiling()
    # By `torch.func`, which has no public way to ask.
    is_transformed = torch._C._are_functorch_transforms_active()  # noqa: SLF001
    are_plain = all(one.is_cpu and not one.requires_grad for one in tensors)
    return are_plain and not is_recorded and not is_transformed


def gradient_with_graph(
    definition: Callable[..., Tensor], context: Any, gradients: Tensor
) -> Tensor:
    """Return the gradient of a definition's last argument, as one that can be differentiated."""
    *fixed, learned = context.saved_tensors
    result = definition(context.items, *fixed, learned)
    return torch.autograd.grad(result, learned, gradients, create_graph=True)[0]


def row_starts(rows: Array, n_rows: int) -> Array:
    """Return (m + 1,) where each observation's open items begin, and where the last ones end."""
    return np.searchsorted(rows, np.arange(n_rows + 1))
