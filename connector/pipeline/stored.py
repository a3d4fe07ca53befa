"""A finished run, read back from its folder."""

import json
from copy import copy
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from connector.analysis import CELL_TYPE, Circuit, FixedPoint, Prediction
from connector.checks.evaluation import FitScores
from connector.checks.findings import RunRecord, TypeFindings
from connector.checks.resampling import Bands, band_sd
from connector.errors import StorageError
from connector.maxent.dale.network import DaleNetwork
from connector.model import ConnectivityDistribution, Fit, LowRankRNN, Recording, Region
from connector.pipeline._neuron_table import NeuronTable
from connector.pipeline._redrawing import as_drawn, with_arrays
from connector.pipeline.result import Result
from connector.pipeline.run_folder import (
    _FIGURES,
    DALE,
    LABELS,
    METRICS,
    MODEL,
    NETWORK,
    OF_FIT,
    PERTURBED,
    PREDICTION,
    SAMPLE,
    _digest_of,
)
from connector.support import Array, storage

if TYPE_CHECKING:
    from pandas import DataFrame

_WEIGHTS = ("M", "N", "B", "d", "alpha", "activation")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _StoredRun(Result):
    """A result without the parts that a run's folder does not hold. Asking for one says so."""

    recording: Recording = field(init=False)
    scores: FitScores = field(init=False)
    region: Region = field(init=False)
    fitted_points: list[FixedPoint] = field(init=False)
    sampled_points: list[FixedPoint] = field(init=False)
    cell_types: TypeFindings | None = field(init=False)
    bands: Bands | None = field(init=False)
    stored_circuit: Circuit
    table: NeuronTable

    @property
    def circuit(self) -> Circuit:
        return self.stored_circuit

    @property
    def neurons(self) -> "DataFrame":
        return self.table.frame()

    def _to_draw(self) -> RunRecord:
        assert self.folder is not None
        if (self.folder / _FIGURES).is_file():
            return as_drawn(self, storage.load(self.folder / _FIGURES))
        # Before release 1.3 a run stored only what the figures of its fit alone need.
        older = copy(self)
        vars(older).update(metrics=with_arrays(self.metrics))
        return older


def read_run(folder: Path) -> Result:
    """The result with the parts that a run's folder holds."""
    if not (folder / METRICS).is_file():
        raise StorageError(
            f"{folder} holds no finished run: it has no {METRICS}. Give the folder that a run "
            "named at its end."
        )
    try:
        return _read(folder)
    except storage.UNREADABLE as error:
        raise StorageError(
            f"The run in {folder} is damaged ({error!r}). Run the fit again."
        ) from error


def _read(folder: Path) -> Result:
    metrics = json.loads((folder / METRICS).read_text("utf-8"))
    settings, facts = metrics.pop("settings"), metrics["recording"]
    _refuse_strangers(folder, metrics.pop("files", {}))
    fitted, sampled = (storage.read_arrays(folder / name) for name in (NETWORK, SAMPLE))
    fit, distribution = _fit(folder, fitted, metrics), ConnectivityDistribution.load(folder)
    mu = distribution.mean(fit.network.loadings)
    # Release 1.0 kept only the neurons' labels, and those only in their table.
    labels = storage.load(folder / LABELS) if (folder / LABELS).is_file() else {}
    table = NeuronTable.read(folder / "neurons.csv", facts, labels.get("neurons"))
    table.check({"m": fit.network.M, "mu": mu})
    bands = table.bands(fit.network.rank)
    learned = storage.load(folder / PERTURBED) if "perturbed" in metrics else None
    types = {CELL_TYPE: table.cells[CELL_TYPE]} if "cell_type_probability" in table.cells else {}
    circuit = Circuit(
        fit=fit,
        mu=mu,
        mu_sd=band_sd(bands, mu),
        S=distribution.S,
        kind=facts["kind"],
        bin_width=facts["bin_width"],
        left_out=table.cells["left_out"],
        neuron_labels=table.labels | types,
        trial_labels=labels.get("trials"),
        learned=learned,
    )
    return _StoredRun(
        fit=fit,
        learned=learned,
        distribution=distribution,
        sample=_network(sampled),
        sample_mu=sampled["mu"],
        mu_bands=bands,
        truth=None,
        prediction=_prediction(folder / PREDICTION) if "prediction" in metrics else None,
        dale=_signed(folder / DALE) if "dale" in metrics else None,
        recording_digest=str(fitted["recording_digest"]),
        settings={key: value for key, value in settings.items() if key != "dataset"},
        metrics=metrics,
        folder=folder,
        stored_circuit=circuit,
        table=table,
    )


def _refuse_strangers(folder: Path, digests: dict[str, str]) -> None:
    """Each file that is there must be the one that the run wrote. Before 1.3 none was noted."""
    for name, digest in digests.items():
        if (folder / name).is_file() and _digest_of(folder / name) != digest:
            raise StorageError(
                f"{folder / name} is damaged, or is from another run than its {METRICS}. Copy the "
                "run's whole folder again, or run the fit again."
            )


def _fit(folder: Path, arrays: dict[str, Array], metrics: dict[str, Any]) -> Fit:
    parts: dict[str, Any] = {name: arrays[name] for name in OF_FIT}
    if (folder / MODEL).is_file():  # Runs of releases before 1.2 have none.
        parts |= storage.load(folder / MODEL)
    return Fit(
        _network(arrays),
        **parts,
        calcium_kept=float(arrays.get("calcium_kept", 0)),
        input_delay=int(arrays.get("input_delay", 0)),
        metrics={key: metrics[key] for key in ("state_space", "spikes") if key in metrics},
        notes=tuple(metrics["fit"]["notes"]),
        contained=metrics["fit"].get("contained", False),
    )


def _network(arrays: dict[str, Any]) -> LowRankRNN:
    return LowRankRNN(*(arrays[name] for name in _WEIGHTS))


# The rest of a run does not need these two large files, so a user may have deleted them.


def _prediction(path: Path) -> Prediction | None:
    if not path.is_file():
        return None
    arrays = storage.read_arrays(path)
    found = Prediction(*(arrays[each.name] for each in fields(Prediction)))  # type: ignore[arg-type]
    return replace(found, description=str(found.description), limit=str(found.limit))


def _signed(path: Path) -> DaleNetwork | None:
    if not path.is_file():
        return None
    arrays = storage.read_arrays(path)
    g, w = arrays["J_left"][:, -1], arrays["J_right"][:, -1] * len(arrays["M"])
    return DaleNetwork(_network(arrays), g, w, arrays["inhibitory"])
