"""A sweep's conclusions as releases worded them."""

from collections import defaultdict
from collections.abc import Sequence

from connector.report.tables import SweepJob

_CONCLUSIONS = {
    "sample.attractors": "The number of attractors",
    "cell_types.count": "The number of cell types",
    "cell_types.supported": "The number of cell types that the test supports",
}


def conclusions(jobs: Sequence[SweepJob]) -> list[str]:
    """For each conclusion, whether it changes between jobs that differ only in S.

    It reads the jobs' numbers alone. A sweep's own summary also asks whether they are supported.
    """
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
