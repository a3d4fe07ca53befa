"""A finished run, read back from its folder."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from connector.analysis import CELL_TYPE, Circuit
from connector.checks.resampling import band_sd
from connector.errors import StorageError
from connector.model import ConnectivityDistribution, Fit, LowRankRNN
from connector.pipeline.result import Result
from connector.pipeline.run_folder import LABELS, METRICS, MODEL, NETWORK, OF_FIT, PERTURBED, SAMPLE
from connector.support import Array, storage

_WEIGHTS = ("M", "N", "B", "d", "alpha", "activation")


def read_run(folder: Path) -> Result:
    """The result with the parts that a run's folder holds."""
    if not (folder / METRICS).is_file():
        raise StorageError(
            f"{folder} holds no finished run: it has no {METRICS}. Give the folder that a run "
            "named at its end."
        )
    try:
        return Result.of(**_read(folder), folder=folder)
    except storage.UNREADABLE as error:
        raise StorageError(
            f"The run in {folder} is damaged ({error!r}). Run the fit again."
        ) from error


def _read(folder: Path) -> dict[str, Any]:
    fitted, sampled = (storage.read_arrays(folder / name) for name in (NETWORK, SAMPLE))
    metrics = json.loads((folder / METRICS).read_text("utf-8"))
    settings, facts = metrics.pop("settings"), metrics["recording"]
    parts: dict[str, Any] = {name: fitted[name] for name in OF_FIT}
    if (folder / MODEL).is_file():  # Runs of releases before 1.2 have none.
        parts |= storage.load(folder / MODEL)
    fit = Fit(
        _network(fitted),
        **parts,
        calcium_kept=float(fitted.get("calcium_kept", 0)),
        metrics={key: metrics[key] for key in ("state_space", "spikes") if key in metrics},
        notes=tuple(metrics["fit"]["notes"]),
        contained=metrics["fit"].get("contained", False),
    )
    with (folder / "neurons.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    table = dict(zip(header, np.array(rows).T, strict=True))
    distribution = ConnectivityDistribution.load(folder)
    mu, bands = distribution.mean(fit.network.loadings), _bands(table, fit.network.rank)
    neuron_labels, trial_labels = _labels(folder, table, facts["neuron_labels"])
    neuron_labels |= {key: table[key] for key in (CELL_TYPE,) if key in table}
    weights = mu, band_sd(bands, mu), distribution.S
    described = facts["kind"], facts["bin_width"], table["left_out"]
    learned = storage.load(folder / PERTURBED) if (folder / PERTURBED).is_file() else None
    return {
        "fit": fit,
        "learned": learned,
        "distribution": distribution,
        "sample": _network(sampled),
        "sample_mu": sampled["mu"],
        "mu_bands": bands,
        "truth": None,
        "recording_digest": str(fitted["recording_digest"]),
        "settings": {key: value for key, value in settings.items() if key != "dataset"},
        "metrics": metrics,
        "_circuit": Circuit(fit, *weights, *described, neuron_labels, trial_labels, learned),
    }


def _network(arrays: dict[str, Any]) -> LowRankRNN:
    return LowRankRNN(*(arrays[name] for name in _WEIGHTS))


def _bands(table: dict[str, Array], rank: int) -> Array | None:
    if "mu_low_1" not in table:
        return None
    columns = [[table[f"mu_{end}_{i + 1}"] for i in range(rank)] for end in ("low", "high")]
    return np.array(columns)[..., table["left_out"] == ""].astype(float).mT


def _labels(
    folder: Path, table: dict[str, Array], names: list[str]
) -> tuple[dict[str, Array], dict[str, Array] | None]:
    """The neurons' and the trials' labels. Release 1.0 kept only the former, in its table."""
    if (folder / LABELS).is_file():
        stored = storage.load(folder / LABELS)
        return stored["neurons"], stored["trials"]
    return {name: table.get(f"label_{name}", table[name]) for name in names}, None
