"""What a sweep's jobs claim, and whether each claim held over the values that were swept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from connector.errors import listing
from connector.report._summary import TOPICS
from connector.report.tables import Row, SweepJob
from connector.support import Array

FINDINGS, CONNECTIONS, BORDERS, EFFECTS = (
    "Findings",
    "Connections between groups",
    "Borders between types",
    "Predicted effects",
)
_MOVED = 0.05
"""Of two types' neurons. Another S, c or K moves up to half as many across a clear border."""
_SIMILAR = 1.5
"""Effects within this factor of each other would lead to the same experiment."""
_WORST_FIRST = ("not supported", "not checked", "depends on α", "depends on S", "supported")
_TYPE = "cell_type"


class Answer(NamedTuple):
    """One job's: in words or else as a size, with its status and a number to draw."""

    said: str | float
    status: str
    number: float | None


@dataclass(eq=False)
class Claim:
    """One thing that the jobs report. `answers` has that of each job that does, by its place."""

    topic: str
    name: str
    axis: str
    answers: dict[int, Answer] = field(default_factory=dict)

    def depends_on(self, jobs: Sequence[SweepJob]) -> list[str]:
        """The keys of which a change alone changes the answer, or whether it is supported."""
        found = []
        for key in jobs[0].swept:
            lines = defaultdict(list)
            for place in self.answers:
                others = tuple(v for k, v in jobs[place].swept.items() if k != key)
                lines[others].append(self.answers[place])
            found += [key] * any(map(_differ, lines.values()))
        return found

    def verdict(self, jobs: Sequence[SweepJob]) -> str:
        """Only what every job supports, and answers alike, has held."""
        answers = list(self.answers.values())
        statuses = {answer.status for answer in answers}
        if statuses == {"not supported"}:
            return "not supported"
        if _differ(answers):
            return f"depends on {listing(self.depends_on(jobs)) or 'the settings together'}"
        if len(answers) < 2:
            return "not compared"
        if (worst := min(statuses, key=_WORST_FIRST.index)) != "supported":
            return f"the same, but {worst}"
        return "held" if len(answers) == len(jobs) else "held where it was found"

    def row(self, jobs: Sequence[SweepJob]) -> Row:
        """Its line of the page, and of `verdicts.csv`."""
        said = [answer.said for answer in self.answers.values()]
        sizes = sorted(each for each in said if not isinstance(each, str))
        ends = dict.fromkeys(f"{each:.2g}" for each in sizes[:1] + sizes[-1:])
        supported = sum(answer.status == "supported" for answer in self.answers.values())
        return {
            "topic": self.topic,
            "claim": self.name,
            "verdict": self.verdict(jobs),
            "answers": " to ".join(ends) or "; ".join(dict.fromkeys(map(str, said))),
            "supported_in": f"{supported} of {len(self.answers)}",
        }


def claims_of(jobs: Sequence[SweepJob]) -> list[Claim]:
    """Those of the jobs that finished. Types have the numbers that the first job gives them."""
    claims: dict[tuple[str, str], Claim] = {}
    data = list(dict.fromkeys(each._data for each in jobs))
    for place, job in enumerate(jobs):
        first = next(each for each in jobs if each._data == job._data)
        names = _matched(job._types, first._types)
        # The types of two recordings have nothing to do with each other.
        of = f" of recording {data.index(job._data) + 1}" * (len(data) > 1)
        parts = (_findings(job), _connections(job, names, of), _borders(job, first, names, of))
        for part in (*parts, _effects(job, names, of)):
            for topic, name, axis, answer in part:
                claims.setdefault((topic, name), Claim(topic, name, axis)).answers[place] = answer
    return list(claims.values())


def _differ(answers: Sequence[Answer]) -> bool:
    words = {each.said for each in answers if isinstance(each.said, str)}
    sizes = [each.said for each in answers if not isinstance(each.said, str)]
    is_withdrawn = {each.status == "not supported" for each in answers}
    apart = bool(sizes) and max(sizes) > _SIMILAR * min(sizes)
    return len(is_withdrawn) > 1 or (False in is_withdrawn and (len(words) > 1 or apart))


Found = Iterator[tuple[str, str, str, Answer]]


