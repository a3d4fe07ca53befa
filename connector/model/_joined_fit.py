"""The fits of many sessions as one fit, of all their neurons and all their trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from connector.model._observer import Observer
from connector.model._ragged import joined_trials
from connector.model._sessions import SAME, Sessions, joined_notes, pooled, session_sizes
from connector.model.by_products import Teacher
from connector.model.fitted import Fit
from connector.model.inference import LatentNoise
from connector.model.network import LowRankRNN
from connector.model.observation import Gaussian, Poisson
from connector.model.region import visited_region
from connector.model.stretches import Stretches
from connector.support import Array


def joined_fit(network: LowRankRNN, fits: Sequence[Fit], recording: Sessions) -> Fit:
    """The fit of this `network`, which has the neurons of each of the `fits` in turn.

    What belongs to one session's trials stays in its own fit: the drift, the gain, the nuisance
    latents and the expected counts. The whole has each neuron on its mean baseline.
    """
    first = fits[0]
    assert first.latent_noise is not None
    latents, v = (joined_trials([getattr(f, key) for f in fits]) for key in _BY_BIN)
    lengths, offset, scale, held_out = (_joined(fits, key) for key in _BY_ROW)
    same = recording.neuron_labels.get(SAME)
    fit = Fit(
        network,
        latents,
        v,
        lengths,
        offset,
        scale,
        held_out,
        expected_counts=None if first.expected_counts is None else latents[..., :0],
        metrics=pooled([own.metrics for own in fits], session_sizes(recording.parts)),
        notes=joined_notes(dict(zip(recording.names, (f.notes for f in fits), strict=True))),
        calcium_kept=first.calcium_kept,
        stretches=_stretches(fits),
        observation=_observation(fits),
        N_is_smooth=first.N_is_smooth,
        observer=_observer([own.observer for own in fits if own.observer]),
        input_delay=first.input_delay,
        sessions=tuple(fits),
        same_neurons=None if same is None else np.unique(same, return_inverse=True)[1],
    )
    paths = fit.training_paths
    noise = LatentNoise.of(paths.z, paths.valid, first.latent_noise.Q)
    return replace(fit, latent_noise=noise, teacher=first.teacher and own_teacher(fit))


def own_teacher(fit: Fit) -> Teacher:
    """The network itself, for a fit of spikes that had no other."""
    states = visited_region(fit.paths).states
    return Teacher(fit.network.M, states, fit.network.velocity(states), True)


_BY_BIN = ("latents", "filtered_inputs")
_BY_ROW = ("lengths", "rate_offset", "rate_scale", "held_out")


def _joined(parts: Sequence[Any], name: str, axis: int = 0) -> Array:
    return np.concatenate([getattr(part, name) for part in parts], axis)


def _stretches(fits: Sequence[Fit]) -> Stretches | None:
    if not any(own.stretches for own in fits):
        return None
    each, before = [], 0
    for own in fits:
        trials = np.arange(len(own.lengths))
        cut = own.stretches or Stretches(trials, 0 * trials, own.lengths, own.held_out)
        each.append(replace(cut, trial=cut.trial + before))
        before += len(trials)
    return Stretches(*(_joined(each, name) for name in vars(each[0])))


def _observation(fits: Sequence[Fit]) -> Gaussian | Poisson:
    each = [own.observation for own in fits]
    if isinstance(each[0], Gaussian):
        return Gaussian(_joined(each, "variance"))
    steps = max(own.latents.shape[1] for own in fits)
    new = [own.for_new(0, steps) for own in each if isinstance(own, Poisson)]
    gain, course, left = (_joined(new, name, 1) for name in ("gain", "course", "left"))
    mean, weight = _joined(new, "mean"), _joined(new, "weight")
    return Poisson(gain, course, mean, new[0].course_given, left, weight)


def _observer(each: Sequence[Observer]) -> Observer:
    unit, steps = _joined(each, "unit"), max(len(own.course) for own in each)
    return Observer(
        observation=each[0].observation,
        unit=unit,
        noise=_joined(each, "noise", 1),
        L=np.zeros((len(unit), 0)),
        gain=np.zeros(0),
        a=np.zeros(0),
        course=np.hstack([own._course(steps) for own in each]),
        drift=np.zeros((0, len(unit))),
    )
