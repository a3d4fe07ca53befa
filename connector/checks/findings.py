"""Everything that one run found, as the record that files and reports are made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from connector.analysis import CellTypes, Circuit, Evidence, FixedPoint, Hold, Prediction
from connector.analysis.dynamics import DifferenceIndices
from connector.analysis.learning.experiment import Experiment
from connector.checks._circuit import circuit_of
from connector.checks._excerpts import Courses, Raster, courses_of, rasters_of
from connector.checks.evaluation import FitScores, comparable, truth_basis
from connector.checks.resampling import Bands, NullTest, Repeater
from connector.checks.structure import Structure
from connector.datasets.base import Truth
from connector.errors import NotStoredError
from connector.maxent.dale.network import DaleNetwork
from connector.model import ConnectivityDistribution, Fit, LowRankRNN, Recording, Region
from connector.model.effects import Learned
from connector.model.held_inputs import HeldInput
from connector.support import Array, storable


@storable
@dataclass(frozen=True, eq=False)
class Silencing:
    """The sampled network with one type silenced, and the relative change of its field."""

    network: LowRankRNN
    points: list[FixedPoint]
    effect: float


@storable
@dataclass(frozen=True, eq=False)
class ConditionPoints:
    """The fixed points of the fitted and of the sampled network under one held input."""

    condition: HeldInput
    fitted: list[FixedPoint]
    sampled: list[FixedPoint]


@storable
@dataclass(frozen=True, eq=False)
class TypeFindings:
    """The sampled network's cell types, and the evidence for them."""

    types: CellTypes
    evidence: Evidence
    baseline: Evidence
    """The same scores for the fitted network's own weights."""
    test: NullTest | None
    recorded: Array
    """p(type | x) for each fitted neuron."""
    silencings: list[Silencing]
    structure: Structure | None = None
    """What the recorded neurons show."""
    indices: DifferenceIndices | None = None
    """Those of the two largest types, at the states of the visited region."""
    hold: Hold | None = None
    """What the silenced types were held at."""

    @property
    def supported(self) -> int:
        """The number of types that the recorded neurons, and any null test, support."""
        return supported_count(self.structure, self.test)


def supported_count(structure: Structure | None, test: NullTest | None) -> int:
    """The types that the recorded neurons show, or 1 if a null test ran and does not agree."""
    count = structure.supported if structure else 1
    return test.supported(count) if test else count


@dataclass(frozen=True, eq=False, repr=False)
class RunRecord:
    """One run's results, all in one latent basis.

    One that is read from a run's folder lacks the parts that are not stored.
    """

    recording: Recording
    truth: Truth | None
    fit: Fit
    distribution: ConnectivityDistribution
    sample: LowRankRNN
    sample_mu: Array
    scores: FitScores
    region: Region
    fitted_points: list[FixedPoint]
    sampled_points: list[FixedPoint]
    cell_types: TypeFindings | None
    bands: Bands | None
    recording_digest: str
    settings: dict[str, Any]
    metrics: dict[str, Any]
    """What `metrics.json` holds."""
    points_by_input: tuple[ConditionPoints, ...] = ()
    """For each of `region.conditions`. The first has `fitted_points` and `sampled_points`."""
    mu_bands: Array | None = None
    """The low and high ends (2, neurons, rank) of μ's 90% bands: the bootstrap's, if it ran."""
    prediction: Prediction | None = None
    """That of the `predict` settings, if any were given."""
    steps: Repeater | None = None
    """What the null test and the bootstrap need to repeat the inference."""
    learned: Learned | None = None
    """What the `perturbed` trials taught."""
    experiments: tuple[tuple[Experiment, Array], ...] = ()
    """Each with its scored trials' means (3, time, neurons): recorded, predicted, and control."""
    dale: DaleNetwork | None = None
    """That of the `dale` setting."""

    if not TYPE_CHECKING:  # Or a type checker would accept any misspelt attribute.

        def __getattr__(self, name: str) -> Any:
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"A result has no attribute '{name}'.")
            raise NotStoredError(
                f"This needs the result's '{name}', which a run's folder does not hold. Fit the "
                "recording with connector.fit(recording, **result.settings)."
            )

    @property
    def circuit(self) -> Circuit:
        """What a prediction needs of this run."""
        return self._circuit

    @cached_property
    def _circuit(self) -> Circuit:
        types = self.cell_types.recorded.argmax(axis=1) if self.cell_types else None
        given = self.recording, self.fit, self.distribution, self.mu_bands
        return circuit_of(*given, types, self.learned)

    @cached_property
    def _rasters(self) -> tuple[Raster, ...]:
        """Of each session. A trained network has none."""
        return rasters_of(self.recording.usable()) if "session" in self.metrics else ()

    @cached_property
    def _courses(self) -> Courses:
        return courses_of(self.recording, self.fit, self.scores)

    @property
    def _lasers(self) -> list[tuple[Array, Array, Array]]:
        """For each experiment: the masks of its neurons and of its bins, and its averages."""
        return [
            (self.circuit.targets_of(each.stated), np.asarray(each.window.any(axis=0)), averages)
            for each, averages in self.experiments
        ]

    @property
    def true_network(self) -> LowRankRNN | None:
        """The true network in this run's basis, where there is one of the fitted form."""
        if self.truth is None or not comparable(self.fit, self.truth):
            return None
        return self.truth.network.change_basis(np.linalg.inv(truth_basis(self.fit, self.truth)))