def _status(job: SweepJob, *findings: str) -> str:
    """The worst among the findings that a claim rests on."""
    own = job._found.get("findings", {})
    statuses = (own.get(name, {}).get("status", "not checked") for name in findings)
    return min(statuses, key=_WORST_FIRST.index)


def _findings(job: SweepJob) -> Found:
    figures, own = job.metrics, job._found.get("findings", {})
    kind, count = (own.get("dynamics", {}).get(key) for key in ("kind", "count"))
    shown = {
        "fit": ("share explained", "ceiling.share", None),
        "dynamics": ("attractors", "fit.attractors", f"{count} {kind}" if count else kind),
        "mu": ("r of M μᵀ on halves", "stability.halves.mu_agreement", None),
        "types": ("cell types", "cell_types.supported", figures.get("cell_types.supported")),
    }
    for name in (name for name in shown if name in own):
        axis, key, said = shown[name]
        status = _status(job, name)
        answer = Answer(status if said is None else str(said), status, figures.get(key))
        yield FINDINGS, TOPICS[name], axis, answer
    if (count := figures.get("sample.attractors")) is not None:
        answer = Answer(str(count), _status(job, "dynamics"), count)
        yield FINDINGS, "Attractors of the sampled network", "attractors", answer


def _connections(job: SweepJob, names: dict[int, str], of: str) -> Found:
    for label, rows in (job._found.get("wiring") or {}).items():
        # Whether one group drives another does not hang on μ's size, which α sets.
        status = _status(job, "dynamics", *["types"] * (label == _TYPE))
        status = "not supported" if _status(job, "mu") == "not supported" else status
        for row in rows:
            ends = [row["source"], row["target"]]
            ends = [names.get(int(end), end) if label == _TYPE else end for end in ends]
            is_tested = row["p_value"] is not None
            said = "present" if row["present"] else "not found" if is_tested else "cannot be told"
            answer = Answer(said, status if row["present"] else "not supported", row["strength"])
            name = f"{label}{of * (label == _TYPE)}: {' → '.join(map(str, ends))}"
            yield CONNECTIONS, name, f"current, by {label}", answer


def _borders(job: SweepJob, first: SweepJob, names: dict[int, str], of: str) -> Found:
    if job._types is None or first._types is None or len(job._types) != len(first._types):
        return
    ours, theirs = np.array([names[each] for each in job._types]), first._types.astype(str)
    for pair in combinations(np.unique(theirs), 2):
        members = np.isin(theirs, pair)
        moved = float(np.mean(np.isin(ours, pair)[members] & (ours != theirs)[members]))
        # A type that has merged with another, or split, has lost its borders too.
        is_kept = moved <= _MOVED and all(np.mean(ours[theirs == t] == t) > 0.5 for t in pair)
        answer = Answer("in place" if is_kept else "moved", _status(job, "types"), moved)
        yield BORDERS, f"types {' and '.join(pair)}{of}", "share that moves", answer


def _effects(job: SweepJob, names: dict[int, str], of: str) -> Found:
    if prediction := job._found.get("prediction"):
        status, size = _status(job, "prediction"), prediction["relative_change"] or 0.0
        yield EFFECTS, "The other neurons' change", "in their s.d.", Answer(size, status, size)
        if decoded := prediction.get("decoded"):
            answer = Answer(decoded["changed"], status, decoded["changed"])
            yield EFFECTS, f"Trials whose {decoded['label']} changes", "share of trials", answer
    # No trial has tested what silencing a type does.
    status = min(_status(job, "types", "dynamics"), "not checked", key=_WORST_FIRST.index)
    for index, size in enumerate(job._found.get("cell_types", {}).get("silencing_effect", ())):
        name, answer = (
            f"Silencing type {names.get(index, index)}{of}",
            Answer(size or 0, status, size),
        )
        yield EFFECTS, name, "change of the field", answer


def _matched(types: Array | None, first: Array | None) -> dict[int, str]:
    """For each of a job's types, the `first` job's that has most of its neurons, or a new name."""
    if types is None or first is None or len(types) != len(first):
        return {}
    shared = np.zeros((types.max() + 1, first.max() + 1))
    np.add.at(shared, (types, first), 1)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    further = {own: f"{own} (a further one)" for own in range(len(shared))}
    return further | dict(zip(ours.tolist(), map(str, theirs), strict=True))
