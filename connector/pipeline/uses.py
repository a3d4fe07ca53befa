"""What a run makes of its result: a prediction, a network with signs, and the next experiment."""

from dataclasses import replace
from typing import Any

import numpy as np

from connector.analysis.decoding import summarise
from connector.analysis.next_experiment import candidate_groups, rank_experiments
from connector.analysis.prediction import predict, under_inputs
from connector.checks.findings import RunRecord
from connector.checks.prediction_scores import check
from connector.errors import DataError
from connector.maxent.dale.drawing import Signs, draw_signed, recorded_classes
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Context


def put_to_use(found: RunRecord, plan: Plan, settings: Settings, context: Context) -> RunRecord:
    """The record with what the `predict` and `dale` settings ask for, and any groups ranked."""
    if settings.predict.is_wanted:
        with context.timed("prediction"):
            found = _with_prediction(found, plan, settings, context.spawn("prediction"))
    if settings.dale is not None:
        with context.timed("dale"):
            found = _with_dale(found, settings.dale, context)
    if candidates := candidate_groups(found.circuit):
        with context.timed("next_experiment"):
            try:
                ranking = rank_experiments(found.circuit, candidates, settings.seed)
                found.metrics["next_experiment"] = ranking
            except DataError:
                note = "No experiments are ranked, since silencing makes the network run away."
                found.metrics["warnings"].append(note)
    return found


def _with_dale(found: RunRecord, signs: Signs, context: Context) -> RunRecord:
    recording, label = found.recording, None
    inhibitory: Any = signs
    if isinstance(signs, str | dict):
        inhibitory, label = recorded_classes(
            signs, recording.neuron_labels, recording.left_out == ""
        )
    signed = draw_signed(found.distribution, found.fit, inhibitory, found.sample.size, context)
    figures = signed.figures | {"inhibitory_label": label}
    return replace(found, dale=signed, metrics=found.metrics | {"dale": figures})


def _with_prediction(
    found: RunRecord, plan: Plan, settings: Settings, context: Context
) -> RunRecord:
    circuit, wanted = found.circuit, settings.predict
    trials = under_inputs(found.fit, plan.new_inputs, circuit.trials[0])
    prediction = predict(circuit, wanted, trials, settings.seed)
    figures = summarise(circuit, prediction, wanted.decode)
    targets = (
        each.stated.neurons(circuit.neuron_labels, circuit.fitted) for each in plan.experiments
    )
    if alike := [i for i, mask in enumerate(targets) if np.array_equal(mask, prediction.neurons)]:
        figures["experiments"] = alike
    if plan.perturbed is not None:
        figures["check"] = check(circuit, wanted, plan.recording, plan.perturbed, context)
    return replace(found, prediction=prediction, metrics=found.metrics | {"prediction": figures})
