"""A stand-in for a GPU, on PyTorch's hook for new devices.

Its tensors compute on the CPU. As on a GPU, they do not mix with the CPU's, and NumPy cannot read
them. Importing this changes PyTorch for good, so do it only in a process of its own.
"""

import torch
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

DEVICE = "standin"
aten = torch.ops.aten
COPIES = (aten.copy_, aten._to_copy)
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
operations = set()  # that have run on the device


class StandInTensor(torch.Tensor):
    def __new__(cls, content):
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            content.shape,
            content.stride(),
            content.storage_offset(),
            dtype=content.dtype,
            device=f"{DEVICE}:0",
        )
        tensor.content = content
        return tensor

    def __repr__(self):
        return f"StandInTensor({self.content})"

    def __deepcopy__(self, memo):
        return self.detach().clone().requires_grad_(self.requires_grad)

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, operation, types, arguments=(), options=None):
        options = dict(options or {})
        operations.add(operation.overloadpacket.__name__)
        require_one_device(operation, arguments, options)
        leaves = options.get("device") == torch.device("cpu")
        if "device" in options:
            options["device"] = torch.device("cpu")
        plain, plain_options = tree_map_only(cls, lambda one: one.content, (arguments, options))
        result = operation(*plain, **plain_options)
        if leaves:
            return result
        if operation._schema.is_mutable and result is not None:
            return options.get("out", arguments[0])
        return tree_map_only(torch.Tensor, cls, result)


def require_one_device(operation, arguments, options):
    """As CUDA, allow the CPU's tensors only in copies, as indices, and as scalars."""
    if operation.overloadpacket in COPIES:
        return
    if operation.overloadpacket in INDEXING:
        arguments = (arguments[0], *arguments[2:])
    for one in tree_leaves((arguments, options)):
        if isinstance(one, torch.Tensor) and one.is_cpu and one.ndim > 0:
            raise RuntimeError(f"{operation} got tensors on both {DEVICE} and the CPU")


def on_the_cpu(operation):
    def make(*arguments, **options):
        return StandInTensor(operation(*arguments, **options | {"device": "cpu"}))

    return make


def copy_from(source, target, non_blocking=False):
    getattr(target, "content", target).copy_(getattr(source, "content", source))
    return target


_setup_privateuseone_for_python_backend(DEVICE)
torch.__future__.set_swap_module_params_on_conversion(True)  # so that optimizers keep their weights
library = torch.library.Library("aten", "IMPL", "PrivateUse1")
for factory in (aten.empty.memory_format, aten.empty_strided.default, aten.arange.default):
    library.impl(factory, on_the_cpu(factory))
library.impl("_copy_from", copy_from)
