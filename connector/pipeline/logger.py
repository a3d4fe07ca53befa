"""Logging to Weights & Biases. A failure there costs a warning, never the results."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, Literal

from connector.helper import import_quickly
from connector.support import Component, Monitor, plain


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

    mode: Literal["offline", "online"] = "offline"
    """`online` sends the run to W&B as it goes."""
    project: str = "connector"
    """The W&B project."""
    entity: str | None = None
    """The W&B user or team."""

    @contextmanager
    def session(self, folder: Path, config: dict[str, Any], sweep: str | None) -> Iterator[Session]:
        session, exit_code = _WandbSession(), 1
        session.attempt(lambda: session.open(self, folder, config, sweep))
        try:
            yield session
            exit_code = 0
        finally:
            if session.run is not None:
                session.attempt(lambda: session.run.finish(exit_code=exit_code), always=True)


class _WandbSession(Session):
    def __init__(self) -> None:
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
        self, logger: WandbLogger, folder: Path, config: dict[str, Any], sweep: str | None
    ) -> None:
        """Start a run of its own, even where an earlier job of this process left one open."""
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import_quickly("wandb")
        import wandb

        quiet = wandb.Settings(
            silent=True, console="off", x_disable_stats=True, x_disable_meta=True, disable_git=True
        )
        self.run = wandb.init(
            **logger.model_dump(include={"project", "entity", "mode"}),
            dir=folder,
            name=f"{sweep}/{folder.name}" if sweep else folder.name,
            group=sweep,
            config=config,
            reinit="finish_previous",
            settings=quiet,
        )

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
            self.run.log(images | scalars(plain(metrics)))

        self.attempt(log)


def scalars(tree: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """The numbers in nested metrics, under dotted names."""
    found: dict[str, float] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            found |= scalars(value, f"{prefix}{key}.")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found[prefix + key] = value
    return found
