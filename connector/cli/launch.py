"""Handing jobs to Hydra, in this process or in a launcher's workers.

Nothing here imports torch before a job has passed its first checks.
"""

import atexit
import json
import os
import shlex
import shutil
import subprocess
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.plugins.sweeper import Sweeper
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from connector.cli._cards import asks_for_gpu, own_card
from connector.cli.arguments import _as_override, _from_folder, quote_paths
from connector.cli.cores import Order, can_be_helped, run_orders, start_helper
from connector.cli.exits import clean_exit
from connector.cli.mistakes import explain
from connector.cli.schemas import CONFIG_DIR, check_values, help_text, register_schemas
from connector.errors import ConfigError, ConnectorError
from connector.helper import Helper, import_quickly


class SweepStart(Callback):
    """Notes where a sweep goes, which Hydra does not return, and protects an earlier one there."""

    folder: ClassVar[Path | None] = None
    orders: ClassVar[list[Order]] = []
    """The jobs that Hydra has composed and that are still to be run."""
    helper: ClassVar[Helper] = Helper()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        # Hydra turns a callback's exception into a warning, but lets an exit through.
        with clean_exit():
            if _is_slurm(config.hydra.launcher) and not shutil.which("sbatch"):
                raise ConfigError(
                    "This machine has no Slurm: sbatch was not found. Start the sweep on the "
                    "cluster, or use hydra/launcher=parallel."
                )
            if not config.dry_run:
                if _can_wait(config.hydra):
                    SweepStart.helper = start_helper(config)
                import_quickly("connector.cli.sweep")
                from connector.cli.sweep import begin

                swept = [f"{k}={v}" for k, v in (config.hydra.sweeper.get("params") or {}).items()]
                folder = Path(config.hydra.sweep.dir)
                begin(folder, [*swept, *config.hydra.overrides.task], config.overwrite)
                SweepStart.folder = folder


def launch() -> None:
    """Compose the config from the command line and run its job or jobs."""
    register_schemas()
    if sys.argv[1:] in (["--help"], ["-h"]):
        print(help_text())
        return
    SweepStart.folder, SweepStart.orders, SweepStart.helper = None, [], Helper()
    sys.argv[1:] = quote_paths(list(map(_as_override, sys.argv[1:])))
    # With this set Hydra raises errors to here; otherwise it prints tracebacks of its own.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with _composing_once():
            hydra.main(str(CONFIG_DIR), "config", version_base="1.3")(task)()
        run_orders(SweepStart.orders, SweepStart.helper)
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(explain(error, sys.argv[1:])) from error
    except Exception as error:
        if SweepStart.folder is None:
            raise
        if not _wait_for_submitted(error):
            print(f"The launcher stopped: {str(error).strip()[:300]}", file=sys.stderr)
        _conclude(SweepStart.folder)
        raise
    finally:
        SweepStart.helper.close()
    if SweepStart.folder is not None:
        _conclude(SweepStart.folder)


@contextmanager
def _composing_once() -> Iterator[None]:
    """Hydra composes each job of a sweep a first time, only to find mistakes before any job runs.

    Jobs that are kept as `orders` run after all are composed anyway, so they are spared that.
    So are dry runs in this process, which cost less than the search.
    """
    validate = Sweeper.validate_batch_is_legal

    def unless_ordered(self: Sweeper, batch: Sequence[Sequence[str]]) -> None:
        assert self.config is not None
        if not (SweepStart.helper.cores or (self.config.dry_run and _can_wait(self.config.hydra))):
            validate(self, batch)

    Sweeper.validate_batch_is_legal = unless_ordered  # type: ignore[method-assign]
    try:
        yield
    finally:
        Sweeper.validate_batch_is_legal = validate  # type: ignore[method-assign]


