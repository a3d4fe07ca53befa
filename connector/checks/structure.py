"""What the recorded neurons show: one population, structure without groups, or separate types.

The evidence is the loadings (m, b) of the recorded neurons alone. Neurons drawn from a flow add
none, and n depends on the free choice of S.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import gammaln

from connector.analysis.cell_types import MOST_TYPES
from connector.densities.mixture import Mixture
from connector.densities.standardiser import Standardiser
from connector.model import LowRankRNN
from connector.support import Array, storable, subset

Finding = Literal["too few neurons", "one population", "structure without groups", "types"]

SIGNIFICANCE = 0.05
"""The customary level, and the least p that 19 controls can give."""
FEWEST_TO_TELL = 50
"""With fewer neurons even four clear types are hardly ever found, so finding none says nothing."""
_SMALLEST_SHARE = 0.08
"""Of the neurons, in a type. A smaller group is more likely the tail of a skewed population."""
_LEAST_DISTANCE = 2.8
"""Between two types' means, in their s.d. The two halves of one Gaussian are 2.65 apart."""
_CLEAR_GAIN = 6
"""In BIC or AIC: odds of 20 to 1."""
_TAIL_WEIGHTS = (1, 2, 3, 5, 10, 1000)
"""The degrees of freedom that one population may have. The last is a Gaussian."""
_MOST_NEURONS = 2000
"""With more, BIC would take every slight departure from one population for a type."""


@storable
@dataclass(frozen=True, eq=False)
class Structure:
    """The evidence for types among the recorded neurons."""

    neurons: int
    dimensions: int
    gains: Array
    """How much 1, 2, … types lower the BIC of one population; NaN if they are not separate."""
    directions_p: float | None = None
    """That the directions of the neurons' tuning are random; see `mixed_controls`."""
    fitted_p: float | None = None
    """The same for the fitted loadings, against directions that are drawn at random."""
    gain_p: float | None = None
    """That neurons without types would show as large a gain, where that was tested."""

    @classmethod
    def of(cls, points: Array, seed: int) -> "Structure":
        """What the neurons' `tuning` shows, before any control."""
        counts = range(2, MOST_TYPES + 1) if len(points) >= FEWEST_TO_TELL else ()
        return cls(len(points), points.shape[1], np.append(0.0, type_gains(points, counts, seed)))

    @property
    def best_count(self) -> int:
        """Of the counts that BIC clearly prefers to one, the fewest with nearly the best AIC.

        BIC is strict, as the question whether there are types at all needs. Asked how many, it
        merges neighbours: four types in 200 neurons come out as two on one draw in five.
        """
        weights = np.arange(len(self.gains)) * (self.dimensions + 1)
        relief = weights * (np.log(min(self.neurons, _MOST_NEURONS)) - 2)
        aic = np.where(self.gains > _CLEAR_GAIN, self.gains + relief, 0)
        return int(np.argmax(aic >= aic.max() - _CLEAR_GAIN)) + 1

    @property
    def supported(self) -> int:
        """`best_count` if it stands out from the controls, otherwise 1."""
        chance = any(p and p > SIGNIFICANCE for p in (self.directions_p, self.gain_p))
        return 1 if chance else self.best_count

    @property
    def finding(self) -> Finding:
        """The conclusion in a few words."""
        if self.neurons < FEWEST_TO_TELL:
            return "too few neurons"
        if self.supported > 1:
            return "types"
        ordered = all(p and p <= SIGNIFICANCE for p in (self.directions_p, self.fitted_p))
        return "structure without groups" if ordered else "one population"


def tuning(network: LowRankRNN) -> Array:
    """Each neuron's (m, b), without constant columns."""
    points = network.loadings[:, :-1]
    return points[:, np.ptp(points, axis=0) > 0]


def type_gains(points: Array, counts: Iterable[int], seed: int = 0) -> Array:
    """How much each count of separate, equally shaped types lowers the BIC of one population."""
    points = points[subset(len(points), _MOST_NEURONS, np.random.default_rng(seed))]
    u = _gaps_widened(Standardiser.of(points).whiten(points))
    one, gains = _one_population_likelihood(u), []
    for count in counts:
        mixture = Mixture.fit(u, count, seed, starts=3, tied=True)
        extra = (count - 1) * (u.shape[1] + 1)
        gain = 2 * (mixture.log_prob(u).sum() - one) - extra * np.log(len(u))
        gains.append(gain if _are_separate(mixture) else np.nan)
    return np.array(gains)


def p_value(statistics: Iterable[float]) -> float:
    """The share of the statistics that are at least the first, which is the recording's."""
    values = np.array(list(statistics))
    return float(np.mean(values >= values[0]))


def direction_clumping(points: Array) -> float:
    """How often two neurons point within about 20° of each other, once their directions are white.

    Lengths play no part, so heavy tails do not count as structure. Like ePAIRS, it sees
    populations that overlap and differ only in their covariance.
    """
    u = Standardiser.of(points).whiten(points)
    for _ in range(8):  # Tyler's estimate of the shape, which a few long vectors cannot bend.
        u /= np.linalg.norm(u, axis=1, keepdims=True) + 1e-12
        power, axes = np.linalg.eigh(u.T @ u)
        u = u @ axes / np.sqrt(power + 1e-12)
    u /= np.linalg.norm(u, axis=1, keepdims=True) + 1e-12
    return float(np.exp(8 * (u @ u.T - 1)).mean())


def _gaps_widened(u: Array) -> Array:
    """White points, stretched along directions that are flatter than a Gaussian.

    Whitening squeezes just the directions that part the groups, so k-means, which starts each
    mixture, would miss them. Two groups that hold a share f of the variance have an excess
    kurtosis of −2f², and that says how far to stretch. No gain in likelihood depends on it.
    """
    fourth, axes = np.linalg.eigh((np.sum(u**2, axis=1) * u.T) @ u / len(u))
    share = np.sqrt(np.clip((u.shape[1] + 2 - fourth) / 2, 0, 0.9))
    return u @ axes / np.sqrt(1 - share)


def _one_population_likelihood(u: Array) -> float:
    """The best log-likelihood of a Student-t distribution, by EM at each tail weight."""
    (count, width), freedoms = u.shape, np.array(_TAIL_WEIGHTS)[:, None]
    weights = np.ones((len(freedoms), count))
    for _ in range(30):
        total = weights.sum(axis=1)[:, None]
        centres = weights @ u / total
        away = u.T - centres[..., None]
        shapes = (weights[:, None] * away) @ away.mT / total[..., None] + 1e-6 * np.eye(width)
        distance = np.sum(np.linalg.inv(shapes) @ away * away, axis=1)
        weights = (freedoms + width) / (freedoms + distance)
    power = (freedoms + width) / 2
    peak = gammaln(power) - gammaln(freedoms / 2) - width / 2 * np.log(np.pi * freedoms)
    peak -= np.linalg.slogdet(shapes).logabsdet[:, None] / 2
    return float(np.sum(peak - power * np.log1p(distance / freedoms), axis=1).max())


def _are_separate(mixture: Mixture) -> bool:
    centres = mixture.means @ np.linalg.inv(mixture.roots[0]).T
    return bool(
        mixture.weights.min() >= _SMALLEST_SHARE and pdist(centres).min() >= _LEAST_DISTANCE
    )
