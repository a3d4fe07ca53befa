"""Inferring the latents: an extended Kalman filter that can be differentiated, and its smoother.

The state x = (z, w, ℓ) has the network's latents z, the nuisance latents w, and ℓ, which is z as an
indicator lags it. Without an indicator ℓ is z. What the neurons say of w and ℓ is worked out for
all bins at once, about a `guess` of the path, so that the loop over time is short.

Time is the first axis of every tensor here, and trials the second.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.model._dynamics import TensorNetwork
from connector.model.activations import ACTIVATIONS
from connector.model.observations import Observation
from connector.support import small_batches, solve

_ROUNDS = 8
"""Of smoothing, each about the last one's path. Enough to cross the latents' range twice."""
_PACE, _LONGEST_STEP = 0.7, 1.0
"""The share of the way that a guess moves in a round, and the most that it does. Whole steps swing
to and fro where tuning is sharp, and φ bends over about 1."""


class Seen(NamedTuple):
    """Some trials, or windows of them. `values` are in the observation's unit."""

    values: Tensor
    seen: Tensor
    """1 for a value that was recorded, and 0 for one that is missing or padding."""
    v: Tensor
    force: Tensor
    """What acts on the latents from outside, in the step that follows each bin."""
    drift: Tensor
    """Each neuron's slow departure from its usual level, as part of what is shared."""

    def between(self, start: int, stop: int | None = None) -> "Seen":
        """These bins of every trial."""
        return Seen(*(part[start:stop] for part in self))


class FilterPass(NamedTuple):
    """The state's mean and covariance in each bin, given the bins up to it, and what else was used.

    J is the precision that a bin's values give the state, and `pull` their gradient at its prior.
    """

    x: Tensor
    P: Tensor
    r: Tensor
    J: Tensor
    pull: Tensor
    spread: Tensor
    """I + (the prior's covariance) J."""
    A: Tensor
    """The Jacobian of the step that follows."""


class Lagging(NamedTuple):
    """How an indicator's level depends on the latents, about a guess of their path."""

    left_over: Tensor
    slopes: Tensor


