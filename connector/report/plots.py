"""The look of every figure, and the panels that the report and the experiments share."""

import functools
import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.rcsetup import cycler
from numpy.typing import ArrayLike

from connector.analysis import Evidence, FixedPoint
from connector.report import _hosting
from connector.report._font import plain_font
from connector.support import Array, atomic

P = ParamSpec("P")
T = TypeVar("T")

COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#000000",
)
"""From the palettes of Okabe and Ito and of Tol, which colour-blind readers can tell apart."""
GREY = "#8a8a8a"
_MOST_POINTS, _SHADES, _DPI = 1500, 10, 120
_WIDER_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Arial Unicode MS", "Microsoft YaHei")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType, whose text a drawing program can edit.
    "text.parse_math": False,  # A user's label may hold dollar signs.
}
_MARKERS: dict[str, dict[str, Any]] = {
    "attractor": {"marker": "o", "color": "black", "markeredgecolor": "white", "markersize": 8},
    "saddle": {"marker": "X", "color": "black", "markeredgecolor": "white", "markersize": 8},
    "repeller": {"marker": "o", "color": "white", "markeredgecolor": "black", "markersize": 6},
}


def styled(function: Callable[P, T]) -> Callable[P, T]:
    """Run a drawing function in the project's style, whatever the caller's, and leave that be."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        style: Any = ["default", _STYLE | {"font.family": _fonts()}]
        with matplotlib.style.context(style), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph"
            )  # The report says so once: see `_undrawable`.
            return function(*args, **kwargs)

    return wrapper


@functools.cache
def _fonts() -> list[str]:
    """Matplotlib's own, and after it any installed one that has Chinese, Japanese and Korean."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [plain_font(), "DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]


def _undrawable(text: str) -> str:
    """The letters of a `text` that no font here has, and that figures therefore show as boxes."""
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in _fonts()]
    letters = (each for each in dict.fromkeys(text) if each.isprintable())
    return "".join(each for each in letters if not any(f.get_char_index(ord(each)) for f in fonts))


class _Figure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        styled(self.savefig)(content, format="png", dpi=100)
        return content.getvalue()


