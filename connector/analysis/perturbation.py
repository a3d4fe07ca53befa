"""An experiment to predict, as the user states it, and the neurons and bins that this means."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from connector.errors import ConfigError, ConnectorError, DataError, suggest
from connector.support import Array, Component, having, plain

CELL_TYPE = "cell_type"
Choice = str | int | dict[str, Any] | list[Any]


class Perturbation(Component):
    """An experiment whose outcome the run predicts."""

    group: ClassVar[str] = "predict"

    silence: Choice | None = None
    """The neurons to silence: a label and value such as `opsin:1` or `cell_type:0`, a list of
    those, or a list of columns."""
    drive: Choice | None = None
    """The neurons to drive instead, named in the same way."""
    strength: float = 1.0
    """The share of the way to silence, from 0 to 1; or the drive, which is added to potentials."""
    level: float | list[float] | None = None
    """The activity at which silenced neurons are held, in the recording's unit."""
    window: list[float | str] | None = Field(default=None, min_length=2, max_length=2)
    """From when to when, in seconds from a trial's first bin, or in bins if their width is not
    known. Either end may be a trial label that holds such times. The default is throughout."""
    inputs_path: str | None = None
    """An `.npy` or `.npz` of new inputs, (trials, time, inputs) or (time, inputs)."""
    decode: str | None = None
    """The trial label to read from the last state. The default is `choice` or `answer`."""
    trials: Choice | None = None
    """The trials in which this was really done, such as `laser:1`. They stay out of the fit, and
    the prediction is scored on them."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**plain(settings))
        if self.silence is not None and self.drive is not None:
            raise ConfigError("predict.silence and predict.drive exclude each other. Give one.")
        if self.silence is not None and not 0 <= self.strength <= 1:
            raise ConfigError(
                f"predict.strength={self.strength:g} is not a share of the way to silence. Use 0 "
                "to 1, or predict.drive."
            )
        if self.level is not None and self.silence is None:
            raise ConfigError("predict.level is what silenced neurons are held at. Set silence.")
        stated = [
            key
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.default
        ]
        if self.target is None and (needy := set(stated) & {"strength", "window", "trials"}):
            raise ConfigError(f"predict.{min(needy)} needs predict.silence or predict.drive.")

    @property
    def target(self) -> Choice | None:
        """The neurons that are silenced or driven."""
        return self.drive if self.silence is None else self.silence

    @property
    def mode(self) -> str:
        """`silence` or `drive`."""
        return "drive" if self.silence is None else "silence"

    @property
    def who(self) -> str:
        """The target in a few words, such as "opsin = 1"."""
        if (wanted := _by_label(self.target, self.mode)) is None:
            return "the listed neurons"
        return ", ".join(f"{name} = {' or '.join(map(str, v))}" for name, v in wanted.items())

    @property
    def is_wanted(self) -> bool:
        """Whether there is anything to predict."""
        return self.target is not None or self.inputs_path is not None

    @property
    def needs_types(self) -> bool:
        """Whether the neurons are named by their cell type, which only a fit can tell."""
        return CELL_TYPE in (_by_label(self.target, "silence") or {})

    def neurons(self, labels: Mapping[str, Array], fitted: Array) -> Array:
        """Mask of the targeted neurons among the recorded ones, of which some were `fitted`."""
        if self.target is None:
            return np.zeros_like(fitted)
        mask = select(self.target, labels, len(fitted), self.mode, "neuron")
        if not (mask & fitted).any():
            raise ConfigError(
                f"predict.{self.mode} names no neuron that was fitted, so nothing stands for "
                "that population. Choose other neurons."
            )
        return mask

    def levels(self, fitted: Array) -> Array | None:
        """Any `level`, for each of the recorded neurons that were `fitted`."""
        if self.level is None:
            return None
        if np.size(self.level) not in (1, len(fitted)):
            raise DataError(
                f"predict.level needs one value, or one for each of {len(fitted)} neurons."
            )
        return np.broadcast_to(self.level, fitted.shape)[fitted]

    def bins(self, steps: int, bin_width: float | None) -> Array:
        """Mask of the bins that start inside a window that is the same in every trial."""
        return self.windows(1, steps, bin_width, {})[0]

    def windows(
        self, count: int, steps: int, bin_width: float | None, labels: Mapping[str, Array]
    ) -> Array:
        """Mask (trials, time) of the bins that start inside the window, in `count` trials.

        A trial whose label holds no time has no window.
        """
        if self.window is None:
            return np.ones((count, steps), dtype=bool)
        ends = np.array([_times(end, count, labels) for end in self.window])[..., None]
        start, stop = np.round(ends / (bin_width or 1), 6)
        mask = (np.arange(steps) >= start) & (np.arange(steps) < stop)
        if ((start < 0) | (stop > steps))[stop > start].any() or not mask.any():
            length = f"{steps * bin_width:g} seconds" if bin_width else f"{steps} bins"
            raise ConfigError(
                f"predict.window={self.window} is empty or outside the trial. Give a start and a "
                f"later stop, between 0 and {length}."
            )
        return mask


def stated_experiment(index: int, keys: Mapping[str, Any]) -> Perturbation:
    """Entry `index` of `perturbed`, which is written in the words of `predict`."""
    with as_experiment(index):
        stated = Perturbation(**keys)
        if stated.target is None or stated.trials is None or stated.strength == 0:
            raise ConfigError(
                f"perturbed[{index}] needs `silence` or `drive`, a strength other than 0, and the "
                "`trials` in which it was done."
            )
        if stated.inputs_path or stated.decode:
            raise ConfigError("predict.inputs_path and decode are for a prediction. Omit them.")
        if stated.needs_types:
            raise ConfigError(
                f"predict.{stated.mode} names a cell type, which is found only after the fit. Name "
                "the neurons by a label of the recording, or by their columns."
            )
    return stated


@contextmanager
def as_experiment(index: int) -> Iterator[None]:
    """Let an error name that entry of `perturbed` in place of `predict`."""
    try:
        yield
    except ConnectorError as error:
        error.args = (str(error).replace("predict.", f"perturbed[{index}]."),)
        raise


def _times(end: float | str, count: int, labels: Mapping[str, Array]) -> Array:
    """One end of the window in each trial."""
    if not isinstance(end, str):
        return np.full(count, end)
    if end not in labels:
        raise ConfigError(f"predict.window: '{end}' is not a trial label. {suggest(end, labels)}")
    if labels[end].dtype.kind not in "iuf" or len(labels[end]) != count:
        raise ConfigError(
            f"predict.window: the label '{end}' must hold a time for each of the {count} trials."
        )
    return labels[end].astype(float)


def select(choice: Choice, labels: Mapping[str, Array], count: int, key: str, what: str) -> Array:
    """Mask of the `count` neurons or trials that `choice` names. Several labels must all hold."""
    if (wanted := _by_label(choice, key)) is None:
        return _by_position(np.asarray(choice), count, key, what)
    mask = np.ones(count, dtype=bool)
    for name, values in wanted.items():
        if name not in labels:
            hint = (
                "No types were looked for: set clustering=gmm."
                if name == CELL_TYPE
                else suggest(name, labels)
            )
            raise ConfigError(f"predict.{key}: '{name}' is not a {what} label. {hint}")
        mask &= having(labels[name], values, f"predict.{key}: no {what} has {name}=")
    return mask


def _by_label(choice: Choice | None, key: str) -> dict[str, list[Any]] | None:
    """Each label with its values, or None where positions are given."""
    if isinstance(choice, int):
        return {CELL_TYPE: [choice]}
    if isinstance(choice, dict):
        if not choice:
            raise ConfigError(f"predict.{key} is empty. Give a label and its values.")
        return {name: v if isinstance(v, list) else [v] for name, v in choice.items()}
    items = [choice] if isinstance(choice, str) else choice
    if not items or not all(isinstance(item, str) for item in items):
        return None
    wanted: dict[str, list[Any]] = {}
    for name, colon, value in (item.partition(":") for item in items):
        if not colon:
            raise ConfigError(f"predict.{key}={name} lacks a value. Write it as {name}:1.")
        wanted.setdefault(name, []).append(value)
    return wanted


def _by_position(given: Array, count: int, key: str, what: str) -> Array:
    if given.dtype == bool and given.shape == (count,):
        return given
    # Zeros and ones for every neuron are a mask that was saved as numbers.
    if given.shape == (count,) and count > 2 and np.isin(given, (0, 1)).all():
        return given == 1
    if given.ndim == 1 and (
        not given.size or (given.dtype.kind == "i" and 0 <= given.min() <= given.max() < count)
    ):
        return np.isin(np.arange(count), given)
    raise ConfigError(
        f"predict.{key} must be a label with its values, a mask of the {count} {what}s, or their "
        f"positions from 0 to {count - 1}."
    )
