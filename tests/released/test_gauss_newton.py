"""The fit of releases 1.1 and 1.2, and its guards, as a program of theirs would call them."""

from dataclasses import replace

import numpy as np
import pytest
from connector.trainers.containment import contained
from connector.trainers.state_space.beginning import begin_rates, calcium_kept, trials_of
from connector.trainers.state_space.floor import no_worse_than_linear
from connector.trainers.state_space.rigid import RigidFit
from connector.trainers.state_space.search import Search

from connector import LowRankRNN, Recording
from connector.datasets.synthetic import Bistable, Quadstable
from connector.model import with_noise
from connector.model.spikes.baseline import fit_baseline
from connector.support import Context, r_squared
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace
from scripts.measurements import outside
from scripts.measurements.dynamics import fitted
from tests.helpers import load
from tests.trainers.test_outside_the_model import SEED, lead_over_linear, problem_of

SMALL = {"neurons": 500, "seen": 40, "trials": 36, "steps": 30}


def test_its_steps_find_an_indicator_and_then_latents_that_are_rollouts():
    data = load(Quadstable(view="calcium", calcium_decay="auto", **SMALL))
    problem = problem_of(data.recording, 2)
    kept, trials = calcium_kept(problem, Context()), trials_of(problem, np.arange(36), Context())
    assert kept == pytest.approx(0.9, abs=0.02)
    rigid = RigidFit(begin_rates(trials, problem, kept, "auto").run(12)).run(12, lambda: None)
    _, model, z = rigid.finish(5, lambda: None)
    np.testing.assert_allclose(model.network.simulate(z[:, 0], 30), z, atol=0.01)


def test_its_search_finds_the_rank_of_spikes():
    recording = load(Quadstable(spike_rate=100, **SMALL)).recording
    assert Search(problem_of(recording, 1), "auto", Context()).rank().rank == 2


@pytest.mark.usefixtures("rough_fits")
def test_the_trainers_methods_for_stretches_give_todays_fit():
    problem, trainer = (
        problem_of(load(Bistable(spike_rate=50, **SMALL)).recording, 1),
        PoissonStateSpace(),
    )
    baseline = fit_baseline(problem.recording, ~problem.held_out)
    first, second = (
        trainer.fit_trials(problem, Context()),
        trainer.fit_counts(problem, baseline, Context()),
    )
    np.testing.assert_array_equal(first.latents, second.latents)
    assert np.ptp(trainer.given_baseline(problem, baseline).course, axis=0).max() == 0
    assert (
        not trainer.settings_for_stretches()["drift"] and not StateSpace().settings_for_stretches()
    )


@pytest.mark.parametrize("noisy", [False, True])
def test_a_fit_below_the_linear_system_is_replaced_and_says_so(noisy):
    recording = outside.reaches(SEED).take_trials(np.arange(15)).take_neurons(np.arange(60))
    fit = fitted(recording, SEED, 4, 0.1)
    assert fit.metrics["state_space"]["floor"] is None
    noise = replace(fit.latent_noise, Q=1e-4 * noisy * np.eye(4))
    spoilt = replace(fit, network=replace(fit.network, N=0 * fit.network.N), latent_noise=noise)
    assert lead_over_linear(recording, spoilt) < -0.2
    mended = no_worse_than_linear(spoilt, problem_of(recording, 4), Context())
    assert lead_over_linear(recording, mended) > (-0.1 if noisy else -0.02)
    assert mended.metrics["state_space"]["floor"] == "linear" and "linear" in mended.notes[-1]


@pytest.mark.parametrize(("gain", "runs_away"), [(1.2, True), (0.8, False)])
def test_only_a_network_that_runs_away_is_changed_and_only_outside(gain, runs_away):
    rng = np.random.default_rng(0)
    M, d = rng.standard_normal((200, 2)), rng.standard_normal(200)
    M, d = np.vstack([M, -M]), np.append(d, -d)  # Each pair of rectifiers is linear.
    network = LowRankRNN(M, 2 * gain * M, d=d, activation="relu")
    z = network.simulate(0.3 * rng.standard_normal((15, 2)), 30)
    problem = problem_of(Recording(network.rates(z) + 1e-3 * z[..., :1]), 2, activation="relu")
    fit = with_noise(problem.solution(network, z), problem.recording, Context())
    found, visited = contained(fit, problem, Context()), z.reshape(-1, 2)
    assert found.contained == runs_away == (found is not fit)
    assert np.abs(found.network.simulate(visited[::10], 2000)).max() < 3 * np.abs(z).max()
    assert r_squared(network.velocity(visited), found.network.velocity(visited)) > 0.99
