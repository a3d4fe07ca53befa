"""Fitting the state-space model to spike counts, with nuisance latents beside the network's."""

import numpy as np
from torch import Tensor

from connector.model import ACTIVATIONS
from connector.model.inference import BIAS, FLOOR, LEAST_RATE, Readout, Trials, least
from connector.model.spikes.baseline import time_course
from connector.model.spikes.components import slow_components
from connector.model.spikes.inference import CountSmoother, network_counts
from connector.model.spikes.nuisance import Nuisance
from connector.released.state_space.estimation import Estimate
from connector.support import Array, to_array, to_double
from connector.trainers.state_space.start import Start


def start_from_counts(trials: Trials, rank: int, alpha: float, activation: str) -> Start:
    """Latents from the slow components of the counts, and each neuron halfway up its range."""
    assert trials.exposure is not None
    mean = (trials.activity.sum(dim=(1, 2)) + 0.5) / trials.exposure.sum(dim=(1, 2))
    found = slow_components(trials.activity, trials.exposure * mean[:, None, None], rank, alpha)
    # At this d, φ is 1 above its least value, so the gain is the mean rate.
    phi = ACTIVATIONS[activation]
    middle = to_double([least(activation) + 1.0])
    theta = np.zeros((len(mean), rank + trials.known.shape[2] + 2))
    theta[:, :rank] = found.loadings / float(phi.slope(middle))
    theta[:, BIAS], theta[:, FLOOR] = float(phi.inverse(middle, 0.1)), LEAST_RATE
    ones = np.ones(len(mean))
    return Start(Readout(theta, to_array(mean), ones, activation), found.latents, "counts", ones)


class CountEstimate(Estimate):
    """A fit in progress, each of whose steps begins with one for the nuisance latents.

    The time course that the network leaves is kept from those latents, but never from the
    network's own steps. So whatever trials share goes to the network first.
    """

    no_bias = 0.2
    """From spikes, noise alone gives the biases an s.d. of 0.1 to 0.15."""
    nuisance: Nuisance | None

    def __init__(self, trials: Trials, start: Start, alpha: float, most_nuisance: int) -> None:
        # The nuisance latents are there from the first step, or a latent of the network would
        # turn towards the largest fluctuation and stay there.
        self._given, self.readout, self.z = trials, start.readout, start.z
        self._most = most_nuisance
        self._guess_nuisance(alpha)
        super().__init__(trials, start, alpha)

    def renew_nuisance(self) -> None:
        """Let the readout explain all that it can of these latents, and start the nuisance afresh.

        Early on the nuisance latents also take the bend of φ, and would not give it back.
        """
        self.nuisance, self.trials = None, self._given
        for _ in range(3):
            self._refit_neurons()
        self._guess_nuisance(self.alpha)

    def _guess_nuisance(self, alpha: float) -> None:
        found = Nuisance.left_by(self._given.activity, self._rest()[0], self._most, alpha)
        self.nuisance = found if len(found.kept) else None
        self._w = np.zeros((*self.z.shape[:2], len(found.kept)))

    def count_model(self) -> tuple[CountSmoother, Array]:
        """The whole model, and the network's latents."""
        model, z = self.model()
        return CountSmoother(model, self.nuisance, self._rest()[1]), z

    def expected_counts(self) -> Array:
        """Those of the whole model, (trials, time, neurons)."""
        whole = network_counts(self.readout, self.trials, self.z).mul_(self._rest()[1])
        return whole.permute(1, 2, 0).cpu().numpy()

    def _rest(self) -> tuple[Tensor, Tensor]:
        """The counts that are expected without nuisance latents, and the course in them."""
        given = self._given
        expected = network_counts(self.readout, given, self.z)
        counts, due = (part.permute(1, 2, 0).cpu().numpy() for part in (given.activity, expected))
        course = given.tensor(time_course(counts, due, given.valid).T[:, None])
        return expected.mul_(course), course

    def _refit_neurons(self) -> None:
        if (nuisance := self.nuisance) is not None:
            given, rest, w = self._given, self._rest()[0], self._w
            spread = nuisance.spread(given.mean)[0]
            w = nuisance.step(w, given.activity, nuisance.factor(w, spread, rest).mul_(rest))
            factor = nuisance.factor(w, spread, rest)
            nuisance, w = nuisance.refit(w, given.activity, factor * rest, given.valid, self.alpha)
            self.nuisance, self.trials = None, given
            if (strong := nuisance.strong(given.mean)).any():
                self.nuisance = Nuisance(nuisance.loadings[:, strong], nuisance.kept[strong])
                self.trials, self._w = given.scaled(factor), w[..., strong]
        super()._refit_neurons()
