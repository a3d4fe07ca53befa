"""The largest sizes accepted. They are checked before anything of that size is allocated."""

import math
from collections.abc import Sequence

from connector.errors import LimitError

MAX_VALUES = 2_000_000_000
"""Values in one recording or array (trials × time × neurons): 8 GB in single precision."""
MAX_RANK = 32
MAX_INPUTS = 64
MAX_K = 100_000
MAX_SAMPLE_SIZE = 10_000_000


def check_shape(shape: Sequence[float], what: str) -> None:
    """Refuse an array of this shape if it would hold more than `MAX_VALUES` values."""
    if math.prod(shape) > MAX_VALUES:
        sizes = " × ".join(f"{size:,.0f}" for size in shape)
        raise LimitError(
            f"{what} would hold {sizes} values, past the limit of {MAX_VALUES:,}. "
            "Use fewer trials or neurons, or wider bins."
        )
