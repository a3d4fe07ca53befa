"""Reading a teacher's velocities, and finding the network that has them."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from connector.model import ACTIVATIONS, LowRankRNN, Paths, Teacher, augment, visited_region
from connector.regression.transitions import transitions
from connector.support import Array, Context, minimise, r_squared, subset, to_array, to_double

_GRID_SIDE = 30
_GRID_STEPS = 100
"""As in the paper's benchmarks: 100 steps from each point of a 30 × 30 grid."""
_STATES = 1000
"""Of those trajectories. The rest would crowd at the attractors."""
_PENALTIES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
"""From the strongest on, until the field is matched."""
_ENOUGH = 0.997
"""The field's R². A closer match buys nothing that a sample could show, and makes N larger."""


def match_velocities(
    M: Array,
    y: Array,
    velocity: Array,
    alpha: float,
    activation: str,
    context: Context,
    C: Array | None = None,
) -> LowRankRNN:
    """Minimise Σ ‖velocity + z − Nᵀ φ(M z + B v + d) / K‖² over N, B and d, at y = (z, v, 1).

    N has a closed form given the rest, so only B and d take Adam steps. Its ridge penalty is
    lowered just until the field is matched, since a needlessly large N would be noise in n.
    B starts at M `C`.
    """
    size, rank = M.shape
    z, known = y[:, :rank], y[:, rank:]
    scale = np.sqrt(np.mean(known**2, axis=0)) + 1e-12
    # Each neuron starts with its steep part on some visited state.
    start = np.zeros((size, known.shape[1]))
    start[:, -1] = -np.sum(M * z[context.rng().integers(len(z), size=size)], axis=1)
    if C is not None:
        start[:, :-1] = M @ C * scale[:-1]
    free = context.parameter(start)
    fixed, inputs = context.tensor(z @ M.T), context.tensor(known / scale)
    target, phi = context.tensor(velocity + z), ACTIVATIONS[activation].phi
    variance = float(velocity.var(axis=0).sum()) + 1e-12

    def solve(r: Tensor, penalty: float) -> Tensor:
        r, drive = to_double(r.detach(), r.device), to_double(target, r.device)
        dual = r.shape[1] > len(r)
        gram = r @ r.T if dual else r.T @ r
        gram.diagonal().add_(penalty * r.numel())
        solved = torch.linalg.solve_ex(gram, drive if dual else r.T @ drive).result
        return context.tensor(size * (r.T @ solved if dual else solved))

    for penalty in _PENALTIES:

        def loss(_: torch.Generator, penalty: float = penalty) -> Tensor:
            r = phi(fixed + inputs @ free.T)
            return (r @ solve(r, penalty) / size - target).square().sum(dim=1).mean() / variance

        task = f"distillation at {penalty:g}"
        minimise(task, loss, [free], context, steps=150, learning_rate=0.05, setting="the rank")
        N = to_array(solve(phi(fixed + inputs @ free.T), penalty))
        X = np.column_stack([M, to_array(free) / scale])
        network = LowRankRNN.from_loadings(X, N, alpha, activation)
        if r_squared(velocity, network.velocity(z, known[:, :-1])) >= _ENOUGH:
            break
    return network


def probe(
    drift: Callable[[Array, Array], Array],
    M: Array,
    paths: Paths,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Teacher, Array, Array]:
    """The teacher's field where visited, and the states and velocities to learn from.

    Those are its autonomous trajectories from a 30 × 30 grid (from visited states above rank 2),
    the visited region itself, which the trajectories soon leave, and any input-driven states.
    """
    region, z, v = visited_region(paths, _GRID_SIDE), paths.z[paths.valid], paths.v[paths.valid]
    states = region.states
    if M.shape[1] > 2:
        states = np.vstack([states, z[subset(len(z), 900, rng)]])
    first = region.grid.reshape(-1, M.shape[1]) if M.shape[1] <= 2 else states

    def autonomous(z: Array) -> Array:
        return drift(z, np.zeros((len(z), v.shape[1])))

    trajectory = [first]
    for _ in range(_GRID_STEPS - 1):
        trajectory.append(trajectory[-1] + alpha * autonomous(trajectory[-1]))
    along = np.concatenate(trajectory)
    along = along[np.all((along >= z.min(axis=0)) & (along <= z.max(axis=0)), axis=1)]
    resting = np.vstack([along[subset(len(along), _STATES, rng)], first, states, states])
    y = augment(resting, np.zeros((len(resting), v.shape[1])))
    if v.any():
        driven = subset(len(z), len(y), rng)
        y = np.vstack([y, augment(z[driven], v[driven])])
    velocity = drift(y[:, : M.shape[1]], y[:, M.shape[1] : -1])
    return Teacher(M, region.states, autonomous(region.states)), y, velocity


def read_off(
    trajectories: Array, M: Array, paths: Paths, alpha: float, rng: np.random.Generator
) -> tuple[Teacher, Array, Array]:
    """As `probe`, from given trajectories: their steps nearest to the visited region's grid."""
    count, steps, rank = trajectories.shape
    given = Paths(trajectories, np.zeros((count, steps, paths.v.shape[2])), np.full(count, steps))
    rows = transitions(given, alpha)
    z = rows.y[:, :rank]
    near = np.unique(KDTree(z).query(visited_region(paths, _GRID_SIDE).states)[1])
    chosen = np.concatenate([subset(len(z), _STATES, rng), near, near])
    velocity = rows.drive - z
    return Teacher(M, z[near], velocity[near]), rows.y[chosen], velocity[chosen]
