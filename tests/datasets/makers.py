"""Small files in the formats that users bring."""

import json
import re
import struct
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pynwb
import pytest
import torch
import yaml

from connector import ConnectorError, read

RATE = 30_000
COUNTS = np.random.default_rng(0).poisson([0.2, 0.5, 0.3, 0.8], (300, 4))
COUNTS[-1] = 1
STEP, UNIT = (np.repeat(index.ravel(), COUNTS.ravel()) for index in np.indices(COUNTS.shape))
TIMES = (STEP + 0.5) / 100
TRIALS = COUNTS.reshape(6, 50, 4)
BY_UNIT = [TIMES[unit == UNIT] for unit in range(4)]
STARTS = np.arange(6) / 2
WITHIN = [[each[each // 0.5 == k] % 0.5 for each in BY_UNIT] for k in range(6)]
"""Each unit's times in each trial."""


def write_alf(folder):
    Path(folder).mkdir(parents=True)
    np.save(f"{folder}/spikes.times.npy", TIMES)
    np.save(f"{folder}/spikes.clusters.3f1c-9a.npy", 2 * UNIT)


def numpy_sorting(folder, segments=1):
    Path(folder, "properties").mkdir(parents=True)
    parts = (
        np.round(TIMES * RATE).astype(int) % (3 * RATE // segments),
        UNIT,
        STEP // (300 // segments),
    )
    np.save(
        f"{folder}/spikes.npy",
        np.rec.fromarrays(parts, names="sample_index,unit_index,segment_index"),
    )
    np.save(f"{folder}/properties/KSLabel.npy", ["good", "mua", "good", "good"])
    info = {"sampling_frequency": RATE, "unit_ids": ["d", "c", "b", "a"], "num_segments": segments}
    Path(folder, "numpysorting_info.json").write_text(json.dumps(info))


def write_phy(params=True, folder="ks"):
    Path(folder).mkdir(parents=True)
    np.save(f"{folder}/spike_times.npy", np.round(TIMES * RATE).astype("uint64")[:, None])
    np.save(f"{folder}/spike_clusters.npy", 3 * UNIT)
    if params:
        Path(folder, "params.py").write_text("open('ran', 'w')\nsample_rate = 30000.  # Hz\n")
    return folder


def table(header, rows, path="a.csv"):
    Path(path).write_text("\n".join(",".join(map(str, row)) for row in [*header, *rows]))
    return path


def write_table(path, rates, separator=",", encoding="utf-8", header=("trial", "time"), change=str):
    lines = [separator.join([*header, *(f"n{i}" for i in range(rates[0].shape[1]))])]
    for trial, block in enumerate(rates):
        lines += [
            separator.join([str(trial), str(t), *(change(str(x)) for x in row)])
            for t, row in enumerate(block)
        ]
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def cells(arrays):
    cell = np.empty(len(arrays), dtype=object)
    for index, array in enumerate(arrays):
        cell[index] = array
    return cell


CELL_INFO = {"times": cells(BY_UNIT), "UID": np.arange(4)}


def write_nwb(path, spikes, trials, observed=None, traces=None, iscell=None, **columns):
    file = pynwb.NWBFile("test", "id", datetime(2020, 1, 1, tzinfo=UTC))
    for name in columns:
        file.add_trial_column(name, name)
    for row, (start, stop) in enumerate(trials):
        file.add_trial(
            float(start), float(stop), **{name: values[row] for name, values in columns.items()}
        )
    if spikes:
        file.add_unit_column("location", "area")
    for index, times in enumerate(spikes):
        extra = {} if times is None else {"spike_times": np.asarray(times, dtype=float)}
        extra |= {"obs_intervals": observed[index]} if observed else {}
        file.add_unit(id=10 + index, location=("M1", "PMd")[index % 2], **extra)
    if traces is not None:
        _add_traces(file, traces, iscell)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


def _add_traces(file, traces, iscell):
    channel = pynwb.ophys.OpticalChannel(name="c", description="c", emission_lambda=500.0)
    plane = file.create_imaging_plane(
        name="p",
        optical_channel=channel,
        description="p",
        device=file.create_device("d"),
        excitation_lambda=600.0,
        indicator="G",
        location="V1",
    )
    module, segmentation = (
        file.create_processing_module("ophys", "o"),
        pynwb.ophys.ImageSegmentation(),
    )
    module.add(segmentation)
    table = segmentation.create_plane_segmentation(name="s", description="s", imaging_plane=plane)
    for _ in range(traces.shape[1]):
        table.add_roi(image_mask=np.ones((2, 2)))
    if iscell is not None:
        table.add_column("iscell", "suite2p's verdict and probability", iscell)
    rois = table.create_roi_table_region("all", region=list(range(traces.shape[1])))
    module.add(
        pynwb.ophys.RoiResponseSeries(
            name="dff", data=traces, rois=rois, unit="a", rate=10.0, conversion=2.0
        )
    )


def write_nex(trains, events, path="a.nex"):
    """NeuroExplorer's format: a header, one for each variable, and then their ticks."""
    named = [(0, f"sig{n:03}a", t) for n, t in enumerate(trains)]
    named += [(1, name, t) for name, t in events.items()]
    head = struct.pack("<4si256sdiii260x", b"NEX1", 104, b"", RATE, 0, 3 * RATE, len(named))
    body = b""
    for kind, name, times in named:
        offset = 544 + 208 * len(named) + len(body)
        head += struct.pack("<ii64sii128x", kind, 100, name.encode(), offset, len(times))
        body += np.round(RATE * times).astype("<i4").tobytes()
    Path(path).write_bytes(head + body)
    return path


@contextmanager
def adding_to(path):
    with pynwb.NWBHDF5IO(path, "a") as io:
        yield (file := io.read())
        io.write(file)


def structs(shape, **fields):
    """A struct array whose fields are given in MATLAB's own order."""
    array = np.empty(np.prod(shape), dtype=[(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cells(values)
    return array.reshape(shape, order="F")


def lint_weights(rng, size=300):
    m, wi = rng.standard_normal((size, 1)), rng.standard_normal((2, size))
    weights = {
        "m": m,
        "n": 1.2 * m + wi[:1].T + rng.standard_normal((size, 1)),
        "wi": wi,
        "si": [2.0, 0.5],
        "b": 0.3 * rng.standard_normal(size),
        "h0": np.zeros(size),
    }
    return {
        name: torch.tensor(np.array(value), dtype=torch.float32) for name, value in weights.items()
    }


def following(path, **options):
    """The recording that comes of doing what the error first advises."""
    with pytest.raises(ConnectorError) as caught:
        read(path, **options)
    advice = r"[Ss]et '?dataset\.(\w+)(?:=| to .*?(?:such as|one of:?) )(\[.*?\]|[\w./]*\w)"
    key, value = re.search(advice, str(caught.value)).groups()
    return read(path, **options, **{key: yaml.safe_load(value)})
