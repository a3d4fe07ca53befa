"""A first guess of every session's latents, in one space.

Each session's own guess is white, and so fixed but for a rotation. Its moments turn with it: how
the latents go with the inputs, with the conditions and with neurons that other sessions have too,
and how they go with their own past and are distributed. The rotations are those under which the
sessions' moments agree best. The fit then goes on from there, with every weight free.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.linalg import expm
from torch import Tensor

from connector.model._figures import Alignment
from connector.support import Array, matrix_root, to_array, to_tensor
from connector.trainers._forecasting.moments import Course, Moments, moments_of, turned_moments
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.start import first_latents

_SPARE, _SPARE_WEIGHT = 2, 0.7
"""Latents beyond the rank, since a session's best few need not be those that the others have. They
count less, so that they take a better one's place only for a clear gain."""
_STARTS, _STEPS, _SWEEPS = 24, 40, 4
"""Rotations from which a search starts, its steps, and the searches as the others settle."""
_STEP_SIZES = np.geomspace(0.5, 0.005, _STEPS)
"""In radians: from enough to reach the next peak, to finer than the moments are known."""
_TOLD_APART = 5.0
"""In doubts of one session. With two rotations' moments this far apart, it takes the wrong one
less than one time in a hundred."""


def align(sessions: Sequence[Prepared], rank: int) -> tuple[list[Course], Alignment]:
    """Each session with its white latents, and what their alignment rests on."""
    guesses = [_guess(each, rank) for each in sessions]
    moments, rng = moments_of(guesses), sessions[0].context.spawn("alignment").rng()
    count = len(sessions)
    A = torch.eye(rank + _SPARE, rank).expand(count, -1, -1)
    own = _joined(turned_moments(moments, A[:, None]))[:, 0]
    target = own[own.square().sum(1).argmax()].expand(count, -1)  # The clearest session leads.
    for _ in range(_SWEEPS):
        A = _best(moments, target, A, rng)
        own = _joined(turned_moments(moments, A[:, None]))[:, 0]
        # With its own share, two sessions cannot just change places.
        target = own.mean(0) - own / count / 2
    aligned = list(map(_turned_by, guesses, to_array(A)))
    return aligned, _described(moments_of(aligned), rank, rng)


def align_to(new: Prepared, old: Sequence[Course]) -> Array:
    """The white latents of a `new` session, in the space of the `old` ones."""
    rank, rng = old[0].z.shape[2], new.context.spawn("alignment").rng()
    padded = [each._replace(z=np.pad(each.z, [(0, 0), (0, 0), (0, _SPARE)])) for each in old]
    guess, kept = _guess(new, rank), torch.eye(rank + _SPARE, rank)[None]
    moments = moments_of([guess, *padded])
    target = _joined(turned_moments(moments, kept.expand(1 + len(old), 1, -1, -1)))[1:].mean(0)
    own = {name: each._replace(values=each.values[:1]) for name, each in moments.items()}
    return _turned_by(guess, to_array(_best(own, target, kept, rng)[0])).z


def _guess(prepared: Prepared, rank: int) -> Course:
    """A session with its own guess of the latents, and the spare ones after them."""
    weights = np.repeat([1, _SPARE_WEIGHT], [rank, _SPARE])
    return Course.of(prepared, first_latents(prepared, rank, _SPARE) * weights)


def _turned_by(session: Course, A: Array) -> Course:
    """With latents z A, which are made white again by the one map that does not turn them."""
    z = session.z @ A
    root = matrix_root(np.atleast_2d(np.cov(z[session.training].T)))
    return session._replace(z=z @ np.linalg.pinv(root, 1e-4))


def _joined(parts: dict[str, Tensor]) -> Tensor:
    return torch.cat(list(parts.values()), -1)


def _best(moments: Moments, target: Tensor, A: Tensor, rng: np.random.Generator) -> Tensor:
    """For each session: the rotation that brings it nearest to its `target`, from `A` or others."""
    peaks, heights = _peaks(moments, target, A, rng)
    return peaks[torch.arange(len(A)), heights.argmax(1)]


