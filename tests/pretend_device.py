"""A GPU for machines without one: it computes on the CPU, and refuses what CUDA or MPS would.

A tensor is "on the device" if its storage is marked so, which its views share. What is checked is
where tensors meet, and when the host would have to wait. No kernel of a real device is run.
"""

import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import connector
from connector.support.training import _update

CPU = torch.device("cpu")
_PACKAGE, _TORCH = (str(Path(module.__file__).parent) for module in (connector, torch))
_Generator = torch.Generator

_WAITS = {
    *("item", "tolist", "__bool__", "__int__", "__float__", "__index__", "__format__"),
    *("nonzero", "argwhere", "masked_select", "unique", "bincount", "equal", "allclose"),
    *(f"linalg_{name}" for name in ("cholesky", "inv", "solve", "lstsq", "pinv", "matrix_exp")),
    *(f"linalg_{name}" for name in ("eig", "eigh", "eigvals", "eigvalsh", "svd", "svdvals")),
}
"""These return a number, or a tensor whose shape or error code the host must read."""
_INDEXING = {"__getitem__", "__setitem__"}


class DeviceError(BaseException):
    """Not an `Exception`, which a stage might turn into a warning."""


class Generator(_Generator):
    """A CPU's generator, which says that it is on the device that was asked for."""

    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self._device = torch.device(device)

    @property
    def device(self):
        return self._device


class PretendDevice(TorchFunctionMode):
    """`waits` counts, by the line of Connector that caused it, each wait for the device."""

    def __init__(self, kind):
        super().__init__()
        self.device, self.operations = torch.device(kind), 0
        self.waits, self.waits_in_updates = Counter(), Counter()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            return self._attribute(function, args[0])
        if name in ("to", "cpu", "cuda"):
            return self._moved(name, *args, **kwargs)
        tensors = [each for each in tree_leaves((args, kwargs)) if torch.is_tensor(each)]
        is_there = any(map(_is_marked, tensors))
        if is_there:
            self._check(name, args, tensors)
        if kwargs.get("device") is not None:
            is_there, kwargs["device"] = torch.device(kwargs["device"]) != CPU, CPU
        if is_there and name in ("tensor", "as_tensor", "new_tensor"):
            self._wait()
        generator = kwargs.get("generator")
        if generator is not None and (generator.device != CPU) != is_there:
            raise DeviceError(f"{name}: the generator is on another device than the tensor")
        result = function(*args, **kwargs)
        if is_there:
            self.operations += 1
            if name != "copy_":
                self._mark(result)
        return result

    def _attribute(self, getter, tensor):
        name, value = getter.__self__.__name__, getter(tensor)
        if not _is_marked(tensor):
            return value
        # torch's own Python code chooses its kernels by the device, and only the CPU's exist.
        is_ours = not _callers()[0].f_code.co_filename.startswith(_TORCH)
        told = {"device": self.device, "is_cpu": False} if is_ours else {}
        return told.get(name, self._mark(value))

    def _moved(self, name, tensor, *args, **kwargs):
        target, dtype = torch.device(name) if name != "to" else None, None
        if name == "to":
            target, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
            if args and torch.is_tensor(args[0]) and _is_marked(args[0]):
                target = self.device
        is_torchs = _callers()[0].f_code.co_filename.startswith(_TORCH)
        is_there = _is_marked(tensor) if target is None or is_torchs else target != CPU
        if crosses := is_there != _is_marked(tensor):
            self._wait()
        result = tensor.to(dtype or tensor.dtype, copy=crosses)
        return self._mark(result) if is_there else result

    def _check(self, name, args, tensors):
        """The rules of an operation that has an argument on the device."""
        if name in ("numpy", "__array__"):
            raise DeviceError("NumPy cannot read a tensor on the device")
        strangers = [each for each in tensors if each.ndim and not _is_marked(each)]
        if name in _INDEXING:
            index = [each for each in tree_leaves(args[1]) if _is_array(each)]
            is_value_lost = index and any(each is args[-1] for each in strangers) and len(args) > 2
            if is_value_lost or (index and not _is_marked(args[0]) and any(map(_is_marked, index))):
                raise DeviceError(f"{name}: the tensor and its index or value are on two devices")
            if strangers or any(not _is_marked(i) or i.dtype == torch.bool for i in index):
                self._wait()
        elif strangers and name not in ("copy_", "backward", "grad"):
            raise DeviceError(f"{name}: tensors on the device meet one on the CPU")
        elif strangers or name in _WAITS:
            self._wait()

    def _mark(self, result):
        for tensor in filter(torch.is_tensor, tree_leaves(result)):
            if self.device.type == "mps" and tensor.dtype in (torch.float64, torch.complex128):
                raise DeviceError("MPS has no double precision")
            tensor.untyped_storage().is_pretended = True
        return result

    def _wait(self):
        ours = [each for each in _callers() if each.f_code.co_filename.startswith(_PACKAGE)]
        lines = (f"{Path(each.f_code.co_filename).name}:{each.f_lineno}" for each in ours[:3])
        self.waits[place := " < ".join(lines)] += 1
        if any(each.f_code is _update.__code__ for each in ours):
            self.waits_in_updates[place] += 1


def _is_marked(tensor):
    return torch.is_tensor(tensor) and hasattr(tensor.untyped_storage(), "is_pretended")


def _is_array(value):
    return getattr(value, "ndim", 0) > 0


def _callers():
    frames, frame = [], sys._getframe()
    while frame := frame.f_back:
        frames += [frame] * (frame.f_code.co_filename != __file__)
    return frames


@contextmanager
def pretending(kind="cuda", cards=1):
    """In this block, and this process alone, torch finds such a device."""
    with (
        patch("torch.Generator", Generator),
        patch("torch.cuda.is_available", lambda: kind == "cuda"),
        patch("torch.cuda.device_count", lambda: cards * (kind == "cuda")),
        patch("torch.backends.mps.is_available", lambda: kind == "mps"),
        PretendDevice(kind) as device,
    ):
        yield device
