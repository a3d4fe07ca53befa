"""The whole model on tensors, and its latents by Laplace's method.

The state x = (z, w) has the network's latents z and the nuisance latents w. Under an indicator the
neurons show ℓ, which is z as the indicator lags it, and x = (z, w, ℓ). The model is linearised
about a `guess` of the path in all bins at once, so the loop over time does not see the neurons.

Time is the first axis of every tensor here, and trials the second.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.model._dynamics import TensorNetwork
from connector.model._kalman import Chain, FilterPass
from connector.model._shared import Shared
from connector.model.observations import Observation
from connector.support import small_batches

_ROUNDS, _SETTLED = 16, 0.02
"""The most rounds of smoothing, and the root mean square step at which they end sooner."""
_SLACK = (1.0, 0.1, 0.01)
"""Noise that is added to the latents in the first rounds, as a variance in a time constant. From a
poor guess a path must first follow the neurons, or it would follow the wrong dynamics."""
_PACE, _LONGEST_STEP = 0.7, 1.0
"""The share of the way that a guess moves in a round, and the most that it does. Whole steps swing
to and fro where tuning is sharp, and φ bends over about 1."""


class Seen(NamedTuple):
    """Some trials, or windows of them. `values` are in the observation's unit."""

    values: Tensor
    seen: Tensor
    """The share of each value that was recorded: 0 for one that is missing or padding. One
    column serves for all the neurons where none differs."""
    v: Tensor
    force: Tensor
    """What acts on the latents from outside, in the step that follows each bin."""
    baseline: Tensor
    """Each neuron's drift and any time course, as part of what is shared."""

    def between(self, start: int, stop: int | None = None) -> "Seen":
        """These bins of every trial."""
        return Seen(*(part[start:stop] for part in self))


class Expansion(NamedTuple):
    """A model about a `guess` of (z, w). The filter's states are departures from that."""

    guess: Tensor
    found: FilterPass
    level: Tensor
    slopes: Tensor
    """The neurons' level after any indicator, and the slope of φ as that lags it."""

    def change(self) -> Tensor:
        """From the guess to the most probable path, as far as one step may go."""
        change = self.found.smoothed()[..., : self.guess.shape[-1], 0]
        return change.nan_to_num().clamp(-_LONGEST_STEP, _LONGEST_STEP)

    def better_guess(self) -> Tensor:
        """The guess for another round."""
        return self.guess + _PACE * self.change()


class Filtering(NamedTuple):
    """In each bin, given those up to it: the latents, z's covariance, and the neurons' level."""

    z: Tensor
    w: Tensor
    P: Tensor
    level: Tensor
    log_likelihood: Tensor
    """log p(a bin's values | the bins before), (time, trials)."""


