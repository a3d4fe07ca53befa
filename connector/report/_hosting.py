"""Drawing a figure's panels into axes that belong to a user's own figure."""

from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connector.errors import ConfigError
from connector.support import Array

HOST: ContextVar[list[Axes] | None] = ContextVar("host", default=None)
"""The axes that the figure which is being drawn is to use."""


def panels_in(host: list[Axes], rows: int, columns: int, **shared: Any) -> tuple[Figure, Array]:
    """As `panels`. A single one of the `host` becomes the first, and shares its place."""
    first, count = host[0], rows * columns
    if len(host) == 1 and count > 1 and (place := first.get_subplotspec()) is not None:
        ratios = {key: value for key, value in shared.items() if key.endswith("ratios")}
        grid = place.subgridspec(rows, columns, **ratios)
        first.set_subplotspec(grid[0])
        host = [first, *(first.figure.add_subplot(grid[i]) for i in range(1, count))]
    if len(host) != count:
        raise ConfigError(f"This figure has {count} panels. Give as many axes, or one subplot.")
    for ax in host[1:]:
        if shared.get("sharex") is True:
            ax.sharex(first)
        if shared.get("sharey") is True:
            ax.sharey(first)
    guest: Any = _Guest(host)
    return guest, np.array(host, dtype=object).reshape(rows, columns)


class _Guest:
    """Stands for the figure, and keeps what would span all of that to the axes that it was lent."""

    def __init__(self, axes: list[Axes]) -> None:
        self.axes, self.colorbar = axes, axes[0].figure.colorbar

    def legend(self, *entries: Any, **look: Any) -> None:
        handles = look.pop("handles", None)
        labelled = (ax.get_legend_handles_labels() for ax in self.axes)
        found = {name: handle for own in labelled for handle, name in zip(*own, strict=True)}
        entries = entries or ((handles, [h.get_label() for h in handles]) if handles else ())
        self.axes[0].legend(*entries or (list(found.values()), list(found)), fontsize="small")

    def supxlabel(self, text: str, **look: Any) -> None:
        self.axes[-1].set_xlabel(text, **look)

    def supylabel(self, text: str, **look: Any) -> None:
        self.axes[0].set_ylabel(text, **look)
