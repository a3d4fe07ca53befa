"""Figure 5: cell types in rat frontal cortex."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import kurtosis, skew

from connector.analysis.cell_types import Evidence, count_evidence, varying_columns
from connector.analysis.dynamics import difference_indices
from connector.model import LowRankRNN, Recording
from connector.model._sessions import sessions_of
from connector.report.plots import COLOURS, add_index_legend, draw_evidence, draw_index, panels
from connector.support.arrays import Array
from experiments import findr
from experiments.claims import STAND_IN, Claim, Control, Numbers
from experiments.cortex import METHOD, PLANES, Cortex, two_types
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import at_zero_s, count_modes, gaussian_twin
from experiments.panels import show_neurons

_CHANGE = 0.2
"""Of the difference index: a tenth of its range, which shows as another colour in the figure."""
_SOME_STRUCTURE = 0.25
"""A silhouette below this shows no clusters (Kaufman and Rousseeuw 1990)."""


def figure5(lab: Lab) -> Outcome:
    """The drawn neurons, the evidence for types among them, and the types' index."""
    cortex, most = Cortex.of(lab), lab.size(9, 2)
    sample, fitted = cortex.result.sample, cortex.result.fit.network
    labels = two_types(sample)
    networks = {
        "connector": sample,
        "one_population": at_zero_s(cortex.result, gaussian_twin(sample, lab.rng())),
    }
    # As many drawn neurons as were recorded, since more of them make any split look clearer.
    evidence = {
        name: count_evidence(network.isolate(slice(fitted.size)), lab.seed, most)
        for name, network in (networks | {"fitted": fitted}).items()
    }
    beside = {f"fitted_{name}": value for name, value in _clusters(evidence["fitted"]).items()}
    beside["neurons"] = fitted.size
    cases = {name: _shape(networks[name]) | _clusters(evidence[name]) | beside for name in networks}
    cases["connector"]["turning"] = _turning(cortex, labels)
    cases[PLANES.case] = {"turning": cortex.by_planes(lambda side: _turning(cortex, side), lab)}

    figure, axes = panels(2, 3, 3.3, 3.0)
    _show_trial(axes[0, 0], sessions_of(cortex.result.recording)[0])
    show_neurons(axes[0, 1:], sample, labels, "B  connectivity")
    names = {"fitted": "fitted network", "connector": "Connector", "one_population": "control"}
    for ax, score in zip(axes[1], ("log_likelihood", "silhouette"), strict=False):
        for (case, name), colour in zip(names.items(), (1, 2, 0), strict=True):
            draw_evidence(ax, evidence[case], score, name, COLOURS[colour])
    axes[1, 0].set_title("C  mixtures")
    axes[1, 0].legend()
    axes[1, 1].set_title("S11 D  k-means")
    _show_types_on_the_field(axes[1, 2], cortex, labels)
    add_index_legend(figure, axes[1, 2], "evidence for the right")
    return Outcome(figure, cases, {"figure5_averages": cortex.averages})


def show_index(ax: Axes, cortex: Cortex, values: Array, title: str) -> Any:
    """An index over the visited region, under the averaged trajectories."""
    return draw_index(ax, cortex.region.axes, cortex.region.spread(values), cortex.averages, title)


def _shape(network: LowRankRNN) -> Numbers:
    """The most skewed and the most heavy-tailed coordinate, and the most peaks in a panel B."""
    points = varying_columns(network)[0]
    peaks = max(count_modes(pair) for pair in np.stack([network.M.T, network.N.T], axis=2))
    return {"skew": np.abs(skew(points)).max(), "kurtosis": kurtosis(points).max(), "peaks": peaks}


def _clusters(evidence: Evidence) -> Numbers:
    """How much better two types predict held-out neurons than one, in nats and in s.d. of the
    folds, and the best silhouette."""
    gain = evidence.log_likelihood[1] - evidence.log_likelihood[0]
    best = np.nanmax(evidence.silhouette)
    return {"gain": gain.mean(), "height": gain.mean() / gain.std(), "silhouette": best}


