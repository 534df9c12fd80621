"""A GPU that is really the CPU, but refuses what a GPU refuses.

Memory that was put on "cuda" is tagged. Mixing it with host memory fails, as does handing it to
NumPy. That catches tensors that were made on the CPU on purpose and never moved.

It also divides by a number as CUDA does, by multiplying with the reciprocal, so that 49 / 49 is
just below 1. And it refuses what CUDA does when deterministic algorithms are asked for.
"""

import re
from contextlib import contextmanager
from numbers import Real

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils import _device

from tppx.training import estimator
from tppx.training.loop import Loop

GPU, HOST = torch.device("cuda", 0), torch.device("cpu")
# These take tensors of both devices on a real GPU too.
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "expand_as", "view_as"}
DIVIDES = re.compile("(div|divide|true_divide)_?|__i?truediv__")


def has_no_deterministic_kernel(name, args, kwargs):
    further = len(args) > 1
    return {
        "median": further or "dim" in kwargs,
        "nanmedian": further or "dim" in kwargs,
        # In the older releases of PyTorch that tppx supports.
        "kthvalue": True,
        "histc": True,
        "put": True,
        "bincount": (args[1] if further else kwargs.get("weights")) is not None,
        "scatter_reduce": any(
            isinstance(x, str) and x == "prod" for x in (*args, *kwargs.values())
        ),
    }.get(name.rstrip("_"), False)


def host_scalar(value):
    if isinstance(value, torch.Tensor):
        plain = not value.ndim and not value.requires_grad and tensors_in(value)
        return float(value) if plain and not on_gpu(value) else None
    return float(value) if isinstance(value, Real) else None


def by_reciprocal(name, tensor, divisor):
    reciprocal = 1 / torch.tensor(divisor, dtype=torch.result_type(tensor, 1.0), device=HOST)
    in_place = name == "__itruediv__" or (name.endswith("_") and not name.endswith("__"))
    return tensor.mul_(float(reciprocal)) if in_place else tensor.mul(float(reciprocal))


def on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def tensors_in(*values):
    # This runs for every call to torch, where pytree's `tree_leaves` would take most of the time.
    found = []
    for value in values:
        if isinstance(value, torch.Tensor):
            # Tensors inside torch.func transforms have no memory of their own.
            if torch._C._has_storage(value):
                found.append(value)
        elif isinstance(value, tuple | list | dict):
            found += tensors_in(*(value.values() if isinstance(value, dict) else value))
    return found


def tagged(result):
    for tensor in tensors_in(result):
        tensor.untyped_storage().on_gpu = True
    return result


class PretendGpu(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = getattr(func, "__name__", ""), dict(kwargs or {})
        inputs = tensors_in(args, kwargs)
        there = any(map(on_gpu, inputs))
        if func == torch.Tensor.device.__get__:
            return GPU if there else func(*args)
        if there and func in (torch.Tensor.is_cpu.__get__, torch.Tensor.is_cuda.__get__):
            return func == torch.Tensor.is_cuda.__get__
        if name in ("to", "cpu"):
            return self.moved(*args, **kwargs) if name == "to" else self.moved(args[0], HOST)
        if name == "_parse_to":
            return func(*args, **kwargs)
        if there and name in ("numpy", "__array__") and not kwargs.get("force"):
            raise TypeError("can't convert a cuda tensor to numpy")

        device = kwargs.get("device")
        if device is None and func in _device._device_constructors():
            device = _device.CURRENT_DEVICE
        if device is not None:
            result = func(*args, **kwargs | {"device": HOST})
            if torch.device(device).type != "cuda":
                return result
            if "generator" in kwargs:
                raise RuntimeError("a CPU generator cannot draw on cuda")
            return tagged(result.clone() if name == "as_tensor" and not there else result)

        if there and name not in MAY_MIX:
            checked = inputs
            if name in ("__getitem__", "__setitem__") and any(map(on_gpu, tensors_in(args[0]))):
                checked = []
            if any(tensor.ndim and not on_gpu(tensor) for tensor in checked):
                raise RuntimeError(f"{name} got tensors on both cuda and cpu")
        if there and has_no_deterministic_kernel(name, args, kwargs):
            raise RuntimeError(f"{name} has no deterministic implementation on cuda")
        if there and DIVIDES.fullmatch(name) and not kwargs:  # noqa: SIM102
            if (divisor := host_scalar(args[1])) is not None:
                return tagged(by_reciprocal(name, args[0], divisor))
        result = func(*args, **kwargs)
        return tagged(result) if there and name not in MAY_MIX else result

    @staticmethod
    def moved(tensor, *args, copy=False, **kwargs):
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        if others := tensors_in(args):
            device = GPU if on_gpu(others[0]) else HOST
        was = any(map(on_gpu, tensors_in(tensor)))
        wanted = was if device is None else device.type == "cuda"
        result = tensor.to(dtype or tensor.dtype, copy=copy or wanted != was)
        return tagged(result) if wanted else result


@contextmanager
def pretend_gpu():
    """Lightning stays on the CPU; models and data go to the pretended GPU."""
    with pytest.MonkeyPatch.context() as patch, PretendGpu():
        patch.setattr(estimator, "choose_device", lambda _: GPU)
        patch.setattr(torch.backends.cudnn, "is_acceptable", lambda _: False)
        patch.setattr(Loop, "device", GPU)
        yield
