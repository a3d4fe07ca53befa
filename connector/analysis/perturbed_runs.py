"""Running the fitted network under a perturbation: the best guess, and plausible other circuits."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.analysis.circuit import Circuit
from connector.analysis.intervention import Intervention
from connector.model import ACTIVATIONS, augment
from connector.model._dynamics import TensorNetwork
from connector.model.effects import Effect, _one_bin_on
from connector.support import Array, Context, matrix_root, to_tensor

_SPILL = 1.0
"""The gain of the weights outside the rank, where no perturbed trial has shown it. Intact activity
cannot, and this is the most that random weights can have before they make a network chaotic."""
_OTHER_GROUP = 1.5
"""A group that was not perturbed may spill this many times as much as one that was."""
_MISJUDGED = 0.1
"""The relative error of a push in a window that was never tried."""
_ROOM = 2.0
"""A plausible circuit's latents may pass the recorded ones by this share of their range. With an
unbounded φ some would run away."""


class _Known:
    """A learned effect as it bears on the targeted group, in some trials of each circuit."""

    def __init__(self, effect: Effect, group: Array, noise: Callable[..., Array]) -> None:
        self.patterns, self.direct = to_tensor(effect.patterns[group]), to_tensor(effect.direct.T)
        self.members, self.count = to_tensor(effect.members[group]), int(effect.members.sum())
        self.push, self.w = None, torch.zeros(len(self.direct))
        if effect.push is not None and effect.push_covariance is not None:
            errors = noise(effect.push.size) @ matrix_root(effect.push_covariance)
            self.push = to_tensor((effect.push + errors.reshape(-1, *effect.push.shape)).mT)

    def filter(self, q: Tensor, alpha: float) -> None:
        """Take w one bin on."""
        near, echo = self.w.chunk(2, dim=-1)
        self.w = torch.cat(_one_bin_on(near, echo, q, alpha), dim=-1)


class Circuits:
    """The best guess and then `draws` plausible circuits, as far as a `group` of neurons goes.

    The part of the group's change δ that a learned effect explains acts as it was seen to. For the
    rest, the circuits differ in each neuron's n, in a mean n of the group's own that S allows, and
    in weights outside the rank.
    """

    def __init__(
        self, circuit: Circuit, group: Array, draws: int, rng: np.random.Generator
    ) -> None:
        self.fit, self.group, size = circuit.fit, group, circuit.fit.network.size

        def noise(*shape: int) -> Array:
            """For each circuit; none for the first, and opposite pairs after it."""
            half = rng.standard_normal((draws // 2, *shape))
            return np.concatenate([np.zeros((1, *shape)), half, -half])

        n, share = circuit.outgoing_weights(draws, rng)[:, group], max(len(group), 1) / size
        # A group's mean can take at most (1 − share) / share of S. Half of that is its variance.
        own_mean = noise(1, n.shape[2]) @ matrix_root(circuit.S * (1 - share) / share / 2)
        best, effects = n[0], []
        if circuit.learned is not None:
            best = circuit.learned.n[group]
            effects = sorted(circuit.learned.effects, key=lambda each: -_overlap(each, group))
        self.known = [_Known(each, group, noise) for each in effects if _overlap(each, group)]
        self.best, self.open = to_tensor(best / size), to_tensor((n - n[0] + own_mean) / size)
        self.misjudged = to_tensor(1 + _MISJUDGED * noise(1, n.shape[2]))
        self.spills = to_tensor(noise(1, size))
        self.spill = max(map(_spill_of_others, effects), default=_SPILL)
        self.doubt = to_tensor(effects[0].doubt if self.known else np.zeros(1))
        low, high = circuit.latent_range
        room = _ROOM * np.max(high - low)
        self.box = to_tensor(low - room), to_tensor(high + room)

    def steps(self, done: Intervention, first: Array, v: Array) -> Iterator[tuple[Tensor, Tensor]]:
        """For each bin: the latents and the activity, both (1 + circuits, trials, ·).

        The first is the control, which is not perturbed.
        """
        fit, network, group = self.fit, self.fit.network, to_tensor(self.group, dtype=torch.int64)
        X, offset, scale = map(to_tensor, (network.loadings.T, fit.rate_offset, fit.rate_scale))
        dynamics, onto = (
            TensorNetwork.of(network, Context()),
            to_tensor(np.linalg.pinv(network.M)).T,
        )
        phi, alpha = ACTIVATIONS[network.activation].phi, network.alpha
        y = to_tensor(augment(first, v[:, 0])).repeat(1 + len(self.open), 1, 1)
        z, level, felt = y[..., : network.rank], None, y.new_zeros((2, 1, 1, 1))
        for each in self.known:
            each.w = y.new_zeros((len(self.open), len(first), len(each.direct)))
        for t in range(v.shape[1]):
            y[..., network.rank : -1] = to_tensor(v[:, t])
            h = y @ X
            own = done.apply(h[1:].index_select(2, group)[:, :, None], slice(t, t + 1))
            change, shown = (part[:, :, 0] for part in own)
            # The network feels the direct effects `inside`, and not those `beside`.
            inside, beside, push, unknown = self._effects(change, alpha)
            if self.known:
                h[1:] += inside
            force = pad(self.misjudged * push + unknown @ self.open, (0, 0, 0, 0, 1, 0))
            following = dynamics.step(z, phi(h), force)
            if self.known:
                h[1:] += beside
            h[1:].addcmul_(self.spills, torch.hypot(self.spill * felt[0], self.doubt * felt[1]))
            sizes = torch.stack([each.norm(dim=2, keepdim=True) for each in (unknown, change)])
            felt = felt + alpha * (sizes / network.size**0.5 - felt)

            activity = torch.addcmul(offset, scale, phi(h))
            level = activity.clone() if level is None else level
            activity[1:].index_copy_(2, group, shown)
            level = torch.lerp(activity, level, fit.calcium_kept) if fit.calcium_kept else activity
            yield torch.cat([z[:1], z[1:] + beside @ onto]), level
            z.copy_(following)
            z[2:].clamp_(*self.box)

    def _effects(self, change: Tensor, alpha: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Two parts of G w, the push on the latents, and the part of δ that no effect explains."""
        inside = beside = change.new_zeros(self.fit.network.size)
        push, unknown = change @ self.best, change
        for each in self.known:
            q, theirs = unknown @ each.patterns, unknown * each.members
            if each.push is None:
                beside, push = beside + each.w @ each.direct, push - theirs @ self.best
                unknown = unknown - theirs
            else:
                inside, push = (
                    inside + each.w @ each.direct,
                    push + torch.cat([q, each.w], 2) @ each.push,
                )
                unknown = unknown - each.count * q @ each.patterns.T
            each.filter(q, alpha)
        return inside, beside, push, unknown


def _spill_of_others(effect: Effect) -> float:
    """What one group's effect suggests of the weights outside the rank, for any other group."""
    return _SPILL if effect.push is None else _OTHER_GROUP * effect.spill


def _overlap(effect: Effect, group: Array) -> float:
    """The share of the neurons in either that are in both."""
    both = effect.members[group].sum()
    return float(both / (effect.members.sum() + len(group) - both))
