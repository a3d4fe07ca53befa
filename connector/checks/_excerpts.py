"""The little of the recorded activity that figures show, so that a stored run can draw them too."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.analysis import choices, group_means
from connector.checks.evaluation import FitScores, seen_bins
from connector.model import Fit, Recording
from connector.model._once import once
from connector.model._sessions import Sessions, called
from connector.support import Array, storable, subset
from connector.support.arrays import _known_mean

_COLUMNS, _NEURONS, _IN_A_ROW = 600, 300, 6
"""About as many of each as a picture can show, and the most sessions side by side."""
_SMOOTHING_BINS = 2


@storable
@dataclass(frozen=True, eq=False)
class Raster:
    """Some neurons' means `x` in parts of a session, in their s.d., and the mask of any gaps."""

    name: str
    x: Array
    masked: Array
    end: float
    unit: str
    """Where its axis ends, and that axis's label."""

    @classmethod
    def of(cls, recording: Recording, name: str = "", columns: int = _COLUMNS) -> "Raster":
        """That of one session, in so many `columns`."""
        neurons = subset(recording.shape[2], _NEURONS, np.random.default_rng(0))
        values = recording.activity[..., neurons][recording.valid]
        if recording.missing is not None:
            values[recording.missing[..., neurons][recording.valid]] = np.nan
        parts = np.array_split(values, min(columns, len(values)))
        x = np.array([_known_mean(part, 0) for part in parts])
        x, masked = np.nan_to_num(x - _known_mean(x, 0)), [np.isnan(p).any(axis=0) for p in parts]
        end, unit = float(len(recording.lengths)), "trial, as they were recorded"
        if end == 1:
            end = float(recording.lengths[0] * (recording.bin_width or 1))
            unit = "time (s)" if recording.bin_width else "time (bins)"
        return cls(name, x / (x.std(axis=0) + 1e-30), np.array(masked), end, unit)


@once
def rasters_of(recording: Recording) -> tuple[Raster, ...]:
    """That of each session."""
    if not isinstance(recording, Sessions):
        return (Raster.of(recording),)
    columns = _COLUMNS // min(len(recording.parts), _IN_A_ROW)
    pairs = zip(recording.parts, recording.names, strict=True)
    return tuple(Raster.of(part, called(name), columns) for part, name in pairs)


@storable
@dataclass(frozen=True, eq=False)
class Courses:
    """Four neurons' activity (trials or groups, time, 4): `recorded`, `fitted`, `rolled` out."""

    columns: Array
    r2: Array
    recorded: Array
    fitted: Array
    rolled: Array
    unit: str
    caption: str


def courses_of(recording: Recording, fit: Fit, scores: FitScores) -> Courses:
    """From among the best fitted neurons to the lower quartile, in the session that has most."""
    before, where = 0, ""
    if isinstance(recording, Sessions):
        index = int(np.argmax([own.network.size for own in fit.sessions]))
        before, where = (
            recording.neurons[index].start,
            f" They are of {called(recording.names[index])}.",
        )
        recording, fit, scores = (
            recording.parts[index],
            fit.sessions[index],
            scores._sessions[index],
        )
    r2, width = scores.neuron_r2, recording.bin_width or 1.0
    neurons = np.argsort(-r2)[(np.array([0.02, 0.25, 0.5, 0.75]) * len(r2)).astype(int)]
    columns = recording.neuron_index[neurons]
    unit = "rate (Hz)" if recording.bin_width else "spikes per bin"
    if fit.expected_counts is None:
        recorded, fitted = _rollouts(recording, fit, scores, neurons)
        unit, rolled = "activity", fitted[:0]
        caption = (
            "Recorded activity without any drift and gain (pale), and the fitted network rolled "
            f"out from its first states (dark), on {len(fitted)} "
            f"{scores.metrics['scored_on'] or 'simulated'} "
            f"{'stretches' if fit.stretches else 'trials'}."
        )
    elif fit.stretches is not None:  # Stretches share no clock, so their average says nothing.
        rows, bins = np.flatnonzero(fit.in_stretches().scored)[:2], fit.stretches.lengths.min()
        counts, fitted = (
            fit.stretches.cut(each)[rows, :bins] / width
            for each in (recording.activity[..., columns], fit.expected_counts[..., neurons])
        )
        recorded, rolled = gaussian_filter1d(counts, _SMOOTHING_BINS, axis=1), fitted[:0]
        caption = "Smoothed spikes (pale) and the fitted rates (dark), in two held-out stretches."
    else:
        (name, groups), v = choices(recording, fit), fit.filtered_inputs
        r = fit.network.isolate(neurons).rates(fit.network.simulate(fit.latents[:, 0], v=v), v)
        alone = fit.rate_offset[neurons] + fit.rate_scale[neurons] * r
        recorded, fitted, rolled = (
            group_means(counts, recording.valid, groups) / width
            for counts in (
                recording.activity[..., columns],
                fit.expected_counts[..., neurons],
                alone,
            )
        )
        caption = (
            f"Mean rates, split by {name}. The fit follows each trial's spikes. The "
            "rollout is the network alone, from each trial's first state and with its inputs."
        )
    if np.isfinite(r2).all():
        caption += " A neuron's R² is from latents that have seen the whole trial."
    caption += f" The neurons run from among the best fitted to the lower quartile.{where}"
    return Courses(before + columns, r2[neurons], recorded, fitted, rolled, unit, caption)


def _rollouts(
    recording: Recording, whole: Fit, scores: FitScores, neurons: Array
) -> tuple[Array, Array]:
    """The recorded and the rolled-out activity of these neurons on three of the scored trials."""
    fit, pieces = whole.in_stretches(), recording.cut(whole.stretches)
    rows = np.unique(np.linspace(0, len(scores.trials) - 1, 3).astype(int))
    paths = fit.paths.take(scores.trials[rows])
    recorded = pieces.excerpt(scores.trials[rows], pieces.neuron_index)
    if pieces.missing is not None:
        recorded[pieces.missing[scores.trials[rows]][..., pieces.neuron_index]] = np.nan
    if fit.observer is not None:
        recorded = fit.observer.steady(recorded, scores.trials[rows])
    first = paths.z[:, 0] if scores.first is None else scores.first[rows]
    z = fit.network.simulate(first, v=paths.v)
    seen = paths.valid & (np.arange(z.shape[1]) < seen_bins(fit))
    hide = np.where(paths.valid, 1.0, np.nan)[..., None]
    rolled = fit.traces(z, paths.v, recorded, seen)
    return recorded[..., neurons] * hide, rolled[..., neurons] * hide
