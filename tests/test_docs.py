"""The code and the commands in the docs run, on small files under the names that they use."""

import doctest
import pkgutil
import re
import shlex
import shutil
from importlib import import_module

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

import connector
from connector.analysis import comparison
from connector.densities.matching import FlowMatching
from experiments.driven import Driven
from scripts.config_reference import PAGE, reference
from scripts.write_schemas import SCHEMA_FILE, schemas
from tests.datasets.makers import (
    BY_UNIT,
    CELL_INFO,
    cells,
    lint_weights,
    numpy_sorting,
    table,
    write_alf,
    write_nex,
    write_nwb,
    write_table,
)
from tests.helpers import QUICK, ROOT, load

pytestmark = pytest.mark.usefixtures("small_pool")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines()
    return [
        shlex.split(found[2], comments=True)
        for line in lines
        if (found := re.match(r"(\S*python run\.py|connector)( .*|$)", line))
    ]


@pytest.fixture
def files(tmp_path):
    import h5py

    recording = load(Driven(rank=2, neurons=60, trials=24, steps=40)).recording
    rates, u, rng = recording.activity, recording.inputs, np.random.default_rng(0)
    np.savez("rates.npz", rates=rates, externalinputs=u)
    np.save("rates.npy", rates)
    np.savez("spikes.npz", spikes=rng.poisson(1 + rates), inputs=u, condition=np.arange(24) % 4)
    np.savez("inputs.npz", externalinputs=u)
    np.savez(
        "findr.npz",
        M=rng.random((60, 2)),
        trajectories=rng.random((9, 9, 2)),
        latents=rng.random((24, 40, 2)),
    )
    np.savez("network.npz", MBD=rng.standard_normal((20, 2)), N=rng.standard_normal((20, 2)))
    with h5py.File("session.h5", "w") as file:
        file["ophys/dff"] = rates
    scipy.io.savemat("session.mat", {"R": rates.transpose(2, 1, 0)})
    write_table(tmp_path / "rates.csv", rates[:3, :, :5])
    write_nwb(
        "session.nwb",
        [rng.uniform(0, 9, 200) for _ in range(4)],
        [(1, 2), (4, 5)],
        go_cue=[1.4, 4.5],
    )
    times, units = np.sort(rng.uniform(0, 9, 900)), rng.integers(5, size=900)
    np.savez("spike_times.npz", spike_times=times, spike_clusters=units)
    folders = {
        "kilosort": {"spike_times": (1000 * times).astype(int), "spike_clusters": units},
        "suite2p": {"spks": rates[0].T, "iscell": np.ones((60, 2))},
    }
    for folder, arrays in folders.items():
        (tmp_path / folder).mkdir()
        for name, values in arrays.items():
            np.save(f"{folder}/{name}.npy", values)
    (tmp_path / "kilosort" / "params.py").write_text("sample_rate = 1000")
    for probe in ("imec0", "imec1"):
        shutil.copytree("kilosort", f"probes/{probe}")
    write_alf("alf")
    write_nex(BY_UNIT, {}, "session.nex")
    numpy_sorting("sorting")
    scipy.io.savemat("session.spikes.cellinfo.mat", {"spikes": CELL_INFO})
    scipy.io.savemat(
        "fieldtrip.mat", {"spike": {"label": cells(list("abcd")), "timestamp": cells(BY_UNIT)}}
    )
    table([["Time (s)", "Electrode"]], np.c_[times, units], "spike_list.csv")
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(rates[0]))
    with h5py.File("minian.nc", "w") as file:
        file["S"] = rates[0].T
        file["S"].dims[0].label, file["S"].dims[1].label = "unit_id", "frame"
    with h5py.File("frame.h5", "w") as file:
        file.create_group("df").attrs.update(pandas_type="frame", nblocks=1)
        file["df/axis0"] = file["df/block0_items"] = np.arange(60)
        file["df/axis1"], file["df/block0_values"] = np.arange(40), rates[0]
    (tmp_path / "trials.csv").write_text("start,side\n1,L\n4,R")
    for day in ("day1.npz", "day2.npz"):
        shutil.copy("spikes.npz", day)
    torch.save(lint_weights(rng), "lint.pt")
    torch.save(
        {
            f"transition.{k}": 0.1 * torch.ones(shape)
            for k, shape in {"m": (9, 1), "n": (1, 9), "h": (9,), "decay": (1,)}.items()
        },
        "smc.pkl",
    )
    shutil.copytree(ROOT / "examples", "examples")


