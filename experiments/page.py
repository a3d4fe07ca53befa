"""`reproduction.md`, written from the measured numbers."""

import math
import shutil
from pathlib import Path
from statistics import median

from connector.support.storage import write_text
from experiments.catalogue import EXPERIMENTS
from experiments.lab import Claim, Numbers
from experiments.results import Record, verdict

_INTRODUCTION = """\
# Reproducing the paper

`python -m experiments all` writes this page from what it measures. `--list` names the experiments,
`--seeds 1` runs one seed of each, and `key=value` overrides go to every pipeline run. An
interrupted command goes on where it stopped, unless the code has changed; `--again` starts afresh.
Without a network, give the rat recording with `--rat-path`. Figures (PNG and PDF) and numbers
land in `outputs/experiments`.

**Ours** pins the paper's method: `ridge.c=1e-4` (1e-6 for the rat), `K=1000`, `basis=truth` and
independent neurons. **Default** is Connector's own: `lrrnn_trainer=auto` and `ridge.c=auto`.
Both use `flow=matching` and `sampler=iid`. With several seeds, a number is the median, with the
range in brackets.

A claim is *reproduced* if its whole criterion holds on every seed, and *partly* if on some seeds.
The paper judges many claims by eye, so the criteria are ours.

The claims: {tally}. The first seeds took {minutes:.0f} minutes in all on {threads}. A time
leaves out the stages that an earlier experiment had put in the cache.
"""


def write_page(records: dict[str, list[Record]], figures: Path, page: Path) -> None:
    """Write the page, and copy its pictures from the folder `figures` to beside it."""
    sections, verdicts = [], []
    (page.parent / "figures").mkdir(parents=True, exist_ok=True)
    for name, seeds in records.items():
        experiment = EXPERIMENTS[name]
        numbers = [
            {k: math.nan if v is None else v for k, v in seed["numbers"].items()} for seed in seeds
        ]
        shutil.copyfile(figures / name / f"{name}.png", page.parent / "figures" / f"{name}.png")
        found = [verdict([claim.holds(n) for n in numbers]) for claim in experiment.claims]
        verdicts += found
        count = f"{len(seeds)} seeds; the first took" if len(seeds) > 1 else "one seed, which took"
        command = f"`python -m experiments {name}`: {count} {seeds[0]['seconds']:.0f} s."
        lines = [
            f"## {experiment.title}\n",
            f"{command} {experiment.method}".strip() + "\n",
            "| Claim | Paper | Ours | Default | Criterion | Verdict |\n|---|---|---|---|---|---|",
            *(
                _row(claim, numbers, result)
                for claim, result in zip(experiment.claims, found, strict=True)
            ),
        ]
        reasons = [
            c.why
            for c, result in zip(experiment.claims, found, strict=True)
            if result != "reproduced"
        ]
        lines += [f"\n{why}" for why in dict.fromkeys(reasons) if why]
        sections.append("\n".join([*lines, f"\n![{experiment.title}](figures/{name}.png)\n"]))

    threads = {seeds[0]["threads"] for seeds in records.values()}
    introduction = _INTRODUCTION.format(
        tally=", ".join(
            f"{verdicts.count(word)} {word}" for word in ("reproduced", "partly", "not")
        ),
        minutes=sum(seeds[0]["seconds"] for seeds in records.values()) / 60,
        threads="one CPU thread" if threads == {1} else f"up to {max(threads)} CPU threads",
    )
    write_text(page, "\n".join([introduction, *sections]))


def _row(claim: Claim, numbers: list[Numbers], result: str) -> str:
    shown = {key: _spread([seed[key] for seed in numbers]) for key in numbers[0]}
    cells = (
        claim.text,
        claim.paper,
        claim.ours.format(**shown),
        claim.default.format(**shown),
        claim.criterion,
        f"**{result}**",
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _spread(values: list[float]) -> str:
    low, middle, high = (f"{value:.3g}" for value in (min(values), median(values), max(values)))
    return middle if low == high else f"{middle} [{low}, {high}]"
