"""Which GPU a job of a sweep runs on."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout


def asks_for_gpu(launcher: Any) -> bool:
    """Whether the launcher reserves one for each job."""
    counts = (launcher.get(key) for key in ("gpus_per_node", "gpus_per_task"))
    return "gpu" in str(launcher.get("gres")) or any(counts)


@contextmanager
def own_card(sweep: Path, device: str) -> Iterator[dict[str, str]]:
    """The environment in which a job sees just the card that the fewest running jobs have."""
    import torch

    cards = [str(index) for index in range(torch.cuda.device_count())]
    if device not in ("auto", "cuda") or len(cards) < 2:
        yield {}
        return
    if visible := os.environ.get("CUDA_VISIBLE_DEVICES"):
        cards = visible.split(",")[: len(cards)]
    for slot in count():  # A lock is freed even when its job is killed.
        try:
            held = FileLock(sweep / f".slot-{slot}.lock", blocking=False).acquire()
        except Timeout:
            continue
        with held:
            yield {"CUDA_VISIBLE_DEVICES": cards[slot % len(cards)]}
        return
