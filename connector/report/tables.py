"""Tables: one row per neuron or per job, and CSV that spreadsheets cannot mistake for formulas."""

import csv
import io
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from connector.checks.findings import RunRecord
from connector.maxent.groups import GroupMean
from connector.support import Array, write_text
from connector.support._label_values import exact_name

Row = dict[str, Any]


@dataclass(frozen=True)
class SweepJob:
    """One job of a sweep: its swept settings, and its metrics or the cause of its failure."""

    folder: str
    swept: dict[str, str]
    S: str
    """The job's choice of S with all its settings, to tell the choices apart."""
    metrics: dict[str, float]
    error: str
    _found: dict[str, Any] = field(default_factory=dict)
    """All that its `metrics.json` has."""
    _types: Array | None = None
    """Each fitted neuron's cell type."""
    _data: str = ""
    """What identifies its recording."""

    def row(self) -> Row:
        """The job's line of `summary.csv`."""
        status = {"job": self.folder, "status": "failed" if self.error else "finished"}
        results = {k: v for k, v in self.metrics.items() if k not in self.swept}
        said = _statuses(self._found)
        said["warnings"] = " | ".join(self._found.get("warnings", ()))
        return status | self.swept | {"error": self.error} | said | results


def _statuses(metrics: dict[str, Any]) -> dict[str, str]:
    """Each finding's status, under its dotted name in the metrics."""
    findings = metrics.get("findings", {})
    return {f"findings.{name}.status": each["status"] for name, each in findings.items()}


def neuron_rows(found: RunRecord) -> list[Row]:
    """One row for each column of the input, whether it was fitted or left out."""
    recording, network = found.recording, found.fit.network
    mu = found.circuit.mu
    vectors = {"m": network.M, "b": network.B, "n": network.N, "mu": mu}
    if found.mu_bands is not None:
        vectors |= {"mu_low": found.mu_bands[0], "mu_high": found.mu_bands[1]}
    if found.learned is not None:
        groups = [GroupMean.of(each, found.learned.n, mu) for each in found.learned.effects]
        vectors["expected_n"] = mu + sum(each.offsets for each in groups)
    fitted = {
        f"{name}_{i + 1}": column
        for name, matrix in vectors.items()
        for i, column in enumerate(matrix.T)
    }
    fitted |= {"d": network.d, "r2": found.scores.neuron_r2}
    if found.cell_types is not None:
        shares = found.cell_types.recorded
        fitted |= {"cell_type": shares.argmax(axis=1), "cell_type_probability": shares.max(axis=1)}

    taken = {"neuron", "left_out", *fitted}
    labels = {
        f"label_{k}" if k in taken else k: values for k, values in recording.neuron_labels.items()
    }
    position = np.cumsum(recording.left_out == "") - 1
    rows = []
    for column, reason in enumerate(recording.left_out):
        row = {"neuron": column} | {name: each[column].item() for name, each in labels.items()}
        row |= {k: "" if reason else each[position[column]].item() for k, each in fitted.items()}
        rows.append(row | {"left_out": str(reason)})
    return rows


def _column_of(label: str, columns: Container[str]) -> str:
    """A label that has the name of one of our columns is written as `label_NAME`."""
    return f"label_{label}" if f"label_{label}" in columns and label in columns else label


def _spelt_rows(found: RunRecord) -> list[Row]:
    """`neuron_rows` for a file or a page, where figures are rounded and a label must not be."""
    rows = neuron_rows(found)
    for name, values in found.recording.neuron_labels.items():
        column = _column_of(name, rows[0])
        for row, value in zip(rows, values, strict=True):
            if isinstance(row[column], float) and not math.isnan(value):
                row[column] = exact_name(value)
    return rows


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write the rows under the union of their keys."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    csv.writer(text).writerows(
        [map(_cell, names), *([_cell(row.get(name, "")) for name in names] for row in rows)]
    )
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    write_text(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    """A value for a cell. Text that a spreadsheet would evaluate gets a leading apostrophe, and
    so does text that would look the same as that."""
    if isinstance(value, float):
        return f"{value:.9g}" if math.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip(" '").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return f"'{value}"
    return value
