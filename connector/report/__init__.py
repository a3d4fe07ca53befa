"""Figures, tables and pages. Nothing else in the package knows Matplotlib."""

FIGURE_NAMES = (
    "session",
    "sessions",
    "contrast",
    "activity",
    "rank",
    "latents",
    "dynamics",
    "fields",
    "eigenvalues",
    "wiring",
    "angles",
    "matrix",
    "connectivity",
    "loadings",
    "evidence",
    "silencing",
    "difference_index",
    "new_neurons",
    "bands",
    "signs",
    "perturbed",
    "prediction",
)
"""The figures that a run can have, in the order of the report."""
