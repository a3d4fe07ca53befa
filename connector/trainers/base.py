"""What a trainer is given, and what it must do."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from connector.arrays import Array
from connector.component import Component
from connector.context import Context
from connector.errors import ConfigError
from connector.fitted import Fit
from connector.network import LowRankRNN, filter_inputs
from connector.recording import Recording
from connector.storage import storable


@storable
@dataclass(frozen=True, eq=False)
class Problem:
    """A recording and the form of the network to fit to it. No ground truth is here.

    A trainer learns its weights from the trials that are not `held_out`, and infers latents for
    all of them.
    """

    recording: Recording
    rank: int
    alpha: float
    activation: str
    held_out: Array

    @property
    def filtered_inputs(self) -> Array:
        """v, of shape (trials, time, inputs)."""
        return filter_inputs(self.recording.inputs, self.alpha)

    @property
    def training_bins(self) -> Array:
        """(trials, time) mask of the bins that weights may be learned from."""
        return self.recording.valid & ~self.held_out[:, None]

    def solution(
        self,
        network: LowRankRNN,
        latents: Array,
        rate_offset: Array | None = None,
        rate_scale: Array | None = None,
        **extras: Any,
    ) -> Fit:
        """The `Fit` of this problem with these weights and latents. Rates default to unscaled."""
        return Fit(
            network,
            latents,
            self.filtered_inputs,
            self.recording.lengths,
            np.zeros(network.size) if rate_offset is None else rate_offset,
            np.ones(network.size) if rate_scale is None else rate_scale,
            self.held_out,
            **extras,
        )


class Trainer(Component):
    """Step 1 of the method: from a recording to a low-rank RNN."""

    group: ClassVar[str] = "lrrnn_trainer"
    keeps_network: ClassVar[bool] = False
    """Whether it takes the network that came with the recording, and so its rank, α and φ."""

    def suited_to(self, recording: Recording) -> "Trainer":
        """The trainer that will fit this recording. It raises, before any work, if none can."""
        return self

    def given(self, recording: Recording) -> tuple[int, str] | None:
        """For a trainer that reads a model from a file: its rank, and a digest for the cache."""
        return None

    @abstractmethod
    def fit(self, problem: Problem, context: Context) -> Fit:
        """Fit the network, in any latent basis."""


def require_rates(recording: Recording, name: str) -> None:
    """Refuse single-trial spike counts, to which a deterministic network cannot be fitted."""
    if recording.kind == "spikes":
        raise ConfigError(
            f"lrrnn_trainer={name} fits rates, and this recording holds spike counts. Use "
            "lrrnn_trainer=distill or smc, make rates with dataset.smooth or dataset.average_by, "
            "or set dataset.kind=rates."
        )
