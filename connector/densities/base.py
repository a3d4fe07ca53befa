"""What an estimator of p(x) must do."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from connector.model import Density
from connector.support import Array, Component, Context


class DensityEstimator(Component):
    """Step 2 of the method: from the recorded neurons' loadings to p(x)."""

    group: ClassVar[str] = "flow"

    @abstractmethod
    def fit(self, x: Array, context: Context) -> Density:
        """The density of the rows of `x` (neurons, columns)."""

    def fit_many(self, samples: Sequence[Array], context: Context) -> Sequence[Density]:
        """One density for each of several samples of the same shape."""
        return [self.fit(x, context.spawn(str(index))) for index, x in enumerate(samples)]

    def for_surrogates(self) -> "DensityEstimator":
        """The estimator of the null test, which fits twenty densities and needs only their
        modes."""
        return self
