"""The latent equation unrolled in time, with a hand-written gradient.

Autograd would record every small operation of every step. Here the backward pass forms the
rank × rank Jacobians in one product, so its loop is one operation per step.
"""

from typing import Any

import torch
from torch import Tensor

from connector.model import ACTIVATIONS
from connector.support import by_columns


def rollout(
    first: Tensor, M: Tensor, N: Tensor, drive: Tensor, alpha: float, activation: str
) -> tuple[Tensor, Tensor]:
    """Run r_t = φ(M z_t + drive_t) and z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K).

    Args:
        first: z_0, (trials, rank).
        M, N: (neurons, rank).
        drive: The rest of the potential, such as B v_t + d; (time, trials, neurons).

    Returns:
        The latents (time, trials, rank) and the rates (time, trials, neurons).
    """
    return _Rollout.apply(first, M, N * (alpha / len(N)), drive, 1 - alpha, activation)


class _Rollout(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, first: Tensor, M: Tensor, W: Tensor, drive: Tensor, leak: float, activation: str
    ) -> tuple[Tensor, Tensor]:
        phi, loadings = ACTIVATIONS[activation].phi, M.T.contiguous()
        readout = by_columns(W)
        latents, rates, z = [], [], first
        for drive_t in drive.unbind():
            r = phi(torch.addmm(drive_t, z, loadings))
            latents.append(z)
            rates.append(r)
            z = torch.addmm(z, r, readout, beta=leak)
        all_latents, all_rates = torch.stack(latents), torch.stack(rates)
        ctx.save_for_backward(M, W, all_latents, all_rates)
        ctx.leak, ctx.activation = leak, activation
        return all_latents, all_rates

    @staticmethod
    def backward(ctx: Any, grad_z: Tensor, grad_r: Tensor) -> tuple[Tensor | None, ...]:
        M, W, z, r = ctx.saved_tensors
        rank = M.shape[1]
        slope = ACTIVATIONS[ctx.activation].slope(r)
        grad_h = grad_r * slope
        pairs = by_columns((W[:, :, None] * M[:, None]).flatten(1))
        jacobians = (slope @ pairs).unflatten(-1, (rank, rank))
        jacobians.diagonal(dim1=-2, dim2=-1).add_(ctx.leak)
        direct = (grad_z + grad_h @ by_columns(M))[:, :, None]

        adjoint, later = torch.zeros_like(direct[0]), []
        for direct_t, jacobian in zip(direct.unbind()[::-1], jacobians.unbind()[::-1], strict=True):
            later.append(adjoint)
            adjoint = torch.baddbmm(direct_t, adjoint, jacobian)
        grad_next = torch.stack(later[::-1])[:, :, 0]

        grad_h.addcmul_(slope, grad_next @ W.T)
        grad_M = (z.flatten(0, 1).T @ grad_h.flatten(0, 1)).T
        grad_W = (grad_next.flatten(0, 1).T @ r.flatten(0, 1)).T
        return adjoint[:, 0], grad_M, grad_W, grad_h, None, None
