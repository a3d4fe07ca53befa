"""A further session under dynamics that stay as they are: only its own neurons are fitted."""

import numpy as np
import torch
from torch import Tensor

from connector.model import Fit, unfiltered
from connector.model._dynamics import TensorNetwork
from connector.model._session_network import SessionNetwork, carriers_of
from connector.support import Array, Context, matrix_root, to_array
from connector.trainers._forecasting.alignment import align_to
from connector.trainers._forecasting.dynamics import Dynamics
from connector.trainers._forecasting.field import anchors_among
from connector.trainers._forecasting.moments import Course
from connector.trainers._forecasting.neurons import Tuning, reach_label
from connector.trainers._forecasting.objective import Objective, in_steps
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import InputScale, Prepared
from connector.trainers._forecasting.session import FittedSession, Windowing
from connector.trainers._forecasting.shift import Shift
from connector.trainers._forecasting.weights import Weights
from connector.trainers.problem import Problem

_LEAST_SD = 0.02
"""Of a loading in the prior, so that one which all the fitted neurons share can still differ."""


class KnownCircuit:
    """A finished fit in the terms of one in progress, in which the priors on the tuning hold.

    Its latents are then white, and take as much of the inputs' effect on the neurons as they can.

    Args:
        labels: Those of the fitted trials.
        problem: That of the new session.
    """

    def __init__(
        self, fit: Fit, labels: dict[str, Array], problem: Problem, context: Context
    ) -> None:
        network, paths = fit.network, fit.paths
        C = (np.linalg.pinv(network.M) @ network.B).T
        # Through the latents a confined input would reach every neuron.
        C[[reach_label(i) in problem.recording.neuron_labels for i in range(len(C))]] = 0
        shifted = (paths.z + paths.v @ C)[paths.valid]
        self.basis = np.linalg.pinv(matrix_root(np.atleast_2d(np.cov(shifted.T))))
        self.shift = Shift(C @ self.basis, -shifted.mean(axis=0) @ self.basis)
        self.fit, self.labels = fit.change_basis(self.basis), labels
        u = unfiltered(paths.v, network.alpha)
        self.scale = InputScale.of([(u, paths.v, paths.valid)], network.alpha)
        z, v = self.fit.latents[paths.valid], paths.v[paths.valid]
        self.carriers = carriers_of(self.fit.network, z, v, context.rng())

    def objective(
        self, problem: Problem, training: Array, options: Options, most: int, context: Context
    ) -> Objective:
        """That of a new session's `problem`, with at `most` so many of its neurons."""
        recorded = Prepared(problem, training, options, self.scale, context)
        pace = Windowing.of([recorded], problem.alpha)
        prepared, old = in_steps(recorded, pace, most), self._courses(pace.stride)
        z = align_to(prepared, old)
        dynamics = _Fixed(self, anchors_among(old, context.rng()), context)
        weights = Weights(
            Tuning(prepared, z, dynamics.anchors, self._population(context)), z, dynamics, options
        )
        return Objective([FittedSession(recorded, weights, pace)])

    def network(self, tuning: Tuning) -> SessionNetwork:
        """These new neurons, which follow the field and add nothing to it."""
        own = self.shift.plain(tuning.network()._replace(N=0 * tuning.M), self.scale)
        return SessionNetwork(**vars(own), carriers=self.carriers)

    def _population(self, context: Context) -> tuple[Tensor, Tensor]:
        """The fitted neurons' loadings as a prior, which is what a short session gains most by."""
        M, _, B, d = self.shift.fitted(self.fit.network, self.scale, context)[:4]
        X = to_array(torch.column_stack([M, B, d]))
        covariance = np.cov(X.T) + _LEAST_SD**2 * np.eye(X.shape[1])
        return context.tensor(X.mean(axis=0)), context.tensor(
            np.linalg.inv(matrix_root(covariance))
        )

    def _courses(self, stride: int) -> list[Course]:
        """Those of the fitted sessions, in steps of so many bins."""
        courses, first = [], 0
        for own in self.fit._each:
            bins, rows = slice(stride // 2, None, stride), slice(first, first + len(own.lengths))
            z, v, first = own.latents[:, bins], own.filtered_inputs[:, bins], rows.stop
            labels = {name: values[rows] for name, values in self.labels.items()}
            courses.append(
                Course(
                    z=z + v @ self.shift.C + self.shift.c,
                    v=(v - self.scale.v_mean) / self.scale.v_sd,
                    training=own.paths.valid[:, bins],
                    time_constant=1 / (own.network.alpha * stride),
                    labels=labels if own.stretches is None else None,
                    neurons={},
                )
            )
        return courses


class _Fixed(Dynamics):
    def __init__(self, known: KnownCircuit, anchors: tuple[Array, Array], context: Context) -> None:
        assert known.fit.latent_noise is not None
        self.anchors = context.tensor(anchors[0]), context.tensor(anchors[1])
        self._direct, self._constant = map(context.tensor, known.shift.force(known.scale))
        self.slowness = context.tensor(np.zeros(1))
        self._carriers = known.shift.fitted(known.carriers, known.scale, context)
        self._noise = context.tensor(known.fit.latent_noise.Q / known.carriers.alpha)

    def network(self, tuning: Tuning, r: Tensor) -> tuple[TensorNetwork, Tensor]:
        own, others = tuning.network(), self._carriers
        others = others._replace(N=others.N * (1 + len(own.M) / len(others.M)))
        return own._replace(N=torch.zeros_like(own.M)).beside(others), self._constant

    def direct(self) -> Tensor:
        return self._direct

    def noise(self) -> Tensor:
        return self._noise
