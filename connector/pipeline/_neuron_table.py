"""A stored run's `neurons.csv`, which a user may have opened and saved again."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from connector.errors import StorageError
from connector.model._figures import RecordingFacts
from connector.report.tables import _column_of
from connector.support import Array

if TYPE_CHECKING:
    from pandas import DataFrame

_ROUNDING = 1e-3
"""Of a column's largest value. A spreadsheet keeps fewer digits, and μ is worked out anew here."""


@dataclass(frozen=True, eq=False)
class NeuronTable:
    """The table's `cells` as text, by column, and the neurons' `labels` as the run had them."""

    path: Path
    cells: dict[str, Array]
    labels: dict[str, Array]

    @classmethod
    def read(
        cls, path: Path, facts: RecordingFacts, labels: dict[str, Array] | None
    ) -> "NeuronTable":
        """The table in the neurons' order. Without stored `labels`, its own texts stand in."""
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        if len(rows) != facts["neurons"] or any(len(row) != len(header) for row in rows):
            raise _not_of_the_run(
                path, f"it lacks a whole row for each of {facts['neurons']} neurons"
            )
        rows.sort(key=lambda row: int(row[0]))
        cells = dict(zip(header, np.array(rows).T, strict=True))
        if labels is None:
            labels = {name: cells[_column_of(name, cells)] for name in facts["neuron_labels"]}
        return cls(path, cells, labels)

    def vectors(self, name: str, rank: int) -> Array:
        """The columns `name_1`, `name_2`, … of the fitted neurons, (neurons, rank)."""
        columns = np.array([self.cells[f"{name}_{i + 1}"] for i in range(rank)])
        return columns.T[self.cells["left_out"] == ""].astype(float)

    def bands(self, rank: int) -> Array | None:
        """The low and high ends of μ's bands, if the run had them."""
        if "mu_low_1" not in self.cells:
            return None
        return np.stack([self.vectors("mu_low", rank), self.vectors("mu_high", rank)])

    def check(self, vectors: dict[str, Array]) -> None:
        """Refuse a table that disagrees with these `vectors`, which other files of the run give."""
        for name, given in vectors.items():
            listed, error = self.vectors(name, given.shape[1]), _ROUNDING * np.abs(given).max()
            if listed.shape != given.shape or not np.allclose(listed, given, atol=error):
                raise _not_of_the_run(self.path, f"its {name} is not that of the other files")

    def frame(self) -> "DataFrame":
        """As a new result gives it: figures as numbers, and labels as they were."""
        import pandas as pd

        texts = {_column_of(name, self.cells): values for name, values in self.labels.items()}
        texts["left_out"] = self.cells["left_out"]
        columns = {}
        for header, cells in self.cells.items():
            name = header if header in texts else header.removeprefix("'")
            columns[name] = texts[name].tolist() if name in texts else pd.to_numeric(cells)
        return pd.DataFrame(columns)


def _not_of_the_run(path: Path, why: str) -> StorageError:
    return StorageError(
        f"{path} does not fit its run: {why}. A file is damaged, or from another run. Copy the "
        "run's whole folder again, or run the fit again."
    )