def _turning(cortex: Cortex, labels: Array) -> float:
    """How far the index changes across zero at the turn, as a median over the trajectories.

    A trajectory turns where it is furthest from the line between its ends. Means along it are by
    length, since it lingers near the turn. The two with the least evidence barely move.
    """
    changes = []
    for z in np.delete(cortex.averages, [findr.LEVELS // 2 - 1, findr.LEVELS // 2], axis=0):
        (x, y), lengths = z[-1] - z[0], np.linalg.norm(np.gradient(z, axis=0), axis=1)
        turn = max(int(np.abs((z - z[0]) @ [y, -x]).argmax()), 1)
        index = difference_indices(cortex.result.sample, labels == 0, labels == 1, z).normalised
        before, after = (
            np.average(index[leg], weights=lengths[leg]) for leg in np.s_[:turn, turn:]
        )
        changes.append(abs(after - before) * (before * after < 0))
    return float(np.median(changes))


def _show_trial(ax: Axes, recording: Recording) -> None:
    """The longest trial's spikes, under its clicks."""
    trial, neurons = recording.lengths.argmax(), recording.shape[2]
    ax.plot(*np.nonzero(recording.activity[trial]), "|", color="black", markersize=1.5)
    for side, (name, colour) in enumerate({"left": COLOURS[0], "right": COLOURS[5]}.items()):
        clicks, height = np.flatnonzero(recording.inputs[trial, :, side]), 1.08 + 0.08 * side
        ax.plot(clicks, np.full(len(clicks), height * neurons), "|", color=colour, label=name)
    ax.set(xlabel="time (bins of 10 ms)", ylabel="neuron", title="A  clicks and one day's spikes")
    ax.set_ylim(0, 1.4 * neurons)
    ax.legend(ncols=2, loc="upper center")


def _show_types_on_the_field(ax: Axes, cortex: Cortex, labels: Array) -> None:
    sample, z = cortex.result.sample, cortex.region.states[::5]
    image = show_index(ax, cortex, cortex.indices(sample, labels).normalised, "D  difference index")
    heading = sample.velocity(z) / np.linalg.norm(sample.velocity(z), axis=1, keepdims=True)
    ax.quiver(*z.T, *heading.T, angles="xy", color="#555555", width=0.004, scale=30)
    ax.figure.colorbar(image, ax=ax)


_ONE_POPULATION = Control(
    "one_population", "one Gaussian population with the same covariance of loadings, and the same μ"
)

FIGURE5 = Experiment(
    "figure5",
    "Figure 5: rat frontal cortex",
    figure5,
    [
        Claim(
            "The distribution is skewed and has heavy tails",
            "6.3, panel B",
            "some coordinate has a skewness above 0.5, and some an excess kurtosis above 1",
            lambda n: n["skew"] > 0.5 and n["kurtosis"] > 1,
            "skewness {skew}, excess kurtosis {kurtosis}",
            "connector",
            _ONE_POPULATION,
        ),
        Claim(
            "It has several modes",
            "6.3, panel B",
            "in one of the two panels the density has a second peak, of a fifth of the highest",
            lambda n: n["peaks"] > 1,
            "peaks: {peaks}",
            "connector",
            _ONE_POPULATION,
        ),
        Claim(
            "Mixtures find at least two clusters, more clearly than in the fitted network",
            "6.3, panel C",
            "two types gain over 3 s.d. in held-out likelihood, and more nats than in the fitted "
            "network",
            lambda n: n["height"] > 3 and n["gain"] > n["fitted_gain"],
            "{gain} nats or {height} s.d., against {fitted_gain} nats, with {neurons} neurons each",
            "connector",
            _ONE_POPULATION,
            changed="It was at first a count by ICL, and then had unequal numbers of neurons",
            note=(
                "At S = 0 the drawn neurons lie on a curved surface, which two Gaussians can fit "
                "better than one. [Connector's own count](findings.md#cell-types) needs a gap."
            ),
        ),
        Claim(
            "So does the silhouette",
            "6.3, Figure S11 D",
            "its best is above 0.25, and above the fitted network's",
            lambda n: n["silhouette"] > max(_SOME_STRUCTURE, n["fitted_silhouette"]),
            "{silhouette}, against {fitted_silhouette}",
            "connector",
            _ONE_POPULATION,
        ),
        Claim(
            "The two types change their share of the dynamics where trajectories turn",
            "6.3, panel D",
            "on most averaged trajectories the index has opposite signs before and after the turn, "
            "and differs by over 0.2",
            lambda n: n["turning"] > _CHANGE,
            "a median change of {turning}, where one that keeps its sign counts as 0",
            "connector",
            PLANES,
            changed="It was at first a correlation of the index's change with the rate of turning",
        ),
    ],
    STAND_IN,
    method=(
        f"{METHOD} The *difference index* says which type's own field is the faster at a state, "
        "from −1 to 1. Averages are the network's mean latents over 500 trains of clicks at each "
        "of eight levels of evidence. They are saved as `figure5_averages.npy` (levels from left "
        "to right, 100 steps, 2 latents)."
    ),
)
