"""Each message that advises on an option: a file that raises it, and the reading if one obeys."""

import ast
import re
import sys
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import neo
import numpy as np
import openpyxl
import pytest
import quantities
import scipy.io
import torch
from numpy.testing import assert_allclose

from connector import ConnectorError, Recording, read
from tests.datasets.makers import (
    BY_UNIT,
    CELL_INFO,
    COUNTS,
    STARTS,
    STEP,
    TIMES,
    TRIALS,
    UNIT,
    WITHIN,
    adding_to,
    cells,
    structs,
    table,
    write_alf,
    write_nex,
    write_nwb,
    write_phy,
)
from tests.helpers import ROOT, smooth_rates

RATES, TRACES = smooth_rates(), smooth_rates(1, 80, 5)
SIDES, NAMES = np.arange(6) % 2, [f"n{i}" for i in range(5)]
MEANS = np.stack([RATES[::2].mean(axis=0), RATES[1::2].mean(axis=0)])
POOLED, MERGED = np.dstack([MEANS, MEANS]), RATES.reshape(6, 6, 2, 5).mean(axis=2)
BOUNDS = np.c_[STARTS, STARTS + 0.5]
EVENTS, HALF = {"go": STARTS, "side": SIDES}, [0, 0.5]
M, Z = np.arange(1.0, 6)[:, None], RATES[..., :1] / 20
LEAKING = np.tanh(np.broadcast_to(M.T * (1 - 0.9 ** np.arange(1, 13))[:, None], RATES.shape))

TICKS, JITTER = np.arange(80) / 10, np.random.default_rng(0).uniform(-0.004, 0.004, len(TIMES))
RISING = np.random.default_rng(0).random((2, 40, 3)).cumsum(axis=1)


def npz(name="a.npz", /, **arrays):
    np.savez(name, **arrays)
    return name


def mat(**arrays):
    scipy.io.savemat("a.mat", arrays)
    return "a.mat"


def rates(**more):
    return npz(**{"rates": RATES, "side": SIDES} | more)


def spikes(scale=1):
    return npz(spike_times=np.round(scale * TIMES, 3), spike_clusters=UNIT)


def nwb(spike_scale=1, trial_scale=1, **more):
    times = [np.round(spike_scale * each, 3) for each in BY_UNIT]
    return write_nwb("a.nwb", times, trial_scale * BOUNDS, **more)


def days(**second):
    npz("day1.npz", rates=RATES, side=SIDES, name=list("LRLRLR"), dt=0.1)
    npz("day2.npz", **{"rates": RATES, "side": SIDES, "name": list("LRLRLR"), "dt": 0.1} | second)
    return "day*.npz"


def wide(*first, values=lambda k, t: (k, t)):
    return table([[*first, *NAMES]], [[*values(k, t), *RATES[k, t]] for k, t in np.ndindex(6, 12)])


def by_time():
    return table([["run", "time", *NAMES]], [[k, t, *RATES[k, t]] for t, k in np.ndindex(12, 6)])


def long_rows():
    rows = [[k, n, t, RATES[k, t, n], -RATES[k, t, n]] for k, t, n in np.ndindex(RATES.shape)]
    return [["trial", "neuron", "time", "rate", "raw"], *rows]


def workbook():
    book = openpyxl.Workbook()
    book.active.title = "day 1"
    for row in long_rows():
        book.active.append([cell if isinstance(cell, str) else float(cell) for cell in row])
    book.create_sheet("notes").append(["mouse 3"])
    book.save("a.xlsx")
    return "a.xlsx"


