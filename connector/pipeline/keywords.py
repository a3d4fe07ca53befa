"""The keyword arguments of `connector.fit` and `connector.read`, for editors and type checkers."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypedDict, TypeVar

from connector.errors import ConnectorError
from connector.model import ActivationName, CalciumDecay, Kind
from connector.support import Component

F = TypeVar("F", bound=Callable[..., Any])
Option = str | dict[str, Any] | Component | None
Names = str | list[str] | None


class FitKeywords(TypedDict, total=False):
    """The fields of `Settings`."""

    rank: int | Literal["auto"] | None
    alpha: float | None
    tau: float | Literal["auto"] | None
    input_delay: int | Literal["auto"] | None
    activation: ActivationName | Literal["auto"] | None
    K: int
    sample_size: int | None
    seed: int
    device: str
    basis: Literal["standard", "truth"]
    bootstrap: int
    stability: bool | Literal["auto"]
    mask_artefacts: bool
    mask_lost: bool
    lrrnn_trainer: Option
    flow: Option
    ridge: Option
    S: Option
    conditional: Option
    sampler: Option
    clustering: Option
    predict: dict[str, Any]
    perturbed: list[dict[str, Any]] | None
    dale: float | str | dict[str, Any] | None
    same_neurons: str | None
    contrast: str | None
    confined_inputs: list[dict[str, Any]] | None


class ReadKeywords(TypedDict, total=False):
    """The fields of `FileOptions`, and what a trained network may need."""

    key: Names
    inputs_key: Names
    axes: Names
    kind: Kind | None
    bin_width: float | None
    quality: Literal["good", "all"] | None
    trial_length: int | None
    events: Any
    intervals: str | None
    align: str | None
    window: list[float] | tuple[float, float] | None
    sampling_rate: float | None
    milliseconds: Literal["none", "spikes", "events", "all"] | None
    step_inputs: Names
    pulse_inputs: Names
    pulse_length: float | None
    ignore_columns: Names
    trial_column: Names
    time_column: str | None
    decimal: Literal["point", "comma"] | None
    inputs_path: str | None
    divide_by_size: bool | None
    simulate_input: bool | None
    unit_column: str | None
    unit_values: Any
    input_delay: int | Literal["auto"]
    rebin: int
    smooth: float | None
    average_by: str | None
    average_groups: int | None
    calcium_decay: CalciumDecay | None
    behaviour: Names
    header: bool | None
    unit_key: Names
    lengths_key: str | None
    session_labels: dict[str, list[Any]] | None
    join: Literal["neurons", "trials"] | None
    segment: int | None
    mask: Literal["recorded", "missing", "none"] | None
    rank: int | None
    alpha: float | None
    activation: ActivationName | None


def spelt_out(keywords: type, model: type[Component]) -> Callable[[F], F]:
    """Show each of the `keywords` in a function's signature, with its default in the `model`."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        for name, annotation in keywords.__annotations__.items():
            field = model.model_fields.get(name)
            unset = (
                field is None
                or field.is_required()
                or name in ("predict", "perturbed", "confined_inputs")
            )
            default = None if unset else model.model_fields[name].default
            kind = inspect.Parameter.KEYWORD_ONLY
            own.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return function

    return decorate


_IN_PYTHON = {
    "hydra.run.dir": "folder",
    "cache.dir": "cache",
    "overwrite=true": "overwrite=True",
    "dataset.path": "path",
    "dry_run=true": "recording.describe()",
}


@contextmanager
def in_pythons_words(group: str | None = None) -> Iterator[None]:
    """Let an error name Python's arguments in place of the command line's keys.

    Args:
        group: The config group whose keys are the function's own arguments.
    """
    try:
        yield
    except ConnectorError as error:
        message = str(error)
        for key, argument in _IN_PYTHON.items():
            message = message.replace(key, argument)
        if group is not None:
            message = re.sub(rf"\b{group}\.(?=\w)", "", message)
        if names := dict.fromkeys(re.findall(r"\bdataset\.(\w+)", message)):
            message += f" In Python that is connector.read(…, {'=…, '.join(names)}=…)."
        error.args = (message,)
        raise
