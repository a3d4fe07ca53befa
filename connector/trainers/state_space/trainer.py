"""The default trainer of rates and of calcium traces."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from connector.model import Fit
from connector.support import Array
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.trainer import Forecasting
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale

_NOTES = {
    "outputs": "The activity was taken as the activation's own outputs. To scale it per neuron, "
    "set lrrnn_trainer=state_space lrrnn_trainer.rescale=true.",
    "rates": "The activity was taken as rates, which stay above zero, with a gain for each neuron.",
    "signed": "The activity takes both signs, so each neuron has a gain and a floor of any sign.",
}
_NO_NOISE = 0.05
"""Of the latents' s.d., in a time constant. With less, a trial stays close to its rollout."""


class StateSpace(Forecasting):
    """A state-space model of rates or calcium, fitted to foretell the recording."""

    rescale: Rescale = "auto"
    """Give each neuron a gain and a floor. `auto` does so unless `dataset.kind=activations`."""
    latent_noise: bool | Literal["auto"] = "auto"
    """Let noise move the latents, as in single trials. With `auto` or `true` its size is fitted."""
    steps: int = Field(default=40, ge=1)
    """Each is four updates of Adam. The report says if the fit was still improving after them."""

    fits_rates_only: ClassVar[bool] = True
    _updates_in_step: ClassVar[int] = 4

    def _options(self, problem: Problem) -> Options:
        return super()._options(problem)._replace(latent_noise=self.latent_noise is not False)

    def _described(self, fit: Fit, expected: Array, problem: Problem, options: Options) -> Fit:
        assert fit.latent_noise is not None
        spread = fit.latents[problem.training_bins].var(axis=0).sum() + 1e-30
        noise = math.sqrt(np.trace(fit.latent_noise.Q) / problem.alpha / spread)
        figures: dict[str, Any] = {"signal": options.signal, "deterministic": noise < _NO_NOISE}
        # `floor` and `shared_bins` are keys of every run, from releases whose fit had those.
        figures |= {"floor": None, "latent_noise": noise, "shared_bins": 1.0}
        notes = [
            _NOTES[options.signal],
            f"In a time constant, noise moves the latents by {noise:.0%} of their s.d.",
        ]
        if fit.calcium_kept:
            bins, width = -1 / math.log(fit.calcium_kept), problem.recording.bin_width
            figures |= {"calcium_decay_bins": bins, "calcium_decay": width and bins * width}
            time = f"{bins * width:.3g} s" if width else f"{bins:.3g} bins"
            source = "estimated" if problem.recording.calcium_decay == "auto" else "given"
            notes.append(
                f"The model includes an indicator that decays to 1/e in {time} ({source})."
            )
        return replace(fit, metrics={"state_space": figures}, notes=(*notes, *fit.notes))
