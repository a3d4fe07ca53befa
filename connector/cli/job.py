"""One job of the command line: from a composed config to a finished run folder."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field
from rich.console import Console
from rich.table import Table

from connector.checks._session import session_notes
from connector.cli.sweep import _note_data, sweep_of
from connector.datasets.base import Data, Dataset
from connector.datasets.options import FileOptions
from connector.helper import Helper
from connector.model import Recording
from connector.model._once import unchanging
from connector.pipeline.api import make_context, run
from connector.pipeline.logger import Logger
from connector.pipeline.monitors import ConsoleMonitor, Relay, Stopwatch
from connector.pipeline.plan import Plan, make_plan
from connector.pipeline.registry import build, describe
from connector.pipeline.run_folder import claim, write_run
from connector.pipeline.settings import Settings
from connector.report._summary import headline_rows
from connector.support import Component, Context, fingerprint

_LAST_READ: dict[tuple[Any, ...], Data] = {}


class CacheSettings(Component):
    """The stage cache."""

    group = "cache"

    dir: str | None = "outputs/cache"
    """Where finished stages and checkpoints are kept. `null` switches the cache off."""


class JobSettings(Component):
    """The top-level keys that only the command line has."""

    dry_run: bool = False
    """Print what was understood of the data, and stop."""
    overwrite: bool = False
    """Replace a finished run in the same folder."""
    report: bool = True
    """Draw the figures and write `report.html`."""
    threads: int | None = Field(default=None, ge=1)
    """CPU threads. The default is all, or under a launcher this job's share. With more than
    one, a second process takes some of the work."""


@dataclass(frozen=True)
class Job:
    """A config, checked and built."""

    settings: Settings
    options: JobSettings
    cache: CacheSettings
    dataset: Dataset
    logger: Logger

    @classmethod
    def of(cls, config: dict[str, Any]) -> "Job":
        """Build every component, so that a bad key or value fails before any work."""
        rest = dict(config)
        options = JobSettings(**{key: rest.pop(key) for key in JobSettings.model_fields})
        cache = CacheSettings(**rest.pop("cache"))
        dataset, logger = (build(group, rest.pop(group)) for group in ("dataset", "logger"))
        return cls(Settings(**rest), options, cache, dataset, logger)

    def context(self) -> Context:
        """The job's seed, device and cache."""
        return make_context(self.settings, self.cache.dir)

    def load(self, context: Context, sweep_id: str | None = None) -> Data:
        """Read or simulate the job's data, unless the last job of the same sweep has done so."""
        own, stated = context.spawn("dataset"), self.settings.stated
        with context.timed("dataset"):
            if sweep_id is None:
                return self.dataset.load(stated, own)
            key = sweep_id, type(self.dataset), repr(self.dataset), stated, own.seed
            if key not in _LAST_READ:
                _LAST_READ.clear()
                _LAST_READ[key] = self.dataset.load(stated, own)
                unchanging(_LAST_READ[key].recording)
            return _LAST_READ[key]

    def _note_data(self, folder: Path, read: Recording, context: Context) -> None:
        """A simulation is another source at another seed, and a file is not."""
        is_file = isinstance(self.dataset, FileOptions)
        source = self.dataset, vars(self.settings.stated), None if is_file else context.seed
        content = (
            read.digest(),
            read.trial_labels,
            read.neuron_labels,
            read.behaviour,
            read.bin_width,
        )
        _note_data(folder, fingerprint(source), fingerprint(content))

    def dry_run(self) -> None:
        """Print what was understood, having checked all that can be checked without training."""
        data = self.load(self.context())
        _print_table("What was read", _recording_rows(data))
        _print_table("What a run would do", _plan_rows(make_plan(data, self.settings)))

    def execute(self, folder: Path, sweep: str | None = None, helper: Helper | None = None) -> None:
        """Run every stage, and leave the results in `folder`."""
        context = replace(self.context(), helper=helper or Helper())
        config = {"dataset": describe(self.dataset), **self.settings.as_dict()}
        with (
            claim(folder, self.options.overwrite),
            self.logger.session(folder, config, sweep) as session,
            closing(ConsoleMonitor()) as console,
        ):
            watch = Stopwatch(Relay(console, session))
            context = replace(context, monitor=watch)
            data = self.load(context, sweep_of(folder) if sweep else None)
            if sweep and sweep_of(folder):
                self._note_data(folder, data.recording, context)
            result = replace(run(data, self.settings, context), settings=config)
            result.metrics["seconds"] = watch.seconds
            result.metrics["warnings"] += session.warnings
            pictures = write_run(folder, result, self.options.report, context)
            session.results(result.metrics, pictures)
        rows = [*headline_rows(result), ("Files", str(folder))]
        if (folder / "report.html").exists():
            rows.append(("Report", str(folder / "report.html")))
        _print_table("Connector", rows + [("Warning", text) for text in result.metrics["warnings"]])


def _recording_rows(data: Data) -> list[tuple[str, str]]:
    facts = data.recording.describe()
    rows = [
        ("Shape", "{trials} trials × {time_bins} time bins × {neurons} neurons".format(**facts)),
        ("Shortest trial", f"{facts['shortest_trial']} bins"),
        ("Kind", facts["kind"]),
        ("Bin width", "unknown" if facts["bin_width"] is None else f"{facts['bin_width']:g} s"),
        ("Inputs", str(facts["inputs"])),
        ("Trial labels", ", ".join(facts["trial_labels"]) or "none"),
        ("Neuron labels", ", ".join(facts["neuron_labels"]) or "none"),
        ("Neurons dropped", str(sum(map(len, facts["left_out"].values())))),
    ]
    for each in facts.get("sessions", ()):
        rows.append(("Session", "{name}: {trials} trials × {neurons} neurons".format(**each)))
    return rows + [("Note", note) for note in facts["notes"]]


def _plan_rows(plan: Plan) -> list[tuple[str, str]]:
    trainer, rank = next(iter(describe(plan.trainer).values())), plan.rank or "chosen from the data"
    rows = [("Trainer", trainer), ("Rank", str(rank)), ("Alpha", f"{plan.alpha:g}")]
    rows.append(("Activation", plan.activation))
    rows += [("Session", note) for note in (session_notes(plan._session) if plan._session else ())]
    return rows + [("Warning", text) for text in plan.warnings]


def _print_table(title: str, rows: list[tuple[str, str]]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # Plain lines keep paths whole, for logs and for grep.
        print(f"\n{title}", *(f"  {name}: {value}" for name, value in rows), sep="\n")
        return
    table = Table(title=title, show_header=False, title_justify="left")
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(table)
