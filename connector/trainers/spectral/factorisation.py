"""Finding loadings and latents together, from the rates alone. No dynamics enter here.

The leading components of φ⁻¹(rates) give a first guess. Alternating between loadings and latents
crawls where many neurons saturate, so a small part of the data is first solved jointly, by
Gauss-Newton with the latents eliminated. Its latents then start the alternation on all neurons.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from connector.model import ACTIVATIONS
from connector.support import Array, Context, blocks, small_batches, solve, subset, to_double
from connector.support.arrays import row_products
from connector.support.descent import Damping, State, levenberg_marquardt
from connector.trainers.spectral.bins import (
    MARGIN,
    BinReadout,
    Equations,
    damped,
    descend,
    pseudo_inverse,
)

_JOINT_UNKNOWNS = (400, 2000)
"""Loadings in the joint solve: the usual number, and the most. Its cost is their cube."""
_JOINT_LATENT_VALUES = 2000
"""Five for each of those loadings, which is enough to fix them."""
_JOINT_STEPS = 60
_JOINT_DAMPING = Damping(first=1e-2, eased=8, raised=5, least=1e-7)
"""Saturated neurons make a long curved valley, which is followed best by gentle changes."""
_ALTERNATIONS = 10
"""A bound only: from the joint solution, the alternation stops by itself within a few."""
_LOADINGS, _OFFSET, _STRETCH = slice(None, -2), -2, -1
"""The columns of θ, where it holds a and s."""
_PRIOR = 0.1
"""The weight of the prior on θ, as a share of the error that noise does not explain."""


@dataclass(frozen=True)
class _Model:
    """targets ≈ a + (1 + s) φ(X y). A row of θ holds a neuron's X, then a and s if they are free.

    They are free if `noise`, each neuron's noise s.d., is given. θ is then held near zero in
    proportion to the error that noise does not explain, so it moves far only if the model is right.
    """

    targets: Tensor
    activation: str
    noise: Tensor | None

    def linearise(self, theta: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The errors and ∂prediction/∂h (bins, neurons), and ∂prediction/∂θ (bins, neurons, ·)."""
        phi = ACTIVATIONS[self.activation]
        r = phi.phi(y @ theta[:, : y.shape[1]].T)
        if self.noise is None:
            slope = phi.slope(r)
            return self.targets - r, slope, slope[..., None] * y[:, None]
        gain = 1 + theta[:, _STRETCH]
        slope = gain * phi.slope(r)
        columns = [slope[..., None] * y[:, None], torch.ones_like(r)[..., None], r[..., None]]
        return self.targets - theta[:, _OFFSET] - gain * r, slope, torch.cat(columns, dim=2)

    def hold(self, theta: Tensor, y: Tensor) -> Tensor:
        """The prior precision of each entry of θ."""
        precision = torch.zeros_like(theta)
        if self.noise is not None:
            variance = self.linearise(theta, y)[0].square().mean(dim=0)
            misfit = (variance - self.noise**2).clamp(min=0)
            precision += _PRIOR * len(y) * misfit[:, None]
            precision[:, _LOADINGS] *= y.square().mean(dim=0)
            precision[:, _OFFSET:] += 10 * variance[:, None]
        return precision

    def cost(self, theta: Tensor, error: Tensor, hold: Tensor) -> Tensor:
        """Each neuron's squared error, with the prior."""
        cost = error.square().sum(dim=0) + (hold * theta**2).sum(dim=1)
        return cost if self.noise is None else cost.where(theta[:, _STRETCH] > -0.9, torch.inf)

    def normal(self, theta: Tensor, error: Tensor, jacobian: Tensor, hold: Tensor) -> Equations:
        """Each neuron's normal equations, with the prior."""
        columns = jacobian.permute(1, 2, 0).contiguous()
        pull = (columns @ error.T[..., None])[..., 0] - hold * theta
        return self.cost(theta, error, hold), columns @ columns.mT + hold.diag_embed(), pull


