"""On a ring or a cycle: how a group's connections depend on the difference in preferred angle."""

from typing import Any, NamedTuple

import numpy as np

from connector.analysis._wiring import groups_of
from connector.analysis.circuit import Circuit
from connector.model import augment
from connector.model._figures import Profile
from connector.support import Array, matrix_root, subset

_BINS = 12
"""Of the difference in angle. A few dozen neurons fill no more."""
_STATES = 4000


def goes_round(dynamics: dict[str, Any]) -> bool:
    """Whether these figures are of a ring, a cycle or a rotation, or if inputs turn the state."""
    turns = any(each["does"] == "turns" for each in dynamics.get("motion", {}).get("inputs", ()))
    return turns or dynamics["kind"] in ("ring", "cycle", "rotation")


class Angles(NamedTuple):
    """Each fitted neuron's m and μ in the plane of the ring, as complex numbers."""

    m: Array
    mu: Array

    @classmethod
    def of(cls, circuit: Circuit, dynamics: dict[str, Any]) -> "Angles":
        """Angles rise the way that the state turns: under the first input, or else on its own."""
        fit, network = circuit.fit, circuit.fit.network
        rows = subset(int(fit.paths.valid.sum()), _STATES, np.random.default_rng(0))
        z, v = (each[fit.paths.valid][rows] for each in (fit.latents, fit.filtered_inputs))
        # The inputs' direct part counts, as far as it lies along M.
        h = z + v @ (np.linalg.pinv(network.M) @ network.B).T
        h -= h.mean(axis=0)
        spans = next(
            (
                np.asarray(dynamics[k])
                for k in ("plane", "states")
                if dynamics[k] is not None and dynamics["kind"] != "points"
            ),
            h,
        )
        spans = spans if dynamics["kind"] == "rotation" else spans - spans.mean(axis=0)
        plane = np.linalg.svd(spans, full_matrices=False)[2][:2].T
        root = matrix_root(np.cov((h @ plane).T))
        onto, back = plane @ np.linalg.pinv(root) @ [1, 1j], plane @ root @ [1, 1j]
        turning = np.imag(network.velocity(z, v) @ onto * np.conj(h @ onto))
        by_input = np.linalg.lstsq(augment(v, v[:, :0]), turning, 1e-7)[0]
        has_input = network.n_inputs and abs(by_input[0]) * v[:, 0].std() > abs(turning.mean())
        m, mu = network.M @ back, circuit.mu @ onto
        is_rising = (by_input[0] if has_input else turning.mean()) >= 0
        return cls(m, mu) if is_rising else cls(m.conj(), mu.conj())

    def profile(self, name: object, senders: Array) -> Profile:
        """The mean weight from these neurons to any, by how far the target's angle is ahead."""
        targets = self.m[subset(len(self.m), 1000, np.random.default_rng(0)), None]
        ahead = np.angle(targets * self.m[senders].conj(), deg=True)
        place = np.round(ahead.ravel() * _BINS / 360 + _BINS // 2).astype(int) % _BINS
        weights = np.real(targets * self.mu[senders].conj()).ravel() / len(self.m)
        counts = np.bincount(place, minlength=_BINS)
        each = self.mu[senders] * self.m[senders].conj()
        beside = np.imag(each * each.sum().conj()) / (np.abs(each.sum()) ** 2 + 1e-300)
        return Profile(
            source=name,
            shift=float(np.angle(each.sum(), deg=True)),
            shift_error=float(np.degrees(np.linalg.norm(beside))),
            differences=(np.arange(_BINS) - _BINS // 2) * 360 / _BINS,
            weights=np.bincount(place, weights, _BINS) / np.where(counts, counts, np.nan),
        )


def profiles(circuit: Circuit, dynamics: dict[str, Any], label: str | None) -> list[Profile]:
    """That of each group that a `label` names, or else of all the neurons."""
    angles = Angles.of(circuit, dynamics)
    groups = {"all": np.arange(len(angles.m))} if label is None else groups_of(circuit, label)
    return [angles.profile(name, own) for name, own in groups.items()]