def panels(
    rows: int, columns: int, width: float = 2.9, height: float = 2.7, **shared: Any
) -> tuple[Figure, Array]:
    """A figure with a (rows, columns) array of axes, each about `width` × `height` inches."""
    if (host := _hosting.HOST.get()) is not None:
        return _hosting.panels_in(host, rows, columns, **shared)
    figure = _Figure(figsize=(columns * width, rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.locator_params(nbins=4)
    return figure, axes


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write the figure as PNG and PDF, and return the PNG's path."""
    return write_figure(rendered(figure), stem)


@styled
def rendered(figure: Figure) -> dict[str, Array]:
    """The bytes of the figure's files, by suffix."""
    # On its final canvas from the start, a figure measures each of its texts only once.
    engine = FigureCanvasAgg(figure).figure.get_layout_engine()
    figure.set_dpi(_DPI)
    if engine is not None:  # Lay it out once; each save would otherwise do so again.
        engine.execute(figure)
        figure.set_layout_engine(None)
    files = {}
    for suffix in ("png", "pdf"):
        content = io.BytesIO()
        figure.savefig(content, format=suffix, dpi=_DPI)
        files[suffix] = np.frombuffer(content.getvalue(), np.uint8)
    return files


def write_figure(files: dict[str, Array], stem: Path) -> Path:
    """Write a `rendered` figure, and return the PNG's path."""
    for suffix, content in files.items():
        with atomic(stem.with_name(f"{stem.name}.{suffix}")) as file:
            file.write(content.tobytes())
    return stem.with_name(f"{stem.name}.png")


def indexed(symbol: str, index: int) -> str:
    """`symbol` with the subscript `index + 1`, such as z₁."""
    return symbol + str(index + 1).translate(_SUBSCRIPTS)


def draw_field(
    ax: Axes,
    z: Array,
    velocity: Array,
    title: str,
    points: Sequence[FixedPoint] = (),
    top: float | None = None,
) -> None:
    """A flow field at the states `z`: arrows in the first two latents, or a curve for rank 1.

    Arrows grow with the square root of the speed, up to `top`, so that slow regions stay legible.
    """
    if z.shape[1] == 1:
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.plot(z[:, 0], velocity[:, 0], ".", markersize=3)
        ax.set(xlabel="z₁", ylabel="velocity (per τ)", title=title)
    else:
        speed = np.linalg.norm(velocity[:, :2], axis=1) / (top or top_speed(velocity))
        _draw_arrows(ax, z[:, :2], velocity[:, :2], np.nan_to_num(speed, nan=1).clip(max=1))
        ax.set(xlabel="z₁", ylabel="z₂", title=title)
    for point in points:
        where = (point.z[0], point.z[1] if len(point.z) > 1 else 0.0)
        ax.plot(*where, alpha=1.0 if point.exact else 0.4, **_MARKERS[point.stability])


def _draw_arrows(ax: Axes, z: Array, velocity: Array, speed: Array) -> None:
    """Arrows whose `speed` is from 0 to 1. Each shade is one path, which a PDF takes ten times as
    fast as it takes those of `quiver`."""
    span, length = np.ptp(z, axis=0) + 1e-12, 0.015 + 0.04 * np.sqrt(speed)
    heading = np.exp(1j * np.angle(velocity / span @ [1, 1j]))
    # Complex numbers, along the arrow and across it, in shares of the panel.
    tip, thickness = length[:, None] / 2, 0.0027 * np.minimum(length / 0.027, 1)[:, None]
    side = np.hstack([1j * thickness - tip, tip + thickness * np.array([-9 + 1j, -10 + 3j])])
    outline = heading[:, None] * np.hstack([side, tip, side[:, ::-1].conj()])
    corners = z[:, None] + span * np.dstack([outline.real, outline.imag])
    shade = np.round(speed * _SHADES) / _SHADES
    for level in np.unique(shade):
        path = Outline.make_compound_path_from_polys(corners[shade == level])
        colour = matplotlib.colormaps["cividis"](0.59 * (1 - level))
        ax.add_artist(PathPatch(path, facecolor=colour, linewidth=0, in_layout=False))
    ax.update_datalim(z)
    ax.autoscale_view()


def add_point_legend(figure: Figure) -> None:
    """The key to the marks of `draw_field`, below the panels."""
    marks = [Line2D([], [], linestyle="", label=name, **style) for name, style in _MARKERS.items()]
    figure.legend(handles=marks, loc="outside lower center", ncols=len(marks))


def top_speed(velocity: Array) -> float:
    """The speed at which a field's arrows and colours saturate."""
    return float(np.quantile(np.linalg.norm(velocity[:, :2], axis=1), 0.95)) + 1e-12


def draw_neurons(
    ax: Axes, M: Array, N: Array, component: int, labels: Array | None, symbol: str = "n"
) -> None:
    """n against m in one component, coloured by type."""
    m, n = M[:_MOST_POINTS, component], N[:_MOST_POINTS, component]
    types = np.zeros(len(m), dtype=int) if labels is None else labels[:_MOST_POINTS]
    dots: Any = {"markersize": 4, "markeredgewidth": 0, "alpha": 0.65}
    for label in np.unique(types):
        chosen = types == label
        ax.plot(m[chosen], n[chosen], ".", color=COLOURS[label], label=f"type {label}", **dots)
    ax.set(xlabel=indexed("m", component), ylabel=indexed(symbol, component))


def draw_evidence(ax: Axes, evidence: Evidence, score: str, label: str, colour: str) -> None:
    """One score against the number of types. Likelihoods are gains, ± the s.d. of the folds."""
    values = getattr(evidence, score)
    counts = np.arange(1, len(values) + 1)
    if values.ndim == 2:
        gains = values - values[0]
        ax.errorbar(
            counts, gains.mean(axis=1), gains.std(axis=1), marker="o", color=colour, label=label
        )
    else:
        unit = values[0] if score == "inertia" else 1
        ax.plot(counts, values / unit, "o-", color=colour, label=label)
    names = {
        "icl": "ICL gain (nats)",
        "log_likelihood": "log-likelihood gain (nats)",
        "silhouette": "silhouette",
        "inertia": "inertia (share of one type's)",
    }
    ax.set(xlabel="number of types", ylabel=names[score], xticks=range(1, 10))


def draw_index(
    ax: Axes, axes: Sequence[Array], values: Array, trajectories: Array, title: str
) -> Any:
    """An index in [−1, 1] over a grid, under averaged trajectories from blue (low) to red."""
    if len(axes) == 1:
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.plot(axes[0], values)
        ax.set(xlabel="z₁", ylabel="index", ylim=(-1.05, 1.05), title=title)
        return None
    ax.set_facecolor("#d9d9d9")
    image = ax.pcolormesh(*axes, values.T, cmap="PRGn", vmin=-1, vmax=1, rasterized=True)
    shades = matplotlib.colormaps["coolwarm"](np.linspace(0, 1, len(trajectories)))
    for path, shade in zip(trajectories, shades, strict=True):
        ax.plot(path[:, 0], path[:, 1], color="black", linewidth=2.6)
        ax.plot(path[:, 0], path[:, 1], color=shade, linewidth=1.6)
    ax.set(xlabel="z₁", ylabel="z₂", title=title)
    return image


def add_index_legend(figure: Figure, ax: Axes, grouped_by: str) -> None:
    """The key to a panel of `draw_index`, below the panels."""
    marks = (ax.lines[1], ax.lines[-1], Patch(color=ax.get_facecolor()))
    names = (f"average at low {grouped_by}", f"at high {grouped_by}", "not visited")
    figure.legend(marks, names, loc="outside lower center", ncols=3)


def draw_histograms(ax: Axes, samples: dict[str, Array], xlabel: str) -> None:
    """The densities of several samples, as outlines on common bins."""
    ends = np.array([np.quantile(values, [0.005, 0.995]) for values in samples.values()])
    low, high = ends.min(), ends.max()
    for (label, values), colour in zip(samples.items(), COLOURS, strict=False):
        edges = np.linspace(low, high + 1e-9, int(np.clip(len(values) ** 0.5 * 1.3, 8, 40)))
        density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
        ax.stairs(density, edges, label=label, color=colour, linewidth=1.4)
    ax.set(xlabel=xlabel, ylabel="density", ylim=(0, 1.3 * ax.get_ylim()[1]))  # Room for a legend.


def draw_matrix(ax: Axes, matrix: ArrayLike, labels: Sequence[str], title: str) -> None:
    """A matrix of dissimilarities with its values written in."""
    values = np.asarray(matrix)
    ax.imshow(values, cmap="cividis", vmin=0)
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if value < 0.55 * values.max() else "black"
        ax.text(column, row, f"{value:.2g}", ha="center", va="center", color=colour)
    ax.set_xticks(range(len(labels)), [label.partition(":")[0] for label in labels])
    ax.set_yticks(range(len(labels)), labels)
    ax.set_title(title)


@styled
def matrix_figure(matrix: ArrayLike, labels: Sequence[str]) -> Figure:
    """The figure of `connector-compare`."""
    side = 2.2 + 0.5 * len(labels)
    figure, axes = panels(1, 1, side + 0.07 * max(map(len, labels)), side)
    draw_matrix(axes[0, 0], matrix, labels, "Dissimilarity D(row, column)")
    axes[0, 0].set(xlabel="run", ylabel="run")
    return figure