def factorise(
    rates: Tensor, known: Tensor, blank: BinReadout, noise: Tensor | None, context: Context
) -> tuple[BinReadout, Tensor]:
    """A readout and latents for `rates` (bins, neurons).

    Args:
        known: The known regressors (bins, columns).
        blank: A readout that gives the rank, the activation and the first scaling.
        noise: Each neuron's noise s.d. If it is given, the scaling is fitted too.
    """
    rank, targets, rng = blank.rank, blank.targets(rates), context.rng()
    h = ACTIVATIONS[blank.activation].inverse(targets, MARGIN)
    z = _leading_components(h - known @ (pseudo_inverse(known) @ h), rank, context)
    y = torch.cat([z, known], dim=1)
    X = (pseudo_inverse(y) @ h).T
    noise = None if noise is None else noise / blank.scale

    unknowns = X.shape[1] + 2 * (noise is not None)
    count = max(_JOINT_UNKNOWNS[0] // unknowns, 10 * rank)
    if count * unknowns <= _JOINT_UNKNOWNS[1]:
        neurons = context.tensor(subset(len(X), count, rng), torch.int64)
        bins = context.tensor(subset(len(y), _JOINT_LATENT_VALUES // rank + 200, rng), torch.int64)
        part, part_noise = targets[bins][:, neurons], None if noise is None else noise[neurons]
        solved = _solve_jointly(part, part_noise, X[neurons], y[bins], blank, context)
        core = _rescaled(blank.take(neurons), solved, free=noise is not None)
        z = core.encode(rates[:, neurons], known, passes=12)
        y = torch.cat([z, known], dim=1)
        X = (pseudo_inverse(y) @ h).T

    readout, previous = replace(blank, X=X), np.inf
    for step in range(_ALTERNATIONS):
        passes = 2 if step else 12
        if noise is None:
            readout = readout.refit(rates, y, passes)
        else:
            readout = _refit_with_scaling(readout, blank, targets, noise, y, passes)
        y = torch.cat([readout.encode(rates, known, 3, y[:, :rank]), known], dim=1)
        cost = float((readout.errors(rates, y) * (readout.scale / blank.scale)).square_().mean())
        if previous - cost < 1e-3 * cost + 1e-7:
            break
        previous = cost
    return readout, y[:, :rank]


def sample_bins(
    activity: Array, bins: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The trials and steps of `count` of the masked `bins`, favouring those where activity moves.

    Trajectories spend most of their time at attractors, where one bin says what all do.
    """
    trial, step = np.nonzero(bins)
    if len(trial) <= count:
        return trial, step
    some = activity[..., subset(activity.shape[2], 30, rng)]
    change = some[trial, np.minimum(step + 2, bins.sum(axis=1)[trial] - 1)]
    change = (change - some[trial, np.maximum(step - 2, 0)]) / (some[bins].std(axis=0) + 1e-12)
    weights = np.linalg.norm(change, axis=1).astype(np.float64)
    weights += 0.1 * weights.mean() + 1e-12
    rows = np.sort(rng.choice(len(trial), count, replace=False, p=weights / weights.sum()))
    return trial[rows], step[rows]


def _solve_jointly(
    targets: Tensor, noise: Tensor | None, X: Tensor, y: Tensor, blank: BinReadout, context: Context
) -> Tensor:
    """θ by Levenberg-Marquardt on loadings and latents at once, through the Schur complement."""
    targets, theta, y = (to_double(part, context.device) for part in (targets, X, y))
    if noise is not None:
        noise, theta = to_double(noise, context.device), torch.nn.functional.pad(theta, (0, 2))
    model, rank = _Model(targets, blank.activation, noise), blank.rank

    def propose(state: State, damping: Tensor) -> tuple[State, Tensor] | None:
        settled, theta, y, error, slope, jacobian = state
        if settled:
            return None
        hold = model.hold(theta, y)
        cost, curvature, pull = model.normal(theta, error, jacobian, hold)
        on_z = slope[:, None] * theta[:, :rank].T
        root = small_batches(torch.linalg.cholesky, damped(on_z @ on_z.mT, damping))
        on_z = small_batches(partial(torch.linalg.solve_triangular, upper=False), root, on_z)
        coupling = (on_z[..., None] * jacobian[:, None]).reshape(len(y) * rank, -1)
        pull_z = (on_z @ error[..., None]).flatten()
        schur = torch.block_diag(*damped(curvature, damping)) - row_products(coupling.T)
        step = solve(schur, pull.flatten() - coupling.T @ pull_z)
        step_z = (pull_z - coupling @ step).view(-1, rank, 1)

        new_theta, new_y = theta + step.view_as(theta), y.clone()
        new_y[:, :rank] += small_batches(
            partial(torch.linalg.solve_triangular, upper=True), root.mT, step_z
        )[..., 0]
        proposed = model.linearise(new_theta, new_y)
        gain = cost.sum() - model.cost(new_theta, proposed[0], hold).sum()
        # A small gain means nothing while the steps are still damped.
        settled = (gain < 3e-4 * cost.sum() + 1e-11 * error.numel()) & (damping < 1e-3)
        return (settled, new_theta, new_y, *proposed), gain >= 0

    start = (theta.new_zeros((), dtype=torch.bool), theta, y, *model.linearise(theta, y))
    found = levenberg_marquardt(start, propose, _JOINT_DAMPING, _JOINT_STEPS, theta.new_zeros(()))
    return context.tensor(found[1])


def _refit_with_scaling(
    readout: BinReadout, blank: BinReadout, targets: Tensor, noise: Tensor, y: Tensor, passes: int
) -> BinReadout:
    """Refit each neuron's loadings, offset and scale; `targets` are in the units of `blank`."""
    shift = torch.stack([readout.offset - blank.offset, readout.scale - blank.scale], dim=1)
    theta = torch.cat([readout.X, shift / blank.scale[:, None]], dim=1)
    for neurons in blocks(len(theta), len(y)):
        model = _Model(targets[:, neurons], blank.activation, noise[neurons])
        for _ in range(passes // 2):
            hold = model.hold(theta[neurons], y)

            def normal(theta: Tensor, model: _Model = model, hold: Tensor = hold) -> Equations:
                error, _, jacobian = model.linearise(theta, y)
                return model.normal(theta, error, jacobian, hold)

            theta[neurons] = descend(normal, theta[neurons], 2)
    return _rescaled(blank, theta, free=True)


def _rescaled(blank: BinReadout, theta: Tensor, free: bool) -> BinReadout:
    """The readout that θ stands for, where its last two columns are a and s if `free`."""
    if not free:
        return replace(blank, X=theta)
    offset = blank.offset + blank.scale * theta[:, _OFFSET]
    scale = blank.scale * (1 + theta[:, _STRETCH])
    return replace(blank, X=theta[:, _LOADINGS], offset=offset, scale=scale)


def _leading_components(h: Tensor, rank: int, context: Context) -> Tensor:
    """The leading left singular vectors at unit mean square, by randomised subspace iteration."""
    basis = h @ context.tensor(context.rng().standard_normal((h.shape[1], rank + 8)))
    for _ in range(3):
        basis = torch.linalg.qr(h @ (h.T @ torch.linalg.qr(basis).Q)).Q
    return basis @ torch.linalg.svd(basis.T @ h, full_matrices=False).U[:, :rank] * len(h) ** 0.5