def spike_table(time=lambda t: f"{t % 0.5:.3f}", separator=","):
    rows = [(str(k), str(u), time(t)) for k, u, t in zip(STEP // 50, UNIT, TIMES, strict=True)]
    Path("a.csv").write_text(
        "\n".join(map(separator.join, [("trial", "unit", "spike_time"), *rows]))
    )
    return "a.csv"


def grid_of_units():
    within, trial = TIMES % 0.5, STEP // 50
    grid = cells([within[(trial == k) & (u == UNIT)] for u in range(4) for k in range(6)])
    return mat(spikes=grid.reshape(4, 6))


def suite2p(frames=(80,)):
    for plane, count in enumerate(frames):
        Path(f"s2p/plane{plane}").mkdir(parents=True)
        np.save(f"s2p/plane{plane}/F.npy", TRACES[0, :count].T)
        np.save(f"s2p/plane{plane}/iscell.npy", np.ones((5, 2)))
    return "s2p"


def only_mua():
    write_phy()
    Path("ks/cluster_group.tsv").write_text("cluster_id\tgroup\n0\tmua\n")
    return "ks"


def with_comma_events():
    Path("events.csv").write_text("onset;side\n1,500;L\n2,000;R\n")
    return spikes()


def alf_with_parquet():
    write_alf("alf")
    Path("alf/_ibl_trials.table.pqt").write_bytes(b"PAR1")
    return "alf"


def only_in_trials():
    return write_nwb("a.nwb", [each + each // 0.5 for each in BY_UNIT], 3 * STARTS[:, None] + HALF)


def licking():
    with adding_to(nwb()) as file:
        file.add_trial_column("licks", "l", data=list(STARTS[:, None] + [0.1, 0.2]), index=True)
    return "a.nwb"


def two_tasks():
    write_alf("alf/probe00")
    for task in (0, 1):
        Path(f"alf/task_0{task}").mkdir()
        np.save(f"alf/task_0{task}/_ibl_trials.intervals.npy", BOUNDS[3 * task : 3 * task + 3])
    return "alf"


def signal(name):
    return neo.AnalogSignal(TRACES[0], units="Hz", sampling_rate=10 * quantities.Hz, name=name)


def trains():
    return [neo.SpikeTrain(each, units="s", t_stop=3) for each in BY_UNIT]


def frames():
    with h5py.File("a.h5", "w") as file:
        for name in "ab":
            file.create_group(name).attrs.update(pandas_type="frame", nblocks=1)
            file[f"{name}/axis0"] = file[f"{name}/block0_items"] = np.array(NAMES, dtype="S")
            file[f"{name}/axis1"], file[f"{name}/block0_values"] = np.arange(80), TRACES[0]
    return "a.h5"


def network(form):
    npz("u.npz", externalinputs=np.ones((6, 12, 1)))
    if form == "paper":
        return npz(MBD=np.c_[M, M], N=0 * M)
    torch.save({key: torch.tensor(v) for key, v in {"m": M, "n": 0 * M, "wi": M.T}.items()}, "a.pt")
    return "a.pt"


class Case(NamedTuple):
    says: str
    write: Any
    given: dict
    advised: dict
    """None omits an option."""
    right: Any


# fmt: off
CASES = [Case(*row) for row in [
    # Clocks
    ("look like sample numbers", lambda: nwb(30_000), {}, {"sampling_rate": 30_000}, TRIALS),
    ("do not look like seconds", lambda: spikes(1000), {}, {"milliseconds": "spikes"}, [COUNTS]),
    ("The times look like milliseconds", lambda: nwb(1000, 1000), {}, {"milliseconds": "all"},
     TRIALS),
    ("which looks like milliseconds", lambda: rates(dt=20), {}, {"bin_width": 0.02}, RATES),
    ("no params.py there", lambda: write_phy(False), {}, {"sampling_rate": 30_000}, [COUNTS]),
    ("No trial is left", lambda: write_nwb("a.nwb", [], [(1000, 3000)], traces=TRACES[0] / 2),
     {"window": [0, 2]}, {"milliseconds": "events"}, TRACES[:, 10:30]),
    # Cutting
    ("must run from earlier to later", nwb, {"window": [0.5, 0]}, {"window": HALF}, TRIALS),
    ("cut one long recording", rates, {"trial_length": 4}, {"trial_length": None}, RATES),
    ("are already in trials", spike_table, {"trial_length": 9}, {"trial_length": None}, TRIALS),
    ("needs the time between frames", lambda: npz(rates=TRACES[0]),
     {"events": [1.0], "window": [0, 2]}, {"bin_width": 0.1}, TRACES[:, 10:30]),
    ("holds no whole bin", nwb, {"bin_width": 1}, {"bin_width": 0.01}, TRIALS),
    ("Every window reaches outside", only_in_trials, {"window": [-0.2, 0.5]}, {"window": HALF},
     TRIALS),
    ("is ragged, with several times", licking, {"pulse_inputs": "@licks"},
     {"inputs_key": "licks", "pulse_inputs": None}, TRIALS),
    ("too coarse for bins", lambda: npz(spike_times=(TIMES + 2**15).astype("f4"), unit=UNIT), {},
     {"bin_width": 0.1}, [COUNTS.reshape(30, 10, 4).sum(axis=1)]),
    ("the column of the trials' times", spikes, {"events": EVENTS, "window": HALF},
     {"align": "go"}, TRIALS),
    ("is not a numeric trial column", spikes, {"events": EVENTS, "window": HALF, "align": "Go"},
     {"align": "go"}, TRIALS),
    ("bins at a stretch", spikes, {"trial_length": 500}, {"trial_length": 50}, TRIALS),
    ("both make trials", spikes, {"events": STARTS, "window": HALF, "trial_length": 9},
     {"trial_length": None}, TRIALS),
    ("need trials to refer to", spikes, {"window": HALF}, {"events": STARTS}, TRIALS),
    ("and no ends", spikes, {"events": STARTS}, {"window": HALF}, TRIALS),
    ("does not apply to", spikes, {"intervals": "trials"}, {"intervals": None}, [COUNTS]),
    # Pooling
    ("gives 0 files", days, {"path": [], "average_by": "side"}, {"path": "day*.npz"}, POOLED),
    ("Give one for each", days, {"average_by": "side", "session_labels": {"drug": [0]}},
     {"session_labels": {"drug": [0, 1]}}, POOLED),
    ("is in every file", lambda: days(side=SIDES + 0.1), {"average_by": "side"},
     {"average_groups": 2}, POOLED),
    ("needs a numeric label", days, {"average_by": "name", "average_groups": 2},
     {"average_groups": None}, POOLED),
    ("to a multiple of both", lambda: days(rates=MERGED, dt=0.2), {"average_by": "side"},
     {"bin_width": 0.2}, POOLED.reshape(2, 6, 2, 10).mean(axis=2)),
    ("Give every one the same", lambda: days(inputs=RATES[..., :1]), {"average_by": "side"},
     {"inputs_key": "none"}, POOLED),
    # Preparation
    ("go together", nwb, {"unit_column": "location"}, {"unit_values": "M1"}, TRIALS[..., ::2]),
    ("No neuron has", nwb, {"unit_column": "location", "unit_values": "m1"}, {"unit_values": "M1"},
     TRIALS[..., ::2]),
    ("the label to group by", rates, {"average_groups": 2}, {"average_by": "side"}, MEANS),
    ("is not a label in the file", rates, {"average_by": "sid"}, {"average_by": "side"}, MEANS),
    ("is NaN in every trial", lambda: rates(gain=SIDES * np.nan), {"average_by": "gain"},
     {"average_by": "side"}, MEANS),
    ("needs inputs, and trials longer", rates, {"input_delay": 2}, {"input_delay": None}, RATES),
    ("leaves too little of trials", rates, {"rebin": 12}, {"rebin": 2}, MERGED),
    ("dataset.smooth is in seconds", rates, {"smooth": 0.01}, {"bin_width": 1}, RATES),
    ("is longer than a trial", lambda: rates(dt=0.5), {"smooth": 10}, {"smooth": 0.01}, RATES),
    ("is not a whole multiple", lambda: rates(dt=0.1), {"bin_width": 0.15}, {"bin_width": 0.2},
     MERGED),
    ("Inputs at times in seconds", rates, {"step_inputs": "@0.2"}, {"bin_width": 0.1}, RATES),
    ("falls inside no trial", nwb, {"step_inputs": "@0.4", "window": [0, 0.2]}, {"window": HALF},
     TRIALS),
    # Arrays
    ("can be read in more than one way", lambda: mat(x=RATES.T, y=2 * RATES.T), {},
     {"key": "x", "axes": "[neurons,time,trials]"}, RATES),
    ("Put them on the activity's bins", lambda: rates(inputs=RATES[:, :7]), {},
     {"inputs_key": "none"}, RATES),
    ("neurons and the first has", lambda: mat(x=cells([RATES[0].T, RATES[1, :9].T])),
     {"axes": "[time,neurons]"}, {"axes": "[neurons,time]"},
     RATES[:2] * (np.arange(12) < [[12], [9]])[..., None]),
    ("Name each once", lambda: mat(x=RATES.T), {"axes": "[neurons,time]"},
     {"axes": "[neurons,time,trials]"}, RATES),
    ("each axis of conditions", lambda: mat(x=np.moveaxis(RATES.reshape(3, 2, 12, 5), 3, 0)),
     {"axes": "[neurons,time]"}, {"axes": "[neurons,stimulus,choice,time]"}, RATES),
    ("at least two time bins", lambda: npz(x=np.moveaxis(TRACES, 0, 1)),
     {"axes": "[trials,time,neurons]"}, {"axes": "[time,trials,neurons]"}, TRACES),
    ("its rows look like units", grid_of_units, {}, {"axes": "[neurons,trials]"}, TRIALS),
    ("are past the limit of", lambda: rates(inputs=np.ones((6, 12, 65))), {},
     {"inputs_key": "none"}, RATES),
    ("must be whole and not negative", rates, {"kind": "spikes"}, {"kind": "rates"}, RATES),
    # Tables
    ("is not a column", lambda: wide("run", "time"), {"trial_column": "rn"},
     {"trial_column": "run"}, RATES),
    ("is repeated or missing", by_time, {}, {"trial_column": "run"}, RATES),
    ("are not named like the neurons",
     lambda: wide("trial", "time", "theta", values=lambda k, t: (k, t, t % 5)), {},
     {"ignore_columns": ["theta"]}, RATES),
    ("could each be the", lambda: wide("trial", "t", "time", values=lambda k, t: (k, t, 2 * t)), {},
     {"time_column": "t"}, RATES),
    ("Its rows look like neurons", lambda: table([], TRACES[0].T), {}, {"axes": "[neurons,time]"},
     TRACES),
    ("could have a decimal comma",
     lambda: spike_table(lambda t: f"{1 + t % 0.5:.3f}".replace(".", ","), ";"),
     {"window": [1, 1.5]}, {"decimal": "comma"}, TRIALS),
    ("or a thousands separator", with_comma_events, {"events": "events.csv", "window": HALF},
     {"decimal": "comma"}, TRIALS[3:5]),
    ("to the sheet of", workbook, {}, {"key": "day 1/rate"}, RATES),
    ("one of: day 1/rate", workbook, {"key": "day 1"}, {"key": "day 1/rate"}, RATES),
    ("This table is in long form", lambda: table([], long_rows()), {}, {"key": "rate"}, RATES),
    ("is no sheet of", lambda: wide("trial", "time"), {"key": "n1"}, {"key": None}, RATES),
    # Sorters, imaging and NWB
    ("to keep them all", only_mua, {}, {"quality": "all"}, [COUNTS]),
    ("says that a unit is good", nwb, {"quality": "good"}, {"quality": None}, TRIALS),
    ("dataset.key to one of: ophys/dff", lambda: nwb(traces=TRACES[0]), {}, {"key": "units"},
     TRIALS),
    ("There is no signal", suite2p, {"key": "spks"}, {"key": "F"}, TRACES),
    ("Give one plane's folder", lambda: suite2p((80, 40)), {}, {"path": "s2p/plane0"}, TRACES),
    ("is for fluorescence", nwb, {"calcium_decay": 0.5}, {"kind": "rates"}, TRIALS),
    ("dataset.calcium_decay is in seconds", rates, {"calcium_decay": 0.5}, {"bin_width": 0.1},
     RATES),
    ("longer than any indicator's", lambda: rates(dt=0.1), {"calcium_decay": 500},
     {"calcium_decay": 0.5}, RATES),
    ("is deconvolved, so", lambda: mat(F=TRACES[0].T, Fneu=TRACES[0].T, spks=TRACES[0].T / 2,
     iscell=np.ones((5, 2))), {"calcium_decay": "auto"}, {"key": "F"}, TRACES),
    ("the sorting to read", lambda: write_phy(folder="s/a") and write_phy(folder="s/b")[0], {},
     {"key": "b"}, [COUNTS]),
    ("several structures of spikes", lambda: mat(a=CELL_INFO, b=CELL_INFO), {}, {"key": "b"},
     [COUNTS]),
    ("needs pyarrow", alf_with_parquet, {}, {"trial_length": 50}, TRIALS),
    ("several pandas DataFrames", frames, {}, {"key": "b"}, TRACES),
    # Lists of spikes
    ("more that could be the activity", lambda: npz(spike_times=TIMES, unit=UNIT, x=RATES),
     {}, {"key": "spike_times"}, [COUNTS]),
    ("It is not clear what", lambda: npz(spike_times=TIMES, unit=UNIT % 2, bank=UNIT // 2), {},
     {"unit_key": ["bank", "unit"]}, [COUNTS]),
    ("what each column holds", lambda: npz(x=np.c_[UNIT, np.sort(TIMES + JITTER), JITTER]), {},
     {"axes": "[neurons,time,other]"}, [COUNTS]),
    ("there are none between", lambda: npz(t=TIMES + STEP // 50, unit=UNIT, trial=STEP // 50),
     {}, {"events": {"start": 3 * STARTS, "stop": 3 * STARTS + 0.5}}, TRIALS),
    ("lie outside the time of the spikes", spikes, {"events": 1000 * STARTS, "window": HALF},
     {"milliseconds": "events"}, TRIALS),
    # What lies beside the activity
    ("which clock the bins are on", lambda: npz(rates=TRACES[0], t=TICKS, camera_time=TICKS + 1),
     {"events": [1.0], "window": [0, 2]}, {"time_column": "t"}, TRACES[:, 10:30]),
    ("could number the trials", lambda: npz(rates=RATES.reshape(72, 5), k=np.arange(72) // 12), {},
     {"trial_column": "k"}, RATES),
    ("there is activity after them", lambda: rates(n_bins=[9] * 6), {}, {"lengths_key": "n_bins"},
     RATES[:, :9]),
    ("is not sampled with the activity", lambda: rates(speed=RATES[..., 0]), {"behaviour": "sped"},
     {"behaviour": "speed"}, RATES),
    ("These only rise", lambda: npz(rates=np.c_[TRACES[0], TICKS]), {},
     {"time_column": "column_6"}, TRACES),
    ("they look like spike times", lambda: npz(rates=RISING), {}, {"kind": "rates"}, RISING),
    ("it looks like a header", lambda: table([range(5)], TRACES[0]), {"header": False},
     {"header": True}, TRACES),
    ("could be a header or a bin", lambda: table([range(4)], COUNTS), {}, {"header": True},
     [COUNTS]),
    ("seems to have several columns", lambda: table(
     [[f"{name}_{part}" for part in ("dff", "raw") for name in NAMES]],
     np.c_[TRACES[0], -TRACES[0]]), {}, {"ignore_columns": "*_raw"}, TRACES),
    ("takes several names", lambda: wide("run", "time"), {"trial_column": ["run", "n0"]},
     {"trial_column": "run"}, RATES),
    ("gives the files different channels", lambda: days(name=list("LXLXLX")),
     {"average_by": "side", "step_inputs": "name"}, {"step_inputs": None}, POOLED),
    ("is a mask of the bins", lambda: rates(mask=np.tile(np.arange(12) < 9, (6, 1))),
     {}, {"mask": "recorded"}, RATES[:, :9]),
    ("states several widths", lambda: rates(dt=0.1, bin_size=0.2), {}, {"bin_width": 0.1}, RATES),
    ("Nothing says that", lambda: npz(x=RATES, st=np.sort(TIMES + JITTER)), {}, {"key": "x"},
     RATES),
    ("recordings. Set dataset.segment", lambda: mat(rates=cells([RATES, RATES[..., :4]])), {},
     {"segment": 0}, RATES),
    ("is past the last", lambda: mat(rates=cells([RATES[..., :4], RATES])), {"segment": 2},
     {"segment": 1}, RATES),
    ("are not named like the units", lambda: table([[*NAMES[:4], "Lever"]], zip_longest(
     *(np.sort(each + JITTER[: len(each)]) for each in BY_UNIT), STARTS, fillvalue="")), {},
     {"ignore_columns": ["Lever"]}, [COUNTS]),
    ("could number the trials. If it does, set '", lambda: table(
     [["Versuch", *NAMES]], np.c_[np.arange(72) // 12, RATES.reshape(72, 5)]), {},
     {"trial_column": "Versuch"}, RATES),
    ("changes within a bin", lambda: table([["trial", "time", "bank", "neuron", "rate"]], [
     [k, t, "AB"[n // 2], n % 2, RATES[k, t, n]] for k, t, n in np.ndindex(6, 12, 4)]), {},
     {"unit_key": ["bank", "neuron"]}, RATES[..., :4]),
    ("as a trial would", lambda: mat(D=structs((6,), spikes=[w[3] for w in WITHIN], rt=SIDES)),
     {}, {"axes": "[trials,time]"}, TRIALS[..., 3:]),
    ("start again many times", lambda: npz(spike_times=TIMES % 0.5, unit=UNIT), {},
     {"trial_column": "none"}, [TRIALS.sum(axis=0)]),
    # Joining
    ("The parts, as", lambda: npz(a=RATES, b=RATES), {"key": ["a", "b"]}, {"join": "neurons"},
     np.dstack([RATES, RATES])),
    ("cannot be joined: they differ", lambda: npz(a=TRIALS[..., :3], b=TRIALS / 2),
     {"key": ["a", "b"], "axes": "[trials,time,neurons]"}, {"kind": "rates"},
     np.dstack([TRIALS[..., :3], TRIALS / 2])),
    # Other packages' files and objects
    ("to the task, one of", two_tasks, {}, {"intervals": "task_01"}, TRIALS[3:]),
    ("to its events, one of", lambda: write_nex(BY_UNIT, {"Go": STARTS}),
     {"intervals": "go", "window": HALF}, {"intervals": "Go"}, TRIALS),
    ("If a signal is activity", lambda: [signal("a"), signal("b")], {}, {"key": "b"}, TRACES),
    ("segments differ in their units", lambda: [trains(), trains()[:2]], {}, {"segment": 0},
     [COUNTS]),
    # Trained networks
    ("does not store all of its equation", lambda: network("LINT"), {"inputs_path": "u.npz"},
     {"alpha": 0.1, "activation": "tanh", "divide_by_size": True}, LEAKING),
    ("has columns beyond those of", lambda: network("paper"), {}, {"inputs_path": "u.npz"},
     LEAKING),
    ("needs an array 'externalinputs'", lambda: network("paper"), {"inputs_path": "a.npz"},
     {"inputs_path": "u.npz"}, LEAKING),
    ("not for a network", lambda: npz(MBD=M, N=M, latents=Z), {"calcium_decay": 0.5},
     {"calcium_decay": None}, np.tanh(Z @ M.T)),
]]
# fmt: on
IN_MEMORY = {
    "is not allowed: use seconds": ({"calcium_decay": "slow"}, {"calcium_decay": "auto"}),
    "Give them as (trials, time, inputs)": ({"inputs": RATES[:, :7]}, {"inputs": RATES}),
}


@pytest.mark.parametrize("case", CASES, ids=[case.says for case in CASES])
def test_following_the_advice_gives_the_right_reading(case, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)  # As if it were not installed.
    options = {"path": case.write(), **case.given}
    with pytest.raises(ConnectorError, match=re.escape(case.says)) as caught:
        read(**options)
    assert all(key in str(caught.value) for key in case.advised.keys() - case.given.keys())
    obeyed = {key: value for key, value in (options | case.advised).items() if value is not None}
    assert_allclose(read(**obeyed).activity, case.right, rtol=1e-5)


@pytest.mark.parametrize("says", IN_MEMORY)
def test_following_the_advice_on_arrays_in_memory(says):
    given, advised = IN_MEMORY[says]
    with pytest.raises(ConnectorError, match=re.escape(says)):
        Recording(RATES, **given)
    assert_allclose(Recording(RATES, **advised).activity, RATES)


def test_no_reader_advises_on_an_option_without_a_case_here():
    package, tried = ROOT / "connector", [*(case.says for case in CASES), *IN_MEMORY]
    built_in = {
        package / "datasets" / name
        for name in ("synthetic.py", "cddm.py", "rat_clicks.py", "fly_compass.py", "_download.py")
    }
    files = {*(package / "datasets").rglob("*.py"), *package.glob("model/recording*.py")}
    files.add(package / "support" / "labels.py")
    messages = [
        "".join(str(part.value) for part in ast.walk(node) if isinstance(part, ast.Constant))
        for file in files - built_in
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("Error")
    ]
    advice = [text for text in messages if re.search(r"dataset\.|\bSet ", text)]
    assert len(advice) > 60
    assert [text for text in advice if not any(says in text for says in tried)] == []
