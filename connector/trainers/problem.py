"""What a trainer is given: a recording, and the form of the network to fit to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connector.model import Fit, LowRankRNN, Recording, filter_inputs
from connector.model._levels import Drift, is_session
from connector.model._sessions import Sessions
from connector.model.network import _late
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.model.stretches import Stretches
from connector.support import Array, storable

_FORM = ("rank", "alpha", "activation", "input_delay", "is_scored")
"""The fields that all the sessions of a problem have in common."""


@storable
@dataclass(frozen=True, eq=False)
class Problem:
    """A recording and the form of the network to fit to it. No ground truth is here.

    A trainer learns its weights from the trials that are not `held_out`, and infers latents for
    all of them.
    """

    recording: Recording
    rank: int
    alpha: float
    activation: str
    held_out: Array
    carried_inputs: Array | None = None
    """For stretches of longer trials: their v, which does not start from zero."""
    continuous: bool = False
    """Whether the trials are such stretches."""
    input_delay: int = 0
    """The bins by which the inputs reach the neurons late."""
    is_session: bool | None = None
    """Whether the recording is long enough to drift. Its parts keep the answer, at any α."""
    drift: Drift | None = None
    """For a part of a session: that of the whole, which the part's few trials could not show."""
    is_scored: bool = True
    """Whether its fit will be. If not, a trainer need hold nothing out."""
    sessions: tuple["Problem", ...] = ()
    """For parts of many sessions: each one's problem, with what it takes from its whole."""

    def __post_init__(self) -> None:
        if self.is_session is None:
            found = is_session(self.recording.lengths, self.alpha, self.recording._kept)
            object.__setattr__(self, "is_session", found)

    @property
    def _has_trials(self) -> bool:
        """Whether there are many trials, each of which starts the state anew."""
        return not self.continuous and len(self.held_out) >= MIN_TRIALS_TO_HOLD_OUT

    @property
    def inputs(self) -> Array:
        """u as it reaches the neurons, of shape (trials, time, inputs)."""
        return _late(self.recording.inputs, self.input_delay)

    @property
    def filtered_inputs(self) -> Array:
        """v, of shape (trials, time, inputs)."""
        if self.carried_inputs is not None:
            return self.carried_inputs
        return filter_inputs(self.inputs, self.alpha)

    @property
    def training_bins(self) -> Array:
        """(trials, time) mask of the bins that weights may be learned from."""
        return self.recording.valid & ~self.held_out[:, None]

    @property
    def scored(self) -> Array:
        """Mask of the trials to score: those held out, or all where none is."""
        return self.held_out if self.held_out.any() else ~self.held_out

    def _each(self) -> list["Problem"]:
        """That of each session, for a network of this form. A plain recording is one session."""
        if not isinstance(recording := self.recording, Sessions):
            return [self]
        form = {name: getattr(self, name) for name in _FORM}
        if self.sessions:
            return [replace(own, **form) for own in self.sessions]
        parts = zip(recording.parts, recording.trials, strict=True)
        return [Problem(part, held_out=self.held_out[rows], **form) for part, rows in parts]

    def _of_sessions(self, chosen: Mapping[int, "Problem"]) -> "Problem":
        """The problem of some sessions, by their places, each of which may have been changed."""
        assert isinstance(self.recording, Sessions)
        names, each = self.recording.names, tuple(chosen.values())
        recording = Sessions.of({names[i]: own.recording for i, own in chosen.items()})
        held_out = np.concatenate([own.held_out for own in each])
        return replace(self, recording=recording, held_out=held_out, sessions=each)

    def _few_sessions(self, most: int) -> "Problem":
        """That of at `most` so many sessions, which are spread over all."""
        if len(each := self._each()) <= most:
            return self
        places = np.linspace(0, len(each) - 1, most).round().astype(int).tolist()
        return self._of_sessions({i: each[i] for i in places})

    def take(self, trials: Array) -> tuple[Array, Array, Array]:
        """These trials' activity, with NaN where it is missing, filtered inputs and lengths."""
        recording = self.recording
        v = self.filtered_inputs[trials]
        return recording._with_gaps[trials], v, recording.lengths[trials]

    def stretches(self) -> Stretches | None:
        """How to cut the trials, if they are too long to be fitted or held out whole."""
        return Stretches.of(self.recording.lengths, self.held_out)

    def cut(self, stretches: Stretches) -> "Problem":
        """The problem whose trials are these stretches."""
        recording, v = self.recording.cut(stretches), stretches.cut(self.filtered_inputs)
        drift = self.drift and replace(self.drift, cosines=stretches.cut(self.drift.cosines))
        return replace(self._with(recording, stretches.held_out, v, drift), continuous=True)

    def part(self, trials: Array, neurons: Array) -> "Problem":
        """The problem of just these trials, or stretches, and neurons; both by index."""
        recording, held_out, v = self.recording, self.held_out, self.filtered_inputs
        if (stretches := self.stretches()) is not None:
            return self.cut(stretches.take(trials)).part(np.arange(len(trials)), neurons)
        recording = recording.take_trials(trials).take_neurons(neurons)
        v = v[trials, : recording.shape[1]]  # It is now only as long as its own longest trial.
        drift = self.drift and Drift(
            self.drift.cosines[trials, : recording.shape[1]], self.drift.weights[neurons]
        )
        return self._with(recording, held_out[trials], v, drift)

    def _with(
        self, recording: Recording, held_out: Array, v: Array, drift: Drift | None
    ) -> "Problem":
        return replace(self, recording=recording, held_out=held_out, carried_inputs=v, drift=drift)

    def joined(self, fit: Fit, stretches: Stretches) -> Fit:
        """A fit of `cut(stretches)` as a fit of this problem, in its own trials."""
        note = (
            f"The recording was cut into {len(stretches.trial):,} stretches of about "
            f"{np.median(stretches.lengths):.0f} bins, and {stretches.held_out.sum():,} held out."
        )
        counts = fit.expected_counts
        return replace(
            fit,
            latents=stretches.join(fit.latents),
            filtered_inputs=self.filtered_inputs,
            lengths=self.recording.lengths,
            held_out=self.held_out,
            expected_counts=None if counts is None else stretches.join(counts),
            stretches=stretches,
            notes=(*fit.notes, note),
        )

    def solution(
        self,
        network: LowRankRNN,
        latents: Array,
        rate_offset: Array | None = None,
        rate_scale: Array | None = None,
        **extras: Any,
    ) -> Fit:
        """The `Fit` of this problem with these weights and latents. Rates default to unscaled."""
        offset = np.zeros(network.size) if rate_offset is None else rate_offset
        scale = np.ones(network.size) if rate_scale is None else rate_scale
        v, lengths = self.filtered_inputs, self.recording.lengths
        extras = {"input_delay": self.input_delay} | extras
        return Fit(network, latents, v, lengths, offset, scale, self.held_out, **extras)
