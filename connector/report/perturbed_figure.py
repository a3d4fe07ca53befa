"""The figure of the perturbed trials: their recorded averages against the predicted ones."""

from typing import Any

import numpy as np

from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned
from connector.report.plots import COLOURS, panels

_MOST_EXPERIMENTS = 6


def perturbed(found: RunRecord) -> Captioned:
    """For each experiment: its targeted neurons' mean, and the three others that change most."""
    shown = found._lasers[:_MOST_EXPERIMENTS]
    if not shown:
        return None
    circuit, width = found.circuit, found.recording.bin_width or 1
    hertz = circuit.kind == "spikes" and circuit.bin_width is not None
    figure, axes = panels(len(shown), 4, 2.3, 2.0, sharex=True)
    for index, (row, (targeted, window, averages)) in enumerate(zip(axes, shown, strict=True)):
        change = np.where(targeted, -1, np.sum((averages[1] - averages[2]) ** 2, axis=0))
        groups: dict[str, Any] = {"targeted neurons": np.flatnonzero(targeted)}
        groups |= {
            f"neuron {found.recording.neuron_index[i]}": [i] for i in np.argsort(-change)[:3]
        }
        time, on = np.arange(averages.shape[1]) * width, np.flatnonzero(window)
        for ax, (name, neurons) in zip(row, groups.items(), strict=False):
            recorded, predicted, control = averages[..., neurons].mean(axis=2) / (
                width if hertz else 1
            )
            ax.axvspan(on[0] * width, on[-1] * width, color="#f1ead8", label="window")
            ax.plot(time, recorded, ".", color="0.45", markersize=3, label="recorded")
            ax.plot(time, control, color="black", label="predicted without it")
            ax.plot(time, predicted, color=COLOURS[0], label="predicted")
            ax.set_title(name)
        row[0].set_ylabel(f"experiment {index + 1}" + (" (Hz)" if hertz else ""))
    for ax in axes[-1]:
        ax.set_xlabel("time (s)" if circuit.bin_width else "time (bins)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure, (
        "The mean of each experiment's held-out trials, or of all of them where there are too few "
        "to hold out: the targeted neurons, and the three others that are predicted to change most."
    )
