"""The trainer: fit the model with and without noise in its latents, and keep the one needed."""

import math
from dataclasses import replace
from itertools import count
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from connector.model import Fit, Gaussian, Recording
from connector.model.inference import Smoother, Trials, squared_errors
from connector.support import Array, Context, subset
from connector.trainers.base import StretchTrainer
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve, climb, validation_blocks
from connector.trainers.scaling import Rescale
from connector.trainers.state_space.decay import estimate_kept
from connector.trainers.state_space.estimation import Estimate
from connector.trainers.state_space.start import start_from_rates

_TRAINING_BINS = 30_000
"""More would add time and little else. Every trial still gets its latents."""
_SEARCH_BINS, _SEARCH_NEURONS = 4000, 150
"""The part of a recording on which the rank and the indicator's decay are searched for."""
_FIRST_STEPS = 12
"""Enough to choose between ranks, or between noisy and rigid latents, though not to finish."""
_SETTLING_STEPS = 12
"""A bound only: settling stops once the rollout is as good as the latents."""
_HIDDEN_GROUPS = 3
"""A third of the neurons is hidden at a time. Each further group costs another smoothing."""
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

    def settings_for_stretches(self) -> dict[str, Any]:
        # Over a whole session no network follows a recording without noise.
        return {"latent_noise": self.latent_noise is not False}

    def choose_rank(self, problem: Problem, context: Context) -> RankCurve:
        """Predict hidden neurons, in training bins that are set aside, from a fit of each rank."""
        if (stretches := problem.stretches()) is not None:
            problem = problem.cut(stretches)
        trials = _search_trials(problem, context)
        kept = _kept(replace(problem, rank=min(2, len(trials.activity))), context)
        block, tested = validation_blocks(trials.lengths, trials.valid.shape[1])
        seen = replace(trials, observed=trials.valid & ~tested)
        training = seen.take(np.flatnonzero(seen.observed.any(axis=1)))
        chosen = np.flatnonzero(tested.any(axis=1))
        trials, block, tested = trials.take(chosen), block[chosen], tested[chosen]
        group = np.arange(len(trials.activity)) % min(_HIDDEN_GROUPS, len(trials.activity))

        def errors(rank: int) -> Array:
            estimate = self._begin(training, replace(problem, rank=rank), kept).run(_FIRST_STEPS)
            model, by_bin = estimate.model()[0], np.zeros(tested.shape)
            weight = 1 / estimate.population.activity_variance
            for index in np.unique(group):
                z = model.infer(trials, np.flatnonzero(group != index))
                share = trials.tensor(weight * (group == index))
                for rows, *_, residual in model.readout.residuals(trials, z):
                    by_bin += (share[rows, None, None] * residual**2).sum(dim=0).cpu().numpy()
            sums = np.bincount(np.unique(block[tested], return_inverse=True)[1], by_bin[tested])
            values = trials.activity.cpu().numpy()[:, tested]
            return sums / (weight @ values.var(axis=1) * tested.sum() + 1e-30)

        return climb(errors, min(len(group) // 2, int(training.observed.sum()) // 4), context)

    def _begin(self, trials: Trials, problem: Problem, kept: float) -> Estimate:
        rescale = None if self.rescale == "auto" else self.rescale
        if rescale is None and problem.recording.kind == "activations":
            rescale = False
        start = start_from_rates(trials, problem.rank, problem.activation, kept, rescale)
        return Estimate(trials, start, problem.alpha)

    def fit_trials(self, problem: Problem, context: Context) -> Fit:
        recording, done = problem.recording, count(1)
        total = 2 * _FIRST_STEPS + self.steps

        def progress() -> None:
            context.monitor.progress("state-space fit", min(next(done), total), total)

        used = training_trials(problem, _TRAINING_BINS, context)
        trials, kept = trials_of(problem, used, context), _kept(problem, context)
        estimate = self._begin(trials, problem, kept).run(_FIRST_STEPS, progress)
        if self.latent_noise is not True:
            rigid = estimate.branch(deterministic=True).run(_FIRST_STEPS, progress)
            if self.latent_noise is False or not _needs_noise(estimate, rigid):
                estimate = rigid
        if estimate.run(self.steps, progress).drop_needless_bias():
            estimate.run(_FIRST_STEPS, progress)
        model, z = _settle(estimate)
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
            N_modes=estimate.features.V.shape[1],
            **_description(estimate, recording),
        )
        if estimate.deterministic:
            return fit
        # Smoothed latents do not obey the equation, and N is already free of their bias.
        states = latents[problem.training_bins]
        return fit.with_own_paths(states[subset(len(states), 2000, context.rng())], context.rng())


def _needs_noise(noisy: Estimate, rigid: Estimate) -> bool:
    """Whether the network alone loses too much of what latents with noise explain.

    Too much is a third of it, or else a quarter of the noise in each independent bin, if that is
    over 1% of the variance. Averages lose less: what they lose is the model's misfit, which the
    marginal likelihood would also call noise, at the price of a network that cannot follow them.
    """
    left, left_rigid = (_unexplained(estimate, estimate.z) for estimate in (noisy, rigid))
    lost = left_rigid - left
    return lost > max(min((1 - left) / 3, left * noisy.readout.shared_bins / 4), 0.01)


def _unexplained(estimate: Estimate, z: Array, model: Smoother | None = None) -> float:
    """The share of each neuron's variance that the latents `z` leave, on average."""
    errors = squared_errors((model or estimate).readout, estimate.trials, z).sum(axis=1)
    return float(
        np.mean(errors / estimate.population.activity_variance) / estimate.trials.valid.sum()
    )


def _settle(estimate: Estimate) -> tuple[Smoother, Array]:
    """The final model and latents. Without noise those are a rollout, to the last digit.

    A step leaves small gaps between one bin's latents and the next, which an unstable stretch can
    blow up. So the neurons now stay fixed while they close, and the best rollout is kept.
    """
    if not estimate.deterministic:
        estimate.refit_dynamics()
        return estimate.model()
    found = []
    for _ in range(_SETTLING_STEPS):
        estimate.refit_dynamics(rounds=0)
        model, z = estimate.model()
        rolled = model.network.simulate(z[:, 0], v=estimate.trials.known[..., :-1])
        error = np.nan_to_num(_unexplained(estimate, rolled, model), nan=np.inf)
        found.append((error, model, rolled))
        if error < _unexplained(estimate, z, model) * (1 + 1e-3):
            break
    return min(found, key=lambda candidate: candidate[0])[1:]


def _description(estimate: Estimate, recording: Recording) -> dict[str, Any]:
    """What the fit found of the recording, as `metrics` and `notes`."""
    readout, rank = estimate.readout, estimate.z.shape[2]
    noise = math.sqrt(np.trace(estimate.Q) / rank / estimate.alpha)
    figures: dict[str, Any] = {"signal": estimate.signal, "deterministic": estimate.deterministic}
    figures |= {"latent_noise": noise, "shared_bins": readout.shared_bins}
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


def _kept(problem: Problem, context: Context) -> float:
    decay, width = problem.recording.calcium_decay, problem.recording.bin_width
    if decay is None:
        return 0.0
    if decay == "auto":
        trials = _search_trials(problem, context)
        return estimate_kept(trials, problem.rank, problem.alpha, problem.activation)
    assert width is not None
    return math.exp(-width / decay)


def training_trials(problem: Problem, bins: int, context: Context) -> Array:
    pool = np.flatnonzero(~problem.held_out)
    most = max(round(bins / problem.recording.lengths[pool].mean()), 10)
    return pool[subset(len(pool), most, context.rng())]


def _search_trials(problem: Problem, context: Context) -> Trials:
    trials = trials_of(problem, training_trials(problem, _SEARCH_BINS, context), context)
    rng = context.rng()
    return trials.take_neurons(rng.permutation(subset(len(trials.activity), _SEARCH_NEURONS, rng)))


def trials_of(problem: Problem, chosen: Array, context: Context) -> Trials:
    return Trials.of(*problem.take(chosen), context)
