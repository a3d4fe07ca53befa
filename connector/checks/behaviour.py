"""What the latents say of the experiment: trial labels and behaviour, decoded on held-out data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.analysis.decoding import MOST_CLASSES
from connector.model import FOLDS, Fit, Recording
from connector.model._figures import Decoding
from connector.model._sessions import pooled, sessions_of
from connector.model.behaviour import period_of
from connector.support import Array, leading, subset

_MOST_VALUES, _MOST_NEURONS, _MOST_BINS = 20_000_000, 1000, 20_000
"""Of the activity behind the principal components, and the bins that a decoder sees."""
_MOST_VARIABLES = 24
_PARTS = 3
"""A trial's label is decoded from its mean latents early, midway and late."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A trial label (trials,) or a behaviour (trials, time[, columns]) that is worth decoding."""

    name: str
    values: Array
    kind: Literal["category", "angle", "quantity"]
    period: float | None = None

    @property
    def of_trials(self) -> bool:
        """Whether it has one value for each trial, and not for each bin."""
        return self.values.ndim == 1


def variables_of(recording: Recording) -> list[Variable]:
    """The behaviour, and the labels that do more than name the trials or time their events."""
    given = recording.behaviour | {
        name: values
        for name, values in recording.trial_labels.items()
        if name not in recording.behaviour and len(values) >= FOLDS
    }
    found = []
    for name, values in given.items():
        is_number = values.dtype.kind in "iuf"
        values = np.where(np.isinf(values), np.nan, values) if values.dtype.kind == "f" else values
        known = values[values == values]
        levels, counts = np.unique(known, return_counts=True)
        only_rises = is_number and values.ndim == 1 and np.all(np.diff(known) > 0)
        if len(levels) < 2 or only_rises:
            continue
        is_code = not is_number or len(levels) == 2 or not np.any(levels % 1)
        if period := period_of(name, values):
            found.append(Variable(name, values, "angle", period))
        elif is_code and len(levels) <= MOST_CLASSES and counts.max() > 1 and values.ndim < 3:
            found.append(Variable(name, values, "category"))
        elif is_number:
            found.append(Variable(name, values, "quantity"))
    return found[:_MOST_VARIABLES]


