"""A device that computes on the CPU, and is as strict as CUDA about where tensors are.

Importing this registers the device for good, through PyTorch's private names, so it belongs in a
process of its own. The meta device cannot stand in: it has no values to compare or branch on.
"""

from collections import Counter

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
DEVICE, CPU = torch.device("pretend", 0), torch.device("cpu")

# CUDA waits in these: for a value, for the size of the result, or for a solver's status.
READS = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "_unique2", "unique_dim"}
READS |= {"_linalg_eigh", "_linalg_check_errors"}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # their indices may be anywhere


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        new = cls._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device=DEVICE, **layout)
        new.held = held
        return new

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise RuntimeError(f"{operation} is outside `with Operations()`")

    def __reduce_ex__(self, protocol):
        return self.held.__reduce_ex__(protocol)

    def tolist(self):
        return self.cpu().tolist()


class Operations(TorchDispatchMode):
    """Runs the device's operations. It counts them, and the reads back to the host."""

    def __init__(self):
        super().__init__()
        self.count, self.reads = 0, Counter()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, operation.overloadpacket.__name__
        given = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        from_device = any(isinstance(tensor, OnDevice) for tensor in given)
        target = kwargs.get("device") or (args[0].device if name == "copy_" else None)
        to_device = target.type == DEVICE.type if target else from_device
        if not from_device and not to_device:
            return operation(*args, **kwargs)

        indices = [index for index in args[1] if index is not None] if name in INDEXING else []
        _refuse_mixing(name, given, indices, kwargs)
        masks = [i for i in indices if isinstance(i, OnDevice) and i.dtype == torch.bool]
        self.count += 1
        if name in READS or masks or not to_device:
            self.reads[name] += 1

        held_args, held_kwargs = tree_map_only(OnDevice, lambda t: t.held, (args, kwargs))
        if kwargs.get("device"):
            held_kwargs["device"] = CPU
        result = operation(*held_args, **held_kwargs)
        if not to_device:
            return result
        result = tree_map_only(torch.Tensor, OnDevice, result)
        if result is None or not from_device:
            return result
        return return_and_correct_aliasing(operation, args, kwargs, result)


def _refuse_mixing(name, given, indices, kwargs):
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{name} was given a generator of the CPU")
    if name in ("copy_", "_to_copy"):
        return
    for tensor in given:
        may_stay = tensor.ndim == 0 or any(tensor is index for index in indices)
        if not isinstance(tensor, OnDevice) and not may_stay:
            raise RuntimeError(f"{name} mixes the device with a CPU tensor of {tensor.shape}")


class Literals(TorchFunctionMode):
    """Makes tensors of Python's values on the CPU, since PyTorch would write into the device."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(
                torch.tensor(i, dtype=torch.long) if type(i) is list else i for i in index
            )
            args = (args[0], index, *args[2:])
        if function is torch.Tensor.new_tensor:
            return torch.tensor(args[1], dtype=args[0].dtype).to(args[0].device)
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") is not None:
            return function(*args, **kwargs | {"device": CPU}).to(kwargs["device"])
        return function(*args, **kwargs)
