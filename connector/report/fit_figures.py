"""The report's figures of the fit: activity, rank, flow fields and new neurons.

Each function returns a figure with its caption, or None where it does not apply to the run.
"""

import numpy as np
from matplotlib.figure import Figure

from connector.analysis.conditions import choices, compare_neurons, group_means
from connector.analysis.dynamics import fixed_points
from connector.analysis.findings import Findings
from connector.arrays import Array
from connector.report.plots import (
    COLOURS,
    GREY,
    draw_field,
    draw_histograms,
    indexed,
    panels,
    top_speed,
)

Captioned = tuple[Figure, str] | None


def activity(found: Findings) -> Captioned:
    """Recorded against fitted activity for a few neurons, beside the latents."""
    fit, recording, r2 = found.fit, found.recording, found.scores.neuron_r2
    neurons = np.argsort(-r2)[(np.array([0.02, 0.25, 0.5, 0.75]) * len(r2)).astype(int)]
    columns = recording.neuron_index[neurons]
    if fit.expected_counts is None:
        trials = found.scores.trials[
            np.unique(np.linspace(0, len(found.scores.trials) - 1, 3).astype(int))
        ]
        paths = fit.paths.take(trials)
        hide = np.where(paths.valid, 1.0, np.nan)[..., None]
        recorded = recording.activity[trials][..., columns] * hide
        fitted = (
            fit.activity(fit.network.simulate(paths.z[:, 0], v=paths.v), paths.v)[..., neurons]
            * hide
        )
        unit, caption = (
            "activity",
            (
                "Recorded activity (pale) and the fitted network rolled out from its first "
                f"states (dark), on {len(trials)} {found.metrics['fit']['scored_on']} trials."
            ),
        )
    else:
        name, groups = choices(recording, fit)
        width = recording.bin_width or 1.0
        recorded = group_means(recording.activity[..., columns], recording.valid, groups) / width
        fitted = group_means(fit.expected_counts[..., neurons], recording.valid, groups) / width
        unit = "rate (Hz)" if recording.bin_width else "spikes per bin"
        caption = f"Recorded (pale) and fitted (dark) PSTHs over all trials, split by {name}."

    figure, axes = panels(1, 5, 2.3, 2.4)
    time, label = _time(found)
    for index, ax in enumerate(axes[0, :4]):
        for colour, seen, model in zip(COLOURS, recorded, fitted, strict=False):
            ax.plot(
                time,
                seen[:, index],
                color=colour,
                alpha=0.35,
                linewidth=2.5 if fit.expected_counts is None else 1,
            )
            ax.plot(time, model[:, index], color=colour, linewidth=1.2)
        ax.set(xlabel=label, title=f"neuron {columns[index]}, R² {r2[neurons[index]]:.2f}")
    axes[0, 0].set_ylabel(unit)
    shown = 40 if fit.expected_counts is None else 8
    latents = np.where(fit.paths.valid[:shown, :, None], fit.latents[:shown], np.nan)
    if fit.network.rank == 1:
        axes[0, 4].plot(time, latents[..., 0].T, color=GREY, linewidth=0.6)
        axes[0, 4].set(xlabel=label, ylabel="z₁", title="latent")
    else:
        axes[0, 4].plot(latents[..., 0].T, latents[..., 1].T, color=GREY, linewidth=0.6)
        axes[0, 4].plot(*latents[:, 0, :2].T, ".", color="black")
        axes[0, 4].set(xlabel="z₁", ylabel="z₂", title="latents, from the dots")
    return figure, f"{caption} The neurons run from among the best fitted to the lower quartile."


def rank(found: Findings) -> Captioned:
    """The held-out score of each rank that was tried."""
    curve = found.metrics.get("rank")
    if curve is None:
        return None
    figure, axes = panels(1, 1, 4.0)
    ranks = np.arange(1, len(curve["r2"]) + 1)
    axes[0, 0].errorbar(ranks, curve["r2"], 2 * curve["error"], marker="o")
    axes[0, 0].axvline(curve["rank"], color=GREY, linestyle=":")
    axes[0, 0].set(xlabel="rank", ylabel="held-out R² of hidden neurons", xticks=ranks)
    return figure, (
        f"Rank {curve['rank']} was chosen: the last to lower the error by two standard errors "
        "(bars) and raise R² by 0.002. Each neuron is predicted from the latents of the others."
    )


def fields(found: Findings) -> Captioned:
    """The flow fields of the fit and of the sample, with the teacher's and the truth's if any."""
    teacher, v = found.fit.teacher, found.region.v
    z = found.region.states if teacher is None else teacher.states
    shown = [
        (
            "distilled" if teacher else "fitted",
            found.fit.network.velocity(z, v),
            found.fitted_points,
        ),
        (
            f"sampled, {found.sample.size:,} neurons",
            found.sample.velocity(z, v),
            found.sampled_points,
        ),
    ]
    if teacher is not None:
        shown.insert(0, ("teacher", teacher.velocity, []))
    if (true := found.true_network) is not None:
        shown.append(("true", true.velocity(z, v), fixed_points(true, z, v)))
    figure, axes = panels(1, len(shown), 3.4, 3.3, sharex=True, sharey=True)
    for ax, (title, velocity, points) in zip(axes[0], shown, strict=True):
        draw_field(ax, z, velocity, title, points, top_speed(shown[0][1]))
    return figure, (
        "Flow fields where the latents went, less the rarest 1%. Longer, darker arrows are faster. "
        "● attractor, ✖ saddle, ○ repeller; pale marks are slow points." + plane_note(found)
    )


def new_neurons(found: Findings) -> Captioned:
    """Sampled against recorded neurons, for spike data."""
    if found.fit.expected_counts is None:
        return None
    comparisons = compare_neurons(found.recording, found.fit, found.sample)
    figure, axes = panels(1, len(comparisons), 3.4)
    for ax, each in zip(axes[0], comparisons, strict=True):
        draw_histograms(ax, {"recorded": each.recorded, "sampled": each.sampled}, "potential m · z")
        ax.set_title(f"{each.condition}: p = {each.p_value:.2f}")
    axes[0, 0].legend()
    return figure, (
        "The task-related potentials of recorded and of sampled neurons at the mean last state of "
        "each group of trials, with the Kolmogorov-Smirnov p. The flow was fitted to these "
        "neurons, so a large p shows that it learned them, and no more."
    )


def plane_note(found: Findings) -> str:
    """What a field's picture leaves out, for higher ranks and for inputs."""
    note = " Inputs are held at their mean." if found.fit.network.B.any() else ""
    if found.fit.network.rank > 2:
        note += (
            " Only z₁ and z₂ are drawn; the latents up to "
            f"{indexed('z', found.fit.network.rank - 1)} follow the nearest visited states."
        )
    return note


def _time(found: Findings) -> tuple[Array, str]:
    steps, width = np.arange(found.fit.latents.shape[1]), found.recording.bin_width
    return (steps, "time (bins)") if width is None else (steps * width, "time (s)")
