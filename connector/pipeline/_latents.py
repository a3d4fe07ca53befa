"""A run's latents with their times and their trials' labels, in the forms that other tools take."""

from importlib import import_module
from typing import Any

import numpy as np

from connector.analysis import Circuit
from connector.errors import ConfigError
from connector.model._figures import RecordingFacts
from connector.support import Array


def times_of(facts: RecordingFacts, steps: int) -> Array:
    """The start of each of so many bins: seconds from the trials' event, or else their numbers."""
    return facts.get("time_offset", 0.0) + (facts["bin_width"] or 1) * np.arange(steps)


def latents_as(form: str, circuit: Circuit, facts: RecordingFacts) -> Any:
    """Those of every trial in its recorded order, for `pandas`, `xarray` or `pynapple`."""
    if form not in ("pandas", "xarray", "pynapple"):
        raise ConfigError(f"form={form} is not known: use pandas, xarray or pynapple.")
    try:
        library = import_module(form)
    except ImportError:
        raise ConfigError(f"That needs {form}. Install it with: pip install {form}") from None
    (paths, labels), width = circuit.trials, facts["bin_width"]
    times, names = (
        times_of(facts, paths.z.shape[1]),
        [f"z_{i + 1}" for i in range(paths.z.shape[2])],
    )
    taken = {"trial", "time", "latent", "start", "end", *names}
    labels = {f"label_{name}" if name in taken else name: each for name, each in labels.items()}
    about, (trial, step) = {"bin_width": width}, np.nonzero(paths.valid)
    if form == "xarray":
        z = np.where(paths.valid[..., None], paths.z, np.nan)
        axes = {"trial": np.arange(len(z)), "time": times, "latent": names}
        by_trial = {name: ("trial", each) for name, each in labels.items()}
        return library.DataArray(z, axes | by_trial, tuple(axes), "latents", about)
    if form == "pandas":
        columns = {"trial": trial, "time": times[step]} | {k: v[trial] for k, v in labels.items()}
        table = library.DataFrame(columns | dict(zip(names, paths.z[paths.valid].T, strict=True)))
        table.attrs = about
        return table
    # pynapple has one clock, on which the trials follow each other with one bin between.
    width = width or 1.0
    starts = (np.cumsum(paths.lengths + 1) - paths.lengths - 1) * width
    trials = library.IntervalSet(starts, starts + paths.lengths * width, metadata=labels or None)
    clock = starts[trial] + (step + 0.5) * width
    return library.TsdFrame(clock, paths.z[paths.valid], time_support=trials, columns=names)
