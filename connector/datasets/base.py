"""What a dataset provides: a recording, the settings that suit it, and any ground truth."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from connector.model import LowRankRNN, Recording
from connector.support import Array, Component, Context, short_repr


@dataclass(frozen=True, eq=False)
class Truth:
    """The network behind a recording. It is for scoring only; no estimator receives it."""

    network: LowRankRNN
    latents: Array
    """(trials, time, rank)."""
    mu: Callable[[Array], Array] | None = None
    """The true E[n | x] for rows x = (m, b, d), where it is known."""
    types: Array | None = None
    """Each neuron's cell type, where the network has types."""

    __repr__ = short_repr


@dataclass(frozen=True, eq=False)
class Data:
    """A loaded dataset, with the defaults for settings that the user leaves open."""

    recording: Recording
    truth: Truth | None = None
    rank: int | Literal["auto"] = "auto"
    alpha: float | None = None
    activation: str = "tanh"
    null_draws: int = 0

    __repr__ = short_repr


@dataclass(frozen=True)
class StatedNetwork:
    """What the user has said of the network, which some files need in order to be read."""

    rank: int | None = None
    alpha: float | None = None
    activation: str | None = None


class Dataset(Component):
    """A source of recordings."""

    group: ClassVar[str] = "dataset"

    @abstractmethod
    def load(self, stated: StatedNetwork, context: Context) -> Data:
        """Read or simulate the recording."""