class LatentModel(NamedTuple):
    """A network with noise in its latents, and how its neurons are observed.

    activity = offset + scale · r          w_{t+1} = a w_t + Normal(0, 1 − a²)
    mean     = observation.mean(lagged activity, drift + L w)
    """

    network: TensorNetwork
    offset: Tensor
    scale: Tensor
    observation: Observation
    noise: Tensor
    L: Tensor
    a: Tensor
    Q: Tensor
    first: Tensor
    first_covariance: Tensor
    """Of z in the first bin. `first` may have a row for each trial."""

    @property
    def rank(self) -> int:
        """The number of the network's latents."""
        return len(self.Q)

    @property
    def size(self) -> int:
        """The number of latents in a guess, which is of (z, w)."""
        return len(self.Q) + len(self.a)

    def activity(self, r: Tensor) -> Tensor:
        """What the network's rates stand for."""
        return torch.addcmul(self.offset, self.scale, r)

    def shared(self, w: Tensor, drift: Tensor) -> Tensor:
        """What the neurons share outside the network. A factor exp(L w) is made to average 1."""
        centre = self.L.square().sum(1) / 2 if self.observation.is_positive else 0
        return w @ self.L.T + (drift - centre)

    def log_likelihood(self, data: Seen, guess: Tensor) -> tuple[Tensor, FilterPass, Tensor]:
        """log p(a bin's values | the bins before), by Laplace's method; (time, trials).

        Returns:
            That, the filter's states, and the level that the neurons show at those.
        """
        found, lagging = self.filter(data, guess)
        z, w, lagged_z = found.x.split([self.rank, len(self.a), self.rank], -1)
        level = self.observation.lagged(
            self.activity(found.r), self.activity(self._first_rates(data, guess))
        )
        if self.observation.kept:  # Later bins have revised the path that the indicator holds.
            revised = lagged_z - self.observation.lagged(z, guess[0, :, : self.rank])
            level = level + lagging.left_over + lagging.slopes * (revised @ self.network.M.T)
        mean = self.observation.mean(level, self.shared(w, data.drift))
        fit = torch.sum(self.observation.log_prob(data.values, mean, self.noise) * data.seen, -1)
        change = found.P @ found.pull
        surprise = torch.sum(change * (found.pull - found.J @ change), (-1, -2))
        volume = small_batches(lambda S: torch.linalg.slogdet(S).logabsdet, found.spread)
        return fit - (surprise + volume) / 2, found, level

    def filter(self, data: Seen, guess: Tensor) -> tuple[FilterPass, Lagging]:
        """One pass forwards, with the observations linearised about the `guess` of (z, w)."""
        J, h, lagging = self._evidence(data, guess)
        network, rank, size = self.network, self.rank, self.size
        phi, bias = ACTIVATIONS[network.activation].phi, network.bias(data.v)

        # Eq. 2 for the whole state, as x ← x keep + r N + push. `lift` gives ℓ its part of a new z.
        eye, kept = torch.eye(size + rank, device=J.device), self.observation.kept
        lift = eye[:rank] + (1 - kept) * eye[size:]
        keep = torch.cat([(1 - network.alpha) * lift, self.a[:, None] * eye[rank:size]])
        keep = torch.cat([keep, kept * eye[size:]])
        M, N = network.M @ eye[:rank], network.alpha / len(network.N) * network.N @ lift
        pairs, push = (N[:, :, None] * M[:, None]).flatten(1), network.alpha * data.force @ lift
        Q = lift.T @ self.Q @ lift + torch.diag(pad(1 - self.a**2, (rank, rank)))

        both = eye[:rank] + eye[size:]
        x = (self.first @ both).expand(J.shape[1], -1)
        # The level that an indicator had before the first bin is not known.
        others = (
            torch.diag(pad(torch.ones_like(self.a), (rank, rank)))
            + kept**2 * eye[size:].T @ eye[size:]
        )
        P = (both.T @ self.first_covariance @ both + others).expand(J.shape[1], -1, -1)
        steps, M, leak = [], M.T, keep.T.flatten()
        for J_t, h_t, bias_t, push_t in zip(J, h, bias, push, strict=True):
            spread = torch.baddbmm(eye, P, J_t)
            P, pull = solve(spread, P), torch.baddbmm(h_t, J_t, x[..., None], alpha=-1)
            x = x + torch.bmm(P, pull)[..., 0]
            r = phi(torch.addmm(bias_t, x, M))
            A = torch.addmm(leak, network.slopes(r), pairs).view_as(P)
            steps.append((x, P, r, pull, spread, A))
            x = torch.addmm(torch.addmm(push_t, x, keep), r, N)
            P = torch.baddbmm(Q, torch.bmm(A, P), A.mT)
        x, P, r, pull, spread, A = map(torch.stack, zip(*steps, strict=True))
        return FilterPass(x, P, r, J, pull, spread, A), lagging

    @torch.no_grad()
    def smooth(self, data: Seen, guess: Tensor, rounds: int = _ROUNDS) -> Tensor:
        """The most probable (z, w) in each bin given all of them, from a first `guess`."""
        for later_rounds in reversed(range(rounds)):
            found = self.filter(data, guess)[0]
            # The backward pass of Bryson and Frazier, which needs no inverse of a covariance.
            ahead, changes = torch.zeros_like(found.pull[0]), []
            for t in reversed(range(len(found.x))):
                ahead = found.A[t].mT @ ahead
                changes.append(found.P[t] @ ahead)
                ahead = ahead + found.pull[t]
                ahead = ahead - found.J[t] @ (found.P[t] @ ahead)
            path = (found.x + torch.stack(changes[::-1])[..., 0])[..., : self.size]
            guess = towards(guess, path) if later_rounds else path
        return guess

    def forecast(
        self, found: FilterPass, level: Tensor, data: Seen, draws: int, generator: torch.Generator
    ) -> Tensor:
        """The values that are expected after the last filtered bin, which is the first of `data`.

        They are the mean over `draws` noisy runs, in opposite pairs. Of what is shared only the
        drift is known, so the forecast is the network's own.
        """
        rank, network = self.rank, self.network
        z, P = found.x[-1, :, :rank], found.P[-1, :, :rank, :rank]
        noise = z.new_empty(len(data.v), draws // 2, *z.shape).normal_(generator=generator)
        noise = torch.cat([noise, -noise], 1)
        z = z + (_root(P) @ noise[0, ..., None])[..., 0]
        force = data.force[:-1, None] + noise[1:] @ _root(self.Q).T / network.alpha
        r = network.run(z, network.bias(data.v), force).mean(1)
        later = self.observation.lagged(self.activity(r), level[-1])
        return self.observation.mean(later, data.drift[1:])

    def expected(self, data: Seen, path: Tensor) -> tuple[Tensor, Tensor]:
        """The values that are expected along a `path` of (z, w): without w, and with it."""
        activity = self.activity(
            self.network.rates(path[..., : self.rank], self.network.bias(data.v))
        )
        shared, level = (
            self.shared(path[..., self.rank :], data.drift),
            self.observation.lagged(activity, activity[0]),
        )
        errors = data.values - self.observation.mean(level, shared)
        level = level + self.observation.left_over(errors, data.seen)
        return self.observation.mean(level, data.drift), self.observation.mean(level, shared)

    def _first_rates(self, data: Seen, guess: Tensor) -> Tensor:
        return self.network.rates(guess[0, :, : self.rank], self.network.bias(data.v[0]))

    def _evidence(self, data: Seen, guess: Tensor) -> tuple[Tensor, Tensor, Lagging]:
        """J and h in log p(values | x) ≈ hᵀ x − xᵀ J x / 2, by Fisher scoring at the `guess`."""
        network, observation, rank = self.network, self.observation, self.rank
        z, w = guess[..., :rank], guess[..., rank:]
        r, shared = network.rates(z, network.bias(data.v)), self.shared(w, data.drift)
        activity, slopes = self.activity(r), self.scale * network.slopes(r)
        level, slopes = (
            observation.lagged(activity, activity[0]),
            observation.lagged(slopes, slopes[0]),
        )
        mean = observation.mean(level, shared)
        lagging = Lagging(torch.zeros_like(mean[0, 0]), slopes)
        if observation.kept:
            lagging = Lagging(observation.left_over(data.values - mean, data.seen), slopes)
            mean = observation.mean(level + lagging.left_over, shared)

        by_level, by_shared = observation.slopes(mean, shared)
        by_z, precision = by_level * slopes, data.seen / observation.variance(mean, self.noise)
        weighed_w, weighed_z, error = by_shared * precision, by_z * precision, data.values - mean

        def block(values: Tensor, left: Tensor, right: Tensor) -> Tensor:
            pairs = left[:, :, None] * right[:, None]
            return (values @ pairs.flatten(1)).view(*values.shape[:2], *pairs.shape[1:])

        across = block(weighed_w * by_z, self.L, network.M)
        top = torch.cat([block(weighed_w * by_shared, self.L, self.L), across], -1)
        bottom = torch.cat([across.mT, block(weighed_z * by_z, network.M, network.M)], -1)
        J = torch.cat([top, bottom], -2)
        gradient = torch.cat([(weighed_w * error) @ self.L, (weighed_z * error) @ network.M], -1)
        h = gradient[..., None] + J @ torch.cat([w, observation.lagged(z, z[0])], -1)[..., None]
        return pad(J, (rank, 0, rank, 0)), pad(h, (0, 0, rank, 0)), lagging


def towards(guess: Tensor, found: Tensor) -> Tensor:
    """The next guess of a path, given the one that was `found` about this one."""
    return guess + (_PACE * (found - guess)).nan_to_num().clamp(-_LONGEST_STEP, _LONGEST_STEP)


def _root(covariance: Tensor) -> Tensor:
    """A Cholesky factor. Rounding may have left the covariance a little short of positive."""
    eye = torch.eye(covariance.shape[-1], device=covariance.device)
    symmetric = (covariance + covariance.mT) / 2
    jitter = 1e-4 * symmetric.detach().abs().amax((-1, -2), keepdim=True) + 1e-9
    return small_batches(lambda C: torch.linalg.cholesky_ex(C).L, symmetric + jitter * eye)