def decode_experiment(recording: Recording, fit: Fit) -> dict[str, Decoding]:
    """For each variable: its score from the latents, from principal components, and by chance."""
    if fit.sessions:  # Principal components are a session's own, and so the decoders are too.
        pairs = zip(sessions_of(recording), fit.sessions, strict=True)
        each = [decode_experiment(part, own) for part, own in pairs]
        return dict(pooled(each, [len(own.lengths) for own in fit.sessions]))
    found: dict[str, Decoding] = {}
    for of_trials in (False, True):
        # Behaviour in a long recording is held out stretch by stretch, as the activity was.
        pieces, own = (
            (recording, fit) if of_trials else (recording.cut(fit.stretches), fit.in_stretches())
        )
        if not (wanted := [v for v in variables_of(pieces) if v.of_trials == of_trials]):
            continue
        (count, steps, _), rng = pieces.shape, np.random.default_rng(0)
        neurons = pieces.neuron_index[subset(len(pieces.neuron_index), _MOST_NEURONS, rng)]
        trials = subset(count, max(_MOST_VALUES // steps // len(neurons), 4 * FOLDS), rng)
        valid, held_out = pieces.valid[trials], own.held_out[trials]
        components = _components(pieces.excerpt(trials, neurons), valid, own)
        signals = [own.latents[trials], *components]
        for variable in wanted:
            values = variable.values[trials]
            scores = [_score(variable, values, signal, valid, held_out) for signal in signals]
            if (ours := scores[0]) is not None and ours[1] < 1:
                pca = max(score[0] for score in scores[1:] if score)
                row = Decoding(kind=variable.kind, r2=ours[0], pca=pca, chance=ours[1])
                if variable.kind == "category":
                    row["accuracy"] = ours[0]
                found[variable.name] = row
    return found


def gain_over_chance(row: Decoding) -> float:
    """A score on a scale from 0 for chance to 1, on which accuracies and R² can be compared."""
    return float((row["r2"] - row["chance"]) / (1 - row["chance"]))


def _components(activity: Array, valid: Array, fit: Fit) -> Iterator[Array]:
    """The leading principal components of the activity as it is, and smoothed over one τ."""
    for width in (0, 1 / fit.network.alpha):
        values = activity
        if width:
            weight = gaussian_filter1d(1.0 * valid, width, axis=1, mode="constant")[..., None]
            values = gaussian_filter1d(activity, width, axis=1, mode="constant") / (weight + 1e-9)
        rows = values[valid][subset(int(valid.sum()), _MOST_BINS, np.random.default_rng(0))]
        mean, spread = rows.mean(axis=0), rows.std(axis=0) + 1e-9
        axes = leading((rows - mean) / spread, fit.network.rank).axes
        yield values @ (axes / spread).T


def _score(
    variable: Variable, values: Array, signal: Array, valid: Array, held_out: Array
) -> tuple[float, float] | None:
    """The held-out R² or accuracy, and that of a constant guess; None with too little data."""
    if variable.of_trials:
        part = _PARTS * np.arange(valid.shape[1]) // valid.sum(axis=1, keepdims=True)
        weights = [(part == each)[..., None] for each in range(_PARTS)]
        x = np.hstack([np.sum(signal * w, axis=1) / w.sum(axis=1).clip(min=1) for w in weights])
        y, trial = values, np.arange(len(values))
    else:
        x, y, trial = signal[valid], values[valid], np.nonzero(valid)[0]
    known = np.flatnonzero((y == y).reshape(len(y), -1).all(axis=1))
    known = known[subset(len(known), _MOST_BINS, np.random.default_rng(0))]
    x, y, trial = x[known], y[known], trial[known]
    if len(known) < FOLDS:
        return None
    x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)
    if not variable.of_trials:  # Bins are many enough to follow a curved code.
        from sklearn.preprocessing import PolynomialFeatures

        degree = 3 if x.shape[1] <= 3 else 2 if x.shape[1] <= 8 else 1
        x = PolynomialFeatures(degree, include_bias=False).fit_transform(x.clip(-4, 4))
    if held_out.any():
        folds = [held_out[trial]]
    else:  # The fit saw every trial, so only the decoder is cross-validated.
        order = (
            trial if len(valid) >= FOLDS else FOLDS * np.argsort(np.argsort(known)) // len(known)
        )
        folds = [order % FOLDS == fold for fold in range(FOLDS)]
    folds = [test for test in folds if test.any() and np.sum(~test) > 1]
    if not folds:
        return None
    return _accuracy(x, y, folds) if variable.kind == "category" else _r2(variable, x, y, folds)


def _accuracy(x: Array, y: Array, folds: list[Array]) -> tuple[float, float]:
    from sklearn.linear_model import LogisticRegression

    y = np.unique(y, return_inverse=True)[1]
    right, usual = [], []
    for test in folds:
        guess = np.full(test.sum(), np.bincount(y[~test]).argmax())
        usual.append(guess == y[test])
        if np.ptp(y[~test]):
            guess = LogisticRegression(max_iter=1000).fit(x[~test], y[~test]).predict(x[test])
        right.append(guess == y[test])
    return float(np.concatenate(right).mean()), float(np.concatenate(usual).mean())


def _r2(variable: Variable, x: Array, y: Array, folds: list[Array]) -> tuple[float, float] | None:
    """An angle is decoded as its cosine and sine, so that 359° is next to 1°."""
    from sklearn.linear_model import RidgeCV

    y = y.reshape(len(y), -1).astype(np.float64)
    if variable.period:
        angle = 2 * np.pi * y / variable.period
        y = np.hstack([np.cos(angle), np.sin(angle)])
    ridge = RidgeCV(np.logspace(-3, 3, 7))
    error = sum(
        np.sum((ridge.fit(x[~t], y[~t]).predict(x[t]).reshape(y[t].shape) - y[t]) ** 2)
        for t in folds
    )
    tested = y[np.any(folds, axis=0)]
    variance = np.sum((tested - tested.mean(axis=0)) ** 2)
    return (float(1 - error / variance), 0.0) if variance > 0 else None
