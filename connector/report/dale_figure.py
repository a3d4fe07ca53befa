"""The figure of a network that obeys Dale's law: its weights, eigenvalues and latents."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned
from connector.report.plots import COLOURS, GREY, panels
from connector.support import subset

_SHOWN, _TRIALS = 200, 8


def signs(found: RunRecord) -> Captioned:
    """That of the run's `dale` setting."""
    if (signed := found.dale) is None or signed.check is None:
        return None
    whole, size = signed.whole, len(signed.w)
    shown = subset(size, _SHOWN, np.random.default_rng(0))
    types = np.zeros(len(shown))
    if found.cell_types is not None:
        types = found.cell_types.types.assign(signed.low_rank.isolate(shown))
    shown = shown[np.lexsort((whole.M[shown, 0], types, signed.inhibitory[shown]))]
    J = whole.M[shown] @ whole.N[shown].T
    figure, ((weights, spectrum, latents),) = panels(1, 3, 3.2, 2.9)

    limit, edge = np.quantile(np.abs(J), 0.95), np.sum(~signed.inhibitory[shown])
    image = weights.imshow(J, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    middles = [edge / 2, (edge + len(shown)) / 2]
    weights.set(xticks=middles, xticklabels=["E", "I"], yticks=middles, yticklabels=["E", "I"])
    weights.set(title="weights", xlabel="from", ylabel="to")
    figure.colorbar(image, ax=weights, shrink=0.7, label="K × weight")

    for network, style in ((signed.low_rank, "o"), (whole, "x")):
        values = np.append(np.linalg.eigvals(network.N.T @ network.M / size), 0)
        label = "with the signs" if network is whole else "low-rank part"
        spectrum.plot(values.real, values.imag, style, markersize=7, fillstyle="none", label=label)
    spectrum.axhline(0, color=GREY, lw=0.5, zorder=0)
    spectrum.set(title="eigenvalues of J", xlabel="real part", ylabel="imaginary part")
    spectrum.legend()

    time = np.arange(signed.check[0].shape[1]) * (found.recording.bin_width or 1)
    styles: dict[str, Any] = {
        "fitted": {"color": GREY, "lw": 2.5},
        "with the signs": {"color": COLOURS[0], "lw": 1},
    }
    for z, own in zip(signed.check, styles.values(), strict=True):
        latents.plot(time, z[:_TRIALS, :, 0].T, **own)
    latents.legend([Line2D([], [], **own) for own in styles.values()], list(styles))
    unit = "s" if found.recording.bin_width else "bins"
    latents.set(title="first latent", xlabel=f"time ({unit})", ylabel="z₁")
    return figure, (
        f"Left: the weights among {len(shown)} of the neurons, excitatory (E) and inhibitory "
        "(I), each by cell type. Middle: the eigenvalues of the whole matrix, of which all but "
        "these are zero. Right: both networks, run from slightly disturbed first states."
    )
