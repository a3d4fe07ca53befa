"""Logging to Weights & Biases. A failure there costs a warning, never the results."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, Literal

from connector.helper import import_quickly
from connector.pipeline.run_folder import _neuron_rows
from connector.report.tables import _statuses
from connector.support import Component, Monitor, fingerprint, plain, write_text

_MOST_ROWS = 10_000
"""W&B shows no more of a table."""


class Session(Monitor):
    """One run's log. This base class keeps nothing."""

    warnings: Sequence[str] = ()

    def results(self, metrics: dict[str, Any], pictures: Sequence[Path]) -> None:
        """Log the run's metrics and figures."""


class Logger(Component):
    """Where a run's config, loss curves, metrics and figures go besides its folder."""

    group: ClassVar[str] = "logger"

    @contextmanager
    def session(self, folder: Path, config: dict[str, Any], sweep: str | None) -> Iterator[Session]:
        """A log that is closed, as failed if need be, when the block ends."""
        yield Session()


class NoLogger(Logger):
    """Log nothing."""


class WandbLogger(Logger):
    """Weights & Biases. Offline it needs no account, and `wandb sync` can upload the run later."""

    mode: Literal["offline", "online", "disabled"] | None = None
    """`online` sends the run to W&B as it goes. The default is `WANDB_MODE`, or else `offline`
    unless a W&B agent has started the run."""
    project: str | None = None
    """The W&B project. The default is `WANDB_PROJECT`, or else `connector`."""
    entity: str | None = None
    """The W&B user or team. The default is `WANDB_ENTITY`."""

    @contextmanager
    def session(self, folder: Path, config: dict[str, Any], sweep: str | None) -> Iterator[Session]:
        session, exit_code = _WandbSession(folder), 1
        # A job that did not finish leaves its run's id here, and so goes on as that run.
        unfinished = folder / "wandb" / f"unfinished-{fingerprint(plain(config))[:12]}"
        session.attempt(lambda: session.open(self, config, sweep, unfinished))
        try:
            yield session
            exit_code = 0
            unfinished.unlink(missing_ok=True)
        finally:
            if session.run is not None:
                session.attempt(lambda: session.run.finish(exit_code=exit_code), always=True)


class _WandbSession(Session):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.run: Any = None
        self.warnings: list[str] = []
        self._tasks: set[str] = set()

    def attempt(self, action: Callable[[], object], always: bool = False) -> None:
        """Do `action` unless W&B has failed already. A failure becomes a warning."""
        if self.warnings and not always:
            return
        try:
            action()
        except Exception as error:
            self.warnings.append(
                f"Logging to W&B failed ({type(error).__name__}: {error}). The results are not "
                "affected; logger=none turns the logging off."
            )
            print(f"Warning: {self.warnings[-1]}", file=sys.stderr)

    def open(
        self, logger: WandbLogger, config: dict[str, Any], sweep: str | None, unfinished: Path
    ) -> None:
        """Start a run of its own, even where an earlier job of this process left one open."""
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import_quickly("wandb")
        import wandb

        def said(name: str, default: Any = None) -> Any:
            return os.environ.get(f"WANDB_{name}") or default

        own = self.folder.name
        earlier = unfinished.read_text("utf-8") if unfinished.exists() else None
        quiet = {"silent": said("SILENT", True), "console": said("CONSOLE", "off")}
        mode = logger.mode or said("MODE", "online" if said("SWEEP_ID") else "offline")
        # One id or name for all the jobs of a sweep would merge them.
        self.run = wandb.init(
            mode=mode,
            project=logger.project or said("PROJECT", "connector"),
            entity=logger.entity or said("ENTITY"),
            dir=said("DIR", self.folder.absolute()),
            id=(not sweep and said("RUN_ID")) or earlier or uuid.uuid4().hex[:12],
            resume=said("RESUME", "allow" if earlier and mode == "online" else None),
            name=f"{said('NAME', sweep)}/{own}" if sweep else said("NAME", own),
            group=said("RUN_GROUP", sweep),
            config=config,
            reinit="finish_previous",
            settings=wandb.Settings(
                **quiet, x_disable_stats=True, x_disable_meta=True, disable_git=True
            ),
        )
        if mode != "disabled":
            write_text(unfinished, self.run.id)

    def curve(self, task: str, first_step: int, losses: Sequence[float]) -> None:
        def log() -> None:
            if task not in self._tasks:
                self._tasks.add(task)
                self.run.define_metric(f"loss/{task}", step_metric=f"step/{task}")
            self.run.log({f"loss/{task}": fmean(losses), f"step/{task}": first_step + len(losses)})

        self.attempt(log)

    def results(self, metrics: dict[str, Any], pictures: Sequence[Path]) -> None:
        def log() -> None:
            import wandb

            images = {f"figures/{path.stem}": wandb.Image(str(path)) for path in pictures}
            findings, columns = metrics["findings"], ["status", "answer", "grounds", "next"]
            rows = [[name, *(each[key] for key in columns)] for name, each in findings.items()]
            neurons = _neuron_rows(self.folder)[:_MOST_ROWS]
            tables = {
                "tables/findings": wandb.Table(["finding", *columns], rows),
                "tables/neurons": wandb.Table(list(neurons[0]), _typed(neurons)),
            }
            self.run.log(images | tables | scalars(plain(metrics)))
            self.run.summary.update(_statuses(metrics) | {"warnings": metrics["warnings"]})
            for kind, name in (("report", "report.html"), ("distribution", "distribution.npz")):
                if (self.folder / name).exists():
                    artifact = wandb.Artifact(f"{kind}-{self.run.id}", kind)
                    # Or W&B would keep two copies of each in the user's home folder.
                    artifact.add_file(str(self.folder / name), skip_cache=True, policy="immutable")
                    self.run.log_artifact(artifact)

        self.attempt(log)


def _typed(rows: list[dict[str, str]]) -> list[list[Any]]:
    """The cells, as numbers in the columns that were fitted. Labels stay as they were written."""
    names = list(rows[0])
    fitted = {"neuron", *names[names.index("m_1") : names.index("left_out")]}
    return [
        [(float(cell) if cell else None) if name in fitted else cell for name, cell in row.items()]
        for row in rows
    ]


def scalars(tree: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """The numbers in nested metrics, under dotted names."""
    found: dict[str, float] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            found |= scalars(value, f"{prefix}{key}.")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found[prefix + key] = value
    return found
