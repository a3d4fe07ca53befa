"""`reproduction.md`, written from the measured numbers."""

import math
import re
import shutil
from collections import defaultdict
from pathlib import Path
from statistics import median

from connector.support.storage import write_text
from experiments.catalogue import EXPERIMENTS
from experiments.claims import PAPERS, STAND_IN, Cases, Claim, Standing
from experiments.lab import Experiment
from experiments.results import Record
from scripts.tables import records as stored

_OPENING = Path(__file__).with_name("opening.md")


def write_page(records: dict[str, list[Record]], figures: Path, page: Path) -> None:
    """Write the page, and copy its pictures from the folder `figures` to beside it."""
    rows, sections, objections = [], [], defaultdict[Standing, list[str]](list)
    (page.parent / "figures").mkdir(parents=True, exist_ok=True)
    for name, saved in records.items():
        experiment, seeds = EXPERIMENTS[name], [_cases(record) for record in saved]
        shutil.copyfile(figures / name / f"{name}.png", page.parent / "figures" / f"{name}.png")
        objections[experiment.standing] += [claim.objection(seeds) for claim in experiment.claims]
        rows.append(_row(experiment, seeds))
        count = f"{len(seeds)} seeds" if len(seeds) > 1 else "one seed"
        sections += [
            f"## {experiment.title}\n",
            f"`python -m experiments {name}`, on {count}. {experiment.method}".strip() + "\n",
            f"![{experiment.title}](figures/{name}.png)\n",
            *(_paragraph(claim, experiment.standing, seeds) for claim in experiment.claims),
        ]
    tally = " ".join(
        f"**Of its {len(found)} claims on {what}, {found.count('')} are {standing.yes}.**"
        for standing, what in ((PAPERS, "simulations"), (STAND_IN, "a rat's cortex"))
        if (found := objections[standing])
    )
    opening = _OPENING.read_text("utf-8").format(tally=tally, rows="\n".join(rows))
    write_text(page, "\n".join([opening, *sections]))


def publish(records: dict[str, list[Record]], figures: Path, root: Path, commit: str) -> None:
    """Write the docs' page, and record which code measured each of its sections."""
    write_page(records, figures, root / "docs" / "reproduction.md")
    for name, (first, *_) in records.items():
        record = stored.Record(EXPERIMENTS[name].source, first["settings"]["code"], commit)
        record.save(root, "reproduction", name)


def _cases(record: Record) -> Cases:
    """JSON has no NaN, so it was saved as null."""
    return {
        case: {name: math.nan if value is None else value for name, value in numbers.items()}
        for case, numbers in record["cases"].items()
    }


def _row(experiment: Experiment, seeds: list[Cases]) -> str:
    claims = experiment.claims
    others = [f"{claim.text}: {why}." for claim in claims if (why := claim.objection(seeds))]
    anchor = re.sub(r"[^a-z0-9 -]", "", experiment.title.lower()).replace(" ", "-")
    cells = (
        f"[{experiment.title}](#{anchor})",
        f"{len(claims) - len(others)} of {len(claims)} {experiment.standing.yes}",
        "<br>".join(others).replace("|", "\\|"),
    )
    return f"| {' | '.join(cells)} |"


def _paragraph(claim: Claim, standing: Standing, seeds: list[Cases]) -> str:
    """The claim with its verdict, and then a line for the criterion and for each case."""
    why = claim.objection(seeds)
    verdict = f"**{standing.no}**, as {why}" if why else f"**{standing.yes}**"
    head = f"**{claim.text}** ({claim.section}): {verdict}.\n"
    if not claim.is_measured(seeds):
        return head

    def filled(text: str, case: str = claim.case) -> str:
        spreads = {name: _spread([seed[case][name] for seed in seeds]) for name in seeds[0][case]}
        return text.format(**spreads)

    def judged(case: str) -> str:
        passes = claim.passes(seeds, case)
        outcome = {0: "Fails", len(seeds): "Passes"}.get(passes)
        return f"{filled(claim.shown, case)}. {outcome or f'Passes on {passes} of {len(seeds)}'}"

    lines = {
        "Criterion": claim.criterion + f". † {claim.changed}" * bool(claim.changed),
        "The paper": filled(claim.paper),
        "Ours": judged(claim.case),
        "Defaults": judged(claim.default) if claim.default else "",
        f"Control ({claim.control.text})": judged(claim.control.case),
    }
    listed = "".join(f"- {name}: {text}.\n" for name, text in lines.items() if text)
    return "\n".join([head, listed, f"{filled(claim.note)}\n"][: 3 if claim.note else 2])


def _spread(values: list[float]) -> str:
    low, middle, high = (f"{value:.3g}" for value in (min(values), median(values), max(values)))
    return middle if low == high else f"{middle} [{low}, {high}]"
