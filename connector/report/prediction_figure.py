"""The figure of a prediction: averages for each condition, with and without the perturbation."""

import numpy as np
from matplotlib.figure import Figure

from connector.analysis import Circuit, Prediction, group_means
from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned
from connector.report.plots import COLOURS, panels
from connector.support import Array, quantile_groups
from connector.support._label_values import visible

_MOST_CONDITIONS = 6


def prediction(found: RunRecord) -> Captioned:
    """That of the run's `predict` settings."""
    return None if found.prediction is None else draw_prediction(found.circuit, found.prediction)


def draw_prediction(circuit: Circuit, found: Prediction) -> tuple[Figure, str]:
    """The targeted neurons' mean, and the two other neurons that change most."""
    names, groups = _conditions(circuit, found)
    targeted, others = (
        np.flatnonzero(circuit.fitted & mask) for mask in (found.neurons, ~found.neurons)
    )
    some = slice(None, None, max(len(groups) // 50, 1))
    change = np.sum((found.activity[some] - found.control[some])[..., others] ** 2, axis=(0, 1))
    rows = {f"neuron {i}": np.array([i]) for i in others[np.argsort(-change)[:2]]}
    if len(targeted):
        rows = {"targeted neurons": targeted} | rows
    width = circuit.bin_width or 1
    hertz = circuit.kind == "spikes" and circuit.bin_width is not None
    time, on = np.arange(len(found.window)) * width, np.flatnonzero(found.window) * width

    size = 2.3 if len(names) > 2 else 3.2
    figure, axes = panels(len(rows), len(names), size, 1.9, sharex=True, sharey="row")
    for row, (name, neurons) in zip(axes, rows.items(), strict=True):
        parts = (found.control, found.activity, found.low, found.high)
        means = np.stack([values[..., neurons].mean(axis=2) for values in parts], axis=2)
        means = group_means(means, found.valid, groups) / (width if hertz else 1)
        control, activity, low, high = np.moveaxis(means, 2, 0)
        for index, ax in enumerate(row):
            if len(targeted):
                ax.axvspan(on[0], on[-1], color="#f1ead8", label="window")
            ax.fill_between(
                time, low[index], high[index], color=COLOURS[4], alpha=0.5, lw=0, label="90% range"
            )
            ax.plot(time, control[index], color="black", label="control")
            ax.plot(time, activity[index], color=COLOURS[0], label="perturbed")
        row[0].set_ylabel(f"{name} (Hz)" if hertz else name)
    for top, bottom, name in zip(axes[0], axes[-1], names, strict=True):
        top.set_title(name)
        bottom.set_xlabel("time (s)" if circuit.bin_width else "time (bins)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure, (
        "Predicted activity, averaged in each condition: the mean of any targeted neurons, and the "
        "two others that change most."
    )


def _conditions(circuit: Circuit, found: Prediction) -> tuple[list[str], Array]:
    """The names of a few groups of trials, and each trial's group.

    They are the combinations of as many trial labels as fit, or else quarters of where the control
    ends.
    """
    names = np.full(len(found.lengths), "")
    for name, values in circuit.trials[1].items():
        if len(values) == len(names) and len(np.unique(values)) > 1:
            pairs = zip(names, map(visible, map(str, values)), strict=True)
            finer = np.array([f"{old}\n{name} {value}".strip() for old, value in pairs])
            names = finer if len(np.unique(finer)) <= _MOST_CONDITIONS else names
    if names[0]:
        distinct, groups = np.unique(names, return_inverse=True)
        return distinct.tolist(), groups
    last = found.control_latents[np.arange(len(names)), found.lengths - 1, 0]
    groups = quantile_groups(last, 4)
    return [f"final z₁: {i + 1} of {groups.max() + 1}" for i in np.unique(groups)], groups
