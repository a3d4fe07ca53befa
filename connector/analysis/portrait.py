"""Naming a network's dynamics, from what it does at the states that the recording visited."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from connector.analysis.dynamics import fixed_points
from connector.analysis.manifolds import Manifold, trace_line, trace_ring
from connector.model import LowRankRNN, Paths, whitening_basis
from connector.model._figures import DynamicsKind
from connector.model.measured import _kicks
from connector.support import Array, matrix_root, subset

_STATES, _PROBES = 4000, 100
"""Visited states: those that stand for all, and those that are run on to see where they end."""
_RUN, _ORBIT, _MOST_STEPS = 60, 300, 3000
"""Time constants in such a run and in the one that times a cycle, and the most steps of either."""
_MOST_TURNING_STEPS = 20_000
"""A slow rotation is run for longer, since it takes several turns to tell a cycle from a spiral."""
_NEAR = 0.35
"""Two states are near within this share of the visited states' root mean square radius."""
_NEARLY_ALL, _RAREST = 0.8, 0.03
"""Of the visited states: those that a description must account for, and the fewest that make an
attractor count."""
_DRIVEN = 0.9
"""The inputs explain the activity if they alone give this share of the potentials' variance."""
_SLOW_RING, _SLOW_LINE = 0.25, 0.1
"""The most drift, as a share of the pull. Any point attractor has a slowest direction, so a line
must be slower than a ring, whose closing is evidence in itself."""
_SQUEEZE = 0.255
"""The most that the drift may squeeze states, as a share of the pull. The chance wells of a ring
network of 1,000 neurons reach 0.24, and the wells of the quadstable network 0.33, or
0.27 in a fit of few trials."""
_GATHERED, _GATHERED_IN_NOISE = 0.6, 1 / 3
"""The most that late states may sit where the drift squeezes: 0 for any place, and 1 for a typical
well. Without noise, states gather even in chance wells. With it, they mostly ignore those:
real head-direction cells give 0.1 to 0.35, and an angle that is pulled to three places 0.7."""
_FOLLOWS_WELLS = 0.6
"""Inputs keep knocking states out of their wells, so half of that gathering counts too if the
states' unevenness round a ring has this correlation with the squeeze. Real head-direction cells
give up to 0.45, and the quadstable network under pulses 0.7 or more."""
_TURNING = 0.1
"""Radians in a time constant. A ring that turns one way this fast is a cycle, as is a slower one
that goes all the way round within a trial."""
_LEAST_KEPT = 0.3
"""Latents that keep less of their state from one bin to the next have no dynamics to name."""
_LEAST_TURN = np.pi / 2
"""A rotation turns by this much before it has decayed or the trial has ended."""


@dataclass(frozen=True, eq=False)
class Portrait:
    """The kind of a network's dynamics, with its figures. Times are in time constants."""

    kind: DynamicsKind
    count: int | None = None
    """Of `points`."""
    drift: float | None = None
    """The median speed along a `ring`, in radians, or along a `line`, in half lengths."""
    pull: float | None = None
    """The rate at which a state returns to that ring or line."""
    period: float | None = None
    """Of a `cycle`, or of the strongest `rotation`."""
    states: Array | None = None
    """The attractors, or states along the ring, the line or one turn of the cycle, (·, rank)."""
    speeds: Array | None = None
    """The signed drift at those states of a ring or line."""
    plane: Array | None = None
    """Two vectors (2, rank) that span the plane of the strongest rotation."""

    @property
    def name(self) -> str:
        """Such as "ring" or "4 points". Two fits find the same if they have the same name."""
        if self.count is None:
            return self.kind
        return "1 point" if self.count == 1 else f"{self.count} points"


def portrait_of(network: LowRankRNN, paths: Paths, held: Array) -> Portrait:
    """What a network does under the `held` filtered input, where these `paths` went.

    Returns:
        The first kind that fits, of those in the order below.
    """
    A = whitening_basis(network.M)
    seen = _Seen(network.change_basis(A), paths.change_basis(A), held)
    kinds = (seen.driven, seen.ring, seen.cycle, seen.spiral, seen.line, seen.points)
    found = next(filter(None, (kind() for kind in kinds)), Portrait("unclear"))
    back = np.linalg.inv(A).T
    states, plane = (None if rows is None else rows @ back for rows in (found.states, found.plane))
    return replace(found, states=states, plane=plane)


def _linear_part(network: LowRankRNN, z: Array, v: Array) -> Array:
    """The Jacobian (rank, rank) of the linear field that is nearest the network's at `z`, `v`."""
    design = np.column_stack([z - z.mean(axis=0), v, np.ones(len(z))])
    return np.linalg.lstsq(design, network.velocity(z, v), 1e-7)[0][: network.rank].T


