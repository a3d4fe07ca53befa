"""A latent model in the manner of NDT (Ye and Pandarinath 2021): a transformer, with no dynamics.

It reads a trial's rates and inputs and gives latents z, with rates = tanh(M z + B v + d).
"""

import numpy as np
import torch
from torch import Tensor, nn

from connector.support.arrays import Array, r_squared, to_array
from connector.support.context import Context
from connector.support.training import draw_indices, minimise

_WIDTH = 32
_MASKED_SHARE = 0.2
_PAPERS_R2 = 0.99
"""Of held-out rates. The loadings are compared at the fit that the paper's transformer had."""


def fit_transformer(
    rates: Array, v: Array, held_out: Array, rank: int, steps: int, context: Context
) -> tuple[Array, Array, Array, float]:
    """M, B, every trial's latents, and the held-out R² of the rates."""
    (_, length, neurons), rng = rates.shape, context.rng()
    with torch.random.fork_rng(devices=[]):  # torch's layers draw from its global generator.
        torch.manual_seed(context.seed)
        layer = nn.TransformerEncoderLayer(
            _WIDTH, 2, 2 * _WIDTH, 0.0, batch_first=True, norm_first=True
        )
        embed, head = nn.Linear(neurons + v.shape[2], _WIDTH), nn.Linear(_WIDTH, rank)
        body = nn.TransformerEncoder(layer, 2, enable_nested_tensor=False)
    modules = nn.ModuleList([embed, body, head]).to(context.device)
    position = context.parameter(0.1 * rng.standard_normal((length, _WIDTH)))
    # As torch starts a linear layer.
    bound = (rank + v.shape[2]) ** -0.5
    M, B, d = (
        context.parameter(rng.uniform(-bound, bound, (neurons, n))) for n in (rank, v.shape[2], 1)
    )
    r, inputs = context.tensor(rates), context.tensor(v)
    pool = context.tensor(np.flatnonzero(~held_out), torch.int64)

    def predict(r: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        z = head(body(embed(torch.cat([r, v], dim=2)) + position))
        return z, torch.tanh(z @ M.T + v @ B.T + d.T)

    def loss(generator: torch.Generator) -> Tensor:
        trials = pool[draw_indices(len(pool), 8, generator)]
        kept = (
            torch.rand((len(trials), length, 1), generator=generator, device=r.device)
            > _MASKED_SHARE
        )
        return (predict(r[trials] * kept, inputs[trials])[1] - r[trials]).square().mean()

    def held_out_r2() -> float:
        with torch.no_grad():
            predicted = to_array(predict(r[held_out], inputs[held_out])[1])
        return r_squared(rates[held_out].reshape(-1, neurons), predicted.reshape(-1, neurons))

    parameters = [*modules.parameters(), position, M, B, d]
    minimise(
        "transformer",
        loss,
        parameters,
        context,
        steps=steps,
        learning_rate=0.02,
        setting="it",
        clip=1.0,
        validate=lambda: max(_PAPERS_R2 - held_out_r2(), 0.0),
    )
    with torch.no_grad():
        z = to_array(predict(r, inputs)[0])
    return to_array(M), to_array(B), z, held_out_r2()
