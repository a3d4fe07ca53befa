"""Three linear models that a fit of rates must be set beside, scored on the same trials.

Principal components bound what latents of this rank can explain, a linear dynamical system shows
what is gained by the nonlinearity, and the inputs alone show what needs no latents at all.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize
from sklearn.utils.extmath import randomized_svd

from connector.model import Fit, augment, next_inputs
from connector.support.arrays import Array, subset, valid_bins

RATE_KEYS = ("pca_rate_r2", "lds_rollout_rate_r2", "inputs_rate_r2")
_TRAINING_BINS = 8000
"""Enough for models that have a few weights for each neuron."""
_MOST_ITERATIONS = 150
"""A bound on the time of L-BFGS, which otherwise stops at its tolerance."""


def linear_baselines(
    activity: Array, fit: Fit, scored: Array, seen_bins: int, rng: np.random.Generator
) -> dict[str, float]:
    """Each model's R² on the `scored` trials, with weights from the fit's training trials.

    The linear system is rolled out from first states that come from the opening `seen_bins`.
    """
    pool = np.flatnonzero(~fit.held_out)
    training = pool[subset(len(pool), max(_TRAINING_BINS // activity.shape[1], 20), rng)]
    valid, v, both = fit.paths.valid, fit.filtered_inputs, (training, scored)
    train, test = (activity[trials][valid[trials]] for trials in both)
    mean = train.mean(axis=0)
    train -= mean
    test -= mean
    total = len(test) * float(test.var(axis=0, dtype=np.float64).sum()) + 1e-30

    def score(*latents: Array) -> float:
        """Of the activity's regression on the training and the scored trials' (latents, v, 1)."""
        known, new = (augment(z, v[i])[valid[i]] for z, i in zip(latents, both, strict=True))
        weights = np.linalg.pinv(known, rcond=1e-7).astype(np.float32) @ train
        with np.errstate(over="ignore", invalid="ignore"):
            return 1 - _sum_of_squares(test - new.astype(np.float32) @ weights) / total

    axes = randomized_svd(train, fit.network.rank, n_iter=4, random_state=0)[2].T
    size = float(np.sqrt(np.mean((train @ axes) ** 2))) + 1e-30
    courses = [
        _Courses((activity[i] @ axes - mean @ axes) / size, v[i], fit.lengths[i], fit.network.alpha)
        for i in both
    ]
    weights = courses[0].best_weights()
    scores = (
        1 - _sum_of_squares(test - test @ axes @ axes.T) / total,
        score(*(each.roll_out(weights, seen_bins) for each in courses)),
        score(*(each.target[..., :0] for each in courses)),
    )
    return dict(zip(RATE_KEYS, scores, strict=True))


@dataclass(frozen=True, eq=False)
class _Courses:
    """Time courses (trials, time, rank) for z_{t+1} = z_t + α W (z_t, u_{t+1}, 1) to follow."""

    target: Array
    v: Array
    lengths: Array
    alpha: float

    @property
    def valid(self) -> Array:
        return valid_bins(self.lengths, self.target.shape[1])

    @property
    def drive(self) -> Array:
        """(u_{t+1}, 1), with the inputs u recovered from their filtered form."""
        u = next_inputs(self.v, self.alpha)
        return augment(u[..., :0], u * np.roll(self.valid, -1, axis=1)[..., None])

    def roll_out(self, W: Array, seen_bins: int) -> Array:
        """The states from the first ones that best explain each trial's opening `seen_bins`."""
        trials, steps, rank = self.target.shape
        A, push = np.eye(rank) + self.alpha * W[:, :rank], self.alpha * self.drive @ W[:, rank:].T
        powers, forced = np.empty((steps, rank, rank)), np.zeros((steps, trials, rank))
        powers[0] = np.eye(rank)
        for t in range(steps - 1):
            powers[t + 1], forced[t + 1] = A @ powers[t], forced[t] @ A.T + push[:, t]
        forced = forced.swapaxes(0, 1)
        seen = self.valid & (np.arange(steps) < seen_bins)
        gaps = (self.target - forced) * seen[..., None]
        normal = np.tensordot(seen, powers.mT @ powers, 1)
        normal += 1e-12 * np.abs(normal).max() * np.eye(rank)
        first = np.linalg.solve(normal, np.tensordot(gaps, powers, 2)[..., None])[..., 0]
        return forced + np.tensordot(first, powers, (1, 2))

    def best_weights(self) -> Array:
        """The W whose rollouts come closest over whole trials.

        Regressing each step on the one before would be a straw man: noise biases it to decay.
        """
        (_, steps, rank), drive = self.target.shape, self.drive

        def cost(flat: Array) -> tuple[float, Array]:
            W = flat.reshape(rank, -1)
            A = np.eye(rank) + self.alpha * W[:, :rank]
            if (growth := steps * np.log(np.abs(np.linalg.eigvals(A)).max() + 1e-30)) > 15:
                return growth, np.zeros_like(flat)  # It would overflow, so the search steps back.
            z = self.roll_out(W, steps)
            adjoint = (z - self.target) * self.valid[..., None]
            error = np.sum(adjoint**2) + 1e-9
            for t in reversed(range(steps - 1)):
                adjoint[:, t] += adjoint[:, t + 1] @ A
            slope = np.tensordot(adjoint[:, 1:], np.dstack([z, drive])[:, :-1], ((0, 1), (0, 1)))
            return np.log(error / self.valid.sum()), 2 * self.alpha * slope.ravel() / error

        moves = valid_bins(self.lengths - 1, steps)
        change = (np.roll(self.target, -1, axis=1) - self.target)[moves] / self.alpha
        start = np.linalg.lstsq(np.dstack([self.target, drive])[moves], change, rcond=1e-7)[0].T
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-5}
        search = partial(minimize, cost, jac=True, method="L-BFGS-B", options=options)
        found = min(search(start.ravel()), search(0 * start.ravel()), key=lambda result: result.fun)
        return np.reshape(found.x, start.shape)


def _sum_of_squares(values: Array) -> float:
    return float(np.einsum("ij,ij->i", values, values).sum(dtype=np.float64))
