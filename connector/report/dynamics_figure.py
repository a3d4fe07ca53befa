"""The report's figure of the dynamics that were found: points, a ring, a line, a cycle, a
rotation."""

import numpy as np
from matplotlib.axes import Axes

from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned, input_note, time_axis
from connector.report.planes import Plane, centred
from connector.report.plots import COLOURS, GREY, panels
from connector.support import Array, subset

_DOTS, _RUNS, _MOST_STEPS = 3000, 16, 10_000
_RUN = 8
"""The fewest time constants in a drawn run: too few to drift far along a ring or a line."""
_CAPTIONS = {
    "points": "The black dots are the attractors.",
    "ring": (
        "The black curve is the ring, and the right panel has the drift along it. An ideal ring "
        "has none."
    ),
    "line": (
        "The black curve is the line, and the right panel has the drift along it. An ideal line "
        "has none."
    ),
    "cycle": "The black curve is the cycle, and the bar on the right is one period.",
    "rotation": (
        "The plane is that of the strongest rotation, and the bar on the right is its period."
    ),
}


def dynamics(found: RunRecord) -> Captioned:
    """The visited states with runs of the network, beside the drift or one run in time."""
    network, paths, shape = found.fit.network, found.fit.paths, found.metrics["dynamics"]
    named, rng = found.metrics["findings"]["dynamics"], np.random.default_rng(0)
    kind, visited = named["kind"], paths.z[paths.valid]
    visited = visited[subset(len(visited), _DOTS, rng)]
    states = shape["states"] if kind == shape["kind"] else None
    spans = [shape["plane"]] if kind == "rotation" else [] if states is None else [centred(states)]
    plane = Plane.spanning(*spans, centred(visited))

    period = named["period"] and shape["period"]
    decay = shape["motion"]["persistence"] if kind == "points" and "motion" in shape else None
    steps = min(round(max(_RUN, 2.2 * (period or decay or 0)) / network.alpha), _MOST_STEPS)
    held = np.broadcast_to(found.region.v, (_RUNS, steps, network.n_inputs))
    runs = network.simulate(visited[rng.integers(len(visited), size=_RUNS)], v=held)
    # A run that leaves the data would take over the picture.
    low, high, reach = visited.min(axis=0), visited.max(axis=0), np.ptp(visited, axis=0) / 2
    runs[~np.all((runs > low - reach) & (runs < high + reach), axis=2)] = np.nan

    figure, axes = panels(1, 2, 4.0, 3.6)
    left, right = axes[0]
    if network.rank == 1:
        _draw_on_a_line(left, found, visited, states)
    else:
        _draw_in_plane(left, plane, visited, runs, states, kind)
    if kind in ("ring", "line") and states is not None:
        _draw_drift(right, found, states @ plane.axes, shape["speeds"], kind)
    else:
        _draw_in_time(right, found, runs @ plane.axes, plane, named["period"])
    caption = (
        "Grey dots are states that the recording visited, and blue lines are runs of the network "
        "from some of them, without noise."
    )
    if network.rank == 1:
        caption = "The latent's velocity at the states that the recording visited."
    if network.rank > 2 and kind != "rotation":
        caption += f" Of the {network.rank} latents, this is the plane that shows most of it."
    return figure, f"{caption} {_CAPTIONS.get(kind, '')}{input_note(found)}"


def _draw_in_plane(
    ax: Axes, plane: Plane, visited: Array, runs: Array, states: Array | None, kind: str
) -> None:
    ax.plot(*(visited @ plane.axes).T, ".", color=GREY, markersize=2, alpha=0.35, rasterized=True)
    flat = runs @ plane.axes
    ax.plot(flat[..., 0].T, flat[..., 1].T, color=COLOURS[0], linewidth=0.9)
    ax.plot(*flat[:, 0].T, "o", color=COLOURS[0], fillstyle="none", label="a run's start")
    if states is not None:
        curve = states @ plane.axes
        if kind == "points":
            ax.plot(
                *curve.T,
                "o",
                color="black",
                markersize=9,
                markeredgecolor="white",
                label="attractor",
            )
        else:
            closed = curve if kind == "line" else np.vstack([curve, curve[:1]])
            ax.plot(*closed.T, color="black", linewidth=2, label=kind)
        if kind == "cycle":
            at = len(curve) // 4
            arrow = {"arrowstyle": "-|>", "color": "black", "mutation_scale": 22}
            ax.annotate("", tuple(curve[at + 1]), tuple(curve[at]), arrowprops=arrow)
    ax.set(**plane.labels, aspect="equal", adjustable="datalim")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _draw_on_a_line(ax: Axes, found: RunRecord, visited: Array, states: Array | None) -> None:
    z = np.linspace(visited.min(), visited.max(), 200)[:, None]
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(z, found.fit.network.velocity(z, found.region.v))
    if states is not None:
        ax.plot(states, 0 * states, "o", color="black")
    ax.set(xlabel="z₁", ylabel="velocity (per τ)")


def _draw_drift(ax: Axes, found: RunRecord, curve: Array, speeds: Array, kind: str) -> None:
    tau = (found.recording.bin_width or 1) / found.fit.network.alpha
    unit = found.metrics["findings"]["dynamics"]["unit"]
    if kind == "ring":
        angle = np.unwrap(np.angle(centred(curve) @ [1, 1j]))
        # The sections run one way round, which in this plane may be clockwise.
        place, drift = np.degrees(angle) % 360, np.degrees(speeds) * np.sign(angle[-1] - angle[0])
        ax.set(
            xlabel="place on the ring (°)", ylabel=f"drift (° a {unit})", xticks=range(0, 361, 90)
        )
    else:
        place, drift = np.linspace(0, 100, len(speeds)), 50 * speeds
        ax.set(xlabel="place on the line (%)", ylabel=f"drift (% of its length a {unit})")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(np.sort(place), drift[np.argsort(place)] / tau, "o-", color="black")


def _draw_in_time(
    ax: Axes, found: RunRecord, runs: Array, plane: Plane, period: float | None
) -> None:
    """One run if there is a period to show, and otherwise all of them along the first axis."""
    time, label = time_axis(found, runs.shape[1])
    ax.set(xlabel=label, ylabel="latent" if period else plane.names[0])
    if not period:
        ax.plot(time, runs[..., 0].T, color=COLOURS[0], linewidth=0.9)
        return
    run = runs[np.nan_to_num(runs).var(axis=1).sum(axis=1).argmax()]
    ax.plot(time, run, label=plane.names[: run.shape[1]])
    height = np.nanmax(run) + 0.15 * (np.nanmax(run) - np.nanmin(run))
    ax.plot([0, period], [height] * 2, color="black", linewidth=3, label="one period")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)
