"""The activation functions φ, each with its slope, its inverse and its range."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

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


def _tanh(h: Tensor) -> Tensor:
    """2 σ(2h) − 1. On CPUs that MKL does not tune for, torch.tanh is four times slower."""
    sigma = (h + h).sigmoid_()
    return 2 * sigma - 1 if sigma.requires_grad else sigma.mul_(2).sub_(1)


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
