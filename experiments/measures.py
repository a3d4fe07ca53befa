"""Measures and panels that several experiments share."""

import numpy as np
from matplotlib.axes import Axes

from connector.analysis.dissimilarity import sinkhorn
from connector.analysis.dynamics import count_attractors, fixed_points, flow_field
from connector.checks.evaluation import field_scores
from connector.datasets.base import Truth
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import draw_field, draw_neurons
from connector.support.arrays import Array, grid, r_squared

EXTENT = 2.4
SAMPLES = 1000


def truth_of(result: Result) -> Truth:
    """The truth of a run on a simulated dataset."""
    assert result.truth is not None
    return result.truth


def field_error(network: LowRankRNN, true: LowRankRNN, extent: float = EXTENT) -> dict[str, float]:
    """`field_mse` and `field_r2` against the true field, on the paper's 30 × 30 grid."""
    z, reference = flow_field(true, extent)
    return field_scores(reference, network, z)


def joint_distance(a: LowRankRNN, b: LowRankRNN) -> float:
    """W between two networks' neurons in the space of (m, n)."""
    return sinkhorn(*(np.column_stack([net.M, net.N])[:SAMPLES] for net in (a, b)))


def attractors(network: LowRankRNN) -> int:
    """The number of stable fixed points within the benchmarks' square."""
    return count_attractors(fixed_points(network, grid(EXTENT, 10)))


def silence_corner(network: LowRankRNN, labels: Array) -> LowRankRNN:
    """The network without the type whose mean m is nearest (+0.87, +0.87), as in the paper."""
    centres = np.stack([network.M[labels == label].mean(axis=0) for label in np.unique(labels)])
    return network.clamp(
        labels == np.unique(labels)[np.linalg.norm(centres - 0.87, axis=1).argmin()]
    )


def silencing_scores(silenced: LowRankRNN, true: LowRankRNN) -> dict[str, float]:
    """Table S1: the field's MSE, the R² of 100 steps from each grid point, and the attractors."""
    first = grid(EXTENT, 30)
    wanted, found = (net.simulate(first, 100).reshape(-1, 1) for net in (true, silenced))
    mse = field_error(silenced, true)["field_mse"]
    return {"mse": mse, "r2": r_squared(wanted, found), "attractors": attractors(silenced)}


def prefixed(prefix: str, numbers: dict[str, float]) -> dict[str, float]:
    """The numbers under names that begin with `prefix`."""
    return {f"{prefix}_{name}": value for name, value in numbers.items()}


def show_field(ax: Axes, network: LowRankRNN, title: str, extent: float = EXTENT) -> None:
    """A network's field on the square, with its fixed points and a few trajectories."""
    z, velocity = flow_field(network, extent, 18)
    paths = network.simulate(grid(0.9 * extent, 4) + 0.07 * extent * np.array([1.0, -0.4]), 100)
    ax.plot(paths[..., 0].T, paths[..., 1].T, color="#AA4499", linewidth=0.8)
    draw_field(ax, z, velocity, title, [p for p in fixed_points(network, z) if p.exact])
    ax.set(xlim=(-1.08 * extent, 1.08 * extent), ylim=(-1.08 * extent, 1.08 * extent))


def show_neurons(
    axes: Array, M: Array, N: Array, labels: Array | None, title: str, symbol: str = "n"
) -> None:
    """n against m, one component in each of `axes`, under one title."""
    for component, ax in enumerate(axes):
        draw_neurons(ax, M, N, component, labels, symbol)
    axes[0].set_title(title)
