"""Figure 5: cell types in rat frontal cortex."""

from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.stats import kurtosis, skew

from connector.analysis.cell_types import Evidence, count_evidence, varying_columns
from connector.analysis.dynamics import difference_indices
from connector.checks.structure import Structure, tuning
from connector.model import LowRankRNN, Recording
from connector.report.plots import COLOURS, add_index_legend, draw_evidence, draw_index, panels
from connector.support.arrays import Array
from experiments import findr
from experiments.claims import Cases, Claim, Control, Numbers
from experiments.cortex import DAYS, Cortex, file_of, main_day, pool, run_day, two_types
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import DRAWS, medians
from experiments.panels import hide, show_neurons

METHOD = (
    "The paper's recording has 240 neurons and is not among the public ones. We use "
    "T176_2018_05_15, with 96, and a teacher of our own in FINDR's manner."
)
_CHANGE = 0.2
"""Of the difference index: a tenth of its range, which shows as another colour in the figure."""


def figure5(lab: Lab) -> Outcome:
    """One day in the paper's panels; below them its teacher beside FINDR, and the pooled days."""
    name, result = main_day(lab), run_day(lab, main_day(lab))
    days = {name: Cortex.of(result, lab)}
    for day in lab.size(DAYS, DAYS[:2]):
        if day not in days and ((path := file_of(lab, day)) is None or path.exists()):
            days[day] = Cortex.of(run_day(lab, day), lab)

    figure, axes = panels(2, 5, 2.9, 3.0)
    _show_trial(axes[0, 0], result.recording)
    cases = _types("day", days[name], lab, axes[0, 1:], ("B  connectivity", "C  mixtures", "D"))
    pooled = [days[day] for day in DAYS if day in days]
    if len(pooled) > 1:
        titles = (f"{len(pooled)} days pooled", "pooled: mixtures", "pooled:")
        cases |= _types("pooled", pool(pooled, lab), lab, axes[1, 2:], titles)
    else:
        hide(axes[1, 2:])
    add_index_legend(figure, axes[0, 4], "evidence for the right")

    published = {day: found for day in days if (found := _published(lab, day)) is not None}
    for day, theirs in published.items():
        cases |= _against_findr(day, days[day].averages, theirs)
    _show_averages(axes[1, 0], days[name].averages, "our teacher's averages")
    if name in published:
        _show_averages(axes[1, 1], published[name][0], "FINDR's, first fold")
    else:
        hide(axes[1, 1:2])
    return Outcome(figure, cases, {"figure5_averages": days[name].averages})


def show_index(ax: Axes, cortex: Cortex, values: Array, title: str) -> Any:
    """An index over the visited region, under the averaged trajectories."""
    return draw_index(ax, cortex.region.axes, cortex.region.spread(values), cortex.averages, title)


def _published(lab: Lab, day: str) -> Array | None:
    folder = lab.findr_path or (lab.rat_path and lab.rat_path.resolve().parents[1] / "findr")
    path = folder and folder / f"{day}.npz"
    return findr.read_published(path) if path and path.exists() else None


def _against_findr(day: str, averages: Array, published: Array) -> Cases:
    sizes = {
        "share": findr.second_axis_share(averages),
        "findr_share": float(np.mean([findr.second_axis_share(fold) for fold in published])),
        "two_sums": findr.agreement(findr.leaky_sums(20, 1000), published)["second"],
    }
    one_sum = findr.agreement(findr.leaky_sums(20), published) | {"share": 0.0}
    return {day: sizes | findr.agreement(averages, published), f"{day}_sum": sizes | one_sum}


