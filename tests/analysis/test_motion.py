"""Time scales, inputs' effects and switching, in networks whose equations give them."""

from dataclasses import replace

import numpy as np
import pytest

from connector import LowRankRNN, Recording, filter_inputs
from connector.analysis import portrait_of
from connector.analysis._motion import motion_of
from connector.model._posterior import DrivePosterior
from connector.trainers.problem import Problem
from tests.analysis.test_portrait import CIRCLE, even, named


def simulated(network, noise=0.5, steps=100, input_sd=1.0):
    rng = np.random.default_rng(0)
    u = input_sd * rng.standard_normal((40, steps, network.n_inputs))
    v, force = filter_inputs(u, 0.1), noise * rng.standard_normal((40, steps, network.rank))
    z = network.simulate(rng.standard_normal((40, network.rank)), v=v, force=force)
    recording = Recording(network.rates(z, v), u)
    return Problem(recording, network.rank, 0.1, "tanh", np.zeros(40, bool)).solution(network, z)


def motion(fit):
    held = np.zeros(fit.network.n_inputs)
    return motion_of(fit, portrait_of(fit.network, fit.paths, held), held)


def test_a_leaky_integrator_has_its_decay_and_an_interval_that_follows_the_posterior():
    fit = simulated(LowRankRNN(CIRCLE, CIRCLE * [0.95, 0.2], activation="identity"))
    found = motion(fit)
    assert found["persistence"] == pytest.approx(20, rel=0.01) and found["persistence_low"] is None
    z = fit.latents[:, 0]
    error = 1e-4 * np.cov(fit.latents.reshape(-1, 2).T)  # The rate is then 0.05 ± 0.01.
    found = motion(replace(fit, drive_posterior=DrivePosterior(z, z[:, :0], z, error)))
    assert 1 / found["persistence_low"] == pytest.approx(0.05 + 0.0196, rel=0.05)
    assert 1 / found["persistence_high"] == pytest.approx(0.05 - 0.0196, rel=0.1)


def test_an_input_that_is_summed_pushes_by_its_gain():
    m = CIRCLE[:, :1]
    fit = simulated(LowRankRNN(m, m, 2 * m, activation="identity"))
    (effect,), sd = motion(fit)["inputs"], np.std(fit.latents + 2 * fit.filtered_inputs)
    assert effect["does"] == "pushes" and effect["size"] == pytest.approx(2 / sd, rel=0.1)


def test_an_input_that_favours_one_of_two_shifted_rings_turns_the_bump():
    turn = np.array([[1.6, 0.6], [-0.6, 1.6]])
    N, side = np.vstack([CIRCLE @ turn, CIRCLE @ turn.T]), np.repeat([[1.0], [-1.0]], 48, axis=0)
    network = LowRankRNN(np.tile(2 * CIRCLE, (2, 1)), N, side, np.full(96, -1.0))
    (effect,) = motion(simulated(network, noise=0.1))["inputs"]
    z = network.simulate([1.0, 0.0], v=np.full((1, 401, 1), 0.2))[0, 200:] @ [1, 1j]
    steady = np.degrees(np.ptp(np.unwrap(np.angle(z)))) / (20 * 0.2)
    assert effect["does"] == "turns" and effect["size"] == pytest.approx(steady, rel=0.15)


def test_switching_is_timed_where_noise_makes_it_and_only_there():
    network = LowRankRNN([[1.0]], [[2.0]])
    assert motion(simulated(network, noise=0.3))["dwell"] is None
    fit = simulated(network, noise=2.5, steps=1500)
    sides = [np.sign(z[np.abs(z) > 1.3]) for z in fit.latents[..., 0]]
    switches = sum(np.count_nonzero(np.diff(each)) for each in sides)
    assert motion(fit)["dwell"] == pytest.approx(0.1 * fit.lengths.sum() / switches, rel=0.2)


def test_a_cycle_that_takes_hundreds_of_time_constants_is_still_a_cycle():
    found = named(replace(even(1.6, 0.04), alpha=0.5), steps=600)
    assert found.kind == "cycle" and found.period == pytest.approx(2 * np.pi * 40, rel=0.05)
