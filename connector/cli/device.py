"""Check a GPU against the CPU's results, and time both: connector-check-gpu [DEVICE]"""

import argparse
from time import perf_counter
from typing import Any

from connector.cli.exits import clean_exit
from connector.errors import ConfigError, ConnectorError

_TOLERANCE = 0.02
"""In each score. Devices round and draw random numbers differently, so their fits are alike, not
equal."""


def main() -> None:
    """Run each kind of recording on each device, with every check, and compare the scores."""
    parser = argparse.ArgumentParser(prog="connector-check-gpu", description=__doc__)
    parser.add_argument("device", nargs="?", default="cuda", help="cuda, cuda:N or mps")
    parser.add_argument("--trials", type=int, default=200, help="the size of each recording")
    arguments = parser.parse_args()
    with clean_exit():
        _check(arguments.device, arguments.trials)


def _check(device: str, trials: int) -> None:
    import numpy as np

    from connector.datasets.base import StatedNetwork
    from connector.datasets.synthetic import Quadstable
    from connector.pipeline.api import fit
    from connector.support.context import Context, resolve_device

    if device == "auto":
        raise ConfigError("Name the device to check: cuda, cuda:N or mps.")
    resolve_device(device)
    cases: dict[str, Any] = {
        "exact rates": {},
        "noisy rates": {"view": "hz"},
        "single trials": {"view": "trials"},
        "calcium": {"view": "calcium", "calcium_decay": "auto"},
        "spikes": {"spike_rate": 25},
    }
    differing = []
    for name, kind in cases.items():
        data = Quadstable(seen=200, trials=trials, steps=50, **kind).load(
            StatedNetwork(), Context()
        )
        scores = []
        for where in ("cpu", device):
            start = perf_counter()
            metrics = fit(data, rank="auto", device=where, dale=0.2).metrics
            field, share = metrics["truth"].get("fitted_field_r2", 0), metrics["ceiling"]["share"]
            halves = metrics["stability"].get("halves", {}).get("mu_agreement", 0)
            scores.append(np.array([field, share, halves]))
            figures = f"field R² {field:.3f}  explained {share:.3f}  halves {halves:.3f}"
            print(f"{name:<15}{where:<8}{figures}{perf_counter() - start:8.1f} s")
        if np.abs(scores[0] - scores[1]).max() > _TOLERANCE:
            differing.append(name)
    if differing:
        raise ConnectorError(
            f"{device} and the CPU differ on {' and '.join(differing)}. Use device=cpu."
        )
    print(f"{device} agrees with the CPU.")