class LatentModel(NamedTuple):
    """A network with noise in its latents, and how its neurons are observed.

    A neuron's level is offset + scale · r, after any indicator. The network may have further
    neurons after those, which help to make the field and are not observed.
    """

    network: TensorNetwork
    offset: Tensor
    scale: Tensor
    observation: Observation
    noise: Tensor
    shared: Shared
    Q: Tensor
    first: Tensor
    first_covariance: Tensor
    """Of z in the first bin."""

    @property
    def rank(self) -> int:
        """The number of the network's latents."""
        return len(self.Q)

    def activity(self, r: Tensor) -> Tensor:
        """What the network's rates stand for."""
        return torch.addcmul(self.offset, self.scale, self._observed(r))

    def mean(self, level: Tensor, w: Tensor, baseline: Tensor) -> Tensor:
        """The values that are expected at this `level`, with what the neurons share."""
        shared = self.shared.term(w, baseline, self.observation)
        return self.observation.mean(self.shared.scaled(level, w), shared)

    def about(self, guess: Tensor, data: Seen) -> Expansion:
        """The filter's pass, with the step linearised and log p(values) by Fisher scoring."""
        network, observation = self.network, self.observation
        z, w = guess[..., : self.rank], guess[..., self.rank :]
        r, shared = network.rates(z, data.v), self.shared.term(w, data.baseline, observation)
        own_slopes, gain = network.slopes(r), self.shared.factor(w)
        level = observation.shown(self.activity(r), gain, shared, data.values, data.seen)
        slopes = observation.lagged(self._observed(own_slopes))
        mean = observation.mean(self.shared.scaled(level, w), shared)

        by_level, by_shared = observation.slopes(mean, shared)
        by_level = gain * by_level
        tuned = self.scale[:, None] * network.M[: len(self.offset)]
        shared_gain = self.shared.gain.expand(len(self.offset), -1)
        parts = (
            (by_level * slopes, tuned),
            (by_shared, self.shared.L),
            (by_level * level, shared_gain),
        )
        J, h = _evidence(
            parts, data.seen / observation.variance(mean, self.noise), data.values - mean
        )
        following = network.following(z, r, data.v, data.v.roll(-1, 0), data.force)
        chain = self._chain(guess, following, network.jacobian(own_slopes), J, h)
        return Expansion(guess, chain.filter(), level, slopes)

    def filtered(self, about: Expansion, data: Seen) -> Filtering:
        """The state in each bin given those up to it, with the neurons' level and the likelihood.

        The likelihood is taken at that state. About the guess, a rare spike would be mispriced.
        """
        (rank, size), change = (self.rank, about.guess.shape[-1]), about.found.x[..., 0]
        z, w = (about.guess + change[..., :size]).tensor_split([rank], -1)
        if self.observation.lags:  # Later bins have revised the path that the indicator holds.
            moved = change[..., size:] @ self._observed(self.network.M.T)
            level = about.level + self.scale * about.slopes * moved
        else:
            level = self._activity_at(z, data.v)
        mean = self.mean(level, w, data.baseline)
        fit = sum_seen(self.observation.log_prob(data.values, mean, self.noise), data.seen)
        return Filtering(z, w, about.found.P[..., :rank, :rank], level, fit - about.found.cost())

    @torch.no_grad()
    def smooth(self, data: Seen, guess: Tensor, near: bool = True) -> tuple[Tensor, bool]:
        """The most probable (z, w) in each bin given all of them, and whether its search settled.

        Args:
            near: Whether the first `guess` is near it already.
        """
        eye = self.network.alpha * torch.eye(self.rank, device=guess.device)
        for slack in () if near else _SLACK:
            guess = self._replace(Q=self.Q + slack * eye).about(guess, data).better_guess()
        path, counted = guess.clone(), data.seen.amax(-1, keepdim=True) > 0
        moving = torch.arange(guess.shape[1], device=guess.device)
        for _ in range(_ROUNDS):  # Most trials settle in a few, and then take no further part.
            own = Seen(*(part[:, moving] for part in data))
            change = self.about(path[:, moving], own).change()
            squares = torch.sum(change.square() * counted[:, moving], 0)
            goes_on = squares.amax(-1) > _SETTLED**2 * counted[:, moving].sum((0, 2))
            goes_on &= squares.sum(0).max() > _SETTLED**2 * counted.sum()
            path[:, moving] += torch.where(goes_on[:, None], _PACE * change, change)
            if not len(moving := moving[goes_on]):
                return path, True
        return path, False

    def forecast(
        self, past: Filtering, data: Seen, draws: int, generator: torch.Generator
    ) -> Tensor:
        """The values that are expected after the last filtered bin, which is the first of `data`.

        They are the mean over `draws` noisy runs, in opposite pairs. Of what is shared only the
        baseline and the slow gain last, so all else is left to the network.
        """
        network, z, P = self.network, past.z[-1], past.P[-1]
        noise = z.new_empty(len(data.v), draws // 2, *z.shape).normal_(generator=generator)
        noise = torch.cat([noise, -noise], 1)
        z = z + (_root(P) @ noise[0, ..., None])[..., 0]
        force = data.force[:-1, None] + noise[1:] @ _root(self.Q).T / network.alpha
        activity = self.activity(network.mean_rates(z, data.v, force))
        level = self.observation.lagged(activity, past.level[-1])
        gain = self.shared.factors_after(past.w[-1], len(level))
        return self.observation.mean(gain * level, data.baseline[1:])

    def expected(self, data: Seen, path: Tensor) -> tuple[Tensor, Tensor]:
        """The values that are expected along a `path` of (z, w): without w, and with it."""
        activity, w = self._activity_at(path[..., : self.rank], data.v), path[..., self.rank :]
        gain, shared = self.shared.factor(w), self.shared.term(w, data.baseline, self.observation)
        level = self.observation.shown(activity, gain, shared, data.values, data.seen)
        return self.observation.mean(level, data.baseline), self.observation.mean(
            gain * level, shared
        )

    def _observed(self, values: Tensor) -> Tensor:
        """Of values (..., neurons), those of the neurons that are observed."""
        return values if values.shape[-1] == len(self.offset) else values[..., : len(self.offset)]

    def _activity_at(self, z: Tensor, v: Tensor) -> Tensor:
        own = self.network.take(slice(len(self.offset)))
        return self.activity(own.rates(z, v))

    def _chain(self, guess: Tensor, following: Tensor, A: Tensor, J: Tensor, h: Tensor) -> Chain:
        """That of the departures from the `guess`, given where the network takes each of its z."""
        rank, count, kept = self.rank, len(self.shared.a), self.observation.kept
        A = pad(A, (0, count, 0, count)) + torch.diag(pad(self.shared.a, (rank, 0)))
        c = (torch.cat([following, self.shared.a * guess[..., rank:]], -1) - guess.roll(-1, 0))[
            ..., None
        ]
        Q = torch.block_diag(self.Q, torch.diag(1 - self.shared.a**2))
        first = (pad(self.first, (0, count)) - guess[0])[..., None]
        eye = torch.eye(2 * rank + count, device=A.device)
        spread = torch.block_diag(self.first_covariance, eye[:count, :count])
        if not self.observation.lags:
            return Chain(A, c, Q, J, h, first, spread)

        # ℓ ← γ ℓ + (1 − γ) z, from a level before the first bin that is not known.
        of_z, of_w, of_lagged = eye.split([rank, count, rank])
        unlagged, shown = eye[:-rank], torch.cat([of_lagged, of_w])
        lift, held = (
            torch.cat([of_z + (1 - kept) * of_lagged, of_w]).T,
            kept * of_lagged.T @ of_lagged,
        )
        return Chain(
            lift @ A @ unlagged + held,
            lift @ c,
            lift @ Q @ lift.T,
            shown.T @ J @ shown,
            shown.T @ h,
            lift @ first,
            lift @ spread @ lift.T + kept * held,
        )


def sum_seen(values: Tensor, seen: Tensor) -> Tensor:
    """The sum over the neurons, each by the share of it that was `seen`."""
    return values.sum(-1) * seen[..., 0] if seen.shape[-1] == 1 else torch.sum(values * seen, -1)


def _evidence(
    parts: Sequence[tuple[Tensor, Tensor]], precision: Tensor, error: Tensor
) -> tuple[Tensor, Tensor]:
    """J = Hᵀ diag(precision) H and h = Hᵀ (precision · error), where H is the means' Jacobian.

    Args:
        parts: For each group of latents, H as slopes (..., neurons) times loadings (neurons, ·).
            H itself is never made, which saves three quarters of the time.
    """
    parts = [(slopes, loadings) for slopes, loadings in parts if loadings.shape[1]]
    weighed, blocks = [slopes * precision for slopes, _ in parts], {}
    for i, j in combinations_with_replacement(range(len(parts)), 2):
        pairs = parts[i][1][:, :, None] * parts[j][1][:, None]
        weights = weighed[i] * parts[j][0]
        blocks[i, j] = (weights @ pairs.flatten(1)).unflatten(-1, pairs.shape[1:])
        blocks[j, i] = blocks[i, j].mT
    rows = [torch.cat([blocks[i, j] for j in range(len(parts))], -1) for i in range(len(parts))]
    h = [(each * error) @ loadings for each, (_, loadings) in zip(weighed, parts, strict=True)]
    return torch.cat(rows, -2), torch.cat(h, -1)[..., None]


def _root(covariance: Tensor) -> Tensor:
    """A Cholesky factor. Rounding may have left the covariance a little short of positive."""
    eye = torch.eye(covariance.shape[-1], device=covariance.device)
    symmetric = (covariance + covariance.mT) / 2
    jitter = 1e-4 * symmetric.detach().abs().amax((-1, -2), keepdim=True) + 1e-9
    return small_batches(lambda C: torch.linalg.cholesky_ex(C).L, symmetric + jitter * eye)
