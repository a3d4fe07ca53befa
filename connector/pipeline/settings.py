"""The settings of one inference, whether they come from Hydra or from `connector.fit`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from connector.analysis import Perturbation
from connector.analysis.cell_types import Clustering
from connector.analysis.perturbation import stated_experiment
from connector.datasets.base import StatedNetwork
from connector.densities.base import DensityEstimator
from connector.errors import ConfigError
from connector.maxent.conditional import ConditionalEstimator
from connector.maxent.covariance import Covariance
from connector.maxent.dale.drawing import check_share
from connector.maxent.mean import MeanEstimator
from connector.maxent.samplers import Sampler
from connector.model import ActivationName
from connector.pipeline.registry import GROUPS, build, describe
from connector.support import MAX_SAMPLE_SIZE, Component, plain
from connector.support.limits import MAX_K, MAX_RANK
from connector.trainers.base import Trainer


class Settings(Component):
    """The top-level keys, and one component for each step of the method."""

    rank: Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"] | None = None
    """The number of latents. `auto` takes the smallest that held-out data support. The default
    is the dataset's, and `auto` for a file."""
    alpha: float | None = Field(default=None, gt=0, le=1)
    """Bin width over time constant, Δt/τ. The default is the dataset's, or 0.1 with a warning."""
    tau: Annotated[float, Field(gt=0)] | Literal["auto"] | None = None
    """The time constant in seconds: another way to give `alpha` where the bin width is known.
    `auto` estimates it, which takes inputs that change quickly."""
    input_delay: Annotated[int, Field(ge=0)] | Literal["auto"] | None = None
    """The bins by which the inputs reach the neurons late. `auto` estimates them, which is the
    default under `tau=auto`."""
    activation: ActivationName | Literal["auto"] | None = None
    """φ: tanh, softplus, relu or identity. `auto` chooses among the first three by their score on
    data that are set aside. The default is the dataset's, or tanh."""
    K: int = Field(default=1000, ge=10, le=MAX_K)
    """Neurons in each ridge draw: the paper's K."""
    sample_size: int | None = Field(default=None, ge=1, le=MAX_SAMPLE_SIZE)
    """Neurons in the sampled network. The default is `K`."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """The seed of every random choice."""
    device: str = "auto"
    """auto, cpu, cuda, cuda:N or mps. `auto` takes CUDA where there is one."""
    basis: Literal["standard", "truth"] = "standard"
    """The latent basis of the results and of S. `truth` is for reproductions on known networks."""
    bootstrap: int = Field(default=0, ge=0, le=1000)
    """Resamples of the recorded neurons for 90% bands; 40 or more give steady bands."""
    stability: bool | Literal["auto"] = "auto"
    """Refit on halves of the recording and at two other α, to see which findings repeat. `auto`
    does so for any model that is fitted here."""
    mask_artefacts: bool = True
    """Leave out the bins in which many neurons jump at once."""
    mask_lost: bool = True
    """Leave out the stretches in which a unit is lost, as when its electrode moves."""

    lrrnn_trainer: Trainer
    flow: DensityEstimator
    ridge: MeanEstimator
    S: Covariance
    conditional: ConditionalEstimator
    sampler: Sampler
    clustering: Clustering
    predict: Perturbation = Perturbation()
    perturbed: list[dict[str, Any]] = Field(default=[])
    """Experiments that were done, and whose trials the run learns from. Each has the keys
    `silence` or `drive`, `trials`, and any of `window`, `strength` and `level`, as in `predict`."""
    dale: float | str | dict[str, Any] | None = None
    """Also write a network that obeys Dale's law. Give the share of inhibitory cells, or a neuron
    label with two values, of which the rarer inhibits unless one is named, as in `class:narrow`."""
    same_neurons: str | None = None
    """For many sessions: the neuron label that names a neuron in every session that recorded it.
    It then counts once in the distribution and the types."""
    contrast: str | None = None
    """A label of trials or sessions with two values, such as early and late. The run tests whether
    the dynamics or the tuning differ between those."""
    confined_inputs: list[dict[str, Any]] = Field(default=[])
    """Inputs that reach only one group of neurons. Each has the `input`'s number, its `neurons`
    such as `{opsin: 1}`, and a `sign`: 1 to excite them, or -1 to inhibit."""

    def __init__(self, **settings: Any) -> None:
        groups = [group for group in GROUPS if group in type(self).model_fields]
        if isinstance(settings.get("predict"), Mapping):
            settings["predict"] = Perturbation(**settings["predict"])
        for key in ("perturbed", "confined_inputs"):
            if (each := plain(settings.pop(key, None))) is not None:
                settings[key] = [each] if isinstance(each, dict) else each
        super().__init__(
            **settings | {group: build(group, settings.get(group)) for group in groups}
        )
        if self.alpha is not None and self.tau is not None:
            raise ConfigError("alpha and tau both set the time constant. Give only one.")
        if self.bootstrap == 1:
            raise ConfigError("bootstrap=1 gives no band. Use 0, or 40 or more.")
        self.check(self.stated.rank)
        self.experiments()
        if self.dale is not None:
            check_share(self.dale)

    def experiments(self) -> list[Perturbation]:
        """Those of `perturbed`, each once checked."""
        return [stated_experiment(index, keys) for index, keys in enumerate(self.perturbed)]

    @property
    def stated(self) -> StatedNetwork:
        """What these settings say of the network, for a dataset that needs to know."""
        rank = self.rank if isinstance(self.rank, int) else None
        return StatedNetwork(
            rank, self.alpha, None if self.activation == "auto" else self.activation
        )

    def check(self, rank: int | None) -> None:
        """Raise if a component's settings do not suit this rank."""
        self.S.check(rank)
        self.ridge.check(rank)

    def as_dict(self) -> dict[str, Any]:
        """Plain values from which `Settings(**values)` makes these settings again."""
        groups = {key: describe(value) for key, value in self if key in GROUPS}
        return dict(self) | groups | {"predict": self.predict.model_dump()}
