"""Trials that a fit has never seen: their latents, and how well it explains them."""

from dataclasses import replace

import numpy as np

from connector.checks.evaluation import OPENING_BINS
from connector.errors import DataError
from connector.model.fitted import Fit
from connector.model.inference.smoother import Smoother
from connector.model.inference.trials import Trials
from connector.model.recording import Recording
from connector.support.arrays import Array, r_squared
from connector.support.context import Context
from connector.trainers.problem import Problem


class NewTrials:
    """A `new` recording of the neurons of a `fitted` one. Long trials are taken in stretches."""

    def __init__(self, fit: Fit, fitted: Recording, new: Recording) -> None:
        _check_alike(fitted, new)
        network, self.fit = fit.network, fit
        columns, none = fitted.neuron_index, np.zeros(len(new.lengths), dtype=bool)
        recording = replace(new.take_neurons(columns), trained=None)
        problem = Problem(recording, network.rank, network.alpha, network.activation, none)
        self.stretches = problem.stretches()
        self.problem = problem if self.stretches is None else problem.cut(self.stretches)
        activity = fitted.usable().cut(fit.stretches).activity
        self.model = Smoother.behind(fit.in_stretches(), activity, Context())

    def latents(self) -> Array:
        """The most probable latents (trials, time, rank)."""
        z = self._infer(None) * self.problem.recording.valid[..., None]
        return z if self.stretches is None else self.stretches.join(z)

    def scores(self) -> dict[str, float]:
        """The R² of the activity from those latents, and from a rollout off the opening bins."""
        recording, v = self.problem.recording, self.problem.filtered_inputs
        valid, activity = recording.valid, recording.activity
        rolled = self.fit.network.simulate(self._infer(OPENING_BINS)[:, 0], v=v)
        opening = valid & (np.arange(valid.shape[1]) < OPENING_BINS)
        return {
            name: r_squared(activity[valid], self.fit.traces(z, v, activity, seen)[valid])
            for name, z, seen in (
                ("rate_r2", self._infer(None), valid),
                ("rollout_rate_r2", rolled, opening),
            )
        }

    def _infer(self, bins: int | None) -> Array:
        recording, v = self.problem.recording, self.problem.filtered_inputs
        seen = Trials.opening(
            bins or v.shape[1], recording.activity, v, recording.lengths, Context()
        )
        return self.model.infer(seen)


def _check_alike(fitted: Recording, new: Recording) -> None:
    if not isinstance(new, Recording):
        raise DataError(
            "New trials must be a Recording. Make one with connector.Recording(activity)."
        )
    ours, theirs = ((r.shape[2], r.inputs.shape[2]) for r in (fitted, new))
    if ours != theirs:
        raise DataError(
            f"The fit has {ours[0]} neurons and {ours[1]} inputs, and the new trials "
            f"{theirs[0]} and {theirs[1]}. Give the same ones, in the same order."
        )
    if fitted.bin_width and new.bin_width and not np.isclose(fitted.bin_width, new.bin_width, 0.01):
        raise DataError(
            f"The fit has bins of {fitted.bin_width:g} s, and the new trials of "
            f"{new.bin_width:g} s. Read them with the same bin_width."
        )
