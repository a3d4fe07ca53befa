"""What `connector.fit` returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from connector.analysis import (
    CELL_TYPE,
    Perturbation,
    Prediction,
    label_to_decode,
    predict,
    under_inputs,
)
from connector.analysis._angles import goes_round, profiles
from connector.analysis._wiring import ASSUMES, wiring_of
from connector.analysis.decoding import decode
from connector.analysis.next_experiment import candidate_groups, rank_experiments
from connector.checks.findings import RunRecord
from connector.checks.identifiability import FROM_POOR_FIT, has_failed
from connector.errors import ConfigError, PoorFitWarning, StorageError
from connector.model import Recording
from connector.pipeline._latents import latents_as
from connector.pipeline._new_trials import as_fitted
from connector.pipeline.keywords import in_pythons_words
from connector.pipeline.new_session import NewSession, _fit_session
from connector.pipeline.registry import build
from connector.pipeline.run_folder import claim, write_run
from connector.report.tables import neuron_rows
from connector.support import Array

if TYPE_CHECKING:
    from pandas import DataFrame

    from connector.report.plots import Axes, Figure

Location = str | PathLike[str]
_MOST_IN_MATRIX = 5000
"""Neurons. Their matrix takes 0.2 GB."""
_FAILED_FIT = "These connections come from a fit that failed its test. Do not rely on them."
_NO_RING = "This run found no ring, cycle or rotation, so these angles may mean nothing."


@dataclass(frozen=True, eq=False, repr=False)
class Result(RunRecord):
    """What `connector.fit` returns.

    Attributes:
        fit: The fitted network, and the latents of every trial.
        distribution: The distribution over connectivity.
        sample: A network drawn from it, whose neurons have the μ `sample_mu` (neurons, rank).
        cell_types: The sample's types and the evidence for them, or None.
        mu_bands: The low and high ends (2, neurons, rank) of the fitted neurons' 90% bands on μ.
        metrics: What `metrics.json` holds.

    Examples:
        >>> result.metrics["findings"]["fit"]["status"]
        'supported'
    """

    folder: Path | None = None
    """Where it was read from, if it is a stored run."""

    def save(self, folder: Location, *, report: bool = True, overwrite: bool = False) -> None:
        """Write the run folder that the command line would.

        Examples:
            >>> result.save("saved", report=False)
            >>> Path("saved/metrics.json").exists()
            True
        """
        if self.folder is not None:  # It lacks what its files were made from.
            raise StorageError(
                f"This result was read from {self.folder}. Copy that folder instead."
            )
        with in_pythons_words(), claim(Path(folder), overwrite):
            write_run(Path(folder), self, report=report)

    @property
    def neurons(self) -> "DataFrame":
        """One row for each recorded neuron, with the columns of `neurons.csv`.

        Examples:
            >>> result.neurons[["m_1", "mu_1", "r2"]].shape
            (60, 3)
        """
        import pandas as pd

        table = pd.DataFrame(neuron_rows(self))
        fitted = [name for name in table if name not in (*self.recording.neuron_labels, "left_out")]
        numbers = table[[name for name in fitted if not name.startswith("label_")]]
        return table.assign(**numbers.apply(pd.to_numeric))

    def plot(self, name: str, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """One figure of the report, such as `"fields"`, `"wiring"` or `"loadings"`.

        Args:
            ax: Matplotlib axes of your own to draw into: one for each panel, or a single one, whose
                place the panels then share.

        Returns:
            The Matplotlib figure, whose `axes` can be restyled. Without `ax` it is one that pyplot
            does not know of, so no backend or style is touched.

        Examples:
            >>> result.plot("fields").axes[0].get_title()
            'fitted'
        """
        from connector.report.page import draw

        return draw(self._to_draw(), name, ax)

    def _to_draw(self) -> RunRecord:
        return self

    def latents(self, form: Literal["pandas", "xarray", "pynapple"] = "pandas") -> Any:
        """Every trial's latents, with their times, the trials' labels and the bin width.

        Returns:
            A DataFrame with a row for each bin, an xarray of (trial, time, latent), or a pynapple
            TsdFrame in which the trials follow each other. `time` is the start of a bin, in
            seconds from the trial's event; or its number, if the bin width is not known.

        Examples:
            >>> list(result.latents().columns)
            ['trial', 'time', 'side', 'z_1', 'z_2']
        """
        return latents_as(form, self.circuit, self.metrics["recording"])

    def connectivity(self, factors: bool | None = None) -> Array | tuple[Array, Array]:
        """The mean weights M μᵀ / K among the fitted neurons, from columns to rows.

        Args:
            factors: Give it as two factors. The default does so above 5,000 neurons.

        Returns:
            The matrix (neurons, neurons); or `left` and `right`, both (neurons, rank), of which it
            is `left @ right.T`.

        Examples:
            >>> result.connectivity().shape
            (60, 60)
        """
        left, right = self.fit.network.M, self.circuit.mu / self.fit.network.size
        as_factors = len(left) > _MOST_IN_MATRIX if factors is None else factors
        return (left, right) if as_factors else left @ right.T

    def wiring(self, label: str = CELL_TYPE) -> "DataFrame":
        """Who drives whom, among the groups of any neuron `label` or among the cell types.

        It assumes that no drive reaches the neurons but the inputs that were given.

        Returns:
            A row for each `source` and `target`. Its `strength` is the s.d. of the current that it
            carries into a neuron, with a 90% range from `low` to `high`. It is `present` if its
            `p_value`, which allows for the number of pairs, is at most 0.05. `net` runs from 1 for
            pure excitation to −1 for pure inhibition. A `note` says where the data cannot tell.

        Examples:
            >>> result.wiring("half")[["source", "target", "present"]].values.tolist()[1]
            [0, 1, False]
        """
        import pandas as pd

        table = pd.DataFrame(wiring_of(self.circuit, label)).astype({"p_value": float})
        if has_failed(self.metrics):
            warnings.warn(_FAILED_FIT, PoorFitWarning, stacklevel=2)
        table.attrs["assumes"] = ASSUMES
        return table

    def shifts(self, label: str | None = None) -> "DataFrame":
        """On a ring or a cycle: each group's weights, by the difference in preferred angle.

        Returns:
            A row for each `source` group of the `label`, or one for all the neurons. It has the
            mean `weights` to targets that are these `differences` ahead, and the `shift` of their
            peak with its `shift_error`; all in degrees, which rise the way that the state turns.

        Examples:
            >>> import warnings
            >>> with warnings.catch_warnings(action="ignore"):  # That this run has no ring.
            ...     result.shifts("half")["source"].tolist()
            [0, 1]
        """
        import pandas as pd

        if self.fit.network.rank < 2 or "dynamics" not in self.metrics:
            raise ConfigError("Angles need a run of rank 2 or more, from release 1.2 or later.")
        if not goes_round(dynamics := self.metrics["dynamics"]):
            warnings.warn(_NO_RING, PoorFitWarning, stacklevel=2)
        return pd.DataFrame(profiles(self.circuit, dynamics, label))

    def transform(self, recording: Recording) -> Array:
        """Infer the latents of new trials of the same neurons. The weights stay as they are.

        If both recordings have a neuron label that names each neuron, they are matched by it.

        Returns:
            The latents (trials, time, rank), zero in the padding.

        Examples:
            >>> result.transform(recording.take_trials(np.arange(3))).shape
            (3, 20, 2)
        """
        return self.fit.infer(as_fitted(recording, self.circuit))

    def score(self, recording: Recording) -> dict[str, float]:
        """How well the fit explains new trials of the same neurons.

        Returns:
            `rate_r2`, from their latents, and `rollout_rate_r2`, from their five opening bins. For
            spikes also `bits_per_spike` on hidden neurons, and the baseline's.

        Examples:
            >>> result.score(recording)["rate_r2"] > 0.9
            True
        """
        return self.fit.score(as_fitted(recording, self.circuit))

    def fit_session(self, recording: Recording) -> NewSession:
        """Take a new session, with neurons of its own. The dynamics and μ stay as they are.

        Returns:
            Its `fit` in this run's latent space, its neurons' `mu`, and its `scores` on trials
            that were held out.

        Examples:
            >>> new = result.fit_session(recording.take_neurons(np.arange(20)))
            >>> new.mu.shape, bool(new.scores["fit"]["rate_r2"] > 0.9)
            ((20, 2), True)
        """
        trainer = build("lrrnn_trainer", self.settings["lrrnn_trainer"])
        with in_pythons_words():
            fit, scores = _fit_session(recording, self.circuit, trainer, self.settings)
        mu = self.distribution.mean(fit.network.loadings)
        return NewSession(fit, recording.neuron_index, mu, scores)

    def __repr__(self) -> str:
        network, findings = self.fit.network, self.metrics.get("findings", {})
        statuses = "".join(f"; {name}: {row['status']}" for name, row in findings.items())
        return f"Result(rank {network.rank}, {network.size} neurons{statuses})"

    def _repr_html_(self) -> str | None:
        """The table of findings, for a notebook. A run of release 1.0 has none."""
        from connector.report.page import findings_table

        return findings_table(self.metrics) if "findings" in self.metrics else None

    def predict(
        self,
        silence: Any = None,
        *,
        drive: Any = None,
        strength: float = 1.0,
        level: ArrayLike | None = None,
        window: tuple[float | str, float | str] | None = None,
        inputs: ArrayLike | None = None,
        seed: int = 0,
    ) -> Prediction:
        """The recording that an experiment would give, from the recorded first states and inputs.

        It follows Eq. 84, with what any `perturbed` trials taught of these neurons. Its trials are
        the recording's in their order, those perturbed ones too.

        Args:
            silence: The neurons to silence: a label and its values such as `{"opsin": 1}`, a cell
                type's number, or a mask of the recorded neurons. They stand for their population.
            drive: The neurons to drive instead, named in the same way.
            strength: The share of the way to silence, or the drive that is added to potentials.
            level: The activity at which silenced neurons are held, in the recording's unit. The
                default is zero firing; `Prediction.description` says what was used.
            window: (start, stop) in seconds from a trial's first bin, or in bins if their width
                is not known. Either may be a trial label. The default is throughout.
            inputs: New inputs, (trials, time, inputs) or (time, inputs). The control has them too.
            seed: Of the draws behind the range.

        Returns:
            `activity`, `control`, `low` and `high`, each (trials, time, recorded neurons), and
            the `latents`. If the fit failed its test, a `PoorFitWarning` comes with them.

        Examples:
            >>> prediction = result.predict(silence=[0, 1, 2])
            >>> (prediction.activity - prediction.control).shape
            (25, 20, 60)
        """
        if has_failed(self.metrics):
            warnings.warn(FROM_POOR_FIT, PoorFitWarning, stacklevel=2)
        with in_pythons_words("predict"):
            wanted = Perturbation(
                silence=silence, drive=drive, strength=strength, level=level, window=window
            )
            return predict(
                self.circuit, wanted, under_inputs(self.fit, inputs, self.circuit.trials[0]), seed
            )

    def next_experiment(self, candidates: str | list[Any] | None = None) -> "DataFrame":
        """Rank groups of neurons by how much perturbing each would narrow the distribution.

        Args:
            candidates: A neuron label, each of whose values is a group; or a list of groups, each
                named as for `silence`. The default is the cell types and every label with a few
                values.

        Returns:
            A row for each, from the best on: the `group`, its place as a `candidate`, its recorded
            `neurons`, the half width of its predicted `range` in s.d. of the activity, and the
            share of all the candidates' uncertainty that it `narrows`, with its `error`.

        Examples:
            >>> result.next_experiment([[0, 1], list(range(10, 30))])["neurons"].tolist()
            [20, 2]
        """
        import pandas as pd

        if candidates is None or isinstance(candidates, str):
            candidates = candidate_groups(self.circuit, candidates)
        if not isinstance(candidates, list | tuple) or not candidates:
            raise ConfigError(
                "There are no groups to rank. Give a list of them, such as [{'opsin': 1}, "
                "{'area': 'M1'}], or the name of a neuron label."
            )
        with in_pythons_words("predict"):
            return pd.DataFrame(rank_experiments(self.circuit, list(candidates)))

    def decode(self, prediction: Prediction, label: str = "choice") -> tuple[Array, Array]:
        """Read a trial `label` from the last states of a prediction.

        Returns:
            Its value in each trial, (trials,): in the control, and when perturbed.

        Examples:
            >>> control, perturbed = result.decode(result.predict(silence=[0, 1, 2]), "side")
            >>> control.shape
            (25,)
        """
        label_to_decode(label, self.circuit.trial_labels)
        return decode(self.circuit, prediction, label)
