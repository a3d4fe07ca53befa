"""The stage that learns from the perturbed trials, and scores that on some which it holds out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from connector.analysis import Circuit
from connector.analysis.learning.choice import fit_effect
from connector.analysis.learning.experiment import Experiment, efficacy_of
from connector.checks.prediction_scores import score_trials
from connector.maxent.groups import GroupMean
from connector.model import Paths, Recording, filter_inputs
from connector.model.effects import Effect, Learned
from connector.pipeline.plan import Plan
from connector.support import Array, Context

_HELD_OUT, _FEWEST_TO_HOLD_OUT = 4, 8
"""One trial in this many is held out, where an experiment has at least so many."""


class Lesson(NamedTuple):
    """What the perturbed trials taught. The lists have an entry for each experiment."""

    learned: Learned
    groups: list[GroupMean]
    """One for each learned effect."""
    figures: list[dict[str, Any]]
    averages: list[Array]
    """Of its scored trials, (3, time, neurons): recorded, predicted, and predicted without it."""


def learn(plan: Plan, circuit: Circuit, context: Context) -> Lesson:
    """Fit each group's effect and score it. The result is cached on all but S."""
    experiments = [tuple(vars(each).values()) for each in plan.experiments]
    given = (circuit.fit, circuit.mu, plan.recording, experiments, plan.order, plan.trial_labels)
    learned, figures, averages = context.cached(
        "perturbed", given, lambda c: _learn(plan, circuit, c)
    )
    groups = [GroupMean.of(effect, learned.n, circuit.mu) for effect in learned.effects]
    described = []
    for experiment, row in zip(plan.experiments, figures, strict=True):
        bound = {"low": 0.0, "estimate": 0.0, "contradicted": False}
        if row["changed"] and (effect := learned.of_group(circuit.targets_of(experiment.stated))):
            group = groups[learned.effects.index(effect)]
            row, bound = (
                row
                | {
                    "offset": group.offset,
                    "spill": effect.spill,
                    "through_latents": effect.push is not None,
                },
                group.bound(circuit.S),
            )
        described.append(row | {"S_bound": bound})
    return Lesson(learned, groups, described, averages)


def _learn(
    plan: Plan, circuit: Circuit, context: Context
) -> tuple[Learned, list[dict[str, Any]], list[Array]]:
    experiments, fit, rng = plan.experiments, circuit.fit, context.rng()
    n = circuit.outgoing_weights(0, rng)[0]
    shown = [efficacy_of(circuit, each, context) for each in experiments]
    held_out = [_held_out(len(each.window), rng) for each in experiments]

    # The finding is judged without the held-out trials. The effect that is kept then has them too.
    effects, latents = _effects(circuit, n, plan.recording, list(experiments), shown, context)
    tested = effects
    if any(mask.any() for mask in held_out):
        rest = [each.take(~mask) for each, mask in zip(experiments, held_out, strict=True)]
        tested = _effects(circuit, n, plan.recording, rest, shown, context)[0]

    recordings = [each.recording for each in experiments]
    v = [filter_inputs(each.inputs, fit.network.alpha) for each in recordings]
    parts = ([fit.latents, *latents], [fit.filtered_inputs, *v])
    lengths = [fit.lengths, *(each.lengths for each in recordings)]
    paths = Paths(*map(np.concatenate, (*parts, lengths))).take(np.argsort(plan.order))
    learned = Learned(effects, n, paths, plan.trial_labels)

    figures, averages, judge = [], [], replace(circuit, learned=replace(learned, effects=tested))
    for experiment, row, mask in zip(experiments, shown, held_out, strict=True):
        scored, stated = experiment.take(mask) if mask.any() else experiment, experiment.stated
        trials = plan.recording, scored.recording, scored.window
        scores, average = score_trials(judge, stated, *trials, context)
        facts = {"group": stated.who, "mode": stated.mode, "trials": len(mask)}
        facts["neurons"] = int(circuit.targets_of(experiment.stated).sum())
        figures.append(facts | row | ({"check": scores} if mask.any() else {}))
        averages.append(average)
    return learned, figures, averages


def _effects(
    circuit: Circuit,
    n: Array,
    intact: Recording,
    experiments: list[Experiment],
    shown: list[dict[str, Any]],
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
