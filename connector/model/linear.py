"""The linear dynamical system of a recording: the baseline for a fit, and its floor."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize

from connector.model.network import augment, next_inputs
from connector.model.paths import Paths
from connector.support import Array, leading, subset
from connector.support.arrays import valid_bins

_TRAINING_BINS = 8000
"""Enough for models that have a few weights for each neuron."""
_MOST_ITERATIONS = 150
"""A bound on the time of L-BFGS, which otherwise stops at its tolerance."""

Runs = tuple[Array, Array, Array]
"""Some trials' activity and filtered inputs, both (trials, time, ·), and their lengths."""


def few_enough(trials: Array, steps: int, rng: np.random.Generator) -> Array:
    """As many of the masked `trials` as a linear system needs, by index."""
    pool = np.flatnonzero(trials)
    return pool[subset(len(pool), max(_TRAINING_BINS // steps, 20), rng)]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """z_{t+1} = z_t + α W (z_t, u_{t+1}, 1), where z follows the leading principal components.

    Each trial starts from the state that best explains its opening `seen` bins.
    """

    mean: Array
    axes: Array
    """(neurons, rank). The activity about its `mean`, times these, is of order one."""
    W: Array
    alpha: float
    seen: int

    @classmethod
    def of(
        cls, training: Runs, rank: int, alpha: float, seen: int, steered: bool = True
    ) -> "LinearSystem":
        """The system whose rollouts come closest to the `training` trials.

        Args:
            steered: Whether each first state is fitted to its whole trial meanwhile. Otherwise it
                is the first bin's, and an unstable direction gains nothing.
        """
        activity, v, lengths = training
        values = activity[valid_bins(lengths, v.shape[1])]
        mean = values.mean(axis=0)
        axes = leading(values - mean, rank, rounds=4).axes.T
        axes /= float(np.sqrt(np.mean(((values - mean) @ axes) ** 2))) + 1e-30
        W = _Courses(activity @ axes - mean @ axes, v, lengths, alpha).best_weights(
            v.shape[1] if steered else 1
        )
        return cls(mean, axes, W, alpha, seen)

    def roll_out(self, trials: Runs) -> Array:
        """The latents (trials, time, rank)."""
        activity, v, lengths = trials
        courses = _Courses(activity @ self.axes - self.mean @ self.axes, v, lengths, self.alpha)
        return courses.roll_out(self.W, self.seen)

    def follow(self, paths: Paths) -> Array:
        """Its rollouts from the first states of these `paths` of its own latents."""
        courses = _Courses(paths.z, paths.v, paths.lengths, self.alpha)
        return courses.roll_out(self.W, 1)

    def predict(self, training: Runs, trials: Runs) -> Array:
        """The activity of the `trials`, from a regression on the `training` trials' rollouts."""
        return regressed(training, self.roll_out(training), self.roll_out(trials), trials[1])


def regressed(training: Runs, z: Array, new_z: Array, new_v: Array) -> Array:
    """The activity at new states, by its regression on the `training` trials' (z, v, 1)."""
    activity, v, lengths = training
    valid = valid_bins(lengths, v.shape[1])
    weights = np.linalg.pinv(augment(z, v)[valid], rcond=1e-7) @ activity[valid]
    with np.errstate(over="ignore", invalid="ignore"):
        return augment(new_z, new_v).astype(np.float32) @ weights.astype(np.float32)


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

    def best_weights(self, seen_bins: int) -> Array:
        """The W whose rollouts come closest over whole trials.

        Regressing each step on the one before would be a straw man: noise biases it to decay.
        """
        (_, steps, rank), drive = self.target.shape, self.drive

        def cost(flat: Array) -> tuple[float, Array]:
            W = flat.reshape(rank, -1)
            A = np.eye(rank) + self.alpha * W[:, :rank]
            if (growth := steps * np.log(np.abs(np.linalg.eigvals(A)).max() + 1e-30)) > 15:
                return growth, np.zeros_like(flat)  # It would overflow, so the search steps back.
            z = self.roll_out(W, seen_bins)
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
