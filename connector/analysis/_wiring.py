"""Who drives whom: the currents between groups of neurons, and a test of each.

A group's outputs can be told from the others' only along latents that it alone is tuned to. So a
connection is present if those latents move the ones that its target is tuned to. A neuron's leak
acts on its own latent, and so has no part in that.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import gammaincc

from connector.analysis.circuit import Circuit
from connector.errors import ConfigError, suggest
from connector.model import Fit, augment, whitening_basis
from connector.model._figures import Connection
from connector.model._sessions import is_users_label
from connector.model.measured import latent_noise_of
from connector.support import Array, eigenpairs, matrix_root, subset
from connector.support._label_values import exact_name, has_value

ASSUMES = (
    "This assumes that no drive reaches the neurons but the inputs that were given. One that "
    "nobody measured can imitate a connection."
)
_STATES, _MOST_NEURONS = 2000, 1000
"""Visited states, and the neurons among which the leak is made up for. Both are ample."""
_ITS_OWN, _FAINT = 4.0, 0.05
"""A latent is a group's own if its loadings on it are twice the others', which is this in power.
The second is added to theirs, as a share of the mean power, since no loading is fitted as zero."""
_SHOWN = 0.1
"""Of a target's variance. It is not said to be tuned to a pattern that has less."""
_FIT_ERROR = 0.04
"""Of a coupling, in the target's s.d. per time constant. A fit by noisy updates keeps about this
much at any amount of data."""
_RIDGE = 1e-3
"""Of the rates' strongest mode, in the regression that finds which weights make up for the leak."""
_SIGNIFICANCE, _BAND_Z = 0.05, 1.645
_FEW_VALUES = 8
"""The most groups that a diagram can show."""


def groups_of(circuit: Circuit, label: str) -> dict[object, Array]:
    """The fitted neurons, by index, that have each value of a `label`. A blank or NaN is none."""
    if label not in circuit.neuron_labels:
        raise ConfigError(
            f"'{label}' is not a neuron label. {suggest(label, circuit.neuron_labels)}"
        )
    values = circuit.neuron_labels[label][circuit.fitted]
    levels = np.unique(values[has_value(values)])
    return {level.item(): np.flatnonzero(values == level) for level in levels}


def labels_to_wire(circuit: Circuit) -> list[str]:
    """Those with a few values, each of which has several neurons."""
    sizes = {
        label: list(map(len, groups_of(circuit, label).values()))
        for label in circuit.neuron_labels
        if is_users_label(label)
    }
    return [label for label, n in sizes.items() if 1 < len(n) <= _FEW_VALUES and np.median(n) > 2]


def wiring_of(circuit: Circuit, label: str) -> list[Connection]:
    """A row for each ordered pair of the groups that a `label` names, and for each with itself."""
    groups = groups_of(circuit, label)
    if not 1 < len(groups) <= _FEW_VALUES**2:
        raise ConfigError(
            f"The fitted neurons have {len(groups)} value{'s' * (len(groups) != 1)} of {label}, "
            f"and wiring needs from 2 to {_FEW_VALUES**2} groups. Name another label, or see "
            "connectivity() for single neurons."
        )
    seen, rows = _Visited.of(circuit), []
    power = {name: seen.M[own].T @ seen.M[own] / len(own) for name, own in groups.items()}
    for source, senders in groups.items():
        alike = [
            name for name in groups if name != source and _are_alike(power[source], power[name])
        ]
        others = sum((power[n] for n in groups if n not in (source, *alike)), 0 * power[source])
        is_own, axes = _own_latents(power[source], others)
        is_own &= len(alike) < len(groups) - 1
        for target, receivers in groups.items():
            is_self, p, note = target == source, None, ""
            if target in alike or (is_self and alike):
                twins = [target] if target in alike else alike
                note = f"{exact_name(source)} has the tuning of {', '.join(map(exact_name, twins))}"
            elif not is_own.any():
                note = f"{exact_name(source)} has no tuning of its own"
            else:
                p = seen.p_value(axes, is_own, is_own if is_self else ~is_own, receivers)
            strength, error, net = seen.current(senders, receivers, is_self)
            pairs = len(groups) * (1 if is_self else len(groups) - 1)
            is_present = p is not None and p * pairs <= _SIGNIFICANCE
            rows.append(
                Connection(
                    source=source,
                    target=target,
                    strength=strength,
                    low=max(strength - _BAND_Z * error, 0.0) * is_present,
                    high=strength + _BAND_Z * error,
                    present=is_present,
                    p_value=None if p is None else min(p * pairs, 1.0),
                    net=net,
                    note=note and f"{note}, so the data cannot tell its outputs apart",
                )
            )
    return rows


