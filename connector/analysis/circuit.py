"""All that a prediction needs of a run, whether that is in memory or was stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from connector.analysis.perturbation import Perturbation
from connector.model import Fit, Kind, Paths
from connector.model.effects import Learned
from connector.support import Array, eigenpairs, matrix_root, short_repr, subset

_STATES = 500
"""Visited states at which a draw is held to the fitted field: far more than the modes that they
fix."""
_RESOLVED = 1e-3
"""The dynamics fix n along the modes of the rates that have this share of the strongest's power."""
_SHARED = 0.5
"""Of μ's standard error. The rest is mostly which neurons were recorded, which is drawn apart."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """A fit, what is known of its neurons' outgoing weights, and the recording's labels."""

    fit: Fit
    mu: Array
    mu_sd: Array
    """μ and its standard error at the fitted neurons, both (neurons, rank)."""
    S: Array
    kind: Kind
    bin_width: float | None
    left_out: Array
    neuron_labels: dict[str, Array]
    """With `cell_type` among them, where types were looked for."""
    trial_labels: dict[str, Array] | None
    """None for a stored run that did not keep them."""
    learned: Learned | None = None
    """What any perturbed trials taught."""

    __repr__ = short_repr

    @property
    def fitted(self) -> Array:
        """Mask of the recorded neurons that were fitted."""
        return self.left_out == ""

    @property
    def trials(self) -> tuple[Paths, dict[str, Array]]:
        """The recorded trials in their order, perturbed ones too, and their labels."""
        if self.learned is None:
            return self.fit.paths, self.trial_labels or {}
        return self.learned.paths, self.learned.trial_labels

    @cached_property
    def latent_range(self) -> tuple[Array, Array]:
        """The least and the greatest of each latent, in any recorded trial."""
        seen = np.vstack([each.z[each.valid] for each in (self.fit.paths, self.trials[0])])
        return seen.min(axis=0), seen.max(axis=0)

    def targets_of(self, perturbation: Perturbation) -> Array:
        """Mask of the fitted neurons that a perturbation is aimed at."""
        return perturbation.neurons(self.neuron_labels, self.fitted)[self.fitted]

    def outgoing_weights(self, draws: int, rng: np.random.Generator) -> Array:
        """The best guess of n and then `draws` plausible ones, (1 + draws, neurons, rank).

        Each departs from μ by its error, by S, and by how many like neurons were recorded. It is
        then brought back to the fitted dynamics, so that only what they leave open varies.
        """
        network, modes = self.fit.network, self._fixed_modes
        # μ's errors are shared by neurons with like loadings, so they are drawn smooth in those.
        x = network.loadings
        x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)
        x = np.column_stack([x, np.ones(len(x))])
        pairs, shape = draws // 2, self.mu.shape
        slopes = rng.standard_normal((pairs, x.shape[1], shape[1]))
        smooth = x @ slopes / np.linalg.norm(x, axis=1, keepdims=True)
        noise = (
            _SHARED * self.mu_sd * smooth
            + rng.standard_normal((pairs, *shape)) @ matrix_root(self.S)
            + rng.standard_normal((pairs, shape[0], 1)) * self.mu
        )
        n = self.mu + np.concatenate([np.zeros((1, *shape)), noise, -noise])
        return n + modes @ (modes.T @ (network.N - n))

    @cached_property
    def _fixed_modes(self) -> Array:
        """The directions (neurons, ·) in which the dynamics fix n, each as long as it is firm."""
        paths = self.fit.paths
        rows = subset(int(paths.valid.sum()), _STATES, np.random.default_rng(0))
        r = self.fit.network.rates(paths.z[paths.valid][rows], paths.v[paths.valid][rows])
        power, states = eigenpairs(r @ r.T)
        return r.T @ states / np.sqrt(power + _RESOLVED * power[0] + 1e-300)
