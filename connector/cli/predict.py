"""Predict an experiment from a finished run: connector-predict RUN --silence opsin:1"""

import argparse
from datetime import datetime
from pathlib import Path

from connector.cli.exits import clean_exit


def main() -> None:
    """Write the prediction as arrays, figures and a page."""
    parser = argparse.ArgumentParser(prog="connector-predict", description=__doc__)
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="a finished run's folder")
    who = "LABEL:VALUE such as opsin:1 or cell_type:0, or the neurons' columns"
    add("--silence", nargs="+", metavar="WHO", help=f"the neurons to silence: {who}")
    add("--drive", nargs="+", metavar="WHO", help="the neurons to drive instead")
    add("--strength", type=float, default=1.0, help="the share of the way to silence, or the drive")
    add("--level", type=float, help="the activity that silenced neurons are held at")
    add("--window", type=float, nargs=2, metavar=("START", "STOP"), help="seconds, or else bins")
    add("--inputs", dest="inputs_path", metavar="FILE", help="an .npy of new inputs")
    add("--decode", metavar="LABEL", help="the trial label to read from the last state")
    add("--output", type=Path, help="the folder for the results; by default a new one in RUN")
    settings = vars(parser.parse_args())
    if not any(settings[key] for key in ("silence", "drive", "inputs_path")):
        parser.error("give --silence, --drive or --inputs")
    for key in ("silence", "drive"):
        if settings[key] and all(word.isdecimal() for word in settings[key]):
            settings[key] = [int(word) for word in settings[key]]
    run, output = settings.pop("run"), settings.pop("output")
    with clean_exit():
        _predict(run, output or run / f"prediction-{datetime.now():%Y-%m-%d_%H-%M-%S-%f}", settings)


def _predict(run: Path, output: Path, settings: dict[str, object]) -> None:
    from connector.analysis.decoding import summarise
    from connector.analysis.perturbation import Perturbation
    from connector.analysis.prediction import predict, under_inputs
    from connector.checks._verdicts.prediction import prediction_sentence
    from connector.checks.identifiability import FROM_POOR_FIT, has_failed
    from connector.errors import ConfigError, StorageError
    from connector.pipeline.api import load_run
    from connector.pipeline.predicting import read_inputs
    from connector.pipeline.run_folder import PREDICTION
    from connector.report.page import write_prediction_page
    from connector.support import storage

    if (output / PREDICTION).exists():
        raise StorageError(f"{output} holds a prediction already. Choose another --output.")
    result = load_run(run)
    try:
        wanted, circuit = Perturbation(**settings), result.circuit
        trials = under_inputs(result.fit, read_inputs(wanted.inputs_path), circuit.trials[0])
        prediction = predict(circuit, wanted, trials)
        figures = summarise(circuit, prediction, wanted.decode)
    except ConfigError as error:
        raise ConfigError(str(error).replace("predict.", "--")) from None
    storage.write_arrays(output / PREDICTION, vars(prediction))
    storage.write_json(output / "prediction.json", {**figures, "settings": wanted.model_dump()})
    page = write_prediction_page(output, circuit, prediction, figures, result.metrics["warnings"])
    if has_failed(result.metrics):
        print(f"Warning: {FROM_POOR_FIT}")
    print(prediction_sentence(figures), prediction.limit, f"Report: {page}", sep="\n")