def _wait_for_submitted(error: Exception) -> bool:
    """Wait for submitit's other jobs, which its launcher abandons when the first one fails."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if "submitit_launcher" in frame.f_code.co_filename and "jobs" in frame.f_locals:
            for job in frame.f_locals["jobs"]:
                job.wait()
            return True
    return False


def _conclude(folder: Path) -> None:
    """Summarise a sweep, and raise if any of its jobs did not finish."""
    from connector.cli.sweep import SUMMARY, write_summary

    total, failed = write_summary(folder)
    print(f"\n{total - failed} of {total} jobs finished: {folder / 'summary.html'}")
    if offline := next(folder.glob("**/wandb/offline-run-*"), None):
        depth = offline.relative_to(folder).parts[:-2]
        runs = "/".join([shlex.quote(str(folder)), *"*" * len(depth), "wandb/offline-run-*"])
        print(f"To upload them to W&B: wandb sync {runs}")
    if failed:
        raise ConnectorError(
            f"{failed} of {total} jobs failed; {SUMMARY} gives each cause. The same command with "
            f"hydra.sweep.dir={folder} runs only those."
        )


def task(config: DictConfig) -> None:
    """One job. In a sweep its failure is written to its folder, and the other jobs go on."""
    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    # A user's own classes live beside their configs, or where the command was typed.
    folders = [runtime.runtime.cwd]
    folders += [s.path for s in runtime.runtime.config_sources if s.provider == "command-line"]
    sys.path += [path for path in folders if path not in sys.path]

    def settings() -> dict[str, Any]:
        values = check_values(config)
        return _from_folder(values, runtime.runtime.cwd) if runtime.job.chdir else values

    if runtime.mode != RunMode.MULTIRUN or config.dry_run:
        try:
            with clean_exit():  # Hydra would print a line of its own before the error.
                values = settings()
                with closing(start_helper(values)) as helper:
                    from connector.cli.worker import execute

                    execute(values, folder, helper=helper)
        finally:
            with suppress(OSError):  # Hydra makes the folder even for a run that writes nothing.
                folder.rmdir()
        return

    sweep, launcher = Path(runtime.runtime.cwd, runtime.sweep.dir), runtime.launcher
    place = (sweep, folder, runtime.job.num, list(runtime.overrides.task))
    with suppress(ConfigError, OmegaConfBaseException):  # It is raised again below, and recorded.
        if SweepStart.helper.cores and can_be_helped(values := settings()):
            SweepStart.orders.append(Order(values, *place))
            return

    import_quickly("connector.cli.sweep")
    from connector.cli.sweep import _is_done, enrol, failure_in

    with failure_in(folder):
        if enrol(*place):
            _run_in_sweep(settings(), folder, sweep, launcher)
    if _is_slurm(launcher) and not _is_done(folder):
        atexit.register(_exit_as_failed)


def _exit_as_failed() -> None:
    """Make Slurm show this job as failed, once submitit has written its result.

    Hydra would swallow an exception. An earlier exit would leave no result, and where Slurm keeps
    no accounts the sweep would wait for one for ever.
    """
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1)


def _run_in_sweep(values: dict[str, Any], folder: Path, sweep: Path, launcher: Any) -> None:
    if asks_for_gpu(launcher) and values["device"] == "auto":  # It would fall back on the CPU.
        values = values | {"device": "cuda"}
    if "n_jobs" not in launcher:
        from connector.cli.worker import execute

        threads = int(launcher.cpus_per_task or 1) if "cpus_per_task" in launcher else None
        execute(values, folder, sweep.name, threads)
        return
    import joblib

    # joblib ends all its workers when one is killed, so each job gets a process of its own.
    threads = max(joblib.cpu_count() // joblib.effective_n_jobs(launcher.n_jobs), 1)
    order = {"values": values, "folder": str(folder), "sweep": sweep.name, "threads": threads}
    command = [sys.executable, "-P", "-m", "connector.cli.worker"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with own_card(sweep, values["device"]) as card:
        subprocess.run(
            command, input=json.dumps(order).encode(), env=environment | card, check=False
        )


def _can_wait(runtime: Any) -> bool:
    """Whether a job may run after Hydra's loop: no launcher, callback or setting is about it."""
    plain = runtime.launcher["_target_"].endswith("BasicLauncher") and len(runtime.callbacks) == 1
    return bool(plain and not runtime.job.chdir and not runtime.job.env_set)


def _is_slurm(launcher: Any) -> bool:
    return bool(launcher["_target_"].endswith("SlurmLauncher"))
