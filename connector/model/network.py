"""The low-rank recurrent network. True, fitted and sampled networks are all of this type."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from connector.errors import DataError, suggest
from connector.model.activations import ACTIVATIONS
from connector.support import CPU, Array, blocks, by_columns, storable, to_array, to_tensor


def filter_inputs(u: Array, alpha: float) -> Array:
    """v_t = v_{t−1} + α (u_t − v_{t−1}) with v_{−1} = 0 (Eq. 16).

    Args:
        u: Inputs (trials, time, inputs).

    Returns:
        v, of the same shape.

    Examples:
        >>> filter_inputs(np.ones((1, 3, 1)), alpha=0.5).ravel().tolist()
        [0.5, 0.75, 0.875]
    """
    v = alpha * np.asarray(u, dtype=np.float64)
    for t in range(1, v.shape[1]) if v.size else ():
        v[:, t] += (1 - alpha) * v[:, t - 1]
    return v


def _late(u: Array, bins: int) -> Array:
    """Inputs (trials, time, inputs) as they arrive so many `bins` later."""
    return np.pad(u, [(0, 0), (bins, 0), (0, 0)])[:, : u.shape[1]] if bins else u


def unfiltered(v: Array, alpha: float) -> Array:
    """The inverse of `filter_inputs`."""
    return (v + (alpha - 1) * np.pad(v, [(0, 0), (1, 0), (0, 0)])[:, :-1]) / alpha


def next_inputs(v: Array, alpha: float) -> Array:
    """u_{t+1} at each t, recovered from the filtered inputs. A trial's last bin means nothing."""
    return np.roll(unfiltered(v, alpha), -1, axis=1)


def augment(z: Array, v: Array) -> Array:
    """The state y = (z, v, 1), whose product with loadings x = (m, b, d) is a potential."""
    return np.concatenate([z, v, np.ones((*z.shape[:-1], 1))], axis=-1)


