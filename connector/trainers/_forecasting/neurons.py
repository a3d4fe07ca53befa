"""What is fitted of each neuron, in terms in which a step of one size suits every weight.

A gain, a floor and the loadings all move a neuron's mean, and could only be learned together, along
a narrow valley. So the mean is fitted itself, and the others leave it as it is.
"""

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor
from torch.nn.functional import softplus

from connector.model._dynamics import TensorNetwork
from connector.model._filter import sum_seen
from connector.model._shared import Shared
from connector.model.activations import ACTIVATIONS
from connector.model.inference.readout import least
from connector.model.recording import _REACHES
from connector.support import Array, subset, to_array, to_double
from connector.support.training import draw_indices, minimise
from connector.trainers._forecasting.prepared import Prepared

_RANGE = 1.5
"""A neuron's gain starts at this many of its s.d., so that its values fill φ's bend."""
_FLOOR = 0.135
"""A rate's floor starts at no less than this share of its mean."""
_PRIOR_SD = {"M": 1.4, "B": 0.7, "d": 1.4, "depth": 1.0}
"""φ bends over about 1, so these allow sharp tuning, and keep a neuron with one spike untuned. An
input should rather act through the latents."""
_SHARP = 4
"""Of the softplus that keeps a confined input's weights to one sign. They start at 0.17."""
_BATCH, _RATE = 500, 0.1
"""The bins in a step of `tune`, and its learning rate."""


def reach_label(channel: int) -> str:
    """The neuron label that confines this input, if a recording has it."""
    return f"input_{channel}{_REACHES}"