def _own_latents(power: Array, others: Array) -> tuple[Array, Array]:
    """Axes (rank, rank) in which both powers are diagonal, and the mask of the first's own."""
    ratio, axes = eigh(power, others + _FAINT * np.eye(len(power)))
    return ratio >= _ITS_OWN, axes


def _are_alike(one: Array, other: Array) -> bool:
    return not (_own_latents(one, other)[0].any() or _own_latents(other, one)[0].any())


@dataclass(frozen=True, eq=False)
class _Visited:
    """A circuit at some visited states, in latents whose loadings `M` are white."""

    M: Array
    z: Array
    v: Array
    r: Array
    """The latents and the rates about their means, and the filtered inputs."""
    mu: Array
    beyond_leak: Array
    """μ less the part that gives every latent the same share of itself, as a leak takes."""
    gain: Array
    """The mean derivative of the recurrent drive by the latents."""
    error: Array
    """The covariance of the drive's part along one pattern of unit mean square."""

    @classmethod
    def of(cls, circuit: Circuit) -> "_Visited":
        A, rng = whitening_basis(circuit.fit.network.M), np.random.default_rng(0)
        fit, mu = circuit.fit.change_basis(A), circuit.mu @ A.T
        network, paths = fit.network, fit.paths
        rows = subset(int(paths.valid.sum()), _STATES, rng)
        z, v = paths.z[paths.valid][rows], paths.v[paths.valid][rows]
        r, gain = network.rates(z, v), network.jacobian(z, v).mean(axis=0) + np.eye(network.rank)
        z, r = z - z.mean(axis=0), r - r.mean(axis=0)
        some = r[:, subset(network.size, _MOST_NEURONS, rng)]
        power, modes = eigenpairs(some.T @ some)
        patterns = some @ modes / (power + _RIDGE * power[0] + 1e-300)
        keeps = some.shape[1] * r.T @ (patterns @ (patterns.T @ z))  # With these, the drive is z.
        share = np.sum(r @ mu * z) / (np.sum(r @ keeps * z) + 1e-300)
        return cls(network.M, z, v, r, mu, mu - share * keeps, gain, _drive_error(fit))

    def current(self, source: Array, target: Array, is_self: bool) -> tuple[float, float, float]:
        """Its s.d. in a neuron of the `target`, the error of that, and the mean of its weights over
        their root mean square."""
        mu, M = (self.mu if is_self else self.beyond_leak)[source], self.M[target]
        drive, power = self.r[:, source] @ mu / len(self.M), M.T @ M / len(M)
        strength = np.sqrt(np.sum(drive @ power * drive) / len(drive))
        noise = np.sum(power * (self.error + _FIT_ERROR**2 * self.z.T @ self.z / len(self.z)))
        # The target's recorded neurons are a sample of it too.
        error = np.sqrt(noise + strength**2 / (2 * len(target)))
        size = np.sqrt(np.sum(mu @ power * mu) / len(mu)) + 1e-300
        return float(strength), float(error), float(M.mean(axis=0) @ mu.mean(axis=0) / size)

    def p_value(self, axes: Array, senders: Array, moved: Array, target: Array) -> float:
        """That the latents along the masked `senders` of these `axes` do not drive those that are
        `moved`, as far as the `target` neurons show them."""
        onto = np.linalg.inv(axes)
        y, loadings = self.z @ onto.T, self.M[target] @ axes[:, moved]
        if not moved.any():
            return 1.0
        root = matrix_root(y[:, moved].T @ y[:, moved] / len(y))
        _, sizes, patterns = np.linalg.svd(loadings @ root, full_matrices=False)
        whole = np.sum((self.z @ self.M[target].T) ** 2) / len(y)
        # Each row reads one of the target's patterns from the latents, in its s.d.
        reads = patterns[sizes**2 > _SHOWN * whole] @ np.linalg.pinv(root) @ onto[moved]
        # Only what the senders do on their own can show their effect.
        known = augment(y[:, ~senders], self.v)
        own = y[:, senders] - known @ np.linalg.lstsq(known, y[:, senders], 1e-7)[0]
        coupling = reads @ self.gain @ axes[:, senders] @ matrix_root(own.T @ own / len(y))
        doubt = reads @ self.error @ reads.T + _FIT_ERROR**2 * np.eye(len(reads))
        chi2 = np.sum(coupling * np.linalg.solve(doubt, coupling))
        return float(gammaincc(coupling.size / 2, chi2 / 2)) if coupling.size else 1.0


def _drive_error(fit: Fit) -> Array:
    """The fit's own, or else that of a regression of the latents' steps."""
    if fit.drive_posterior is not None:
        return fit.drive_posterior.error
    paths = fit.paths.take(subset(len(fit.lengths), 200, np.random.default_rng(0)))
    return latent_noise_of(fit.network, paths).Q / (fit.network.alpha**2 * fit.lengths.sum())
