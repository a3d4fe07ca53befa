"""What W&B is given, as read back from offline runs."""

import json
from pathlib import Path

import pytest
import yaml

from connector.cli.arguments import _as_override
from connector.cli.schemas import compose_job
from connector.pipeline.logger import WandbLogger, scalars
from tests.helpers import ROOT, SMALL, metrics_of, wandb_runs


@pytest.fixture(autouse=True)
def _own_staging_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_DATA_DIR", str(tmp_path / "staged"))


def of_type(records, name):
    return [record[name] for record in records if record["type"] == name]


@pytest.mark.usefixtures("unrendered", "rough_fits", "small_pool")
def test_an_agents_run_has_statuses_tables_artifacts_and_the_fits_curve(cli):
    sweep = yaml.safe_load((ROOT / "examples/wandb_sweep.yaml").read_text())
    for key, choice in sweep["parameters"].items():
        for value in choice["values"]:
            compose_job(_as_override(f"--{key}={value}"))
    given = ["--S.scale=4", "--ridge.c=auto", "--tau=None"]
    assert cli(*SMALL, "dataset.view=trials", "clustering=none", *given, "hydra.run.dir=r")[0] == 0

    metrics, (run,), (records,) = metrics_of("r"), wandb_runs("r"), wandb_runs("r", summary=False)
    summary, goal = run["summary"], sweep["metric"]["name"]
    assert run["config"]["S"]["scale"] == 4
    assert summary[goal] == pytest.approx(scalars(metrics)[goal])
    for name, finding in metrics["findings"].items():
        assert summary[f"findings.{name}.status"] == finding["status"]
    assert summary["warnings"] == metrics["warnings"]
    assert sum("loss/network" in row["item"] for row in of_type(records, "history")) > 1

    files = {
        entry["path"]: Path(entry["local_path"])
        for artifact in of_type(records, "artifact")
        for entry in artifact["manifest"]["contents"]
    }
    for name in ("report.html", "distribution.npz"):
        assert files[name].read_bytes() == Path("r", name).read_bytes()
    findings, neurons = (
        json.loads(files[f"tables/{name}.table.json"].read_text())
        for name in ("findings", "neurons")
    )
    assert [row[0] for row in findings["data"]] == list(metrics["findings"])
    assert len(neurons["data"]) == 80 and isinstance(
        neurons["data"][0][neurons["columns"].index("m_1")], float
    )


def test_the_environment_is_obeyed_unless_a_setting_is_given(monkeypatch):
    def log(name, **settings):
        Path(name).mkdir()
        with WandbLogger(**settings).session(Path(name), {}, None) as session:
            assert not session.warnings
        return [(run["project"], run["name"]) for run in wandb_runs(name)]

    monkeypatch.setenv("WANDB_PROJECT", "theirs")
    monkeypatch.setenv("WANDB_NAME", "named")
    assert log("a") == [("theirs", "named")]
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert log("b") == [] and log("c", mode="offline", project="own") == [("own", "named")]


def test_a_restarted_job_goes_on_as_its_run_and_a_new_one_does_not():
    def start(is_killed):
        with WandbLogger().session(Path(), {"K": 5}, "sweep") as session:
            ids.append(session.run.id)
            if is_killed:
                raise KeyboardInterrupt

    ids = []
    with pytest.raises(KeyboardInterrupt):
        start(is_killed=True)
    start(is_killed=False)
    start(is_killed=False)
    assert ids[0] == ids[1] != ids[2] and {run["run_id"] for run in wandb_runs(".")} == set(ids)
