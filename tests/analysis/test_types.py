from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

import connector
from connector.analysis.cell_types import agreement, count_evidence, find_types
from connector.checks.evaluation import truth_basis
from connector.checks.identifiability import identifiability_warnings
from connector.checks.mixed_controls import find_structure
from connector.checks.resampling import NullTest
from connector.checks.structure import Structure
from connector.datasets.synthetic import Bistable, LimitCycle, Quadstable
from connector.support.arrays import grid
from connector.support.context import Context
from connector.trainers.problem import Problem
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace
from experiments.driven import Driven
from experiments.measures import silence_corner, silencing_scores
from scripts.measurements.claims import bistable_spikes
from tests.helpers import QUICK, load


def test_neighbouring_types_are_not_merged_and_two_are_not_split():
    rng, found = np.random.default_rng(7), []
    for centres in (grid(0.87, 2), grid(0.87, 2)[::3]):
        draws = [rng.choice(centres, 200) + 0.5 * rng.standard_normal((200, 2)) for _ in range(6)]
        found.append({Structure.of(points, 0).best_count for points in draws})
    assert found == [{4}, {2}]


def test_four_types_are_found_in_their_quadrants_and_silencing_one_is_predicted(quadstable):
    truth, types = quadstable.truth, quadstable.cell_types.types
    sample = quadstable.sample.change_basis(truth_basis(quadstable.fit, truth))
    assert types.count == 4 and agreement((sample.M > 0) @ [2, 1], types.labels) > 0.85
    assert agreement(truth.types, quadstable.cell_types.recorded.argmax(axis=1)) > 0.85
    scores = silencing_scores(
        silence_corner(sample, types.labels), silence_corner(truth.network, truth.types)
    )
    assert scores["mse"] < 0.004 and scores["r2"] > 0.929 and scores["attractors"] == 2


def test_one_gaussian_population_is_one_type():
    assert count_evidence(LimitCycle().draw(600, np.random.default_rng(0))[0]).best_count == 1


@pytest.mark.parametrize("method", ["gmm", "kmeans"])
def test_types_are_numbered_by_falling_size(method):
    network, true = Quadstable().draw(2000, np.random.default_rng(0))
    kept = np.random.default_rng(1).random(2000) < 1 - 0.2 * true
    assert (
        np.mean(
            find_types(network.isolate(kept), 4, method).labels == (network.M[kept] > 0) @ [2, 1]
        )
        > 0.9
    )


@pytest.mark.usefixtures("small_pool")
def test_the_null_test_rejects_one_population_for_real_types():
    options = {"flow": "gmm", "conditional": "exact", "clustering": {"null_draws": 19}, "K": 400}
    data = load(Quadstable(neurons=400, trials=25, steps=16))
    real = connector.fit(data, stability=False, **options)
    assert [real.metrics["cell_types"][key] for key in ("supported", "p_value")] == [4, 0.05]
    assert NullTest(2.0, np.array([2.0, *np.zeros(18)])).supported(4) == 1


def test_the_count_comes_from_the_recorded_neurons_whatever_is_sampled():
    data, counts = load(Bistable(neurons=100, trials=25, steps=20)), {}
    options = {"flow": "gmm", "S": "zero", "ridge": {"c": 1e-6}, "sample_size": 3000}
    for source in ("recorded", "sampled"):
        types = connector.fit(
            data, clustering={"count_from": source}, stability=False, cache="cache", **options
        ).metrics
        counts[source] = types["cell_types"]["count"]
        assert types["cell_types"]["supported"] == 1
    assert counts["recorded"] == 1 < counts["sampled"]


@pytest.mark.parametrize(
    ("kind", "finding"),
    [
        ("gaussian", "one population"),
        ("heavy tails", "one population"),
        ("cross", "structure without groups"),
        ("corners", "types"),
        ("few", "too few neurons"),
    ],
)
def test_the_findings_are_told_apart(kind, finding):
    rng = np.random.default_rng(0)
    normal, corners = rng.standard_normal((200, 2)), rng.choice([-0.87, 0.87], (200, 2))
    M = {
        "gaussian": normal,
        "heavy tails": normal / np.sqrt(rng.chisquare(3, (200, 1))),
        "cross": normal * np.where(corners[:, :1] > 0, [1, 0.15], [0.15, 1]),
        "corners": corners + 0.35 * normal,
        "few": (corners + 0.35 * normal)[:19],
    }[kind]
    network, z = connector.LowRankRNN(M, M), rng.standard_normal((12, 30, 2))
    recording = connector.Recording(network.rates(z) + 0.1 * rng.standard_normal((12, 30, len(M))))
    fit = Problem(recording, 2, 0.1, "tanh", np.zeros(12, bool)).solution(network, z)
    found = find_structure(recording, fit, Context())
    assert (found.finding, found.supported) == (finding, 4 if kind == "corners" else 1)