@storable
@dataclass(frozen=True, eq=False, init=False)
class LowRankRNN:
    """A network of K neurons with connectivity M Nᵀ / K.

        r_t     = φ(M z_t + B v_t + d)               (Eq. 3)
        z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K)        (Eq. 2)

    `M` and `N` are (neurons, rank), `B` is (neurons, inputs) and `d` is (neurons,). Methods take
    latents `z` (..., rank) and filtered inputs `v` (..., inputs), which default to zero.

    Examples:
        With n = 2 m the origin is unstable, and the latent settles where z = 2 tanh(z).

        >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
        >>> z = network.simulate([0.1], steps=200)
        >>> z.shape, round(float(z[0, -1, 0]), 2)
        ((1, 200, 1), 1.92)
    """

    M: Array
    N: Array
    B: Array
    d: Array
    alpha: float
    activation: str
    _precision: ClassVar[torch.dtype] = torch.float64

    def __init__(
        self,
        M: ArrayLike,
        N: ArrayLike,
        B: ArrayLike | None = None,
        d: ArrayLike | None = None,
        alpha: float = 0.1,
        activation: str = "tanh",
    ) -> None:
        rows = np.shape(M)[:1]
        B = np.zeros((*rows, 0)) if B is None else B
        given = {"M": M, "N": N, "B": B, "d": np.zeros(rows) if d is None else d}
        for name, value in given.items():
            object.__setattr__(self, name, np.ascontiguousarray(value, dtype=np.float64))
            if not np.isfinite(getattr(self, name)).all():
                raise DataError(f"The network's {name} holds NaN or infinities.")
        object.__setattr__(self, "alpha", float(alpha))
        object.__setattr__(self, "activation", str(activation))
        self._check()

    def _check(self) -> None:
        M, N, B, d = self.M, self.N, self.B, self.d
        matrices = M.ndim == B.ndim == 2 and M.size > 0
        if not (matrices and N.shape == M.shape and d.shape == B.shape[:1] == M.shape[:1]):
            raise DataError(
                "A network needs M and N of shape (neurons, rank), B (neurons, inputs) and "
                f"d (neurons,), not {M.shape}, {N.shape}, {B.shape} and {d.shape}."
            )
        if not 0 < self.alpha <= 1:
            raise DataError(f"alpha={self.alpha} is not allowed: use a value in (0, 1].")
        if self.activation not in ACTIVATIONS:
            hint = suggest(self.activation, ACTIVATIONS)
            raise DataError(f"activation={self.activation} is not known. {hint}")

    @classmethod
    def from_loadings(cls, X: Array, N: Array, alpha: float, activation: str) -> "LowRankRNN":
        """The network whose neurons have the rows x = (m, b, d) of `X`."""
        rank = N.shape[1]
        return cls(X[:, :rank], N, X[:, rank:-1], X[:, -1], alpha, activation)

    @property
    def size(self) -> int:
        """The number of neurons, K."""
        return len(self.M)

    @property
    def rank(self) -> int:
        """The number of latents."""
        return int(self.M.shape[1])

    @property
    def n_inputs(self) -> int:
        """The number of input channels."""
        return int(self.B.shape[1])

    @property
    def loadings(self) -> Array:
        """X = [M, B, d], of shape (neurons, rank + inputs + 1)."""
        return np.column_stack([self.M, self.B, self.d])

    @property
    def _closed(self) -> "LowRankRNN":
        """A network whose first neurons are these, and which has all that make their field."""
        return self

    def as_arrays(self) -> dict[str, Any]:
        """The network under the keys of `lrrnn.npz` and `sample.npz`."""
        return dict(vars(self))

    def roughly(self) -> "LowRankRNN":
        """Work out the rates in single precision, which is three times as fast.

        Returns:
            The same network, for probes, scores and pictures. It is too rough for fixed points.

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.roughly().velocity([0.5]).round(2).tolist()
            [0.42]
        """
        return _Rough(**vars(self))

    def rates(self, z: ArrayLike, v: ArrayLike | None = None) -> Array:
        """φ(M z + B v + d) (Eq. 3).

        Returns:
            The rates (..., neurons).

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.rates([0.5]).round(2).tolist()
            [0.46, -0.46]
        """
        return self._map_rates(z, v, lambda r: r)

    def velocity(self, z: ArrayLike, v: ArrayLike | None = None) -> Array:
        """−z + Nᵀ r / K, the right-hand side of Eq. 2.

        Returns:
            The change of z in one time constant, (..., rank).

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.velocity([[0.5], [3.0]]).round(2).tolist()
            [[0.42], [-1.01]]
        """
        N = by_columns(self._tensor(self.N / self.size))
        return self._map_rates(z, v, lambda r: r @ N) - np.asarray(z)

    def jacobian(self, z: ArrayLike, v: ArrayLike | None = None) -> Array:
        """∂velocity/∂z = −I + Nᵀ diag(φ′) M / K.

        Returns:
            One matrix for each state, (..., rank, rank).

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.jacobian([0.0]).round(6).tolist()
            [[1.0]]
        """
        products = (self.N[:, :, None] * self.M[:, None]).reshape(self.size, -1)
        pairs = by_columns(self._tensor(products / self.size))
        slope = ACTIVATIONS[self.activation].slope
        flat = self._map_rates(z, v, lambda r: slope(r) @ pairs)
        return flat.reshape(*flat.shape[:-1], self.rank, self.rank) - np.eye(self.rank)

    def simulate(
        self,
        first: ArrayLike,
        steps: int | None = None,
        v: ArrayLike | None = None,
        *,
        force: ArrayLike | None = None,
        device: torch.device = CPU,
    ) -> Array:
        """Step Eq. 2 forward from the `first` states (trials, rank).

        Args:
            steps: The number of states. It defaults to the length of `v`.
            v: Filtered inputs (trials, time, inputs); see `filter_inputs`.
            force: A term added to the velocity, (trials, time, rank) or broadcastable to it.

        Returns:
            The latents (trials, time, rank), the first states included.

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.simulate([[0.1], [-0.1]], steps=200)[:, -1].round(2).tolist()
            [[1.92], [-1.92]]
        """
        z = self._tensor(np.atleast_2d(first), device)
        if v is not None:
            steps = steps or np.shape(v)[-2]
            v = np.asarray(v)[..., :steps, :]
        if not steps:
            raise DataError("simulate needs `steps`, or filtered inputs `v` to take it from.")
        y = self._tensor(self._states(np.zeros((len(z), steps, z.shape[1])), v), device)
        latents = y[..., : self.rank]
        push = self._tensor(np.broadcast_to(0.0 if force is None else force, latents.shape), device)
        X, N = self._tensor(self.loadings.T, device), self._tensor(self.N.T / self.size, device).T
        phi, latents[:, 0] = ACTIVATIONS[self.activation].phi, z
        for rows in blocks(len(z), self.size):
            y_at, z_at, push_at = (each[rows].unbind(1) for each in (y, latents, push))
            for t in range(steps - 1):
                drive = torch.addmm(push_at[t], phi(y_at[t] @ X), N)
                torch.lerp(z_at[t], drive, self.alpha, out=z_at[t + 1])
        return to_array(latents)

    def change_basis(self, A: Array) -> "LowRankRNN":
        """Restate the network in latents z′ = A z, for `A` of shape (rank, rank).

        Returns:
            The network with m′ = A⁻ᵀ m and n′ = A n (Eq. 5). Its rates are the same.

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.change_basis(np.array([[2.0]])).rates([1.0]).round(2).tolist()
            [0.46, -0.46]
        """
        return replace(self, M=self.M @ np.linalg.inv(A), N=self.N @ np.transpose(A))

    def isolate(self, neurons: ArrayLike | slice) -> "LowRankRNN":
        """Take some neurons, by index or by a mask (neurons,), as a circuit of their own.

        Returns:
            Their network, whose sum is therefore over 1/K_p (Eq. 88).

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.isolate([0]).velocity([0.5]).round(2).tolist()
            [0.42]
        """
        rows: Any = neurons
        return replace(self, M=self.M[rows], N=self.N[rows], B=self.B[rows], d=self.d[rows])

    def clamp(self, neurons: ArrayLike, potential: ArrayLike = 0.0) -> "LowRankRNN":
        """Hold some neurons, by index or by a mask, at `potential`; the paper silences at zero.

        Returns:
            A network of the same size (Eq. 84). A clamped neuron still adds n φ(potential), and the
            sum keeps its 1/K.

        Examples:
            >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
            >>> network.clamp([0]).velocity([0.5]).round(2).tolist()
            [-0.04]
        """
        rows = np.asarray(neurons) if np.size(neurons) else np.zeros(0, dtype=int)
        M, B, d = self.M.copy(), self.B.copy(), self.d.copy()
        M[rows], B[rows], d[rows] = 0.0, 0.0, potential
        return replace(self, M=M, B=B, d=d)

    def checked_inputs(self, inputs: ArrayLike) -> Array:
        """A user's new `inputs` as (trials, time, inputs); one trial may lack its first axis."""
        u, count = np.asarray(inputs, dtype=float), self.n_inputs
        u = u[None] if u.ndim == 2 else u
        if u.ndim != 3 or u.shape[2] != count or 0 in u.shape[:2] or not np.isfinite(u).all():
            raise DataError(
                f"New inputs must be finite, and (trials, time, {count}) or (time, {count}) as the "
                f"fit's are. Their shape is {np.shape(inputs)}."
            )
        return u

    def _tensor(self, values: ArrayLike, device: torch.device = CPU) -> Tensor:
        return to_tensor(values, device, self._precision)

    def _states(self, z: ArrayLike, v: ArrayLike | None) -> Array:
        z = np.asarray(z, dtype=np.float64)
        v = np.zeros(self.n_inputs) if v is None else np.asarray(v)
        if z.shape[-1:] != (self.rank,) or v.shape[-1:] != (self.n_inputs,):
            raise DataError(
                f"This network has {self.rank} latents and {self.n_inputs} inputs, which must be "
                f"the last axes of z and v; their shapes are {z.shape} and {v.shape}."
            )
        return augment(z, np.broadcast_to(v, (*z.shape[:-1], self.n_inputs)))

    def _map_rates(
        self, z: ArrayLike, v: ArrayLike | None, function: Callable[[Tensor], Tensor]
    ) -> Array:
        """`function` of the rates, a block of states at a time so that memory stays small."""
        states = self._states(z, v)
        y, X = self._tensor(states.reshape(-1, states.shape[-1])), self._tensor(self.loadings.T)
        phi = ACTIVATIONS[self.activation].phi
        values = np.empty((len(y), function(phi(y[:0] @ X)).shape[1]))
        for rows in blocks(len(y), self.size):
            values[rows] = function(phi(y[rows] @ X)).numpy()
        return values.reshape(*states.shape[:-1], values.shape[-1])


class _Rough(LowRankRNN):
    _precision = torch.float32
