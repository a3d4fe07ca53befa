"""Fitting a group's effect both ways, and keeping the one that can be trusted."""

from dataclasses import replace

import numpy as np
import torch

from connector.analysis.circuit import Circuit
from connector.analysis.intervention import Intervention
from connector.analysis.learning.around_latents import direct_effect
from connector.analysis.learning.experiment import Experiment, _beyond_range
from connector.analysis.learning.through_latents import LatentFit
from connector.analysis.perturbed_runs import Circuits
from connector.analysis.prediction import intervention_of
from connector.model import OPENING_BINS, Recording
from connector.model.effects import Effect, Learned
from connector.support import Array, Context, subset

_TRAINING_BINS = 12_000
"""Of a group's trials. More would add time and little else."""
_BETTER = 0.95
"""The direct effect must leave less than this share of the other's error, since it tells less."""
_LITTLE_SPILL, _MOST_APART = 0.5, 1.5
"""The network is trusted to carry an effect if little of it lies outside the rank. Or else if in
other windows it keeps this near to the direct effect, in squares of the latter: a tanh network of
full rank comes within 0.8, and fits that run wild are 2 to 70 away."""
_LEAST_MISFIT = 0.05
"""Noise hides a smaller one."""


def fit_effect(
    circuit: Circuit,
    n: Array,
    intact: Recording,
    experiments: list[Experiment],
    efficacies: list[float],
    context: Context,
) -> tuple[Effect, list[Array]]:
    """The effect of the one group that these `experiments` perturb, on top of the guess `n`.

    Returns:
        The effect, and the latents (trials, time, rank) of each experiment's trials.
    """
    fit, whole, rng = circuit.fit, Experiment.joined(experiments), context.rng()
    pairs = list(zip(experiments, efficacies, strict=True))
    done = Intervention.joined([intervention_of(circuit, e.stated, e.window, k) for e, k in pairs])
    most = max(_TRAINING_BINS // done.amount.shape[1], 20)
    used, dark = (subset(len(each.lengths), most, rng) for each in (whole.recording, intact))
    like = rng.choice(used, len(dark))  # The trial whose window each intact one is given.
    sham = Experiment(whole.stated, intact.take_trials(dark), whole.window[like], dark)
    both = Experiment.joined([whole, sham])
    opening = max(int(whole.window.any(axis=0).argmax()), OPENING_BINS)
    first = fit.infer(both.recording, ~done.members, opening)[:, 0]
    z = fit.network.simulate(first, v=both.filtered_inputs(fit))

    rows = np.append(used, len(whole.window) + np.arange(len(dark)))
    trials, perturbed = both.take(rows).trials(fit, done.others, context), rows < len(whole.window)
    effect = direct_effect(done.take(np.append(used, like)), trials, z[rows], perturbed)
    judge = _Judge(circuit, n, done.take(used), whole.take(used), sham, z[len(done.amount) :])
    z = z[: len(done.amount)]
    effect, error = judge.scored(effect, z[used, 0])

    direct = effect, z.copy()

    def start(trials: Array) -> LatentFit:
        return LatentFit(done.take(trials), n, whole.take(trials).trials(fit, done.others, context))

    try:
        found = start(used).run()
        carried, own_error = judge.scored(found.effect(), found.z[:, 0])
        if _BETTER * own_error < error and (
            carried.spill < _LITTLE_SPILL
            or judge.apart((carried, found.z[:, 0]), (effect, z[used, 0])) < _MOST_APART
        ):
            effect, z[used], rest = carried, found.z, np.setdiff1d(np.arange(len(z)), used)
            for batch in (rest[i : i + most] for i in range(0, len(rest), most)):
                z[batch] = start(batch).run(effect).z
    except np.linalg.LinAlgError:
        # The network is too unstable under the perturbation, so the direct effect stands. A run
        # warns of any effect that is direct.
        effect, z = direct
    efficacy = {
        mode: float(np.mean([k for each, k in pairs if each.stated.mode == mode]))
        for mode in {each.stated.mode for each in experiments}
    }
    ends = np.cumsum([len(each.window) for each in experiments])
    return replace(effect, efficacy=efficacy, _beyond=_beyond_range(done, whole, z)), np.split(
        z, ends[:-1]
    )


class _Judge:
    """Predicts the training trials of a group, with one effect or another."""

    def __init__(
        self,
        circuit: Circuit,
        n: Array,
        done: Intervention,
        trials: Experiment,
        intact: Experiment,
        rolled: Array,
    ) -> None:
        """`rolled` are the network's rollouts of the `intact` trials, for its usual error."""
        self.circuit, self.n, self.done, self.trials = circuit, n, done, trials
        self.v, fit = trials.filtered_inputs(circuit.fit), circuit.fit
        activity = fit.activity(rolled, intact.filtered_inputs(fit))
        self.usual = self._error(intact, activity)

    def scored(self, effect: Effect, first: Array) -> tuple[Effect, float]:
        """The effect with its `misfit`, and its mean squared error."""
        control, activity = self._run(effect, self.done, first)
        error, whole = (self._error(self.trials, each) for each in (activity, control))
        share = (error - self.usual) / max(whole - self.usual, 1e-30)
        return replace(effect, misfit=float(np.sqrt(np.clip(share, _LEAST_MISFIT**2, 1)))), error

    def _error(self, trials: Experiment, activity: Array) -> float:
        recorded, valid = trials._activity, trials._valid
        traces = self.circuit.fit.indicated(activity, recorded, valid)
        missed = (recorded - traces)[valid[..., None] & trials._recorded & ~self.done.members]
        return float(np.nan_to_num(np.mean(missed**2, dtype=float), nan=np.inf))

    def apart(self, one: tuple[Effect, Array], other: tuple[Effect, Array]) -> float:
        """How far two effects, each with its first states, differ where the window is moved."""
        amount, gaps = self.done.amount, []
        length = int(np.median(np.count_nonzero(amount, axis=1)))
        for shift in (-length, length, 2 * length):
            done = replace(self.done, amount=np.roll(amount, shift, axis=1))
            a, b = (
                np.diff(self._run(effect, done, first), axis=0)[0, self.trials._valid][
                    :, done.others
                ]
                for effect, first in (one, other)
            )
            gaps.append(np.sum((a - b) ** 2, dtype=float) / (np.sum(b**2, dtype=float) + 1e-30))
        return float(np.max(gaps))

    def _run(self, effect: Effect, done: Intervention, first: Array) -> Array:
        """The activity without and with the perturbation, before any indicator."""
        fit = replace(self.circuit.fit, calcium_kept=0.0)
        circuit = replace(self.circuit, fit=fit, learned=Learned((effect,), self.n, fit.paths, {}))
        steps = Circuits(circuit, done.group, 0, np.random.default_rng(0)).steps(
            done, first, self.v
        )
        return torch.stack([activity for _, activity in steps], dim=2).numpy()
