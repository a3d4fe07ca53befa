"""Panels that several experiments share."""

import numpy as np
from matplotlib.axes import Axes

from connector.analysis.dynamics import fixed_points, flow_field
from connector.model.network import LowRankRNN
from connector.report.plots import draw_field, draw_neurons
from connector.support.arrays import Array, grid
from experiments.measures import EXTENT


def show_field(ax: Axes, network: LowRankRNN, title: str, extent: float = EXTENT) -> None:
    """A network's field on the square, with its fixed points and a few trajectories."""
    z, velocity = flow_field(network, extent, 18)
    paths = network.simulate(grid(0.9 * extent, 4) + 0.07 * extent * np.array([1.0, -0.4]), 100)
    ax.plot(paths[..., 0].T, paths[..., 1].T, color="#AA4499", linewidth=0.8)
    draw_field(ax, z, velocity, title, [p for p in fixed_points(network, z) if p.exact])
    ax.set(xlim=(-1.08 * extent, 1.08 * extent), ylim=(-1.08 * extent, 1.08 * extent))


def show_neurons(
    axes: Axes | Array, network: LowRankRNN, labels: Array | None, title: str, symbol: str = "n"
) -> None:
    """n against m, one component in each of `axes`, under one title."""
    axes = np.ravel(np.array(axes))
    for component, ax in enumerate(axes):
        draw_neurons(ax, network.M, network.N, component, labels, symbol)
    axes[0].set_title(title)


def hide(axes: Array) -> None:
    """Leave these places of the grid empty."""
    for ax in np.ravel(axes):
        ax.set_visible(False)
