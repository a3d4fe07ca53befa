"""Every config group, with its base class and its options. The first option is the default."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from connector.analysis.cell_types import (
    Clustering,
    KMeansClustering,
    MixtureClustering,
    NoClustering,
)
from connector.datasets import synthetic
from connector.datasets.base import Dataset
from connector.datasets.cddm import ContextTask
from connector.datasets.file import File
from connector.datasets.fly_compass import FlyCompass
from connector.datasets.rat_clicks import RatClicks
from connector.densities.base import DensityEstimator
from connector.densities.matching import FlowMatching, LikelihoodFlow, PaperFlow
from connector.densities.mixture import MixtureEstimator
from connector.errors import ConfigError, suggest
from connector.maxent.conditional import ConditionalEstimator, ExactConditional, LearnedConditional
from connector.maxent.covariance import Covariance, IdentityS, MatrixS, RelativeS, ZeroS
from connector.maxent.mean import MeanEstimator
from connector.maxent.ridge import BayesRidge, MapRidge
from connector.maxent.samplers import AutoSampler, IidSampler, MatchedSampler, Sampler
from connector.pipeline.logger import Logger, NoLogger, WandbLogger
from connector.support import Component
from connector.trainers.auto import Auto
from connector.trainers.base import Trainer
from connector.trainers.distill.trainer import Distill
from connector.trainers.lint import Lint
from connector.trainers.pretrained import Pretrained
from connector.trainers.smc.trainer import SequentialMonteCarlo
from connector.trainers.spectral.trainer import Spectral
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace


class Group(NamedTuple):
    """The class that every option of a group extends, and the options by name."""

    base: type[Component]
    options: dict[str, type[Component]]


_DATASETS: dict[str, type[Component]] = {
    "quadstable": synthetic.Quadstable,
    "bistable": synthetic.Bistable,
    "limit_cycle": synthetic.LimitCycle,
    "ring": synthetic.Ring,
    "student_t": synthetic.StudentT,
    "lognormal": synthetic.LogNormal,
    "cddm": ContextTask,
    "rat_clicks": RatClicks,
    "fly_compass": FlyCompass,
    "file": File,
}
_TRAINERS: dict[str, type[Component]] = {
    "auto": Auto,
    "spectral": Spectral,
    "lint": Lint,
    "distill": Distill,
    "smc": SequentialMonteCarlo,
    "pretrained": Pretrained,
    "state_space": StateSpace,
    "poisson": PoissonStateSpace,
}
_FLOWS: dict[str, type[Component]] = {
    "matching": FlowMatching,
    "paper": PaperFlow,
    "gmm": MixtureEstimator,
    "likelihood": LikelihoodFlow,
}
GROUPS = {
    "dataset": Group(Dataset, _DATASETS),
    "lrrnn_trainer": Group(Trainer, _TRAINERS),
    "flow": Group(DensityEstimator, _FLOWS),
    "ridge": Group(MeanEstimator, {"map": MapRidge, "bayes": BayesRidge}),
    "S": Group(
        Covariance, {"identity": IdentityS, "zero": ZeroS, "relative": RelativeS, "matrix": MatrixS}
    ),
    "conditional": Group(
        ConditionalEstimator, {"flow": LearnedConditional, "exact": ExactConditional}
    ),
    "sampler": Group(Sampler, {"auto": AutoSampler, "iid": IidSampler, "matched": MatchedSampler}),
    "clustering": Group(
        Clustering, {"gmm": MixtureClustering, "kmeans": KMeansClustering, "none": NoClustering}
    ),
    "logger": Group(Logger, {"wandb": WandbLogger, "none": NoLogger}),
}


def target(cls: type) -> str:
    """The `_target_` that names a class."""
    return f"{cls.__module__}.{cls.__qualname__}"


def build(group: str, choice: Any = None) -> Any:
    """The component that `choice` stands for in `group`.

    It may be a component, an option's name, None for the default option, or a mapping of
    settings. A mapping selects its class by `option` or `_target_`, or else the default.
    """
    base, options = GROUPS[group]
    if isinstance(choice, base):
        return choice
    if not isinstance(choice, Mapping | str | None):
        raise ConfigError(f"{group} must be an option's name, a dict or a {target(base)}.")
    settings = dict(choice) if isinstance(choice, Mapping) else {"option": choice}
    if "_target_" in settings:
        cls = _locate(group, str(settings.pop("_target_")))
    else:
        name = settings.pop("option", None) or next(iter(options))
        if name not in options:
            raise ConfigError(f"{group}={name} is not an option. {suggest(name, options)}")
        cls = options[name]
    return cls(**settings)


def describe(component: Component) -> dict[str, Any]:
    """A component as the mapping from which `build` makes it again."""
    names = {cls: name for name, cls in GROUPS[component.group].options.items()}
    cls = type(component)
    choice = {"option": names[cls]} if cls in names else {"_target_": target(cls)}
    return choice | component.model_dump(mode="json")


def _locate(group: str, path: str) -> type[Component]:
    module, _, name = path.rpartition(".")
    try:
        cls = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(
            f"{group}._target_={path} cannot be imported ({error}). Put its module in the "
            "--config-dir folder or in the folder that you run from, or install it."
        ) from error
    if not (isinstance(cls, type) and issubclass(cls, GROUPS[group].base)):
        raise ConfigError(f"{group}._target_={path} must extend {target(GROUPS[group].base)}.")
    return cls
