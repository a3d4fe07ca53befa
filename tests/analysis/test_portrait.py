"""Each kind of dynamics is named, with figures that follow from the network's own equations."""

from dataclasses import replace

import numpy as np
import pytest

from connector import LowRankRNN, filter_inputs
from connector.analysis import portrait_of
from connector.analysis.manifolds import trace_line
from connector.datasets.synthetic import Quadstable
from connector.model import Paths
from connector.support.arrays import grid

ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
CIRCLE = np.sqrt(2) * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def named(network, steps=60, u=None, noise=0.0):
    first, rng = grid(2, 8)[:, : network.rank], np.random.default_rng(0)
    v = filter_inputs(np.zeros((64, steps, 0)) if u is None else u, network.alpha)
    z = network.simulate(first, v=v, force=noise * rng.standard_normal((64, steps, network.rank)))
    return portrait_of(network, Paths(z, v, np.full(64, steps)), np.zeros(network.n_inputs))


def even(gain, turn=0.0):
    return LowRankRNN(CIRCLE, CIRCLE @ np.array([[gain, turn], [-turn, gain]]))


def wells(depth):
    return LowRankRNN(CIRCLE, 1.6 * CIRCLE * (1 + depth * np.cos(4 * ANGLES))[:, None])


def test_separate_wells_are_points():
    network = Quadstable().draw(2000, np.random.default_rng(0))[0]
    assert named(network).name == "4 points"
    assert named(even(0.5)).name == "1 point"


@pytest.mark.parametrize("noise", [0, 1])
def test_slow_points_on_a_ring_are_a_ring(noise):
    found = named(wells(0.05), noise=noise)
    assert found.kind == "ring" and 0 < found.drift < 0.05 * found.pull
    assert named(wells(1.0), noise=noise).name == "4 points"


def test_half_of_a_ring_does_not_pass_for_a_line():
    network = even(1.6)
    z = network.simulate(CIRCLE, 60).reshape(-1, 2)
    assert trace_line(network, np.zeros(0), z * [1.1, 1], z * [1.1, 1]) is None


def test_a_cycle_has_its_period_in_any_basis():
    network = even(1.6, 0.8)
    found = named(network)
    assert found.kind == "cycle" and found.period == pytest.approx(2 * np.pi * 1.6 / 0.8, rel=0.05)
    sheared = named(network.change_basis(np.array([[1.0, 0.3], [0, 0.8]])))
    assert sheared.period == pytest.approx(found.period, rel=0.01)


def test_a_turn_that_dies_down_is_a_rotation():
    found = named(replace(even(0.8, 0.6), activation="identity"))
    assert found.kind == "rotation" and found.period == pytest.approx(2 * np.pi / 0.6, rel=0.05)


def test_a_line_needs_one_direction_that_holds_its_state():
    def linear(slow):
        return LowRankRNN(CIRCLE, CIRCLE * [slow, 0.2], activation="identity")

    found = named(linear(0.99))
    assert found.kind == "line" and found.pull == pytest.approx(0.8, rel=0.01)
    assert found.drift == pytest.approx(0.01 / 2, rel=0.2)
    assert named(linear(0.6)).name == "1 point"


def test_inputs_without_recurrence_are_driven_and_a_runaway_is_unclear():
    u = 30 * np.random.default_rng(0).standard_normal((64, 60, 1))
    assert named(LowRankRNN(CIRCLE[:, :1], np.zeros((48, 1)), CIRCLE[:, 1:]), u=u).kind == "driven"
    assert named(replace(even(1.5), activation="identity")).kind == "unclear"
