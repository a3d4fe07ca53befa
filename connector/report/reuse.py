"""Sparing the rendering of a figure that an earlier run drew just so.

Drawing is quick and rendering is slow. So a figure is known by all that it holds once drawn, and
no list of what it was drawn from can fall out of date.
"""

import hashlib
import io
import pickle
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.transforms import TransformNode

from connector.report import plots
from connector.support import Context, Memo

_STYLE = Path(plots.__file__).read_bytes()


def saving(figure: Figure, stem: Path, memo: Memo) -> Callable[[], Path]:
    """A call, which any process may make, that does what `save_figure` does through a cache."""
    if memo.folder is None:
        return partial(plots.save_figure, figure, stem)
    content = io.BytesIO()
    _Describer(content).dump((figure, _STYLE, matplotlib.__version__))
    return partial(_save, figure, stem, memo, hashlib.sha256(content.getvalue()).hexdigest())


def _save(figure: Figure, stem: Path, memo: Memo, digest: str) -> Path:
    files = Context(memo=memo).cached("figure", digest, lambda _: plots.rendered(figure))
    return plots.write_figure(files, stem)


class _Describer(pickle.Pickler):
    """Its output is only hashed, and never loaded."""

    def persistent_id(self, value: Any) -> bytes | None:
        # Pickle writes a shared string only once, and which are shared differs between processes.
        return ascii(value).encode() if type(value) is str else None

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, TransformNode):
            return NotImplemented
        # A transform lists its dependants by their addresses, which differ from run to run.
        return type(value), (), vars(value) | {"_parents": None}