def ends(arguments):
    """The first and last job of a sweep that `-m` spells out. Any other command stays as it is."""
    if "-m" not in arguments or any("launcher" in word for word in arguments):
        return [arguments]
    parts = [word.rpartition("=") for word in arguments]
    return [[key + sign + values.split(",")[end] for key, sign, values in parts] for end in (0, -1)]


def test_commands(files, cli):
    """Each is composed, reads its data and is checked; `dry_run` spares the training."""
    found = [arguments for page in PAGES for arguments in commands(page)]
    assert len(found) > 20
    for arguments in map(list, dict.fromkeys(tuple(job) for each in found for job in ends(each))):
        downloads = {"dataset=rat_clicks", "dataset=fly_compass"} & set(arguments)
        if downloads or any("launcher" in word for word in arguments):
            arguments = [word for word in arguments if word != "-m" and "," not in word] + [
                "--cfg",
                "all",
            ]
        else:
            simulated = not any(word.startswith("dataset=") for word in arguments)
            arguments += ["dry_run=true", *["dataset.neurons=50", "dataset.trials=9"] * simulated]
        status, printed = cli(*arguments)
        assert status == 0, (arguments, printed)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.usefixtures("rough_fits")
def test_python_code(page, monkeypatch):
    monkeypatch.setattr(FlowMatching, "step_count", lambda *_: 20)
    monkeypatch.setattr(comparison, "SAMPLES", 100)
    recording = load(Driven(rank=2, neurons=30, trials=24, steps=15)).recording
    np.savez("rates.npz", rates=recording.activity, externalinputs=recording.inputs)
    code, namespace = "\n".join(blocks(page, "python")), {}
    if "outputs/mine" in code:
        result = connector.fit(connector.read("rates.npz"), rank=2, alpha=0.1, **QUICK)
        result.save("outputs/mine", report=False)
    exec(code, namespace)
    assert isinstance(namespace["result"], connector.Result)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_config_reference_is_current():
    assert PAGE.read_text("utf-8") == reference(), "run scripts/config_reference.py"


def test_the_schema_file_is_current():
    assert SCHEMA_FILE.read_text("utf-8") == schemas(), "run scripts/write_schemas.py"


@pytest.mark.usefixtures("short_fits")
def test_the_examples_in_docstrings(monkeypatch):
    monkeypatch.setattr(FlowMatching, "step_count", lambda *_: 100)
    monkeypatch.setattr(comparison, "SAMPLES", 100)
    given = {}
    exec(blocks(ROOT / "docs" / "reference.md", "python")[0], given)
    files = [
        file for file in (ROOT / "connector").rglob("*.py") if ">>>" in file.read_text("utf-8")
    ]
    for file in files:
        module = import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
        failed, tried = doctest.testmod(module, extraglobs=given)
        assert tried and not failed, file
    assert len(files) > 10


def test_what_the_overview_lists_has_an_example():
    listed = []
    for line in (ROOT / "docs" / "api.md").read_text("utf-8").splitlines():
        if row := re.fullmatch(r"\| `(\w+)(\(.*?\))?` \|(.*\|)?(.*)\|", line):
            name, is_function, _, members = row.groups()
            if is_function:
                listed.append(getattr(connector, name))
            else:
                owner = getattr(connector, name, None) or import_module(
                    f"connector.analysis.{name}"
                )
                listed += [getattr(owner, member) for member in re.findall(r"`(\w+)`", members)]
    assert len(listed) > 35
    assert [each.__qualname__ for each in listed if ">>>" not in each.__doc__] == []


def test_each_equation_is_where_the_architecture_says():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    rows = [line for line in page.splitlines() if line.startswith(("| Eq", "| Algorithm"))]
    paths = [f"connector.{path}" for row in rows for path in re.findall(r"`([\w.]+)`", row)]
    assert len(paths) > 15
    for path in paths:
        found = pkgutil.resolve_name(path)
        assert f"{found.__module__}.{found.__qualname__}" == path