def _types(case: str, cortex: Cortex, lab: Lab, axes: Array, titles: tuple[str, str, str]) -> Cases:
    """Draw the neurons, the evidence for types and their index, and measure each."""
    sample, fitted, rng = cortex.sample, cortex.fit.network, lab.rng()
    labels, gaussian = two_types(sample), _one_gaussian(sample, rng)
    most = lab.size(9, 2)
    baseline, evidence = (count_evidence(net, lab.seed, most) for net in (fitted, sample))
    show_neurons(axes[:-2], sample, labels, titles[0])
    draw_evidence(axes[-2], baseline, "log_likelihood", "fitted network", COLOURS[1])
    draw_evidence(axes[-2], evidence, "log_likelihood", "Connector", COLOURS[2])
    axes[-2].set_title(titles[1])
    axes[-2].legend()
    index = cortex.indices(sample, labels).normalised
    image = show_index(axes[-1], cortex, index, f"{titles[2]}  difference index")
    z = cortex.region.states[::5]
    heading = sample.velocity(z) / np.linalg.norm(sample.velocity(z), axis=1, keepdims=True)
    axes[-1].quiver(*z.T, *heading.T, angles="xy", color="#555555", width=0.004, scale=30)
    axes[-1].figure.colorbar(image, ax=axes[-1])

    recorded = {
        "neurons": fitted.size,
        "baseline": _gain_of_two(baseline),
        "separate": Structure.of(tuning(fitted), lab.seed).best_count,
    }
    one = _shape(gaussian) | {"gain": _gain_of_two(count_evidence(gaussian, lab.seed, 2))}
    found = _shape(sample) | {"gain": _gain_of_two(evidence)} | _turning(cortex, labels)
    points = varying_columns(sample)[0]
    sides = (points - points.mean(axis=0)) @ rng.standard_normal(
        (points.shape[1], lab.size(20, 2))
    ) > 0
    found["planes"] = 100 * np.mean(
        [_turning(cortex, side)["turning"] > _CHANGE for side in sides.T]
    )
    return {
        case: recorded | found,
        f"{case}_gaussian": recorded | one,
        f"{case}_cut": medians(_turning(cortex, rng.permutation(labels)) for _ in range(DRAWS)),
    }


def _one_gaussian(network: LowRankRNN, rng: np.random.Generator) -> LowRankRNN:
    """Neurons with the same mean and covariance of (m, d, n), and no other structure."""
    points = np.column_stack([network.M, network.d, network.N])
    drawn = rng.multivariate_normal(points.mean(axis=0), np.cov(points.T), len(points))
    return replace(network, M=drawn[:, :2], d=drawn[:, 2], N=drawn[:, 3:])


def _shape(network: LowRankRNN) -> Numbers:
    points = varying_columns(network)[0]
    return {"skew": np.abs(skew(points)).max(), "kurtosis": kurtosis(points).max()}


def _gain_of_two(evidence: Evidence) -> float:
    """How much better two types predict held-out neurons than one, in s.d. of the folds."""
    gain = evidence.log_likelihood[1] - evidence.log_likelihood[0]
    return float(gain.mean() / gain.std())


