"""The functions behind `connector.read`, `fit`, `load`, `dale` and `compare`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from connector.analysis.comparison import Comparison, Side, compare_sides
from connector.checks.findings import RunRecord
from connector.checks.identifiability import FROM_POOR_FIT, has_failed
from connector.datasets._saving import save_arrays as save_arrays
from connector.datasets.base import Data
from connector.datasets.file import File, _read_parts
from connector.datasets.readers._objects import events_of, read_object
from connector.errors import ConfigError, DataError, PoorFitWarning
from connector.helper import MOST_VALUES, Helper
from connector.maxent.dale.drawing import Signs, _inhibitory, check_share, draw_signed
from connector.maxent.dale.network import DaleNetwork, lost_dynamics
from connector.model import ConnectivityDistribution, Recording
from connector.model._sessions import as_sessions, in_each, sessions_of
from connector.pipeline._analyses import analyse
from connector.pipeline._inference import infer
from connector.pipeline.cache import StageCache
from connector.pipeline.keywords import FitKeywords, ReadKeywords, in_pythons_words, spelt_out
from connector.pipeline.monitors import ConsoleMonitor, Stopwatch
from connector.pipeline.plan import make_plan
from connector.pipeline.result import Location, Result
from connector.pipeline.run_folder import METRICS
from connector.pipeline.settings import Settings
from connector.pipeline.stored import read_run
from connector.support import CPU, Context, resolve_device, storage
from connector.support.arrays import valid_bins
from connector.support.context import at_most


def run(data: Data, settings: Settings, context: Context) -> Result:
    """Every stage from a loaded dataset to the analyses."""
    plan, watch = make_plan(data, settings), Stopwatch(context.monitor)
    context, data = replace(context, monitor=watch), plan.data or data
    values = sum(math.prod(each.shape) for each in sessions_of(plan.recording))
    if context.device != CPU or values > MOST_VALUES:
        context = replace(context, helper=Helper())
    # NumPy's products here are small, and its idle threads would spin on torch's cores.
    with threadpool_limits(1, user_api="blas"):
        inferred = infer(data, plan, settings, context)
        with context.beside_helper():
            findings = analyse(data, plan, settings, inferred, context)
    findings.metrics.update(seconds=watch.seconds, cached=watch.cached)
    findings.metrics.update(device=str(context.device), threads=torch.get_num_threads())
    return Result(**vars(findings))


def make_context(
    settings: Settings, cache: Location | None = None, progress: bool = False
) -> Context:
    """The context for these settings, with a stage cache in the folder `cache` if one is given."""
    memo = StageCache(None if cache is None else Path(cache).expanduser())
    context = Context(settings.seed, resolve_device(settings.device), memo=memo)
    return replace(context, monitor=ConsoleMonitor()) if progress else context


@spelt_out(ReadKeywords, File)
def read(path: Location | Sequence[Location] | Any, **options: Unpack[ReadKeywords]) -> Recording:
    """Read a recording, or a trained network, from any supported source.

    Args:
        path: A file or folder; a dict of arrays or a DataFrame; or an object of xarray, pynapple,
            neo or SpikeInterface. A list or a pattern of files gives sessions of one circuit, or
            with `average_by` their pooled averages.
        options: The keys of `dataset=file`, such as `key`, `axes`, `bin_width` or `smooth`. A
            trained network may also need `alpha`, `activation` or `rank`. `events` may be a dict,
            a DataFrame, an IntervalSet, or neo's Event or Epoch.

    Returns:
        The recording, with activity of shape (trials, time, neurons).

    Examples:
        >>> np.save("rates.npy", np.random.default_rng(0).random((473, 9)))
        >>> read("rates.npy", trial_length=40).activity.shape
        (11, 40, 9)
    """
    with in_pythons_words():
        return _read(path, dict(options))


def _read(path: Any, options: dict[str, Any]) -> Recording:
    stated = {key: options.pop(key) for key in ("rank", "alpha", "activation") if key in options}
    options = {k: str(v) if isinstance(v, PathLike) else v for k, v in options.items()}
    if not isinstance(options.get("events"), str | None):
        options["events"] = {k: v.tolist() for k, v in events_of(options["events"]).items()}
    paths, network = path if isinstance(path, list | tuple) else [path], Settings(**stated).stated
    if all(isinstance(each, str | PathLike) for each in paths):
        file = File(path=[str(each) for each in paths], **options)
        data = file.load(network, Context())
    elif options.get("session_labels"):
        raise ConfigError("dataset.session_labels is for several files. Omit it.")
    else:
        name, file = Path(f"the {type(path).__name__}"), File(path="", **options)
        data = _read_parts(lambda own, others: read_object(path, own, network, others), name, file)
    if data.recording.trained is None and (given := [k for k in stated if stated[k] is not None]):
        raise ConfigError(
            f"{given[0]} is for reading a trained network, and this is a recording. Give it to "
            "connector.fit instead."
        )
    # For a trained network, which always has an α, this copy is what simulates the rates.
    return in_each(data.recording, default_alpha=data.alpha) if data.alpha else data.recording


@spelt_out(FitKeywords, Settings)
def fit(
    recording: Recording | Data | Sequence[Recording] | Mapping[str, Recording],
    *,
    cache: Location | None = None,
    progress: bool = False,
    threads: int | None = None,
    **settings: Unpack[FitKeywords],
) -> Result:
    """Infer the connectivity distribution of a recording, and analyse a network drawn from it.

    Args:
        recording: One; or a list of sessions of one circuit, or a dict of them by their names.
        cache: A folder for the stage cache. By default nothing is written.
        progress: Show the progress of each stage.
        threads: The most CPU threads to use. The default is as many as torch has.
        settings: The command line's keys: `rank`, `alpha`, `seed`, `K` and so on. A group takes
            an option's name (`S="zero"`), a dict (`ridge={"c": 1e-4}`) or a component.

    Returns:
        The fit, the distribution of the paper's Algorithm 1, a network drawn from it, and scores.

    Examples:
        >>> other = fit(recording, rank=2, alpha=0.1, S="zero", stability=False)
        >>> other.distribution.sample(5000).N.shape
        (5000, 2)
    """
    checked = Settings(**settings)
    with in_pythons_words(), at_most(threads):
        result = run(_as_data(recording), checked, make_context(checked, cache, progress))
    if result.prediction is not None and has_failed(result.metrics):
        warnings.warn(FROM_POOR_FIT, PoorFitWarning, stacklevel=2)
    return result


def _as_data(given: Any) -> Data:
    if isinstance(given, Data):
        return given
    if isinstance(given, Recording):
        return Data(given, alpha=given.default_alpha)
    named = dict(enumerate(given)) if isinstance(given, list | tuple) else given
    if not isinstance(named, Mapping) or not named:
        raise DataError(
            "connector.fit takes a Recording, or a list of them. Make one with "
            "connector.read(path) or connector.Recording(activity)."
        )
    each = {name: _as_data(own) for name, own in named.items()}
    recording = as_sessions({name: own.recording for name, own in each.items()})
    return replace(next(iter(each.values())), recording=recording, truth=None)


def load(path: Location) -> ConnectivityDistribution:
    """Open a run's folder, or a file from `ConnectivityDistribution.save`.

    Returns:
        Its distribution.

    Examples:
        >>> result.save("first", report=False)
        >>> load("first").sample(100).size
        100
    """
    return ConnectivityDistribution.load(path)


def load_run(folder: Location) -> Result:
    """Open a finished run.

    Returns:
        Its result, ready to `predict`. A run's folder does not hold the recorded activity, so
        whatever needs that raises `StorageError`.

    Examples:
        >>> result.save("second", report=False)
        >>> load_run("second").predict(silence=[0]).activity.shape
        (25, 20, 60)
    """
    return read_run(Path(folder).expanduser())


def dale(
    source: Location | RunRecord | ConnectivityDistribution,
    inhibitory: Signs = 0.2,
    size: int = 1000,
    seed: int = 0,
) -> DaleNetwork:
    """Draw a network whose every neuron only excites or only inhibits, with the fitted dynamics.

    It is one of many that obey Dale's law and fit the data, and does not tell which recorded cells
    inhibit. It is checked by simulation, and comes with a warning if it fails.

    Args:
        source: A result, a run's folder, a distribution or its file.
        inhibitory: The share of inhibitory cells. Or, for a result or a run, a neuron label with
            two values, of which the rarer inhibits unless one is named, as in `class:narrow`.

    Returns:
        The network, with its matrix `J`, its `figures` and a method to `save` it.

    Examples:
        >>> dale(result, 0.25, size=400).J.shape
        (400, 400)
    """
    check_share(inhibitory)
    if isinstance(source, str | PathLike):
        source = (
            load_run(source) if (Path(source).expanduser() / METRICS).is_file() else load(source)
        )
    if isinstance(source, RunRecord):
        cells, _ = _inhibitory(inhibitory, source.circuit.neuron_labels, source.circuit.fitted)
        found = draw_signed(source.distribution, source.fit, cells, size, Context(seed))
    elif isinstance(inhibitory, str | dict):
        raise ConfigError("A distribution has no neuron labels. Give its run, or a share.")
    else:
        found = draw_signed(source, None, inhibitory, size, Context(seed))
    if not found.figures["keeps_dynamics"]:
        warnings.warn(lost_dynamics(found.figures), PoorFitWarning, stacklevel=2)
    return found


def compare(
    a: Location | RunRecord | ConnectivityDistribution,
    b: Location | RunRecord | ConnectivityDistribution,
    seed: int = 0,
) -> Comparison:
    """The paper's dissimilarity D (Eq. 11) between two runs, results or distributions.

    D has no null: two fits of one circuit differ by far more than the `floor`, which is only the
    error of drawing their neurons. To test whether a circuit changed, fit both parts together with
    `contrast=LABEL`.

    Returns:
        `D` and its two terms in the basis of `a`.

    Examples:
        >>> same = compare(result, result)
        >>> same.alignment, round(same.mean, 6)
        ('regression', 0.0)
    """
    return compare_sides(_side(a), _side(b), seed)


def _side(source: Location | RunRecord | ConnectivityDistribution) -> Side:
    if isinstance(source, ConnectivityDistribution):
        return Side(source)
    if isinstance(source, RunRecord):
        latents = source.fit.latents[source.fit.paths.valid]
        return Side(source.distribution, latents, source.recording_digest)
    if not (Path(source) / "lrrnn.npz").is_file():
        return Side(load(source))
    stored = storage.read_arrays(Path(source) / "lrrnn.npz")
    valid = valid_bins(stored["lengths"], stored["latents"].shape[1])
    return Side(load(source), np.asarray(stored["latents"][valid]), str(stored["recording_digest"]))
