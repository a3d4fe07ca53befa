"""A comparison of our own: Figure 5's trajectories beside those that FINDR's authors published."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from connector.report.plots import panels
from connector.support.arrays import Array
from experiments import findr
from experiments.claims import OURS, Claim, Control, Numbers
from experiments.cortex import Cortex, main_day, run_teacher
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import medians
from experiments.panels import hide


def beside_findr(lab: Lab) -> Outcome:
    """The averages of the network, of one day's teacher, and of two sums that need no neuron."""
    ours = {
        "network": Cortex.of(lab).averages,
        "teacher": findr.teacher_averages(run_teacher(lab).fit, lab.rng(), lab.size(2000, 100)),
    }
    published = _published(lab)
    figure, axes = panels(1, 3, 3.2, 3.0)
    _show_averages(axes[0, 0], ours["network"], "the network of all days")
    _show_averages(axes[0, 1], ours["teacher"], "one day's teacher")
    if not published:
        hide(axes[0, 2:])
        return Outcome(figure, {})
    shown = published.get(main_day(lab), next(iter(published.values())))
    _show_averages(axes[0, 2], shown[0], "FINDR, first fold")
    cases = {
        name: medians(_against(averages, folds) for folds in published.values())
        for name, averages in (ours | {"sums": findr.leaky_sums(20, 1000)}).items()
    }
    return Outcome(figure, cases)


def _published(lab: Lab) -> dict[str, Array]:
    """FINDR's averages, for each of this rat's days that has a file."""
    folder = lab.findr_path or (lab.rat_path and lab.rat_path.resolve().parents[1] / "findr")
    files = sorted(folder.glob(f"{main_day(lab).split('_')[0]}_*.npz")) if folder else []
    return {file.stem: findr.read_published(file) for file in files}


def _against(averages: Array, folds: Array) -> Numbers:
    theirs = float(np.mean([findr.second_axis_share(fold) for fold in folds]))
    shares = {"share": findr.second_axis_share(averages), "findr_share": theirs}
    return findr.agreement(averages, folds) | shares


def _show_averages(ax: Axes, averages: Array, title: str) -> None:
    """On their own principal axes, in units of the first one's spread: nothing is fitted."""
    paths = findr.principal_axes(averages)
    shades = matplotlib.colormaps["coolwarm"](np.linspace(0, 1, len(paths)))
    for path, shade in zip(paths / paths[..., 0].std(), shades, strict=True):
        ax.plot(*path.T, color=shade, marker="o", markevery=[-1])
    ax.set(xlabel="first axis", ylabel="second axis", title=title, ylim=(-1.1, 1.1))


BESIDE_FINDR = Experiment(
    "findr",
    "Our own comparison: trajectories beside FINDR's",
    beside_findr,
    [
        Claim(
            f"{whose} turns from the axis of evidence to a second one, as FINDR does",
            "not in the paper",
            "an affine map of our averages explains FINDR's two principal axes with an R² of at "
            "least 0.95 and 0.7",
            lambda n: n["first"] >= 0.95 and n["second"] >= 0.7,
            "R² {first} and {second}; the second axis has {share} of the first one's spread, and "
            "FINDR's has {findr_share}",
            case,
            Control("sums", "two leaky sums of the clicks, of 0.2 s and 10 s, with no neuron"),
        )
        for case, whose in (("network", "Figure 5's network"), ("teacher", "Figure S11's teacher"))
    ],
    OURS,
    method=(
        "FINDR's averages are from Luo, Kim et al. (2025), Extended Data Figure 4, under "
        "Apache-2.0. A number is the median over their three days. Colours run from the most "
        "evidence for the left (blue) to the most for the right (red), and a dot marks one second."
    ),
)
