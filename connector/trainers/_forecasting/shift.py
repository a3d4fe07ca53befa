"""Between a network with a force on its latents, as it is fitted, and the plain one of Eq. 2.

A force C u + c moves z by C v + c, since v filters u just as z filters its drive. So the latents
z − C v − c obey Eq. 2 without it, if B and d take over its part of the potentials.
"""

from typing import NamedTuple

import numpy as np

from connector.model import LowRankRNN
from connector.model._dynamics import TensorNetwork
from connector.support import Array, Context, to_array
from connector.trainers._forecasting.prepared import InputScale


class Shift(NamedTuple):
    """The fitted latents are the plain network's plus v `C` + `c`."""

    C: Array
    c: Array

    @classmethod
    def of_force(cls, direct: Array, constant: Array, scale: InputScale) -> "Shift":
        """That of a force which is `direct` on the scaled inputs, plus a `constant`."""
        C = direct / scale.u_sd[:, None]
        return cls(C, constant - scale.u_mean @ C)

    def force(self, scale: InputScale) -> tuple[Array, Array]:
        """The inverse of `of_force`."""
        return self.C * np.nan_to_num(scale.u_sd, posinf=0)[:, None], self.c + scale.u_mean @ self.C

    def plain(self, fitted: TensorNetwork, scale: InputScale) -> LowRankRNN:
        """The `fitted` network without its force, and for inputs in their own unit."""
        M, N, B, d = map(to_array, fitted[:4])
        B = B / scale.v_sd
        d = d - B @ scale.v_mean + M @ self.c
        return LowRankRNN(M, N, B + M @ self.C.T, d, fitted.alpha, fitted.activation)

    def fitted(self, plain: LowRankRNN, scale: InputScale, context: Context) -> TensorNetwork:
        """The inverse of `plain`."""
        B = plain.B - plain.M @ self.C.T
        d = plain.d + B @ scale.v_mean - plain.M @ self.c
        weights = plain.M, plain.N, B * np.nan_to_num(scale.v_sd, posinf=0), d
        return TensorNetwork.of(LowRankRNN(*weights, plain.alpha, plain.activation), context)
