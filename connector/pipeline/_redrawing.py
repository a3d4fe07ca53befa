"""What a run stores so that its figures can be drawn again, and the record that is made of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connector.analysis import Circuit
from connector.checks._excerpts import Courses, Raster
from connector.checks.findings import RunRecord
from connector.model import LowRankRNN, Recording
from connector.support import Array

_AS_THEY_ARE = ("scores", "region", "points_by_input", "cell_types", "bands")
_OF_STORED = (
    "distribution",
    "sample",
    "sample_mu",
    "mu_bands",
    "prediction",
    "learned",
    "settings",
)
_ARRAYS = ("states", "speeds", "plane", "r2", "error", "field_change", "tuning_change")
"""The keys that figures read as arrays, and that JSON has as lists."""


def parts_to_store(found: RunRecord) -> dict[str, Any]:
    """All that figures read beyond a run's other files."""
    teacher = found.fit.teacher and replace(found.fit.teacher, dynamics=None)
    return {name: getattr(found, name) for name in _AS_THEY_ARE} | {
        "scores": replace(found.scores, observed=found.scores.observed[:0], _sessions=()),
        "teacher": teacher,
        "true_network": found.true_network,
        "rasters": found._rasters,
        "courses": found._courses,
        "lasers": found._lasers,
        "behaviour": found.recording.behaviour,
        "dale_check": found.dale and found.dale.check,
    }


def as_drawn(stored: RunRecord, parts: dict[str, Any]) -> RunRecord:
    """A `stored` run with those `parts`. Its recording has every label, and no activity."""
    fit, circuit = stored.fit, stored.circuit
    clock = np.indices((*fit.latents.shape[:2], 1))[1]
    labels = {"trial_labels": circuit.trial_labels, "behaviour": parts["behaviour"]}
    outline = Recording(clock, None, fit.lengths, "rates", circuit.bin_width, **labels)
    vars(outline).update(left_out=circuit.left_out)
    counts = fit.latents[..., :0] if "spikes" in stored.metrics else None
    return _Drawn(
        **{name: parts[name] for name in _AS_THEY_ARE},
        **{name: getattr(stored, name) for name in _OF_STORED},
        recording=outline,
        truth=None,
        fit=replace(fit, teacher=parts["teacher"], expected_counts=counts),
        fitted_points=parts["points_by_input"][0].fitted,
        sampled_points=parts["points_by_input"][0].sampled,
        recording_digest=stored.recording_digest,
        metrics=with_arrays(stored.metrics),
        dale=stored.dale and replace(stored.dale, check=parts["dale_check"]),
        parts=parts | {"circuit": circuit},
    )


def with_arrays(metrics: dict[str, Any]) -> dict[str, Any]:
    """Stored metrics, with arrays again where a figure reads one."""
    return metrics | {
        topic: {
            key: np.array(value, dtype=float) if key in _ARRAYS and value is not None else value
            for key, value in metrics[topic].items()
        }
        for topic in metrics.keys() & {"dynamics", "rank", "contrast"}
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Drawn(RunRecord):
    parts: dict[str, Any]

    @property
    def circuit(self) -> Circuit:
        return self.parts["circuit"]

    @property
    def true_network(self) -> LowRankRNN | None:
        return self.parts["true_network"]

    @property
    def _rasters(self) -> tuple[Raster, ...]:
        return self.parts["rasters"]

    @property
    def _courses(self) -> Courses:
        return self.parts["courses"]

    @property
    def _lasers(self) -> list[tuple[Array, Array, Array]]:
        return self.parts["lasers"]
