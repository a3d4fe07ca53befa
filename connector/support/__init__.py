"""What every other folder needs, and that knows nothing of neurons: arrays, files, optimisers."""

from connector.support.arrays import (
    CPU,
    Array,
    Seed,
    blocks,
    by_columns,
    grid,
    matrix_root,
    quantile_groups,
    r_squared,
    small_batches,
    solve,
    subset,
    to_array,
    to_double,
    to_tensor,
)
from connector.support.axes import eigenpairs, leading, random_rotation
from connector.support.component import Component
from connector.support.context import Context, Memo, Monitor, resolve_device
from connector.support.labels import find_label, having, spelling
from connector.support.limits import MAX_INPUTS, MAX_SAMPLE_SIZE, MAX_VALUES, check_shape
from connector.support.reprs import duration, short_repr
from connector.support.storage import atomic, fingerprint, plain, storable, write_text
from connector.support.training import draw_indices, draw_normal, minimise
