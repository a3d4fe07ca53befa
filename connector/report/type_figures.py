"""The report's figures of the connectivity: its types, their evidence, and what they do."""

import math

import numpy as np

from connector.analysis import count_attractors, fixed_points, group_means
from connector.analysis.conditions import evidence_groups
from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned, plane_note
from connector.report.plots import (
    COLOURS,
    GREY,
    add_index_legend,
    add_point_legend,
    draw_evidence,
    draw_field,
    draw_index,
    draw_neurons,
    indexed,
    panels,
    top_speed,
)

_MOST_COMPONENTS = 5


def connectivity(found: RunRecord) -> Captioned:
    """n against m in each component, for the sample, its μ, the fit and any truth."""
    types, sample, fitted = found.cell_types, found.sample, found.fit.network
    labels = types.types.labels if types else None
    own = types.recorded.argmax(axis=1) if types else None
    shown = [
        ("sampled n", sample.M, sample.N, labels, "n"),
        ("its mean μ, which the dynamics fix", sample.M, found.sample_mu, labels, "μ"),
        ("the fitted network's n", fitted.M, fitted.N, own, "n"),
    ]
    if (true := found.true_network) is not None:
        shown.append(("true n", true.M, true.N, types.types.assign(true) if types else None, "n"))
    rows = min(sample.rank, _MOST_COMPONENTS)
    figure, axes = panels(rows, len(shown), 2.8, 2.5 if rows < 3 else 1.9, sharex="row")
    for column, (title, M, N, colours, symbol) in enumerate(shown):
        for row in range(rows):
            draw_neurons(axes[row, column], M, N, row, colours, symbol)
        axes[0, column].set_title(title)
    if types and types.types.count > 1:
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="outside right upper", markerscale=3
        )
    more = f" The first {rows} of {sample.rank} components are shown." if rows < sample.rank else ""
    return figure, (
        "Each dot is a neuron: m is how it reads a latent and n how it drives it. The scatter of "
        f"the sampled n about μ is the choice of S. The fitted n is one solution of many.{more}"
    )


def loadings(found: RunRecord) -> Captioned:
    """The recorded neurons in the plane of their first two loadings, by type."""
    types, network = found.cell_types, found.fit.network
    if types is None:
        return None
    names = [indexed("m", i) for i in range(network.rank)]
    names += [*(indexed("b", i) for i in range(network.n_inputs)), "d"]
    labels = types.recorded.argmax(axis=1)
    figure, axes = panels(1, 1, 4.6, 3.6)
    for label in np.unique(labels):
        x, y = network.loadings[labels == label, :2].T
        axes[0, 0].plot(x, y, ".", color=COLOURS[label], alpha=0.7, label=f"type {label}")
    axes[0, 0].set(xlabel=names[0], ylabel=names[1], title=f"{network.size:,} recorded neurons")
    if types.types.count > 1:
        figure.legend(loc="outside right upper", markerscale=2)
    return figure, (
        "The evidence for types: each dot is a recorded neuron. Types count only if separate "
        "groups explain all the loadings m and b better than one population does."
    )


def evidence(found: RunRecord) -> Captioned:
    """The scores of 1 to 9 types, and the null test if it ran."""
    types = found.cell_types
    if types is None:
        return None
    figure, axes = panels(1, 4 + (types.test is not None), 2.6, 2.6)
    for ax, score in zip(axes[0], ("icl", "log_likelihood", "silhouette", "inertia"), strict=False):
        draw_evidence(ax, types.baseline, score, "fitted network", COLOURS[1])
        draw_evidence(ax, types.evidence, score, "sampled network", COLOURS[0])
        ax.axvline(types.types.count, color=GREY, linestyle=":", label="count in use")
    axes[0, 3].legend()
    caption = (
        "The paper's scores: five-fold held-out Gaussian mixtures, and k-means. ICL is the "
        "likelihood less the entropy of the assignments. Sampled neurons add no evidence, so these "
        "can peak above the count in use (dotted). The fitted network is the paper's baseline."
    )
    if types.test is not None:
        ax = axes[0, 4]
        ax.hist(types.test.surrogate_scores, color=GREY, label="surrogates")
        ax.axvline(types.test.score, color=COLOURS[0], linewidth=2, label="recording")
        ax.legend()
        ax.set(
            xlabel="ICL gain (robust z-score)",
            ylabel="surrogates",
            title=f"p = {types.test.p_value:.2f}",
        )
        caption += " The last panel sets the recording (line) against one-population surrogates."
    return figure, caption


