"""The stage that learns from the perturbed trials, and scores that on some which it holds out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector.analysis import Circuit
from connector.analysis.learning.choice import fit_effect
from connector.analysis.learning.experiment import Experiment, efficacy_of
from connector.checks.prediction_scores import score_trials
from connector.maxent.groups import GroupMean
from connector.model import Paths, Recording
from connector.model._figures import Efficacy, ExperimentFigures
from connector.model._ragged import joined_trials
from connector.model.effects import Effect, Learned
from connector.pipeline.plan import Plan
from connector.support import Array, Context
from connector.support._stage import Stage

_HELD_OUT, _FEWEST_TO_HOLD_OUT = 4, 8
"""One trial in this many is held out, where an experiment has at least so many."""


class Lesson(NamedTuple):
    """What the perturbed trials taught. The lists have an entry for each experiment."""

    learned: Learned
    groups: list[GroupMean]
    """One for each learned effect."""
    figures: list[ExperimentFigures]
    averages: list[Array]
    """Of its scored trials, (3, time, neurons): recorded, predicted, and predicted without it."""


def learn(plan: Plan, circuit: Circuit, context: Context) -> Lesson:
    """Fit each group's effect and score it. The result is cached on all but S."""
    free = replace(circuit, S=np.zeros_like(circuit.S))
    trials = plan.recording, plan.experiments, plan.order, plan.trial_labels
    learned, figures, averages = Stage("perturbed", _learn, free, *trials).result(context)
    groups = [GroupMean.of(effect, learned.n, circuit.mu) for effect in learned.effects]
    for experiment, row in zip(plan.experiments, figures, strict=True):
        if row["changed"] and (effect := learned.of_group(circuit.targets_of(experiment.stated))):
            group = groups[learned.effects.index(effect)]
            row["offset"], row["spill"] = group.offset, effect.spill
            row["through_latents"], row["S_bound"] = effect.push is not None, group.bound(circuit.S)
    return Lesson(learned, groups, figures, averages)


def _learn(
    circuit: Circuit,
    intact: Recording,
    experiments: tuple[Experiment, ...],
    order: Array,
    trial_labels: dict[str, Array],
    context: Context,
) -> tuple[Learned, list[ExperimentFigures], list[Array]]:
    fit, rng = circuit.fit, context.rng()
    n = circuit.outgoing_weights(0, rng)[0]
    shown = [efficacy_of(circuit, each, context) for each in experiments]
    held_out = [_held_out(len(each.window), rng) for each in experiments]

    # The finding is judged without the held-out trials. The effect that is kept then has them too.
    effects, latents = _effects(circuit, n, intact, list(experiments), shown, context)
    tested = effects
    if any(mask.any() for mask in held_out):
        rest = [each.take(~mask) for each, mask in zip(experiments, held_out, strict=True)]
        tested = _effects(circuit, n, intact, rest, shown, context)[0]

    v = [each.filtered_inputs(fit) for each in experiments]
    parts = ([fit.latents, *latents], [fit.filtered_inputs, *v])
    lengths = [fit.lengths, *(each.recording.lengths for each in experiments)]
    every_z, every_v = map(joined_trials, parts)
    paths = Paths(every_z, every_v, np.concatenate(lengths)).take(np.argsort(order))
    learned = Learned(effects, n, paths, trial_labels)

    figures, averages, judge = [], [], replace(circuit, learned=replace(learned, effects=tested))
    of_intact, *places = np.split(order, np.cumsum([len(each) for each in lengths])[:-1])
    for experiment, row, mask, own in zip(experiments, shown, held_out, places, strict=True):
        scored, stated = experiment.take(mask) if mask.any() else experiment, experiment.stated
        trials = intact, scored.recording, scored.window
        scores, average = score_trials(
            judge, stated, *trials, context, (of_intact, own[mask] if mask.any() else own)
        )
        facts = ExperimentFigures(
            group=stated.who,
            mode=stated.mode,
            trials=len(mask),
            neurons=int(circuit.targets_of(stated).sum()),
            efficacy=row["efficacy"],
            changed=row["changed"],
            S_bound={"low": 0.0, "estimate": 0.0, "contradicted": False},
        )
        if mask.any():
            facts["check"] = scores
        figures.append(facts)
        averages.append(average)
    return learned, figures, averages


def _effects(
    circuit: Circuit,
    n: Array,
    intact: Recording,
    experiments: list[Experiment],
    shown: list[Efficacy],
    context: Context,
) -> tuple[tuple[Effect, ...], list[Array]]:
    """One effect for each group that changed, and the latents of each experiment's trials."""
    by_group: dict[bytes, list[int]] = {}
    effects, latents = [], {}
    for index, experiment in enumerate(experiments):
        if shown[index]["changed"]:
            by_group.setdefault(circuit.targets_of(experiment.stated).tobytes(), []).append(index)
        else:
            latents[index] = circuit.fit.infer(experiment.recording)
    for indices in by_group.values():
        own, efficacies = [experiments[i] for i in indices], [shown[i]["efficacy"] for i in indices]
        effect, z = fit_effect(circuit, n, intact, own, efficacies, context)
        effects.append(effect)
        latents |= dict(zip(indices, z, strict=True))
    return tuple(effects), [latents[index] for index in range(len(experiments))]


def _held_out(trials: int, rng: np.random.Generator) -> Array:
    return rng.permutation(trials) < (trials // _HELD_OUT if trials >= _FEWEST_TO_HOLD_OUT else 0)