def _peaks(
    moments: Moments, target: Tensor, A: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The rotations (sessions, starts, ·, rank) at which ascents end, and their agreement."""
    others = _orthonormal(to_tensor(rng.standard_normal((len(A), _STARTS, *A.shape[1:]))))
    A = torch.cat([A[:, None], others], 1)
    for size in _STEP_SIZES:
        with torch.enable_grad():
            heights = torch.sum(
                _joined(turned_moments(moments, A.requires_grad_())) * target[:, None], -1
            )
            (slope,) = torch.autograd.grad(heights.sum(), A)
        A = A.detach()
        slope = slope - A @ (A.mT @ slope + slope.mT @ A) / 2  # Along the rotations alone.
        A = _orthonormal(A + size * slope / (slope.norm(dim=(2, 3), keepdim=True) + 1e-30))
    return A, heights.detach()


def _orthonormal(A: Tensor) -> Tensor:
    Q, R = torch.linalg.qr(A)
    return Q * torch.where(R.diagonal(0, -2, -1) < 0, -1.0, 1.0)[..., None, :]


def _described(moments: Moments, rank: int, rng: np.random.Generator) -> Alignment:
    """Which moments the sessions share, and which changes of the latents those allow."""
    eye, count = torch.eye(rank), len(next(iter(moments.values())).values)
    each = turned_moments(moments, eye.expand(count, 1, -1, -1))

    def by_moment(rotations: Tensor) -> dict[str, Tensor]:
        """The squared change of the common moments, without what their noise would give."""
        moved = turned_moments(moments, rotations.expand(count, -1, -1, -1))
        changes = {name: moved[name] - each[name] for name in each}
        return {name: (x.mean(0) ** 2 - x.var(0) / count).sum(-1) for name, x in changes.items()}

    def changes(rotations: Tensor) -> Tensor:
        return torch.stack(list(by_moment(rotations).values())).sum(0)

    random = _orthonormal(to_tensor(rng.standard_normal((_STARTS, rank, rank))))
    shares: dict[str, float] = {}
    for name, change in by_moment(random).items():
        shares[moments[name].source] = shares.get(moments[name].source, 0) + float(change.mean())
    by = [name for name, share in shares.items() if share > _TOLD_APART**2]

    common = {name: m._replace(values=m.values.mean(0)[None]) for name, m in moments.items()}
    mean = _joined(each).mean(0)
    peaks = _peaks(common, mean, eye[None], rng)[0][0]
    twins = peaks[(changes(peaks) < _TOLD_APART**2) & ((peaks - eye).norm(dim=(1, 2)) > 1)]
    turns = rank > 1 and bool(changes(_easiest_turns(changes, rank)).max() < _TOLD_APART**2)
    found = {
        "turn": turns,
        "mirror": bool(torch.any(twins.det() < 0)),
        "exchange": not turns and bool(torch.any(twins.det() > 0)),
    }
    return Alignment(by=by, ambiguous=[name for name, is_so in found.items() if is_so])


def _easiest_turns(changes: Callable[[Tensor], Tensor], rank: int) -> Tensor:
    """Turns of up to a right angle, about the axis that changes the moments least."""
    rows, columns = np.triu_indices(rank, 1)
    planes = np.zeros((len(rows), rank, rank))
    planes[np.arange(len(rows)), rows, columns] = 1
    planes -= planes.mT
    small = 0.1 * (planes[:, None] + planes).reshape(-1, rank, rank)
    # The change is a quadratic form in a small turn, whose matrix follows from sums of two.
    sums = to_array(changes(to_tensor(expm(small)))).reshape(len(rows), -1)
    form = (sums - sums.diagonal() / 4 - sums.diagonal()[:, None] / 4) / 2
    axis = np.tensordot(np.linalg.eigh(form)[1][:, 0], planes, 1)
    angles = np.array([1 / 6, 1 / 4, 1 / 3, 1 / 2]) * math.pi / np.linalg.norm(axis, 2)
    return to_tensor(expm(angles[:, None, None] * axis))
