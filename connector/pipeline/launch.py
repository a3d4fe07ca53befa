"""Handing jobs to Hydra, in this process or in a launcher's workers."""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import hydra
import joblib
import torch
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from threadpoolctl import threadpool_limits

from connector import storage
from connector.errors import ConfigError, ConnectorError, StorageError
from connector.pipeline.exits import brief, clean_exit
from connector.pipeline.mistakes import explain
from connector.pipeline.run_folder import FAILURE, METRICS
from connector.pipeline.schemas import CONFIG_DIR, job_from, register_schemas
from connector.pipeline.sweep import JOB_FILE, SUMMARY, summarise


class SweepStart(Callback):
    """Notes where a sweep goes, which Hydra does not return, and protects an earlier one there."""

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        # Hydra turns a callback's exception into a warning, but lets an exit through.
        with clean_exit():
            storage.check_writable(folder, "hydra.sweep.dir")
            finished = (folder / SUMMARY).exists() or any(folder.glob(f"*/{METRICS}"))
            if finished and not config.overwrite:
                raise StorageError(
                    f"{folder} holds finished runs. Choose another hydra.sweep.dir, or set "
                    "overwrite=true to replace them; cached stages are reused either way."
                )

        SweepStart.folder = None if config.dry_run else folder


def launch() -> None:
    """Compose the config from the command line and run its job or jobs."""
    register_schemas()
    SweepStart.folder = None
    # With this set Hydra raises errors to here; otherwise it prints tracebacks of its own.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(CONFIG_DIR), "config", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(explain(error, sys.argv[1:])) from error
    except Exception as error:
        if SweepStart.folder is None or not _conclude(SweepStart.folder):
            raise
        raise ConnectorError(f"The launcher lost a job: {str(error).strip()[:300]}") from error
    if SweepStart.folder is not None and (failed := _conclude(SweepStart.folder)):
        raise ConnectorError(f"{failed}; {SUMMARY} gives each cause.")


def _conclude(folder: Path) -> str | None:
    """Summarise a sweep, and say how many of its jobs failed if any did."""
    total, failed = summarise(folder)
    print(f"\n{total - failed} of {total} jobs finished: {folder / 'summary.html'}")
    return f"{failed} of {total} jobs failed" if failed else None


def task(config: DictConfig) -> None:
    """One job. In a sweep its failure is written to its folder, and the other jobs go on."""
    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    # A user's own classes live beside their configs, or where the command was typed.
    folders = [runtime.runtime.cwd]
    for source in runtime.runtime.config_sources:
        if source.provider == "command-line":
            folders.append(source.path)
    sys.path += [path for path in folders if path not in sys.path]

    if runtime.mode != RunMode.MULTIRUN or config.dry_run:
        try:
            with clean_exit():  # Hydra would print a line of its own before the error.
                _execute(config, folder, None)
        finally:
            with suppress(OSError):  # Hydra makes the folder even for a run that writes nothing.
                folder.rmdir()
        return
    record = {"job": runtime.job.num, "overrides": list(runtime.overrides.task)}
    storage.write_json(folder / JOB_FILE, record)
    try:
        _execute(config, folder, Path(runtime.sweep.dir).name)
    except Exception as error:
        message = brief(error) or traceback.format_exc()
        print(f"Job {runtime.job.num} failed. {message}", file=sys.stderr)
        storage.write_text(folder / FAILURE, message)


def _execute(config: DictConfig, folder: Path, sweep: str | None) -> None:
    job = job_from(config)
    if threads := job.options.threads or (_share_of_threads() if sweep else None):
        torch.set_num_threads(threads)
    with threadpool_limits(threads):
        if job.options.dry_run:
            job.dry_run()
        else:
            job.execute(folder, sweep)


def _share_of_threads() -> int | None:
    """The threads that a launcher's worker may use without crowding the others."""
    launcher: Any = HydraConfig.get().launcher
    if "cpus_per_task" in launcher:
        return int(launcher.cpus_per_task or 1)
    if "n_jobs" in launcher:
        cores = joblib.cpu_count()
        return max(cores // joblib.effective_n_jobs(launcher.n_jobs), 1)
    return None
