"""What a run makes of its result: a prediction, a network with signs, and the next experiment."""

from dataclasses import replace

import numpy as np

from connector.analysis import Circuit, Prediction
from connector.analysis.decoding import summarise
from connector.analysis.next_experiment import candidate_groups, rank_experiments
from connector.analysis.prediction import predict, under_inputs
from connector.checks._records import StageFigures
from connector.checks.findings import RunRecord
from connector.checks.prediction_scores import check
from connector.errors import DataError
from connector.maxent.dale.drawing import _inhibitory, draw_signed
from connector.model._figures import PredictionFigures
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Context


def put_to_use(
    found: RunRecord, figures: StageFigures, plan: Plan, settings: Settings, context: Context
) -> tuple[RunRecord, StageFigures]:
    """Both with what the `predict` and `dale` settings ask for, and with any groups ranked."""
    circuit = found.circuit
    if settings.predict.is_wanted:
        with context.timed("prediction"):
            prediction, summary = _predict(circuit, plan, settings, context.spawn("prediction"))
        found, figures = replace(found, prediction=prediction), replace(figures, prediction=summary)
    if settings.dale is not None:
        with context.timed("dale"):
            cells, label = _inhibitory(settings.dale, found.recording.neuron_labels, circuit.fitted)
            signed = draw_signed(found.distribution, found.fit, cells, found.sample.size, context)
        found = replace(found, dale=signed)
        figures = replace(figures, dale=signed.figures | {"inhibitory_label": label})
    if candidates := candidate_groups(circuit):
        with context.timed("next_experiment"):
            try:
                ranking = rank_experiments(circuit, candidates, settings.seed)
                figures = replace(figures, next_experiment=ranking)
            except DataError:
                note = "No experiments are ranked, since silencing makes the network run away."
                figures = figures.warning(note)
    return found, figures


def _predict(
    circuit: Circuit, plan: Plan, settings: Settings, context: Context
) -> tuple[Prediction, PredictionFigures]:
    wanted = settings.predict
    trials = under_inputs(circuit.fit, plan.new_inputs, circuit.trials[0])
    prediction = predict(circuit, wanted, trials, settings.seed)
    figures = summarise(circuit, prediction, wanted.decode)
    targets = (
        each.stated.neurons(circuit.neuron_labels, circuit.fitted) for each in plan.experiments
    )
    if alike := [i for i, mask in enumerate(targets) if np.array_equal(mask, prediction.neurons)]:
        figures["experiments"] = alike
    if plan.perturbed is not None:
        figures["check"] = check(
            circuit, wanted, plan.recording, plan.perturbed, context, plan._numbers
        )
    return prediction, figures
