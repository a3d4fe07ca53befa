"""The activation functions φ, each with its slope, its inverse and its range."""

import math
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

ActivationName = Literal["tanh", "softplus", "relu", "identity"]


class Activation(NamedTuple):
    """An activation. `slope` takes the rate r = φ(h), which callers already hold."""

    phi: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor, float], Tensor]
    """φ⁻¹ of rates that are first moved to at least the given margin inside the range."""
    low: float
    high: float


def inverse_softplus(r: Tensor, margin: float = 1e-6) -> Tensor:
    """log(exp(r) − 1), without overflow."""
    r = r.clamp(min=margin)
    return r + torch.log(-torch.expm1(-r))


def _is_tanh_quick() -> bool:
    """On x86 torch takes tanh from MKL, which is four times slower on any CPU but Intel's."""
    about = Path("/proc/cpuinfo")
    return "AuthenticAMD" not in (about.read_text() if about.exists() else platform.processor())


class _TanhBySigmoid(torch.autograd.Function):
    """2 σ(2h) − 1, with tanh's own gradient."""

    @staticmethod
    def forward(context: Any, h: Tensor) -> Tensor:
        context.save_for_backward(r := (h + h).sigmoid_().mul_(2).sub_(1))
        return r

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return torch.ops.aten.tanh_backward(gradient, *context.saved_tensors)


_HAS_QUICK_TANH = _is_tanh_quick()


def _tanh(h: Tensor) -> Tensor:
    return h.tanh() if _HAS_QUICK_TANH or not h.is_cpu else _TanhBySigmoid.apply(h)


def _tanh_slope(r: Tensor) -> Tensor:
    return torch.addcmul(r.new_ones(()), r, r, value=-1)


ACTIVATIONS: dict[str, Activation] = {
    "tanh": Activation(_tanh, _tanh_slope, lambda r, m: r.clamp(m - 1, 1 - m).atanh(), -1.0, 1.0),
    "softplus": Activation(
        functional.softplus, lambda r: -torch.expm1(-r), inverse_softplus, 0.0, math.inf
    ),
    "relu": Activation(torch.relu, torch.sign, lambda r, _: r.clamp(min=0), 0.0, math.inf),
    "identity": Activation(lambda h: h, torch.ones_like, lambda r, _: r, -math.inf, math.inf),
}
