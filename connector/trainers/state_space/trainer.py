"""The trainer: fit the model with and without noise in its latents, and keep the one needed."""

import math
from itertools import count
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from connector.model import Fit, Gaussian, Recording
from connector.support import Context, subset
from connector.trainers.base import StretchTrainer
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale
from connector.trainers.state_space.beginning import (
    FIRST_STEPS,
    begin_rates,
    calcium_kept,
    training_trials,
    trials_of,
)
from connector.trainers.state_space.estimation import Estimate
from connector.trainers.state_space.floor import no_worse_than_linear
from connector.trainers.state_space.rigid import RigidFit

_TRAINING_BINS = 30_000
"""More would add time and little else. Every trial still gets its latents."""
_NOTES = {
    "outputs": "The activity was taken as the activation's own outputs. To scale it per neuron, "
    "set lrrnn_trainer=state_space lrrnn_trainer.rescale=true.",
    "rates": "The activity was taken as rates, which stay above zero, with a gain for each neuron.",
    "signed": "The activity takes both signs, so each neuron has a gain and a floor of any sign.",
}


class StateSpace(StretchTrainer):
    """One probabilistic model for rates, whose noise levels and priors are chosen by the data."""

    rescale: Rescale = "auto"
    """Give each neuron a gain and a floor. `auto` does so unless the rates are φ's own outputs."""
    latent_noise: bool | Literal["auto"] = "auto"
    """Let noise move the latents, as in single trials. `auto` does so if the network alone cannot
    follow the trials."""
    steps: int = Field(default=40, ge=1)
    """The most Gauss-Newton steps after that choice."""

    fits_rates_only: ClassVar[bool] = True
    fits_beside_refits: ClassVar[bool] = True

    def settings_for_stretches(self) -> dict[str, Any]:
        # Over a whole session no network follows a recording without noise.
        return {"latent_noise": self.latent_noise is not False}

    def fit_trials(self, problem: Problem, context: Context) -> Fit:
        recording, done = problem.recording, count(1)
        total = 2 * FIRST_STEPS + self.steps

        def progress() -> None:
            context.monitor.progress("state-space fit", min(next(done), total), total)

        used = training_trials(problem, _TRAINING_BINS, context)
        trials, kept = trials_of(problem, used, context), calcium_kept(problem, context)
        estimate = begin_rates(trials, problem, kept, self.rescale).run(FIRST_STEPS, progress)
        rigid = None if self.latent_noise is True else RigidFit(estimate).run(FIRST_STEPS, progress)
        if rigid is None or (self.latent_noise == "auto" and rigid.loses_too_much()):
            if estimate.run(self.steps, progress).drop_needless_bias():
                estimate.run(FIRST_STEPS, progress)
            estimate.refit_dynamics()
            model, z = estimate.model()
        else:
            estimate, model, z = rigid.finish(self.steps, progress)
        context.monitor.progress("state-space fit", total, total)

        latents = np.zeros((*recording.valid.shape, problem.rank))
        latents[used] = z
        rest = np.setdiff1d(np.arange(len(latents)), used)
        for batch in np.array_split(rest, math.ceil(len(rest) / len(used))) if len(rest) else ():
            latents[batch] = model.infer(trials_of(problem, batch, context))
        fit = problem.solution(
            model.network,
            latents,
            model.readout.offset,
            model.readout.scale,
            calcium_kept=kept,
            observation=Gaussian(model.readout.noise, model.readout.shared_bins),
            latent_noise=model.prior,
            N_is_smooth=True,
            N_modes=estimate.features.V.shape[1],
            **_description(estimate, recording),
        )
        fit = no_worse_than_linear(fit, problem, context)
        if estimate.deterministic:
            return fit
        # Smoothed latents do not obey the equation, and N is already free of their bias.
        states = fit.latents[problem.training_bins]
        return fit.with_own_paths(states[subset(len(states), 2000, context.rng())], context.rng())


def _description(estimate: Estimate, recording: Recording) -> dict[str, Any]:
    """What the fit found of the recording, as `metrics` and `notes`."""
    readout, rank = estimate.readout, estimate.z.shape[2]
    noise = math.sqrt(np.trace(estimate.Q) / rank / estimate.alpha)
    figures: dict[str, Any] = {"signal": estimate.signal, "deterministic": estimate.deterministic}
    figures |= {"floor": None, "latent_noise": noise, "shared_bins": readout.shared_bins}
    notes = [_NOTES[estimate.signal]]
    if estimate.deterministic:
        notes.append("The trials are deterministic, as averages are: the latents are rollouts.")
    else:
        notes.append(
            f"The trials are noisy: each latent takes noise of s.d. {noise:.2g} per time constant, "
            "and the latents follow each trial."
        )
    if readout.shared_bins > 1.5:
        notes.append(f"About {readout.shared_bins:.0f} bins share their noise, and count as one.")
    if readout.kept:
        bins, width = -1 / math.log(readout.kept), recording.bin_width
        figures |= {"calcium_decay_bins": bins, "calcium_decay": width and bins * width}
        time = f"{bins * width:.3g} s" if width else f"{bins:.3g} bins"
        source = "estimated" if recording.calcium_decay == "auto" else "given"
        notes.append(f"The model includes an indicator that decays to 1/e in {time} ({source}).")
    return {"metrics": {"state_space": figures}, "notes": tuple(notes)}
