"""`summary.html`: each result against the swept keys, and which conclusions hold for every S."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from connector.report.page import embedded, render
from connector.report.plots import COLOURS, GREY, panels, save_figure, styled
from connector.report.tables import SweepJob

RESULTS = {
    "truth.mu_error": "error of μ",
    "sample.field_mse": "field MSE, sample to fit",
    "sample.rollout_latent_r2": "R² of the sample's rollout",
    "sample.attractors": "attractors",
    "cell_types.count": "cell types",
}
_CONCLUSIONS = {
    "sample.attractors": "The number of attractors",
    "cell_types.count": "The number of cell types",
    "cell_types.supported": "The number of cell types that the test supports",
}


@styled
def write_sweep_page(folder: Path, jobs: Sequence[SweepJob]) -> None:
    """Write the page and its figure."""
    finished = [job for job in jobs if not job.error]
    results = {
        key: name for key, name in RESULTS.items() if any(key in job.metrics for job in finished)
    }
    source = None
    if results and jobs[0].swept:
        source = embedded(save_figure(_figure(finished, results), folder / "figures" / "summary"))
    reports = {job.folder for job in jobs if (folder / job.folder / "report.html").exists()}
    parts = {"jobs": jobs, "results": results, "source": source, "reports": reports}
    render("sweep.html", folder / "summary.html", conclusions=conclusions(finished), **parts)


def conclusions(jobs: Sequence[SweepJob]) -> list[str]:
    """For each conclusion, whether it changes between jobs that differ only in S."""
    groups = defaultdict(list)
    for job in jobs:
        groups[tuple(v for key, v in job.swept.items() if key.partition(".")[0] != "S")].append(job)
    compared = [group for group in groups.values() if len({job.S for job in group}) > 1]
    if not compared:
        return ["S was not varied, so this sweep cannot tell which conclusions hold for every S."]
    sentences = []
    for key, subject in _CONCLUSIONS.items():
        found = [
            values
            for group in compared
            if (values := {j.metrics[key] for j in group if key in j.metrics})
        ]
        if not found:
            continue
        seen = " or ".join(f"{value:g}" for value in sorted(set().union(*found)))
        if changes := sum(len(values) > 1 for values in found):
            sentences.append(
                f"{subject} ({seen}) depends on S in {changes} of {len(found)} settings."
            )
        else:
            sentences.append(f"{subject} ({seen}) holds for every S that was tried.")
    if any("attractors" in text and "depends" in text for text in sentences):
        sentences.append(
            "The dynamics of a large network do not depend on S, so differing attractors are "
            "sampling noise. Raise sample_size, or use sampler=matched."
        )
    return sentences


def _figure(jobs: Sequence[SweepJob], results: dict[str, str]) -> Figure:
    keys = list(jobs[0].swept)
    figure, axes = panels(len(keys), len(results), 2.4, 2.2)
    for row, key in zip(axes, keys, strict=True):
        values = list(dict.fromkeys(job.swept[key] for job in jobs))
        lines = defaultdict(list)
        for job in jobs:
            lines[tuple(value for other, value in job.swept.items() if other != key)].append(job)
        for ax, (result, name) in zip(row, results.items(), strict=True):
            for line in lines.values():
                x = [values.index(j.swept[key]) for j in line]
                y = [j.metrics.get(result, np.nan) for j in line]
                ax.plot(x, y, "o-", color=GREY, mfc=COLOURS[0], mew=0, linewidth=0.6)
            if all(isinstance(job.metrics.get(result, 0), int) for job in jobs):
                ax.locator_params(axis="y", integer=True, min_n_ticks=1)
            ax.set_xticks(
                range(len(values)),
                [value[-14:] for value in values],
                rotation=30 * (len(values) > 3),
            )
            ax.set(xlabel=key, ylabel=name, xlim=(-0.3, len(values) - 0.7))
    return figure