class _Seen:
    """A network at its visited states, in latents whose distances are those of the potentials."""

    def __init__(self, network: LowRankRNN, paths: Paths, held: Array) -> None:
        self.network, self.held, valid, lengths = network, held, paths.valid, paths.lengths
        rows = subset(int(valid.sum()), _STATES, np.random.default_rng(0))
        self.z, self.v = paths.z[valid][rows], paths.v[valid][rows]
        late = rows[(2 * np.arange(valid.shape[1]) >= lengths[:, None] - 1)[valid][rows]]
        self.late = paths.z[valid][late]
        self.last = paths.z[np.arange(len(lengths)), lengths - 1]
        self.duration = float(self.network.alpha * np.median(lengths))
        self.reach = _NEAR * np.sqrt(self.z.var(axis=0).sum()) + 1e-30
        # Noise counts if it takes the paths about that far from the network's own in a trial.
        some = paths.take(np.arange(min(len(lengths), _STATES // paths.z.shape[1] + 1)))
        kicks = _kicks(network.roughly(), some) * some.valid[:, 1:, None]
        self.noisy = np.mean(np.sum(kicks.sum(axis=1) ** 2, axis=1)) > self.reach**2
        self.kicks = None
        if self.noisy:
            before = np.concatenate([paths.z[:, :1], paths.z[:, :-1]], axis=1)[valid][late]
            moved = before + network.alpha * network.velocity(before, paths.v[valid][late])
            self.kicks = moved - self.late

    @cached_property
    def runs(self) -> Array:
        """Runs without noise from visited states, (probes, steps, rank)."""
        return self.run(self.z[subset(len(self.z), _PROBES, np.random.default_rng(0))], _RUN, 4)

    @cached_property
    def loop(self) -> Manifold | None:
        """Any closed curve that the network holds, whether it is a ring or a chain of wells."""
        return trace_ring(self.network, self.held, self.z, self.late, self.kicks)

    @cached_property
    def slopes(self) -> Array:
        """The field's linear part over the visited states."""
        return _linear_part(self.network.roughly(), self.z, self.v)

    @cached_property
    def share_of_inputs(self) -> float:
        """The share of the potentials' variance that a regression on the inputs explains."""
        weights = self.network.loadings[:, :-1]  # Their root gives the potentials' distances.
        h = np.hstack([self.z, self.v]) @ matrix_root(weights.T @ weights)
        h, v = h - h.mean(axis=0), self.v - self.v.mean(axis=0)
        return float(np.sum((v @ np.linalg.lstsq(v, h, 1e-7)[0]) ** 2) / (np.sum(h**2) + 1e-30))

    def run(self, first: Array, time: float, turns: int) -> Array:
        """The second half of runs of this many time constants, or `turns` if those take longer."""
        period = (self.rotation() or Portrait("unclear")).period or 0
        steps = min(round(time / self.network.alpha), _MOST_STEPS)
        steps = max(steps, min(round(turns * period / self.network.alpha), _MOST_TURNING_STEPS))
        v = np.broadcast_to(self.held, (len(first), steps, len(self.held)))
        far = 1e3 * np.abs(self.z).max()  # An unbounded φ can overflow.
        z = self.network.roughly().simulate(first, v=v)[:, steps // 2 :]
        return np.nan_to_num(z, nan=far).clip(-far, far)

    def near(self, states: Array, others: Array) -> Array:
        """Mask of the `states` that are near any of the `others`."""
        return KDTree(others).query(states)[0] < self.reach

    def driven(self) -> Portrait | None:
        return Portrait("driven") if self.share_of_inputs > _DRIVEN else None

    def ring(self) -> Portrait | None:
        if self.loop is None:
            return None
        speed = abs(np.median(self.loop.drift))
        goes_round = speed * self.duration > 2 * np.pi and np.ptp(np.sign(self.loop.drift)) == 0
        if speed > _TURNING or goes_round:
            return None
        return self._if_slow("ring", self.loop, _SLOW_RING)

    def line(self) -> Portrait | None:
        line = (
            None
            if self.loop
            else trace_line(self.network, self.held, self.z, self.late, self.kicks)
        )
        return None if line is None else self._if_slow("line", line, _SLOW_LINE)

    def _if_slow(self, kind: DynamicsKind, curve: Manifold, slow: float) -> Portrait | None:
        """The curve as an attractor, unless it drifts too fast or is a chain of separate wells."""
        drift, squeeze = float(np.median(np.abs(curve.drift))), np.sqrt(np.mean(curve.squeeze**2))
        gathered = (curve.occupancy - curve.occupancy.mean()) @ curve.squeeze / (squeeze + 1e-30)
        deep = squeeze / (_SQUEEZE * curve.pull + 1e-30)
        if self.noisy:  # Its field is rough, so the curve is judged by the states alone.
            wells = gathered > _GATHERED_IN_NOISE
            if kind == "ring" and gathered > _GATHERED_IN_NOISE / 2:
                wells |= np.corrcoef(curve.occupancy, curve.squeeze)[0, 1] > _FOLLOWS_WELLS
        else:
            wells = deep > 1 or (deep > 0.5 and gathered > _GATHERED)
        if wells or drift >= slow * curve.pull:
            return None
        return Portrait(kind, drift=drift, pull=curve.pull, states=curve.states, speeds=curve.drift)

    def cycle(self) -> Portrait | None:
        """An orbit that the runs keep to, that the trials cover, and that they end on."""
        size = np.sqrt(self.runs.var(axis=1).sum(axis=1))
        if np.mean(size > self.reach) < _NEARLY_ALL:
            return None
        orbit = self.run(self.runs[[np.argsort(size)[len(size) // 2]], -1], _ORBIT, 8)[0]
        kept, ended = self.near(self.runs[:, -1], orbit), self.near(self.last, orbit)
        covered = self.near(orbit, self.z)
        if min(kept.mean(), covered.mean()) < _NEARLY_ALL or ended.mean() < 0.5:
            return None
        centred = orbit - orbit.mean(axis=0)
        leading = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
        upwards = np.flatnonzero((leading[:-1] < 0) & (leading[1:] >= 0))
        if len(upwards) < 2 or leading[len(leading) // 2 :].std() < self.reach:  # It died down.
            return None
        period = float(np.diff(upwards).mean() * self.network.alpha)
        turn = orbit[np.unique(np.linspace(upwards[-2], upwards[-1], _PROBES).astype(int))]
        if not self.near(turn[:1], turn[-1:])[0]:  # It never repeats, as where two rotations mix.
            return None
        return Portrait("cycle", period=period, states=turn)

    def spiral(self) -> Portrait | None:
        """The `rotation`, unless the states rest in several wells and only hop between those."""
        if (rotation := self.rotation()) is None:
            return None
        wells = self.points()
        if wells is None or wells.states is None or len(wells.states) < 2:
            return rotation
        return None if self.near(self.late, wells.states).mean() > _NEARLY_ALL else rotation

    def rotation(self) -> Portrait | None:
        """Modes of the field's linear part that turn, and that hold most of the variance."""
        network, centred = self.network, self.z - self.z.mean(axis=0)
        steps, modes = np.linalg.eig(np.eye(network.rank) + network.alpha * self.slopes)
        rates = np.log(steps.astype(complex) + 1e-12) / network.alpha
        lasts = np.minimum(2 / (np.abs(rates.real) + 1e-12), self.duration)
        turns = (steps.imag != 0) & (steps.real > 0) & (np.abs(rates.imag) * lasts > _LEAST_TURN)
        both = np.hstack([modes.real[:, turns], modes.imag[:, turns]])
        planes = np.linalg.svd(both)[0][:, : turns.sum()]
        if 2 * np.sum((centred @ planes) ** 2) <= np.sum(centred**2):
            return None
        # The one that moves the states most. A slow pair of modes can have any variance.
        sizes = np.std(centred @ np.linalg.pinv(modes).T, axis=0)
        strongest = np.argmax(turns * sizes * np.minimum(np.abs(rates.imag) * lasts, 2 * np.pi))
        period, mode = float(2 * np.pi / abs(rates.imag[strongest])), modes[:, strongest]
        return Portrait("rotation", period=period, plane=np.array([mode.real, mode.imag]))

    def points(self) -> Portrait | None:
        """Attractors among the visited states, at which nearly all of those end."""
        ends = self.runs[:, -1]
        found = fixed_points(self.network, np.vstack([ends, self.z[:20]]), self.held)
        stable = [point for point in found if point.exact and point.stability == "attractor"]
        if not stable:
            return None
        places = np.array([point.z for point in stable])
        distance, nearest = KDTree(places).query(ends)
        share = np.bincount(nearest, distance < self.reach, len(places)) / len(ends)
        reached = (share >= _RAREST) & self.near(places, self.z)
        if share[reached].sum() < _NEARLY_ALL:
            return None
        rates = stable[share.argmax()].eigenvalues
        # Inputs may act through the latents too, if those forget about as fast as a neuron does.
        if reached.sum() == 1 and rates.real.max() < -0.5 and self.share_of_inputs > 0.5:
            return Portrait("driven")
        if reached.sum() == 1 and np.abs(1 + self.network.alpha * rates).max() < _LEAST_KEPT:
            return None
        return Portrait("points", count=int(reached.sum()), states=places[reached])
