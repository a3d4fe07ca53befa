"""Finding a rate in Hz among a file's variables."""

import math

from connector.datasets.readers.columns import key_fits
from connector.datasets.sources import Table


def stated_period(arrays: Table, names: str, fastest: float = math.inf) -> tuple[str, float] | None:
    """The first lone number whose name fits the pattern `names`: that name, and one over it."""
    for key, value in arrays.items():
        is_rate = value.size == 1 and value.dtype.kind in "iuf" and key_fits(key, names)
        if is_rate and 0 < value.item() <= fastest:
            return key, 1 / float(value.item())
    return None
