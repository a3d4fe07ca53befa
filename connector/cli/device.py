"""Check a GPU against the CPU's results, and time both: connector-check-gpu [DEVICE]"""

import argparse
from time import perf_counter
from typing import Any

from connector.cli.exits import clean_exit
from connector.errors import ConfigError, ConnectorError

_CASES: dict[str, Any] = {
    "exact rates": {},
    "noisy rates": {"view": "hz"},
    "single trials": {"view": "trials"},
    "calcium": {"view": "calcium", "calcium_decay": "auto"},
    "spikes": {"spike_rate": 25},
}
_SETTINGS: dict[str, Any] = {"rank": "auto", "dale": 0.2}


def main() -> None:
    """Run each kind of recording on each device, with every check, and compare each stage."""
    parser = argparse.ArgumentParser(prog="connector-check-gpu", description=__doc__)
    parser.add_argument("device", nargs="?", default="cuda", help="cuda, cuda:N or mps")
    parser.add_argument("--trials", type=int, default=200, help="the size of each recording")
    arguments = parser.parse_args()
    with clean_exit():
        _check(arguments.device, arguments.trials)


def _check(device: str, trials: int) -> None:
    from connector.cli._device_figures import differing, figures_of
    from connector.datasets.base import StatedNetwork
    from connector.datasets.synthetic import Quadstable
    from connector.pipeline.api import fit
    from connector.support.context import Context, resolve_device

    if device == "auto":
        raise ConfigError("Name the device to check: cuda, cuda:N or mps.")
    resolve_device(device)
    faults = []
    for name, kind in _CASES.items():
        dataset = Quadstable(seen=200, trials=trials, steps=50, **kind)
        data, found, seconds = dataset.load(StatedNetwork(), Context()), [], []
        for where in ("cpu", device):
            start = perf_counter()
            result = fit(data, device=where, **_SETTINGS)
            seconds.append(perf_counter() - start)
            found.append(figures_of(result, where))
        apart = differing(*found)
        print(f"\n{name:<40}{'cpu':>9}{device:>9}")
        for stage in found[0]:
            values = "".join(f"{each[stage].value:9.3f}" for each in found)
            print(f"  {stage:<38}{values}{'  DIFFERS' * (stage in apart)}")
        print(f"  {'seconds':<38}{seconds[0]:9.1f}{seconds[1]:9.1f}", flush=True)
        faults += [f"{name} ({stage.partition(':')[0]})" for stage in apart]
    if faults:
        raise ConnectorError(
            f"{device} and the CPU differ on {', '.join(dict.fromkeys(faults))}. Use device=cpu."
        )
    print(f"\n{device} agrees with the CPU.")