def _turning(cortex: Cortex, labels: Array) -> Numbers:
    """How far the index changes across zero at the turn, as a median over the trajectories.

    A trajectory turns where it is furthest from the line between its ends. Means along it are by
    length, since it lingers near the turn. The two with the least evidence barely move.
    """
    changes = []
    for z in np.delete(cortex.averages, [findr.LEVELS // 2 - 1, findr.LEVELS // 2], axis=0):
        (x, y), lengths = z[-1] - z[0], np.linalg.norm(np.gradient(z, axis=0), axis=1)
        turn = max(int(np.abs((z - z[0]) @ [y, -x]).argmax()), 1)
        index = difference_indices(cortex.sample, labels == 0, labels == 1, z).normalised
        before, after = (
            np.average(index[leg], weights=lengths[leg]) for leg in np.s_[:turn, turn:]
        )
        changes.append(abs(after - before) * (before * after < 0))
    return {"turning": float(np.median(changes))}


def _show_trial(ax: Axes, recording: Recording) -> None:
    """The longest trial's spikes, under its clicks."""
    trial, neurons = recording.lengths.argmax(), recording.shape[2]
    ax.plot(*np.nonzero(recording.activity[trial]), "|", color="black", markersize=1.5)
    for side, (name, colour) in enumerate({"left": COLOURS[0], "right": COLOURS[5]}.items()):
        clicks, height = np.flatnonzero(recording.inputs[trial, :, side]), 1.08 + 0.08 * side
        ax.plot(clicks, np.full(len(clicks), height * neurons), "|", color=colour, label=name)
    ax.set(xlabel="time (bins of 10 ms)", ylabel="neuron", title="A  clicks and spikes")
    ax.set_ylim(0, 1.4 * neurons)
    ax.legend(ncols=2, loc="upper center")


def _show_averages(ax: Axes, averages: Array, title: str) -> None:
    """On their own principal axes, in units of the first one's spread: nothing is fitted."""
    paths = findr.principal_axes(averages)
    shades = matplotlib.colormaps["coolwarm"](np.linspace(0, 1, len(paths)))
    for path, shade in zip(paths / paths[..., 0].std(), shades, strict=True):
        ax.plot(*path.T, color=shade, marker="o", markevery=[-1])
    ax.set(xlabel="first axis", ylabel="second axis", title=title, ylim=(-1.1, 1.1))


def _claims_on_types(case: str, where: str) -> list[Claim]:
    gaussian = Control(f"{case}_gaussian", "one Gaussian with the same covariance")
    return [
        Claim(
            f"The distribution is skewed and has heavy tails ({where})",
            "6.3, panel B",
            "some coordinate has a skewness above 0.5, and some an excess kurtosis above 1",
            lambda n: n["skew"] > 0.5 and n["kurtosis"] > 1,
            "skewness {skew}, excess kurtosis {kurtosis}",
            case,
            gaussian,
        ),
        Claim(
            f"It has at least two clusters, more clearly than the fitted network ({where})",
            "6.3, panel C",
            "two types gain over 3 s.d. in held-out likelihood, and more than in the fitted "
            "network",
            lambda n: n["gain"] > max(3, n["baseline"]),
            "{gain} s.d., against {baseline}; separate types among the {neurons} recorded neurons: "
            "{separate}",
            case,
            gaussian,
            note=(
                "A gain in likelihood is weak evidence for types. At S = 0 the drawn neurons lie "
                "on a curved surface, which two Gaussians fit better than one. The last number is "
                "[Connector's own count](findings.md#cell-types), which needs a gap between groups."
            )
            * (case == "day"),
        ),
        Claim(
            f"The two types change their share of the dynamics where trajectories turn ({where})",
            "6.3, panel D",
            "on most averaged trajectories the index has opposite signs before and after the turn, "
            "and differs by over 0.2",
            lambda n: n["turning"] > _CHANGE,
            "a median change of {turning}, where one that keeps its sign counts as 0",
            case,
            Control(f"{case}_cut", "the neurons are cut in two at random"),
            note="Of cuts along random planes through the neurons, {planes}% pass as well.",
        ),
    ]


FIGURE5 = Experiment(
    "figure5",
    "Figure 5: rat frontal cortex",
    figure5,
    [
        *(
            Claim(
                f"The teacher turns from the axis of evidence to a second, as FINDR does ({day})",
                "6.3, panel D",
                "an affine map of our averages explains FINDR's two principal axes with an R² of "
                "at least 0.95 and 0.7",
                lambda n: n["first"] >= 0.95 and n["second"] >= 0.7,
                "R² {first} and {second}; the second axis has {share} of the first one's spread",
                day,
                Control(f"{day}_sum", "one leaky sum of the clicks"),
                paper="FINDR's second axis has {findr_share} of the first one's spread",
                note=(
                    "Two leaky sums of the clicks (0.2 s and 10 s), with no neuron, explain "
                    "FINDR's second axis with an R² of {two_sums}. So the R² shows only that a "
                    "teacher's second latent is slow and driven by the clicks. Its spread, in the "
                    "neurons' potentials, is what says that the spikes turn."
                )
                * (day == DAYS[0]),
                same_data=True,
            )
            for day in DAYS
        ),
        *_claims_on_types("day", "one day"),
        *_claims_on_types("pooled", "three days pooled"),
    ],
    simulated=False,
    method=(
        f"{METHOD} Its settings were chosen on 05_03. Averages are over 2,000 trials that the "
        "teacher simulates at each of eight levels of evidence, and are saved as "
        "`figure5_averages.npy` (levels from left to right, 100 steps, 2 latents). Days are pooled "
        "by mapping their averages onto the first day's; one probe stayed in place, so they may "
        "share neurons. FINDR's averages are from Luo, Kim et al. (2025), Extended Data Figure 4, "
        "under Apache-2.0."
    ),
)