class Tuning:
    """The loadings, mean, depth of tuning, noise and nuisance loadings of the prepared neurons."""

    def __init__(
        self,
        prepared: Prepared,
        z: Array,
        anchors: tuple[Tensor, Tensor],
        population: tuple[Tensor, Tensor] | None = None,
    ) -> None:
        """A start at the linear regression on the latents `z`.

        Args:
            anchors: Some states (z, v).
            population: If other neurons have shown it: the mean of the loadings (m, b, d), and the
                map that makes those white. It takes the place of their wide prior.
        """
        self.population = population
        self.prepared, self._anchors, context = prepared, anchors, prepared.context
        mean, size = prepared.mean, _RANGE * prepared.sd
        if prepared.signal == "rates":
            mean = np.abs(mean) + 1e-3 * prepared.sd
            size = np.minimum(size, (1 - _FLOOR) * mean)
            self._above_floor = context.tensor(logit(size / mean))
        elif prepared.signal == "outputs":
            size = 1 / prepared.unit
        self._mean, self._size = context.tensor(mean), context.tensor(size)

        # At the start φ is 1 above its least value.
        phi, self._least = ACTIVATIONS[prepared.activation], least(prepared.activation)
        middle, bins = to_double([self._least + 1.0]), prepared.places(prepared.training)
        departures = (prepared.steady()[bins] - self._mean).cpu().numpy()
        slopes = (np.linalg.pinv(z[prepared.training]).astype(np.float32) @ departures).T
        self._d = float(phi.inverse(middle, 0.1))

        zeros, count, inputs = prepared.zeros, len(mean), prepared.v.shape[2]
        M = (slopes / size[:, None]).clip(-1.5, 1.5) / float(phi.slope(middle))
        self.M, self.B, self.d = context.parameter(M), zeros(count, inputs), zeros(count)
        self.level, self.depth, self.L = zeros(count), zeros(count), zeros(count, 0)
        signs = [prepared.labels.get(reach_label(i), np.full(count, np.nan)) for i in range(inputs)]
        self._signs = context.tensor(np.reshape(signs, (inputs, count)).T)
        self.is_confined = ~self._signs[0].isnan()
        """Mask of the inputs that reach only one group."""
        self._confines = bool(self.is_confined.any())
        self.noise = zeros(prepared.observation.noise_parameters, count)

    @property
    def _forgetting(self) -> int:
        """The bins in which an indicator's level forgets where it began."""
        return round(3 * (self.prepared.memory - self.prepared.time_constant))

    def weights(self) -> list[Tensor]:
        """All that is fitted but the noise. Each has a row for each neuron."""
        return [self.M, self.B, self.d, self.level, self.depth, self.L]

    def network(self) -> TensorNetwork:
        """These neurons, as yet without outgoing weights."""
        prepared, B, d = self.prepared, self.B, self.d + self._d
        if self._confines:
            B = torch.where(self.is_confined, self._signs.nan_to_num() * softplus(B, _SHARP), B)
        return TensorNetwork(self.M, self.M[:, :0], B, d, prepared.alpha, prepared.activation)

    def at_anchors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The rates r at the anchors, and the terms of activity = offset + scale · r."""
        network, (z, v) = self.network(), self._anchors
        r = network.rates(z, v)
        if self.prepared.signal == "outputs":
            return r, 0 * self._size, self._size
        if self.prepared.signal == "signed":
            mean, scale = self._mean + self._size * self.level / 2, self._size * self.depth.exp()
            return r, mean - scale * r.mean(0), scale
        mean = self._mean * torch.exp(self._size / self._mean * self.level / 2)
        tuned = 0.999 * mean * torch.sigmoid(self._above_floor + 2 * self.depth)
        scale = tuned / (r.mean(0) - self._least + 0.01)  # It may be silent at every anchor.
        return r, mean - tuned - scale * self._least, scale

    def penalty(self) -> Tensor:
        """The negative log prior."""
        terms = [getattr(self, name).square().sum() / sd**2 for name, sd in _PRIOR_SD.items()]
        if self.population is not None:
            (mean, white), (M, _, B, d) = self.population, self.network()[:4]
            terms[:3] = [((torch.column_stack([M, B, d]) - mean) @ white).square().sum()]
        return torch.stack(terms).sum() / 2

    def tune(self, path: Tensor, gain: Tensor, steps: int, fitted: list[Tensor]) -> None:
        """Fit these weights to a `path` (trials, time, ·) of (z, w), under a shared `gain`."""
        prepared, rank, observation = self.prepared, self.M.shape[1], self.prepared.observation
        places, allowed = prepared.places(prepared.training), prepared.mask(prepared.training)
        length = 1 + self._forgetting

        def loss(generator: torch.Generator) -> Tensor:
            rows = draw_indices(len(places.step), max(_BATCH // length, 20), generator)
            bins, seen = prepared.windows(places.take(rows), length, allowed)
            values, (z, w) = prepared.values[bins], path[bins].tensor_split([rank], -1)
            shared, activity = Shared(self.L, gain, gain[:0]), self._activity(z, prepared.v[bins])
            factor, term = shared.factor(w), shared.term(w, prepared.baseline(bins), observation)
            level = observation.shown(activity, factor, term, values, seen)
            fit = observation.log_prob(
                values, observation.mean(shared.scaled(level, w), term), self.noise
            )
            return self.penalty() / len(places.step) - sum_seen(fit, seen).mean()

        given, setting = (loss, fitted, prepared.context), "lrrnn_trainer.learning_rate"
        minimise("tuning", *given, steps=steps, learning_rate=_RATE, setting=setting, memory=20)

    @torch.no_grad()
    def find_nuisance(self, z: Tensor, most: int) -> None:
        """Set L along the fast patterns that the tuning leaves at the latents `z`.

        One that keeps more of itself in a step than a neuron does is the network's to explain.
        """
        prepared, observation = self.prepared, self.prepared.observation
        places, allowed = prepared.places(prepared.training), prepared.mask(prepared.training)
        length, rng = 2 + self._forgetting, prepared.context.rng()
        rows = prepared.index(subset(len(places.step), 16 * _BATCH // length, rng))
        bins, seen = prepared.windows(places.take(rows), length, allowed)
        values, baseline = prepared.values[bins], prepared.baseline(bins)
        activity = self._activity(z[bins], prepared.v[bins])
        mean = observation.mean(observation.shown(activity, 1, baseline, values, seen), baseline)
        errors, share = to_array((values - mean) * seen), to_array(seen.mean(-1))
        count, pairs = share.sum() + 1e-9, np.sum(share[:-1] * share[1:]) + 1e-9
        sd = np.sqrt(np.sum(errors**2, axis=(0, 1)) / count) + 1e-12

        x = (errors / sd).reshape(-1, len(sd))
        power, axes = np.linalg.eigh(x.T @ x / count)
        # Marchenko and Pastur's edge. Windows may overlap, which adds no samples.
        clear = power > (1 + np.sqrt(len(sd) / min(count, len(places.step)))) ** 2
        size, axes = np.sqrt(power[clear] - 1), axes[:, clear]
        patterns = errors / sd @ axes / size
        lasting = np.einsum("twi,twj->ij", patterns[:-1], patterns[1:]) / pairs
        kept, turn = np.linalg.eigh((lasting + lasting.T) / 2)
        fast = (axes * size) @ turn[:, kept < np.exp(-1 / prepared.time_constant)]
        fast = fast[:, np.argsort(-np.sum(fast**2, axis=0))[: min(most, len(sd) // 4)]]
        usual = mean.mean((0, 1))
        unit = sd / to_array(observation.slopes(usual, 0 * usual)[1])
        self.L = prepared.context.parameter((unit[:, None] * fast).clip(-1, 1))

    def _activity(self, z: Tensor, v: Tensor) -> Tensor:
        (_, offset, scale), network = self.at_anchors(), self.network()
        return torch.addcmul(offset, scale, network.rates(z, v))
