"""What `metrics.json` holds: a run's measures, with its verdicts, warnings and versions."""

from importlib.metadata import version
from platform import python_version
from typing import Any

from connector import __version__
from connector.checks._records import Measures
from connector.checks._verdicts import as_findings, judge
from connector.checks._warnings import warnings_of
from connector.checks.identifiability import identifiability_warnings
from connector.model import Fit, Recording

LIBRARIES = ("torch", "numpy", "scipy", "scikit-learn")
"""Those whose versions may change a result."""


def as_metrics(run: Measures, recording: Recording, fit: Fit) -> dict[str, Any]:
    """The nested figures. A trainer's own topics join them, and add to any of the same name."""
    metrics, verdicts = run.topics(), judge(run)
    for topic, figures in fit.metrics.items():
        ours = metrics.get(topic, figures)
        metrics[topic] = figures | ours if isinstance(figures, dict) else ours
    conditions = identifiability_warnings(recording, fit)
    versions = {"python": python_version(), "connector-lrrnn": __version__}
    return metrics | {
        "findings": as_findings(verdicts, run),
        "warnings": [*run.warnings, *conditions, *warnings_of(run, verdicts["fit"])],
        "versions": versions | {name: version(name) for name in LIBRARIES},
    }