@pytest.mark.usefixtures("short_fits")
def test_groups_that_the_fit_makes_in_mixed_neurons_are_not_types(public):
    rates = connector.read(public / "rat_clicks/T176_2018_05_15_averages.npz").usable()
    size = rates.activity.shape[2]
    for seed in range(3):
        mixed = connector.Recording(
            rates.activity @ ortho_group.rvs(size, random_state=seed), rates.inputs
        )
        fit = StateSpace().fit(Problem(mixed, 2, 0.1, "tanh", np.zeros(10, bool)), Context())
        assert find_structure(mixed, fit, Context(seed)).supported == 1


@pytest.mark.usefixtures("short_fits")
def test_spikes_at_rank_one_have_a_control():
    recording = bistable_spikes(True, 0)
    problem = Problem(recording, 1, 0.1, "tanh", np.zeros(100, bool))
    found = find_structure(
        recording, PoissonStateSpace(starts=1).fit(problem, Context()), Context()
    )
    assert (found.supported, found.gain_p) == (2, 0.05)


BANDS = {"flow": "gmm", "conditional": "exact", "clustering": "none", "stability": False}


def test_bands_are_wider_where_the_trials_did_not_go_and_still_hold_mu():
    widths = []
    for start in ("spread", "cue"):
        data = load(Bistable(seen=100, view="hz", trials=49, steps=40, start=start))
        result = connector.fit(data, rank=2, basis="truth", **BANDS)
        (low, high), wanted = result.mu_bands, data.truth.mu(result.fit.network.loadings)
        assert np.mean((low < wanted) & (wanted < high)) > 0.75
        widths.append(np.mean(high - low))
    assert widths[1] > 1.1 * widths[0]


def test_default_bands_hold_most_of_the_true_mu_and_are_narrow():
    data = load(Quadstable(seen=200, noise=0.1, trials=100, steps=40))
    result = connector.fit(data, basis="truth", **BANDS)
    (low, high), wanted = result.mu_bands, data.truth.mu(result.fit.network.loadings)
    assert np.mean((low < wanted) & (wanted < high)) > 0.7 and np.mean(high - low) < wanted.std()


@pytest.mark.usefixtures("small_pool")
def test_bootstrap_bands_hold_most_of_the_truth_and_widen_with_fewer_neurons():
    widths = []
    for seen in (50, 400):
        data = load(Bistable(neurons=400, seen=seen, trials=25, steps=20))
        result = connector.fit(
            data,
            bootstrap=12,
            stability=False,
            flow={"option": "gmm", "max_components": 1},
            conditional="exact",
            clustering={"count": 2},
        )
        bands, A = result.bands, truth_basis(result.fit, data.truth)
        wanted = data.truth.mu(result.fit.network.change_basis(A).loadings) @ np.linalg.inv(A).T
        assert np.mean((bands.mu[0] < wanted) & (wanted < bands.mu[1])) > 0.5
        assert np.all(bands.share[0] < bands.share[1]) and np.all(
            bands.silencing[0] < bands.silencing[1]
        )
        widths.append(result.metrics["bootstrap"]["mu_band_width"])
    assert widths[0] > 1.5 * widths[1]


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        (None, None),
        ("constant", "Input 1 is constant"),
        ("sum", "A combination"),
        ("flat", "only 1 of their 2"),
        ("few", "20 neurons are few"),
    ],
)
def test_identifiability_warnings(flaw, words):
    data = load(Driven(rank=2, neurons=20 if flaw == "few" else 200, trials=20))
    u, z = data.recording.inputs.copy(), data.truth.latents.copy()
    if flaw in ("constant", "sum"):
        u[..., 1] = 1 - (flaw == "sum") * u[..., 0]
    if flaw == "flat":
        z[..., 1] = z[..., 0]
    recording = replace(data.recording, inputs=u)
    found = identifiability_warnings(
        recording,
        Problem(recording, 2, 0.1, "tanh", np.zeros(20, bool)).solution(data.truth.network, z),
    )
    assert [words in text for text in found] == [True] * (flaw is not None)


@pytest.mark.usefixtures("small_pool")
@pytest.mark.usefixtures("short_fits")
def test_noise_alone_is_called_a_poor_fit():
    noise = connector.Recording(np.random.default_rng(0).standard_normal((80, 10, 15)))
    warnings = connector.fit(
        noise, lrrnn_trainer={"option": "spectral", "refine_steps": 20}, **QUICK
    ).metrics["warnings"]
    assert any("The fit is poor" in text for text in warnings) and any(
        "alpha=0.1 is assumed" in text for text in warnings
    )
