"""`summary.html`: whether each claim held over a sweep, and each drawn against the swept keys."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connector.report._sweep_claims import (
    BORDERS,
    CONNECTIONS,
    EFFECTS,
    FINDINGS,
    Answer,
    Claim,
    claims_of,
)
from connector.report.page import embedded, render
from connector.report.plots import COLOURS, GREY, panels, save_figure, styled
from connector.report.tables import SweepJob, write_csv

RESULTS = {
    "truth.mu_error": "error of μ",
    "sample.field_mse": "field MSE, sample to fit",
    "sample.rollout_latent_r2": "R² of the sample's rollout",
    "sample.attractors": "attractors",
    "cell_types.count": "cell types",
}
_FIGURES = {
    FINDINGS: "findings",
    CONNECTIONS: "connections",
    BORDERS: "borders",
    EFFECTS: "effects",
}


@styled
def write_sweep_page(folder: Path, jobs: Sequence[SweepJob]) -> None:
    """Write the page, its figures and `verdicts.csv`."""
    finished = [job for job in jobs if not job.error]
    claims, topics = claims_of(finished), defaultdict(list)
    for claim in claims:
        topics[claim.topic].append(claim)
    rows = {claim: claim.row(finished) for claim in claims}
    results = {k: name for k, name in RESULTS.items() if any(k in job.metrics for job in finished)}

    def picture(name: str, drawn: list[Claim]) -> str | None:
        if not (drawn and jobs[0].swept):
            return None
        return embedded(save_figure(_figure(drawn, finished), folder / "figures" / name))

    sections = [
        {
            "title": topic,
            "rows": [rows[claim] for claim in own],
            "source": picture(_FIGURES[topic], own),
        }
        for topic, own in topics.items()
    ]
    in_findings = {claim.axis for claim in claims}
    scores = [_score(k, name, finished) for k, name in results.items() if name not in in_findings]
    render(
        "sweep.html",
        folder / "summary.html",
        conclusions=_in_sentences(claims, finished),
        sections=sections,
        source=picture("summary", scores),
        jobs=jobs,
        results=results,
        reports={job.folder for job in jobs if (folder / job.folder / "report.html").exists()},
        warnings=Counter(text for job in finished for text in job._found.get("warnings", ())),
    )
    write_csv(folder / "verdicts.csv", list(rows.values()))


def _in_sentences(claims: Sequence[Claim], jobs: Sequence[SweepJob]) -> list[str]:
    """The claims under each verdict, in a sentence for each; and whether S was among the keys."""
    verdicts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for claim in claims:
        verdicts[claim.verdict(jobs)][claim.topic].append(claim.name)
    sentences = []
    for verdict, topics in sorted(verdicts.items(), key=lambda item: item[0] != "held"):
        named = topics.pop(FINDINGS, [])
        named += [f"{len(names)} of the {topic.lower()}" for topic, names in topics.items()]
        sentences.append(f"{verdict[0].upper()}{verdict[1:]}: {'; '.join(named)}.")
    if len({job.S for job in jobs}) < 2:
        sentences.append("S was not varied, so this sweep cannot tell what holds for every S.")
    elif len({job.metrics.get("sample.attractors") for job in jobs}) > 1:
        sentences.append(
            "The dynamics of a large network do not depend on S, so attractors that differ with S "
            "alone are sampling noise. Raise sample_size, or use sampler=matched."
        )
    return sentences


def _score(key: str, name: str, jobs: Sequence[SweepJob]) -> Claim:
    """A figure that is only drawn."""
    answers = {n: Answer("", "supported", job.metrics.get(key)) for n, job in enumerate(jobs)}
    return Claim("", name, name, answers)


def _figure(claims: list[Claim], jobs: Sequence[SweepJob]) -> Figure:
    """A column for each swept key, and a row for the claims that share an axis."""
    rows = defaultdict(list)
    for claim in claims:
        rows[claim.axis].append(claim)
    keys = list(jobs[0].swept)
    figure, axes = panels(
        len(rows), len(keys), 2.2 + 2 / len(keys), 1.9, sharex="col", sharey="row"
    )
    for row, (axis, own) in zip(axes, rows.items(), strict=True):
        # There are too few colours for every pair of groups, so those go to the largest.
        named = sorted(own, key=lambda claim: -max(a.number or 0 for a in claim.answers.values()))
        named = [claim for claim in own if claim in named[: len(COLOURS)]]
        for ax, key in zip(row, keys, strict=True):
            for claim in own:
                place = named.index(claim) if claim in named else None
                _draw(ax, claim, jobs, key, place, len(named))
        if all(isinstance(a.number, int | None) for claim in own for a in claim.answers.values()):
            row[0].locator_params(axis="y", integer=True, min_n_ticks=1)
        row[0].ticklabel_format(axis="y", useOffset=False)
        row[0].set_ylabel(axis)
        if own[0].name != axis:
            row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)
    for ax, key in zip(axes[-1], keys, strict=True):
        ax.set_xlabel(key)
    return figure


def _draw(
    ax: Axes, claim: Claim, jobs: Sequence[SweepJob], key: str, place: int | None, count: int
) -> None:
    """A dot for each job, hollow unless it is supported, and a line through the medians."""
    values = list(dict.fromkeys(job.swept[key] for job in jobs))
    known = {n: each for n, each in claim.answers.items() if each.number is not None}
    x = np.array([values.index(jobs[n].swept[key]) for n in known], dtype=float)
    x += 0.4 * ((place or 0) - (count - 1) / 2) / count
    y = np.array([each.number for each in known.values()], dtype=float)
    holds = np.array([each.status == "supported" for each in known.values()], dtype=bool)
    colour, label = (GREY, None) if place is None else (COLOURS[place], claim.name[-40:])
    medians = [np.median(y[x == each]) for each in np.unique(x)]
    ax.plot(np.unique(x), medians, color=colour, linewidth=0.9, label=label and f" {label}")
    ax.plot(x[holds], y[holds], "o", color=colour)
    ax.plot(x[~holds], y[~holds], "o", color=colour, markerfacecolor="none")
    ax.set_xticks(range(len(values)), [v[-14:] for v in values], rotation=30 * (len(values) > 3))
    ax.set_xlim(-0.4, len(values) - 0.6)