def silencing(found: RunRecord) -> Captioned:
    """The field with each type silenced, above the truth's where there is one."""
    types, true = found.cell_types, found.true_network
    if types is None or types.hold is None or not types.silencings:
        return None
    z, v, count = found.region.states, found.region.v, len(types.silencings)
    columns = count if count <= 5 else math.ceil(count / 2)
    bands = 1 + (true is not None)
    figure, axes = panels(
        bands * math.ceil(count / columns), columns, 2.7, 2.6, sharex=True, sharey=True
    )
    top = top_speed(found.fit.network.velocity(z, v))
    for label, each in enumerate(types.silencings):
        row, column = bands * (label // columns), label % columns
        title = f"without type {label} (attractors: {count_attractors(each.points)})"
        field = each.network.roughly().velocity(z, v)
        draw_field(axes[row, column], z, field, title, each.points, top)
        if true is not None:
            lesioned = true.clamp(types.types.assign(true) == label, types.hold.potential)
            points = fixed_points(lesioned, z[::4], v)
            field = lesioned.velocity(z, v)
            draw_field(axes[row + 1, column], z, field, "true network, likewise", points, top)
    for ax in axes.flat:
        ax.set_visible(ax.has_data())
        ax.label_outer()
    add_point_legend(figure)
    caption = f"The sampled network with each type's neurons held at {types.hold.words}."
    return figure, caption + plane_note(found)


def difference_index(found: RunRecord) -> Captioned:
    """Where each of the two largest types dominates, under averaged trajectories."""
    types, region = found.cell_types, found.region
    if types is None or (indices := types.indices) is None:
        return None
    name, groups = evidence_groups(found.recording, found.fit)
    paths = group_means(found.fit.latents, found.recording.valid, groups)
    titles = ("type 1 against type 0", "all against type 0", "all against type 1")
    figure, axes = panels(1, 3, 3.3, 3.0, sharex=True, sharey=True)
    for ax, values, title in zip(axes[0], indices, titles, strict=True):
        image = draw_index(ax, region.axes, region.spread(values), paths, title)
    if image is not None:
        figure.colorbar(image, ax=axes[0, 2], label="difference in speed")
        add_index_legend(figure, axes[0, 0], name)
    return figure, (
        "The paper's three difference indices for the two largest types. An index is positive "
        "where the first-named dynamics are faster." + plane_note(found)
    )


def bands(found: RunRecord) -> Captioned:
    """The bands of μ at the recorded neurons."""
    if found.mu_bands is None:
        return None
    M, (low, high) = found.fit.network.M[:300], found.mu_bands[:, :300]
    mu = found.distribution.mean(found.fit.network.loadings[:300])
    figure, axes = panels(1, min(M.shape[1], _MOST_COMPONENTS), 3.0)
    for column, ax in enumerate(axes[0]):
        ends = np.column_stack([low[:, column], high[:, column], np.full(len(M), np.nan)]).ravel()
        ax.plot(M[:, column].repeat(3), ends, color=COLOURS[4], linewidth=0.7, label="90% band")
        ax.plot(M[:, column], mu[:, column], ".", color="black", markersize=2, label="μ")
        ax.set(xlabel=indexed("m", column), ylabel=indexed("μ", column))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    source = (
        "They cover what the dynamics leave open, and which neurons were recorded."
        if found.bands is None
        else "They come from the bootstrap, and so leave out what the prior shrinks."
    )
    return figure, (
        f"μ of the recorded neurons, with 90% bands. {source} They take α and the fitted latents "
        "as right, so for a poor fit they are too narrow."
    )
